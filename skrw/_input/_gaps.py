"""The parameter `missing`, and the errors that name the columns with NaN or infinity."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from skrw._design import GapError, InfinityError, count_values
from skrw._input._labels import some
from skrw._runtime import Indices


@contextmanager
def gaps_named(
    matrix: Any, names: list[Any] | None, missing: str | None, can_keep: bool
) -> Iterator[None]:
    """Add the columns, and the ways out, to a refusal of NaN or infinity.

    The columns are searched only after a refusal, so that clean data pay nothing.
    """
    try:
        yield
    except GapError:
        raise gap_error(count_values(matrix, np.isnan), names, missing, can_keep) from None
    except InfinityError:
        listed = _listed(count_values(matrix, np.isinf), names)
        raise ValueError(f"Input X contains infinity, in {listed}.") from None


def gap_error(
    n_gaps: Indices, names: list[Any] | None, missing: str | None, can_keep: bool
) -> ValueError:
    advice = "Fill in or drop the missing values"
    if can_keep:
        advice += ", or set missing='keep' to let a gap have an effect of its own"
    if missing is not None:
        advice += ", or set missing='mean'"
    return ValueError(f"Input X contains NaN, in {_listed(n_gaps, names)}. {advice}.")


def refuse_other_gaps(matrix: Any, allowed: list[int], names: list[Any] | None) -> None:
    """Refuse NaN outside the columns that were read from text."""
    n_gaps = count_values(matrix, np.isnan)
    n_gaps[allowed] = 0
    if n_gaps.any():
        raise gap_error(n_gaps, names, "raise", can_keep=True)


def _listed(counts: Indices, names: list[Any] | None) -> str:
    columns = np.flatnonzero(counts).tolist()
    listed = some(columns if names is None else [names[j] for j in columns])
    return f"the column {listed}" if len(columns) == 1 else f"{len(columns)} columns: {listed}"
