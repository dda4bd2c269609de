"""Redraw the pictures of the manual by running its examples: python docs/images/draw.py

The picture images/NAME.png is the Display or the Figure that its page calls NAME.
"""

import contextlib
import re
import tempfile
from pathlib import Path

import matplotlib

FOLDER = Path(__file__).resolve().parent
PAGES = [
    "../README",
    "additive",
    "frames",
    "selection",
    "plots",
    "pipelines",
    "relatives",
    "summary-statistics",
]


def draw(page: str) -> None:
    names: dict = {}
    for code in re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL):
        exec(code, names)
    for name in re.findall(r"\((?:docs/)?images/(\w+)\.png\)", page):
        if name in names:  # The README also shows a picture of another page.
            getattr(names[name], "figure_", names[name]).savefig(FOLDER / f"{name}.png", dpi=110)


def main() -> None:
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in PAGES:
            draw((FOLDER.parent / f"{name}.md").read_text(encoding="utf-8"))


if __name__ == "__main__":
    main()
