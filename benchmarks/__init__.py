"""Accuracy, speed and memory beside peers. Run with `make bench`."""
