"""The figures and experiments of Jin and Ke, "Rare and Weak effects in Large-Scale Inference"."""
