"""Figures of equal panels, drawn without a window."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure


@contextmanager
def panels(path: Path, rows: int, columns: int) -> Iterator[Any]:
    """Yield a grid of axes, and then save it."""
    figure = Figure(figsize=(4.8 * columns, 4 * rows), layout="constrained")
    yield figure.subplots(rows, columns)
    figure.savefig(path, dpi=110)
