"""A training set, split into class means and noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skrw._design import BLOCK_ENTRIES, DataDesign, spans
from skrw._runtime import Floats, Indices, Mask

# A column that is constant within classes is given noise of this share of its spread, which keeps
# its score finite and lies above the rounding error of single precision.
MIN_NOISE = 1e-6
# Below this share, the noise has lost too many digits to subtraction, and is measured again.
CLOSE_FIT = 1e-4


@dataclass(frozen=True)
class Sample:
    """`(X - centre) / divisor` is `means[codes] + residuals / √weights`."""

    design: DataDesign  # with each row times the root of its weight
    weights: Floats  # with a mean of 1
    centre: Floats
    divisor: Floats
    codes: Indices
    means: Floats
    noisy: Mask  # varies within classes

    @property
    def varies(self) -> Mask:
        return self.design.varies

    @property
    def counts(self) -> Floats:
        return np.bincount(self.codes, self.weights).astype(float)

    @cached_property
    def residuals(self) -> Floats:
        """All of them, as a dense array."""
        return self.residuals_of(slice(None))

    def residuals_of(self, features: Indices | slice) -> Floats:
        block = self.design.columns(features)
        block *= (self.design.scale / self.divisor)[features]
        for k, mean in enumerate(self.means[:, features]):
            rows = self.codes == k
            block[rows] -= np.outer(np.sqrt(self.weights[rows]), mean)
        block *= self.noisy[features]
        return block

    def products(self, vectors: Floats) -> Floats:
        """`vectors.T @ residuals`, without forming those."""
        labels = _indicators(self.codes, self.weights)
        products = self.design.correlate(vectors).T * (self.design.scale / self.divisor)
        products -= vectors.T @ labels @ self.means
        return products * self.noisy

    def scores(self, weights: Floats) -> Floats:
        """`(X - centre) / divisor @ weights.T`."""
        unit = (weights * self.design.scale / self.divisor).T
        return self.design.combine(unit) / np.sqrt(self.weights)[:, None]

    @property
    def dof(self) -> int:
        return len(self.codes) - len(self.means)

    @property
    def contrasted(self) -> slice:
        """The classes that are set against the rest: the second of two, or else all."""
        return slice(1 if len(self.means) == 2 else 0, None)

    @property
    def contrasts(self) -> Floats:
        """Z: a class's mean less that of the rest, over √(1/n₊ + 1/n₋) for effective sizes."""
        n, counts, squares = len(self.codes), self.counts, np.bincount(self.codes, self.weights**2)
        rest, rest_squares = ((1 - np.eye(len(counts))) @ each for each in (counts, squares))
        gains = n / rest / np.sqrt(squares / counts**2 + rest_squares / rest**2)
        return (self.means * gains[:, None])[self.contrasted]

    @property
    def midpoints(self) -> Floats:
        """The point halfway between a class's mean and that of the rest."""
        n, counts = len(self.codes), self.counts[:, None]
        return (self.means * (1 - counts / (n - counts)) / 2)[self.contrasted]


def split_sample(
    design: DataDesign, weights: Floats, centre: Floats, codes: Indices, *, standardise: bool
) -> Sample:
    """Split X, in its own units or in those of each column's deviation within classes."""
    counts = np.bincount(codes, weights)
    means = (design.correlate(_indicators(codes, weights)) / counts).T
    squares = design.varies - counts @ means**2
    unit = Sample(
        design,
        weights,
        centre,
        np.where(design.varies, design.scale, 1),
        codes,
        means,
        design.varies,
    )
    close = np.flatnonzero(design.varies & (squares < CLOSE_FIT))
    for span in spans(len(close), BLOCK_ENTRIES // len(codes)):
        squares[close[span]] = np.sum(unit.residuals_of(close[span]) ** 2, axis=0)
    noise = np.sqrt(squares)
    deviation = design.scale * np.maximum(noise, MIN_NOISE) / np.sqrt(unit.dof)
    divisor = np.where(design.varies & standardise, deviation, 1.0)
    return Sample(
        design, weights, centre, divisor, codes, means * (design.scale / divisor), noise > MIN_NOISE
    )


def _indicators(codes: Indices, weights: Floats) -> Floats:
    """A column for each class, with each row times the root of its weight."""
    return (codes[:, None] == np.arange(codes.max() + 1)) * np.sqrt(weights)[:, None]
