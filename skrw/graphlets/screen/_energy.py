"""The energy z' G⁺ z of many small sets at once, and its chi-square tail.

Sets are columns: `members` and `z` have a row for each member, and `rho` a row for each pair of
members, in the order of `np.tril_indices(size, -1)`.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from skrw._design import Design, GramDesign
from skrw._runtime import Floats, Indices, Mask
from skrw.graphlets.screen._loops import LANES, look_up, orthogonalise

# Eigenvalues of a correlation matrix up to this count as 0: single precision leaves a few 1e-7.
SINGULAR = 1e-6
# An entry of a matrix product costs about this many times less than a lone dot product.
BLOCK_ADVANTAGE = 16
# Cells that can be marked and scanned in the time that sorting takes for one item.
TABLE_ADVANTAGE = 16
# The most entries of X that are made dense for one matrix product: 64 MB.
MAX_PRODUCT_ENTRIES = 2**23


def correlations(design: Design, members: Indices, columns: Indices | None = None) -> Floats:
    """The Gram entries within each set. Member j is the design's `columns[j]`, or else its j."""
    later, earlier = _pairs(len(members))
    shape = len(later), members.shape[1]
    if 0 in shape:
        return np.empty(shape)
    if isinstance(design, GramDesign):
        members = members if columns is None else columns.take(members)
        if design.is_sparse:
            matrix, rho = design.matrix, np.empty(shape)
            members = np.ascontiguousarray(members, dtype=np.intp)
            for values, i, j in zip(rho, earlier, later, strict=True):
                look_up(matrix.indptr, matrix.indices, matrix.data, members[i], members[j], values)
            return rho
        return design.entries(members[earlier].ravel(), members[later].ravel()).reshape(shape)

    # From data an entry costs a pass over the samples, so each distinct pair is computed once.
    features, members = _distinct(members)
    features, count = features if columns is None else columns[features], len(features)
    left, right = members[earlier], members[later]
    pairs, position = _distinct(np.minimum(left, right) * count + np.maximum(left, right))
    fits = count * getattr(design, "n_samples", count) <= MAX_PRODUCT_ENTRIES
    if fits and count**2 <= BLOCK_ADVANTAGE * len(pairs):
        return design.block(features).ravel()[pairs][position]
    return design.entries(features[pairs // count], features[pairs % count])[position]


@cache
def _pairs(size: int) -> tuple[Indices, Indices]:
    return np.tril_indices(size, -1)


def _distinct(values: Indices) -> tuple[Indices, Indices]:
    """The sorted distinct values, and the position of each value among them."""
    lowest = values.min()
    extent = values.max() - lowest + 1
    if extent > TABLE_ADVANTAGE * values.size:
        distinct, inverse = np.unique(values.ravel(), return_inverse=True)
        return distinct, inverse.reshape(values.shape)
    values = values - lowest
    occurs, position = np.zeros(extent, bool), np.empty(extent, np.intp)
    occurs[values] = True
    distinct = np.flatnonzero(occurs)
    position[distinct] = np.arange(len(distinct))
    return distinct + lowest, position[values]


def gram_matrices(rho: Floats, size: int) -> Floats:
    """The sets' correlation matrices, stacked along the first axis."""
    later, earlier = _pairs(size)
    gram = np.ones((rho.shape[1], size, size))
    gram[:, later, earlier] = gram[:, earlier, later] = rho.T
    return gram


def energies(rho: Floats, z: Floats) -> tuple[Floats, Mask]:
    """Each set's energy, and whether its Gram matrix may be singular."""
    size, count = z.shape
    energy, determinant = np.empty(count), np.empty(count)
    rho, z = np.ascontiguousarray(rho, np.float64), np.ascontiguousarray(z, np.float64)
    orthogonalise(rho, z, np.empty((size + 1, size + 1, LANES)), energy, determinant)
    # With a unit diagonal, the smallest eigenvalue is at least the determinant over e.
    is_suspect = ~(determinant > math.e * SINGULAR)
    if is_suspect.any():
        values, vectors = np.linalg.eigh(gram_matrices(rho[:, is_suspect], size))
        shares = np.einsum("nij,in->nj", vectors, z[:, is_suspect]) ** 2
        energy[is_suspect] = (shares / np.where(values > SINGULAR, values, np.inf)).sum(axis=1)
    return energy, is_suspect


def subset_energies(rho: Floats, z: Floats, inside: Mask) -> Floats:
    """The energy of those members of each set that are `inside`."""
    later, earlier = _pairs(len(z))
    return energies(rho * (inside[later] & inside[earlier]), z * inside)[0]


def chi2_log_sf(energy: Floats, size: int) -> Floats:
    """log P(χ² > energy) with `size` degrees of freedom, also where P underflows."""
    half = energy / 2
    is_far = energy > size
    log_p = np.empty(len(half))
    log_p[~is_far] = np.log1p(-special.gammainc(size / 2, half[~is_far]))
    # exp(x) P is the sum of x^a / a! over a = size/2 - 1, size/2 - 2, ... down to 0 or ½, and for
    # an odd size also erfcx(√x).
    x = half[is_far]
    total = np.log(special.erfcx(np.sqrt(x))) if size % 2 else np.full(len(x), -np.inf)
    for power in np.arange(size % 2 / 2, size / 2 - 0.5):
        total = np.logaddexp(total, power * np.log(x) - special.gammaln(power + 1))
    log_p[is_far] = total - x
    return log_p
