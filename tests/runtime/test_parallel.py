"""Runner under each of joblib's settings."""

import os
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from sklearn import config_context, get_config

from skrw import GraphletScreeningCV
from skrw._design import data_design
from skrw._runtime._parallel import Runner
from skrw.stats import _association, association_test

SETTINGS = {
    "default": {},
    "loky": {"backend": "loky"},
    "multiprocessing": {"backend": "multiprocessing"},
    "threading": {"backend": "threading"},
    "sharedmem": {"require": "sharedmem"},
    "sharedmem over loky": {"backend": "loky", "require": "sharedmem"},
}
# Python warns of any fork in a process with threads, which is the user's choice here.
pytestmark = pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")


def run(function, tasks, runner=None, **options):
    return list((runner or Runner(2)).map(function, tasks, total=len(tasks), stage="", **options))


@pytest.mark.parametrize("prefer", ["threads", "processes"])
@pytest.mark.parametrize("setting", SETTINGS)
def test_tasks_return_in_order_and_see_the_configuration_of_scikit_learn(setting, prefer):
    with parallel_config(**SETTINGS[setting]), config_context(working_memory=123):
        assert run(pow, [(k, 2) for k in range(20)], prefer=prefer) == [k * k for k in range(20)]
        configs = run(get_config, [()] * 2, prefer=prefer)
    assert [config["working_memory"] for config in configs] == [123, 123]


def test_required_shared_memory_overrules_a_preference_for_processes():
    with parallel_config(require="sharedmem"):
        assert run(os.getpid, [()] * 2, prefer="processes") == [os.getpid()] * 2


@pytest.mark.parametrize("setting", ["default", "threading", "sharedmem"])
def test_a_configured_n_jobs_starts_that_many_threads(setting):
    meeting = threading.Barrier(2, timeout=20)
    with parallel_config(n_jobs=2, **SETTINGS[setting]):
        assert sorted(run(meeting.wait, [()] * 2, Runner())) == [0, 1]
        assert run(threading.get_ident, [()] * 2, Runner(1)) == [threading.get_ident()] * 2


def test_threads_leave_the_warning_filters_alone():
    filters = warnings.filters
    assert run(lambda: warnings.filters is filters, [()] * 8) == [True] * 8


def test_a_failure_in_a_thread_is_raised():
    with pytest.raises(ZeroDivisionError):
        run(divmod, [(1, k) for k in range(-20, 20)])


def views(folder):
    """Views of maps of files in either order, some edited in memory or no longer on disk."""
    values = np.random.default_rng(0).normal(size=(6, 8))
    for order in "CF":
        for mode in ("r", "c", "deleted"):
            path = folder / f"{order}{mode}.npy"
            np.save(path, np.asarray(values, order=order))
            whole = np.load(path, mmap_mode="c" if mode == "c" else "r")
            if mode == "c":
                whole[2, 2] = 99
            if mode == "deleted" and os.name == "posix":
                path.unlink()
            yield from (whole, whole.T, whole[1:, ::2], whole[::-1], np.asarray(whole).T[2:5])


def contents(array, design, frame):
    return [np.array(array), design.columns(slice(None)), frame["nested"].to_numpy().copy()]


@pytest.mark.parametrize("setting", ["loky", "multiprocessing"])
def test_views_of_memory_maps_reach_other_processes_intact(setting, tmp_path):
    tasks = [(X, data_design(X), {"nested": pd.DataFrame(X, copy=False)}) for X in views(tmp_path)]
    with parallel_config(**SETTINGS[setting]):
        np.testing.assert_equal(run(contents, tasks), [contents(*task) for task in tasks])


def test_a_view_of_a_file_is_not_copied_for_other_processes(tmp_path):
    np.save(tmp_path / "X.npy", np.zeros((4, 4)))
    X = np.load(tmp_path / "X.npy", mmap_mode="r+")
    run(np.copyto, [(X.T[1], 1.0), (X.T[3], 3.0)], prefer="processes")
    assert_array_equal(X, [[0, 1, 0, 3]] * 4)


def test_a_transposed_map_gives_the_results_of_a_copy(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 30))
    y = X[:, 4] + rng.normal(size=60)
    np.save(tmp_path / "X.npy", X.T.copy())
    view = np.load(tmp_path / "X.npy", mmap_mode="r").T
    settings = {"us": [3], "vs": [3], "qs": [1], "noise_std": 1, "method": "classic", "cv": 2}
    expected = GraphletScreeningCV(**settings).fit(X, y).best_score_
    assert GraphletScreeningCV(n_jobs=2, **settings).fit(view, y).best_score_ == pytest.approx(
        expected
    )

    monkeypatch.setattr(_association, "BLOCK_ENTRIES", 1)
    noise = rng.normal(size=60)
    expected = association_test(X, noise, n_resamples=199, rng=0).pvalue
    with parallel_config(backend="loky", n_jobs=2):
        assert association_test(view, noise, n_resamples=199, rng=0).pvalue == expected
