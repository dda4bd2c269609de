"""The examples of the README and the manual run, each page from top to bottom.

A block of `text` that is the next block after an example shows what that example prints.
"""

import re
from itertools import pairwise
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"```(\w+)\n(.*?)```", flags=re.DOTALL)
WORD = re.compile(r"(-?\d+\.\d+)|(\w+|\S)")
# Pages round estimates to two decimals, and other versions of the libraries can tip the last one.
TOLERANCE = 0.011


def examples(text):
    """Each example, with the output that is shown for it, or None."""
    blocks = [*BLOCK.findall(text), ("", "")]
    return [
        (code, shown if next_kind == "text" else None)
        for (kind, code), (next_kind, shown) in pairwise(blocks)
        if kind == "python"
    ]


def words(text):
    """The decimal numbers as floats, and all else as strings. Spacing does not count."""
    return [float(number) if number else word for number, word in WORD.findall(text)]


def agrees(printed, shown):
    return words(printed) == pytest.approx(words(shown), abs=TOLERANCE)


EXAMPLES = {
    str(page.relative_to(ROOT)): blocks
    for page in PAGES
    if (blocks := examples(page.read_text(encoding="utf-8")))
}


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_print_what_is_shown_and_do_not_warn(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in EXAMPLES[page]:
        exec(compile(code, page, "exec"), names)
        printed = capsys.readouterr().out
        assert shown is None or agrees(printed, shown), f"It shows\n{shown}but prints\n{printed}"
    pyplot.close("all")


def test_an_output_may_differ_only_in_its_spacing_and_its_second_decimal():
    [(_, shown)] = examples("```python\nfit()\n```\nIt prints:\n```text\nx3  7  -0.59\n```\n")
    assert agrees("x3 7 -0.6", shown)
    for other in ["x4 7 -0.59", "x3 8 -0.59", "x3 7 0.59", "x3 7 -0.61", "x3 7 nan", "x3 7", ""]:
        assert not agrees(other, shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
