"""A training set, split into class means and noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skrw._design import data_design
from skrw._runtime import Floats, Indices, Mask

# A column that is constant within classes is given noise of this share of its spread, which keeps
# its score finite and lies above the rounding error of single precision.
MIN_NOISE = 1e-6


@dataclass(frozen=True)
class Sample:
    """`(X - centre) / divisor` is `means[codes] + residuals`."""

    centre: Floats
    divisor: Floats
    codes: Indices
    means: Floats
    residuals: Floats
    varies: Mask
    noisy: Mask  # varies within classes

    @property
    def counts(self) -> Indices:
        return np.bincount(self.codes)

    @property
    def dof(self) -> int:
        return len(self.codes) - len(self.means)

    @property
    def contrasted(self) -> slice:
        """The classes that are set against the rest: the second of two, or else all."""
        return slice(1 if len(self.means) == 2 else 0, None)

    @property
    def contrasts(self) -> Floats:
        """Z: a class's mean less that of the rest, over √(1/n₊ + 1/n₋)."""
        n, counts = len(self.codes), self.counts[:, None]
        return (self.means * np.sqrt(n * counts / (n - counts)))[self.contrasted]

    @property
    def midpoints(self) -> Floats:
        """The point halfway between a class's mean and that of the rest."""
        n, counts = len(self.codes), self.counts[:, None]
        return (self.means * (1 - counts / (n - counts)) / 2)[self.contrasted]


def split_sample(X: Any, codes: Indices, *, standardise: bool) -> Sample:
    """Split X, in its own units or in those of each column's deviation within classes."""
    design, counts = data_design(X), np.bincount(codes)
    residuals = design.columns(slice(None))
    means = np.stack([residuals[codes == k].mean(axis=0) for k in range(len(counts))])
    residuals -= means[codes]
    noise = np.linalg.norm(residuals, axis=0)
    noisy = noise > MIN_NOISE
    residuals[:, ~noisy] = 0

    divisor = np.ones(design.n_features)
    if standardise:
        deviation = design.scale * np.maximum(noise, MIN_NOISE) / np.sqrt(len(codes) - len(counts))
        divisor[design.varies] = deviation[design.varies]
    residuals *= design.scale / divisor
    means *= design.scale / divisor
    return Sample(design.mean, divisor, codes, means, residuals, design.varies, noisy)
