"""The basis of all the blocks at the training rows. A large one is never held whole."""

from collections.abc import Iterator, Sequence

import numpy as np

from skrw._design import BLOCK_ENTRIES, spans
from skrw._families import cross_products
from skrw._runtime import Floats
from skrw.additive._axis import entry_totals, looked_up
from skrw.additive._blocks import Block


class BlockMatrix:
    """Its first column is constant, and `spans` are those of each block."""

    def __init__(self, blocks: Sequence[Block], n: int) -> None:
        ends = np.cumsum([1, *(block.width for block in blocks)])
        self.spans, self._blocks = list(map(slice, ends, ends[1:])), blocks
        self._n, self._width = n, int(ends[-1])
        self._whole = self._part(slice(0, n)) if n * self._width <= BLOCK_ENTRIES else None

    def times(self, coef: Floats) -> Floats:
        if self._whole is not None:
            return self._whole @ coef
        total = np.tile(coef[0], (self._n, 1))
        for block, span in zip(self._blocks, self.spans, strict=True):
            total += looked_up(block.basis @ coef[span], block.axes, block.places)
        return total

    def correlate(self, scores: Floats) -> Floats:
        """The transpose of `times`."""
        if self._whole is not None:
            return self._whole.T @ scores
        products = [scores.sum(axis=0)]
        for block in self._blocks:
            totals = [entry_totals(block.axes, block.places, each) for each in scores.T]
            products.append(block.basis.T @ np.transpose(totals))
        return np.vstack(products)

    def grams(self, weights: Floats) -> Floats:
        """The cross products under each column of weights."""
        total = np.zeros((weights.shape[1], self._width, self._width))
        for rows, part in self._parts():
            for gram, own in zip(total, weights[rows].T, strict=True):
                gram += cross_products(part, own)
        return total

    def _parts(self) -> Iterator[tuple[slice, Floats]]:
        if self._whole is not None:
            return iter([(slice(None), self._whole)])
        return ((rows, self._part(rows)) for rows in spans(self._n, BLOCK_ENTRIES // self._width))

    def _part(self, rows: slice) -> Floats:
        parts = (looked_up(b.basis, b.axes, [p[rows] for p in b.places]) for b in self._blocks)
        return np.hstack([np.ones((rows.stop - rows.start, 1)), *parts])
