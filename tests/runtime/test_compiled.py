"""Compiled code is made on first use, is cached, and does without a cache if it must."""

import gc
import importlib.util
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from numba.core import caching, event

from skrw._runtime import _compiled

SOURCE = """
from skrw._runtime._compiled import compiled

@compiled
def double(x):
    return 2 * x

@compiled
def draws(rng, count):
    return rng.random(), sum([rng.random() for _ in range(count)])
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


def compiles(path):
    """Whether a new import has to compile."""
    with event.install_recorder("numba:compile") as seen:
        assert imported(path).double(2) == 4
    return bool(seen.buffer)


def test_the_cache_serves_until_a_file_beside_the_function_changes(tmp_path):
    misses = []
    for sibling in ("", "", "LIMIT = 2"):
        (tmp_path / "sibling.py").write_text(sibling)
        misses.append(compiles(tmp_path / "cached_loop.py"))
    assert misses == [True, False, True]
    assert gc.isenabled()


def test_the_cache_does_not_serve_other_options_of_the_compiler(tmp_path, monkeypatch):
    (tmp_path / "options").mkdir()
    options = tmp_path / "options" / "compiled.py"
    monkeypatch.setattr(_compiled, "__file__", str(options))
    for text in ("fastmath = True", "fastmath = False"):
        options.write_text(text)
        assert compiles(tmp_path / "optional_loop.py")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda old: old[:40], lambda old: old[::-1]])
def test_a_damaged_cache_is_written_anew(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr(caching.config, "CACHE_DIR", "")
    assert compiles(tmp_path / "damaged_loop.py")
    (stored,) = tmp_path.rglob(f"*.{suffix}")
    stored.write_bytes(damage(stored.read_bytes()))
    assert [compiles(tmp_path / "damaged_loop.py") for _ in range(2)] == [True, False]


@pytest.mark.parametrize("step", ["makedirs", "replace"], ids=["no folder", "full disk"])
def test_it_runs_where_the_cache_cannot_be_written(tmp_path, monkeypatch, step):
    def refuse(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(caching.os, step, refuse)
    assert [compiles(tmp_path / "uncached_loop.py") for _ in range(2)] == [True, True]


def test_compiling_is_announced_once_and_not_by_workers_even_with_the_jit_disabled(tmp_path):
    (tmp_path / "loops.py").write_text(SOURCE)
    code = (
        "import joblib, loops, sys\n"
        "print(joblib.Parallel(2)([joblib.delayed(loops.double)(1j)]), file=sys.stderr)\n"
        "print(loops.double(2), loops.double(0.5), file=sys.stderr)"
    )
    settings = {"cwd": tmp_path, "env": os.environ | {"NUMBA_DISABLE_JIT": "1"}, "text": True}
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, **settings)
    first, notice, last = run.stderr.splitlines()
    assert (first, "compiling" in notice, last) == ("[2j]", True, "4 1.0")


def test_an_interrupt_at_any_moment_of_a_compiled_call_is_a_keyboard_interrupt(tmp_path):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread gets signals")
    draws, rng = imported(tmp_path / "drawing_loop.py").draws, np.random.default_rng(0)
    draws(rng, 1)

    def interrupted():
        threading.Timer(0.001, signal.raise_signal, [signal.SIGINT]).start()
        while True:
            draws(rng, 1000)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for _ in range(50):
            with pytest.raises(KeyboardInterrupt):
                interrupted()
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
