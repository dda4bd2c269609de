"""Clustering when few of the features tell the clusters apart."""

from skrw.cluster._ifpca import IFPCA

__all__ = ["IFPCA"]
