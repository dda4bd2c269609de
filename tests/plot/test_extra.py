import ast
import sys
from pathlib import Path

import numpy as np
import pytest

from skrw import graphlet_screening, plot


@pytest.mark.parametrize(
    "draw",
    [
        plot.PhaseDiagramDisplay.from_theory,
        lambda: plot.PhaseDiagramDisplay.from_estimator(pytest.fail, 0.5, 1, task="selection"),
        lambda: plot.HigherCriticismDisplay.from_scores([3, 1, 0]),
        lambda: plot.SelectionDisplay.from_result(graphlet_screening(np.eye(3), [9, 0, 0])),
        lambda: plot.FeatureGraphDisplay.from_result(graphlet_screening(np.eye(3), [9, 0, 0])),
    ],
)
def test_without_matplotlib_the_error_names_the_extra(draw, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"skrw\[plot\]"):
        draw()


def test_no_module_imports_matplotlib_before_it_is_used():
    modules = [ast.parse(path.read_bytes()) for path in Path(plot.__file__).parent.glob("*.py")]
    statements = [node for module in modules for node in module.body]
    imports = [ast.unparse(n) for n in statements if isinstance(n, ast.Import | ast.ImportFrom)]
    assert "import numpy as np" in imports
    assert not [line for line in imports if line.split()[1].startswith("matplotlib")]
