"""A dict of columns that prints as a table, in a terminal and in a notebook."""

from html import escape
from typing import Any

import numpy as np

# A table prints this many of its rows, which fit on a screen.
MAX_ROWS = 20
# A longer text is cut in the middle, since names often differ at their ends.
MAX_WIDTH = 30
# These columns hold shares, which print with two decimals. Other numbers have three digits.
SHARES = ("probability", "importance")


class Table(dict[str, Any]):
    """The `note` is printed below the rows."""

    def __init__(self, columns: Any = (), note: str = "") -> None:
        super().__init__(columns)
        self.note = note

    def __repr__(self) -> str:
        columns = []
        for name, cells in self._cells().items():
            align = str.rjust if np.asarray(self[name]).dtype.kind == "f" else str.ljust
            width = max(map(len, [name, *cells]))
            columns.append([align(cell, width) for cell in [name, *cells]])
        lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        return "\n".join(lines + self._footer())

    def _repr_html_(self) -> str:
        cells = self._cells()
        rows = [("th", list(cells)), *(("td", row) for row in zip(*cells.values(), strict=True))]
        lines = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in rows)
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        return f"<table>{body}</table>" + "".join(f"<p>{escape(s)}</p>" for s in self._footer())

    def _cells(self) -> dict[str, list[str]]:
        """The first rows as text, without the columns that are blank in all of them."""
        cells = {name: [_text(v, name) for v in values[:MAX_ROWS]] for name, values in self.items()}
        return {name: column for name, column in cells.items() if any(column)}

    def _footer(self) -> list[str]:
        more = max(map(len, self.values()), default=0) - MAX_ROWS
        rest = f"... and {more:,} more, which pandas.DataFrame shows."
        return [rest] * (more > 0) + [self.note] * bool(self.note)


def _text(value: Any, column: str) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        if np.isnan(value):
            return ""
        is_whole = 1e3 <= abs(value) < 1e7
        return format(value, ".2f" if column in SHARES else ".0f" if is_whole else ".3g")
    text, half = " ".join(str(value).split()), MAX_WIDTH // 2
    return text if len(text) <= MAX_WIDTH else f"{text[: half - 2]}...{text[1 - half :]}"
