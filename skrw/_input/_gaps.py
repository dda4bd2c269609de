"""The parameter `missing`, and the errors that name the columns with NaN or infinity."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from skrw._design import GapError, count_gaps
from skrw._input._labels import some


def for_design(missing: str | None) -> str | None:
    """The setting for a design, which reads a gap as its column's mean under "keep" as well."""
    return "mean" if missing == "keep" else missing


@contextmanager
def gaps_named(
    matrix: Any, names: list[Any] | None, missing: str | None, can_keep: bool
) -> Iterator[None]:
    """Add the columns, and the ways out, to a refusal of NaN.

    The columns are searched only after a refusal, so that clean data pay nothing.
    """
    try:
        yield
    except GapError:
        columns = np.flatnonzero(count_gaps(matrix)).tolist()
        advice = "Fill in or drop the missing values"
        if can_keep:
            advice += ", or set missing='keep' to let a gap have an effect of its own"
        if missing is not None:
            advice += ", or set missing='mean'"
        listed = some(columns if names is None else [names[j] for j in columns])
        count = "the column" if len(columns) == 1 else f"{len(columns)} columns:"
        raise ValueError(f"Input X contains NaN, in {count} {listed}. {advice}.") from None
