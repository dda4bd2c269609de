"""Classification by Higher Criticism thresholding, and the transform behind it."""

from skrw.classification._lda import HCThresholdLDA
from skrw.classification._transform import InnovatedTransform

__all__ = ["HCThresholdLDA", "InnovatedTransform"]
