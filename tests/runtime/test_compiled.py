"""Compiled code is made on first use, is cached, and does without a cache if it must."""

import gc
import importlib.util
import subprocess
import sys

from numba.core import caching

SOURCE = """
from skrw._runtime._compiled import compiled

@compiled
def double(x):
    return 2 * x
"""


def imported(path):
    if not path.exists():
        path.write_text(SOURCE)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_importing_skrw_compiles_nothing():
    code = (
        "from numba.core import event\n"
        "with event.install_recorder('numba:compile') as seen: import skrw\n"
        "assert not seen.buffer"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_cache_serves_until_a_file_beside_the_function_changes(tmp_path):
    hits = []
    for sibling in ("", "", "LIMIT = 2"):
        (tmp_path / "sibling.py").write_text(sibling)
        double = imported(tmp_path / "cached_loop.py").double
        assert double(2) == 4
        hits.append(sum(double.stats.cache_hits.values()))
    assert hits == [0, 1, 0]
    assert gc.isenabled()


def test_it_runs_where_no_folder_can_be_written(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError

    monkeypatch.setattr(caching.os, "makedirs", refuse)
    double = imported(tmp_path / "uncached_loop.py").double
    assert double(2) == 4
    assert double.stats.cache_path is None
