"""Estimators of sparse covariance and precision matrices."""

from skrw.covariance._bandwidth import HCBandwidth
from skrw.covariance._precision import SparsePrecision

__all__ = ["HCBandwidth", "SparsePrecision"]
