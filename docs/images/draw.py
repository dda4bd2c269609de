"""Redraw the pictures of docs/plots.md by running its examples: python docs/images/draw.py

The picture images/NAME.png is the Display that the page calls NAME.
"""

import re
from pathlib import Path

import matplotlib

FOLDER = Path(__file__).parent


def main() -> None:
    matplotlib.use("agg")
    page = (FOLDER.parent / "plots.md").read_text(encoding="utf-8")
    names: dict = {}
    for code in re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL):
        exec(code, names)
    for name in re.findall(r"\(images/(\w+)\.png\)", page):
        names[name].figure_.savefig(FOLDER / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
