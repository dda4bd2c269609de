from itertools import combinations

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, special, stats

from skrw._design import GramDesign, data_design
from skrw._runtime._parallel import Runner
from skrw.graphlets.screen import _enumeration, _scan, _screen
from skrw.graphlets.screen._screen import graphlet_log_pvalues, screen, strong_graphlets

INLINE = Runner()


class Problem:
    """Random correlated columns, at times with a copy, a sum and a constant, on a random graph."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        p = rng.integers(5, 10)
        X = rng.standard_normal((20, p)) @ (np.eye(p) + 0.4 * rng.standard_normal((p, p)))
        if rng.random() < 0.5:
            X[:, 2], X[:, 3], X[:, 4] = -X[:, 0], X[:, 0] + X[:, 1], 1.0
            X = X[:, rng.permutation(p)]
        data = data_design(X)
        self.gram, self.varies = data.block(np.arange(p)), data.varies
        self.design = [
            data,
            data_design(sparse.csr_array(X)),
            GramDesign(self.gram, data.scale),
            GramDesign(sparse.csr_array(self.gram), data.scale),
        ][rng.integers(4)]
        self.z = data.correlate(1.5 * rng.standard_normal(20))
        if rng.random() < 0.3:  # z-scores from another sample need not be in the range of G
            self.z += rng.standard_normal(p) * self.varies
        upper = np.triu(rng.random((p, p)) < rng.uniform(0.2, 0.9), 1)
        self.adjacency = (upper | upper.T) & np.outer(self.varies, self.varies)
        self.arguments = self.design, sparse.csr_array(self.adjacency), self.z

    def graphlets(self, size):
        for subset in combinations(np.flatnonzero(self.varies).tolist(), size):
            steps = self.adjacency[np.ix_(subset, subset)] + np.eye(size)
            if np.linalg.matrix_power(steps, size).all():
                yield list(subset)

    def energy(self, subset):
        if not subset:
            return 0.0
        inverse = np.linalg.pinv(self.gram[np.ix_(subset, subset)], 1e-9, hermitian=True)
        return self.z[subset] @ inverse @ self.z[subset]

    def screened(self, max_size, threshold):
        kept = set()
        for size in range(1, max_size + 1):
            for graphlet in self.graphlets(size):
                inside = [j for j in graphlet if j in kept]
                if self.energy(graphlet) - self.energy(inside) >= threshold:
                    kept.update(graphlet)
        return sorted(kept)


problems = st.integers(0, 10**6).map(Problem)
sizes = st.integers(1, 4)
thresholds = st.sampled_from([0.0, 1.0, 3.0, 5.0, 8.0, 12.0])


def band(p, width, seed=0):
    """Shuffled moving averages, joined to their `width` nearest on either side."""
    rng = np.random.default_rng(seed)
    noise, place = rng.standard_normal((40, p + 1)), rng.permutation(p)
    design = data_design((noise[:, 1:] + noise[:, :-1])[:, place])
    distance = np.abs(place[:, None] - place)
    graph = sparse.csr_array((distance > 0) & (distance <= width))
    graph.indices, graph.indptr = graph.indices.astype(np.int64), graph.indptr.astype(np.int64)
    return design, graph, design.correlate(rng.standard_normal(40))


def joined(gram):
    gram = np.array(gram, dtype=float)
    return GramDesign(gram, np.ones(len(gram))), sparse.csr_array(1 - np.eye(len(gram)))


@given(problems, sizes, thresholds)
def test_screen_equals_a_naive_loop_over_the_definition(problem, max_size, threshold):
    kept = screen(*problem.arguments, max_size, threshold, INLINE)
    assert kept.tolist() == problem.screened(max_size, threshold)


@settings(max_examples=20)
@given(problems, st.integers(2, 4), st.sampled_from([3.0, 5.0, 8.0]))
def test_screen_is_the_same_in_many_tasks_with_little_memory(problem, max_size, threshold):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_scan, "TASK_GRAPHLETS", 16)
        patch.setattr(_screen, "MAX_WAITING", 3)
        patch.setattr(Runner, "shares_memory", False)
        kept = screen(*problem.arguments, max_size, threshold, INLINE)
    assert kept.tolist() == problem.screened(max_size, threshold)


def test_a_large_graphlet_passes_although_no_part_of_it_does():
    graph = sparse.diags_array([np.ones(19)] * 2, offsets=[-1, 1], format="csr")
    kept = screen(GramDesign(np.eye(20), np.ones(20)), graph, np.ones(20), 10**9, 8.5, INLINE)
    assert kept.tolist() == list(range(18))  # two runs of nine


def test_the_order_of_the_graphlets_decides_among_many_survivors():
    # Every pair and no single passes, so a pair joins only if neither member is in yet.
    p = 10_001
    graph = sparse.diags_array([np.ones(p - 1)] * 2, offsets=[-1, 1], format="csr")
    design = GramDesign(sparse.eye_array(p, format="csr"), np.ones(p))
    assert screen(design, graph, np.ones(p), 3, 1.5, INLINE).tolist() == list(range(p - 1))


@settings(max_examples=20)
@given(problems, sizes, thresholds)
def test_strong_graphlets_are_those_that_reach_the_threshold(problem, max_size, threshold):
    found = strong_graphlets(*problem.arguments, max_size, threshold, INLINE)
    assert len(found) == max_size
    for size, (rows, energy) in enumerate(found, 1):
        expected = [g for g in problem.graphlets(size) if problem.energy(g) >= threshold]
        assert rows.shape == (len(expected), size)
        assert rows.tolist() == expected
        assert energy == pytest.approx([problem.energy(g) for g in expected])


@pytest.mark.parametrize("keep", [0, 7, 10**6])
def test_keep_leaves_the_most_energetic_of_each_size(keep, monkeypatch):
    monkeypatch.setattr(_scan, "TASK_GRAPHLETS", 200)
    arguments = (*band(100, 3), 3, 1.0, INLINE)
    pruned = strong_graphlets(*arguments, min_size=2, keep=keep)
    for (rows, energy), (best, _) in zip(strong_graphlets(*arguments)[1:], pruned, strict=True):
        assert best.tolist() == rows[np.sort(np.argsort(-energy)[:keep])].tolist()


def test_graphlets_too_long_for_one_sorting_key_are_in_order_too():
    [(rows, _)] = strong_graphlets(*band(60, 1), 12, 0.0, INLINE, min_size=12)
    assert len(rows) == 49
    assert rows.tolist() == sorted(map(sorted, rows.tolist()))


def test_keep_prefers_the_first_of_equals():
    found = strong_graphlets(*joined(np.eye(5)), np.ones(5), 2, 0.0, INLINE, keep=2)
    assert [rows.tolist() for rows, _ in found] == [[[0], [1]], [[0, 1], [0, 2]]]


@pytest.mark.parametrize("error", [0.0, 1e-7, -1e-7])
def test_copies_and_one_hot_columns_add_no_energy_despite_rounding(error):
    copies = joined([[1, 1 - error], [1 - error, 1]])
    [(_, energy)] = strong_graphlets(*copies, np.array([3, 3.001]), 2, 0.0, INLINE, min_size=2)
    assert energy == pytest.approx([9], rel=1e-3)
    one_hot = joined(np.where(np.eye(3), 1, error - 0.5))
    [(_, energy)] = strong_graphlets(*one_hot, np.array([2, -1, -1.001]), 3, 0, INLINE, min_size=3)
    assert energy == pytest.approx([4], rel=1e-3)


@settings(max_examples=20)
@given(problems, st.integers(1, 5))
def test_log_pvalue_is_the_smallest_over_the_graphlets_of_a_feature(problem, max_size):
    expected = np.zeros(len(problem.z))
    for size in range(1, max_size + 1):
        for graphlet in problem.graphlets(size):
            log_p = np.log(special.chdtrc(size, problem.energy(graphlet)))
            expected[graphlet] = np.minimum(expected[graphlet], log_p)
    assert graphlet_log_pvalues(*problem.arguments, max_size, INLINE) == pytest.approx(expected)


def test_log_pvalues_keep_their_order_where_p_underflows():
    z = np.geomspace(30, 1e6, 12)
    singles = graphlet_log_pvalues(*joined(np.eye(12)), z, 1, INLINE)
    assert singles == pytest.approx(np.log(2) + stats.norm.logsf(z), rel=1e-12)
    # Each feature's best partner is the last, and with two degrees of freedom P = exp(-E / 2).
    pairs = graphlet_log_pvalues(*joined(np.eye(12)), z, 2, INLINE)
    assert pairs[:-1] == pytest.approx(-(z[:-1] ** 2 + 1e12) / 2, rel=1e-14)
    assert (np.diff(pairs[:-1]) < 0).all()


def test_workers_change_nothing(monkeypatch):
    monkeypatch.setattr(_scan, "TASK_GRAPHLETS", 1000)
    arguments = band(150, 4)

    def results(runner):
        rows, energy = strong_graphlets(*arguments, 3, 2.0, runner, keep=50)[-1]
        log_p = graphlet_log_pvalues(*arguments, 3, runner)
        return [rows, energy, log_p, screen(*arguments, 3, 7.0, runner)]

    expected = results(INLINE)
    np.testing.assert_equal(results(Runner(2)), expected)
    monkeypatch.setattr(Runner, "shares_memory", False)
    np.testing.assert_equal(results(Runner(2)), expected)


def test_remote_tasks_score_the_same_batches_and_so_round_alike(monkeypatch):
    monkeypatch.setattr(_scan, "TASK_GRAPHLETS", 500)
    monkeypatch.setattr(_enumeration, "BATCH_ENTRIES", 500)
    scan = _scan.Scan(*band(100, 4), 3, INLINE)

    def batches(patch):
        return [patch.features[members].tolist() for members in patch.batches()]

    assert all(scan.map(lambda patch: batches(patch.detached()) == batches(patch), 3))


def test_a_remote_task_holds_few_columns_although_they_are_shuffled(monkeypatch):
    monkeypatch.setattr(_scan, "TASK_GRAPHLETS", 1000)
    widths = []

    class Recorder(Runner):
        def map(self, function, tasks, **options):
            tasks = list(tasks)
            widths.extend(patch.design.n_features for patch, *_ in tasks)
            return INLINE.map(function, tasks, **options)

    with joblib.parallel_config(backend="loky"):
        strong_graphlets(*band(600, 4), 3, 9.0, Recorder(2), min_size=3)
    assert len(widths) > 5
    assert sum(widths) < 1.3 * 600
