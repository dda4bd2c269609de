"""A design around another design, which it extends by further columns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skrw._design._base import DataDesign, Entries, as_slice
from skrw._design._probe import Probe
from skrw._runtime import Floats, Indices, Mask, lazily


class StackedDesign(DataDesign):
    """The columns of `base` and those of `extra`, whose rows were transformed in the same way.

    Each keeps its own storage, so a sparse, mapped or remote `base` is never copied. The extra
    columns come last, unless `is_extra` marks other places for them. If that mask has only as many
    entries as `base` has columns, the extra ones replace those that it marks.
    """

    def __init__(self, base: DataDesign, extra: DataDesign, is_extra: Mask | None = None) -> None:
        if is_extra is None:
            is_extra = np.arange(base.n_features + extra.n_features) >= base.n_features
        self.base, self.extra, self._is_extra = base, extra, is_extra
        # The position of each column in the design that holds it.
        is_in_base = ~is_extra | (len(is_extra) == base.n_features)
        self._place = np.where(is_extra, np.cumsum(is_extra), np.cumsum(is_in_base)) - 1
        self._shown = as_slice(self._place[~is_extra])
        self.n_samples, self.depth, self.is_remote = base.n_samples, base.depth, base.is_remote
        self.mean = self._joined(lambda design: design.mean)
        self.scale = self._joined(lambda design: design.scale)

    def __sizeof__(self) -> int:
        return self.base.__sizeof__() + self.extra.__sizeof__()

    @property
    def nuisance(self) -> Floats:
        return self.base.nuisance

    @property
    def freedom(self) -> int:
        return self.base.freedom

    def whiten(self, vectors: Floats, done: int = 0) -> Floats:
        return self.base.whiten(vectors, done)

    def unwhitened(self, probe: Probe) -> tuple[DataDesign, Probe]:
        base, pulled_back = self.base.unwhitened(probe)
        return StackedDesign(base, self.extra.unwhitened(probe)[0], self._is_extra), pulled_back

    def take(self, features: Indices) -> DataDesign:
        own, extra, is_extra = self._split(features)
        return StackedDesign(self.base.take(own), self.extra.take(extra), is_extra)

    def part(self, features: Indices | slice) -> Any:
        own, extra, is_extra = self._split(features)
        parts = self.base.part(as_slice(own)), self.extra.part(as_slice(extra))
        return lazily(StackedDesign, *parts, is_extra)

    def columns(self, features: Indices | slice) -> Floats:
        own, extra, is_extra = self._split(features)
        block = np.empty((self.n_samples, len(is_extra)), order="F")
        for design, some, mask in [(self.base, own, ~is_extra), (self.extra, extra, is_extra)]:
            if len(some):
                block[:, as_slice(np.flatnonzero(mask))] = design.columns(as_slice(some))
        return block

    def correlate(self, vectors: Any) -> Floats:
        return self._joined(lambda design: design.correlate(vectors))

    def combine(self, weights: Floats, features: Indices | None = None) -> Floats:
        if features is None:
            of_base, of_extra = self._parted(weights, 0)
            return self.base.combine(of_base) + self.extra.combine(of_extra)
        own, extra, is_extra = self._split(features)
        total = self.base.combine(weights[~is_extra], own)
        return total + self.extra.combine(weights[is_extra], extra)

    def squared_projections(self, directions: Any, weights: Floats) -> Floats:
        return self._joined(lambda design: design.squared_projections(directions, weights))

    def row_gram(self, weights: Floats) -> Floats:
        of_base, of_extra = self._parted(weights, 0)
        return self.base.row_gram(of_base) + self.extra.row_gram(of_extra)

    def reaching(self, vectors: Floats, threshold: Floats) -> Entries:
        found, positions = [], self._parted(np.arange(self.n_features), -1)
        parts = (self.base, self.extra), self._parted(threshold, np.inf), positions
        for design, least, position in zip(*parts, strict=True):
            if design.n_features:
                vector, column, product = design.reaching(vectors, least)
                found.append((vector, position[column], product))
        vector, column, product = map(np.concatenate, zip(*found, strict=True))
        return vector, column, product

    def _split(self, features: Indices | slice) -> tuple[Indices, Indices, Mask]:
        """The positions of these features in `base` and in `extra`, and which are extra."""
        is_extra, place = self._is_extra[features], self._place[features]
        return place[~is_extra], place[is_extra], is_extra

    def _parted(self, values: Any, hidden: float) -> tuple[Any, Any]:
        """The values for `base` and for `extra`. A column that was replaced gets `hidden`."""
        of_base = np.full((self.base.n_features, *values.shape[1:]), hidden, values.dtype)
        of_base[self._shown] = values[~self._is_extra]
        return of_base, values[self._is_extra]

    def _joined(self, per_feature: Callable[[DataDesign], Floats]) -> Floats:
        """One array from a result of each design that has the features along its first axis."""
        own, extra = per_feature(self.base), per_feature(self.extra)
        joined = np.empty((len(self._is_extra), *own.shape[1:]))
        joined[~self._is_extra], joined[self._is_extra] = own[self._shown], extra
        return joined
