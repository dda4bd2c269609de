"""The order of the signals when they have several terms: forward selection of whole columns."""

from collections.abc import Iterator

import numpy as np

from skrw._runtime import Floats, Indices
from skrw.selection._forward import ForwardFit

# Gains are compared to this many digits, so that rounding never decides between copies.
DIGITS = 9


def signal_order(
    gram: Floats, scores: Floats, columns: Indices, partners: dict[int, int]
) -> list[int]:
    """The signals, each next one adding most to a ridge regression on those before it.

    `gram` has the penalty on its diagonal, and `columns` are those that each feature belongs to.
    `partners` has a key for each signal, and the column without which it does not act, or -1.
    """
    order: list[int] = []
    fit, unit = ForwardFit(gram, scores), np.sum(scores**2) or 1
    columns = np.where(np.isin(columns, list(partners)), columns, -1)

    def added(step: tuple[int, ...]) -> Indices:
        is_ready = np.isin(columns, [-1, *order, *step]).all(axis=1)
        return np.flatnonzero(is_ready & np.isfinite(fit.norms))

    def gain_per_column(step: tuple[int, ...]) -> float:
        return round(float(fit.joint_gain(added(step)) / len(step) / unit), DIGITS)

    while len(order) < len(partners):
        step = max(_steps(partners, order), key=gain_per_column)
        for feature in added(step):
            fit.add(feature)
        order += step
    return order


def _steps(partners: dict[int, int], order: list[int]) -> Iterator[tuple[int, ...]]:
    """Each signal that is still to be placed, with its partner if that is too."""
    for column, partner in partners.items():
        if column not in order:
            is_waiting = partner in partners and partner not in order
            yield (partner, column) if is_waiting else (column,)
