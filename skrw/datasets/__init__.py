"""Generators of data with rare and weak effects. Each also returns the truth."""

from skrw.datasets._banded import make_banded_data
from skrw.datasets._genotypes import make_genotypes, make_trait
from skrw.datasets._means import (
    make_rare_weak_classification,
    make_rare_weak_clusters,
    make_rare_weak_means,
)
from skrw.datasets._precision import make_block_precision, make_tridiagonal_precision
from skrw.datasets._regression import make_paired_regression, make_rare_weak_regression
from skrw.datasets._series import make_long_memory, make_steps

__all__ = [
    "make_banded_data",
    "make_block_precision",
    "make_genotypes",
    "make_long_memory",
    "make_paired_regression",
    "make_rare_weak_classification",
    "make_rare_weak_clusters",
    "make_rare_weak_means",
    "make_rare_weak_regression",
    "make_steps",
    "make_trait",
    "make_tridiagonal_precision",
]
