from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

from skrw._design import GramDesign, _base, data_design
from skrw._runtime._parallel import Runner
from skrw.graphlets.classic import _clean, _rank
from skrw.graphlets.classic._clean import clean, clean_component

seeds = st.integers(0, 10**6)
penalties = st.sampled_from([0.0, 0.5, 2.0, 3.5])
floors = st.sampled_from([0.0, 0.7, 2.5, 6.0])


def problem(seed, size, n_samples=30, copies=False):
    rng = np.random.default_rng(seed)
    mixing = np.eye(size) + rng.random() * rng.standard_normal((size, size))
    X = rng.standard_normal((n_samples, size)) @ mixing
    if copies:
        X[:, -1], X[:, -2] = -X[:, 0], X[:, 0] + X[:, 1]
    X /= np.linalg.norm(X, axis=0)
    effects = rng.normal(0, 4, size) * (rng.random(size) < 0.4)
    return X.T @ X, X.T @ (X @ effects + rng.standard_normal(n_samples))


def loss(gram, z, u, coef):
    return coef @ (gram @ coef) - 2 * coef @ z + u**2 * np.count_nonzero(coef)


def is_independent(gram, support):
    return np.linalg.eigvalsh(gram[np.ix_(support, support)]).min(initial=1) > 1e-6


def assert_allowed(gram, coef, v):
    assert (np.abs(coef[coef != 0]) >= v).all()
    assert is_independent(gram, np.flatnonzero(coef))


def exhaustive_minimum(gram, z, u, v):
    """At a minimum each coefficient is 0, is ±v, or solves its normal equation."""
    lowest = 0.0
    for size in range(1, len(z) + 1):
        states = np.array(list(product([-1.0, 0.0, 1.0], repeat=size)))
        for support in map(list, combinations(range(len(z)), size)):
            if is_independent(gram, support):
                block = gram[np.ix_(support, support)]
                system = np.where(states[:, :, None] == 0, block, np.eye(size))
                coef = np.linalg.solve(system, np.where(states, v * states, z[support])[..., None])
                coef = coef[(np.abs(coef) >= v - 1e-9).all(axis=(1, 2)), :, 0]
                losses = ((coef @ block - 2 * z[support]) * coef).sum(axis=1) + u**2 * size
                lowest = losses.min(initial=lowest)
    return lowest


def tridiagonal(p, seed=0):
    rng = np.random.default_rng(seed)
    graph = sparse.diags_array([np.full(p - 1, 0.45)] * 2, offsets=[-1, 1], format="csr")
    gram = sparse.csr_array(graph + sparse.eye_array(p))
    effects = rng.choice([-6.0, 0.0, 6.0], p, p=[0.1, 0.8, 0.1])
    noise = rng.standard_normal(p + 1)
    noise = np.sqrt(0.45) * (noise[1:] + noise[:-1]) + np.sqrt(0.1) * rng.standard_normal(p)
    return GramDesign(gram, np.ones(p)), graph, gram @ effects + noise, effects


@settings(max_examples=60)
@given(seeds, st.integers(1, 6), st.sampled_from([4, 8, 30]), st.booleans(), penalties, floors)
def test_clean_attains_the_exhaustive_minimum(seed, size, n_samples, copies, u, v):
    gram, z = problem(seed, size, n_samples, copies and size > 3)
    coef = clean_component(gram, z, u, v)
    assert_allowed(gram, coef, v)
    assert loss(gram, z, u, coef) == pytest.approx(exhaustive_minimum(gram, z, u, v))


@settings(max_examples=16)
@given(seeds, st.sampled_from([3, 4]), st.booleans(), penalties, floors)
def test_12_and_16_features_attain_the_sum_of_their_blocks_minima(seed, count, copies, u, v):
    blocks = [problem(seed + k, 4, copies=copies and k == 0) for k in range(count)]
    order = np.random.default_rng(seed).permutation(4 * count)
    gram = linalg.block_diag(*(gram for gram, _ in blocks))[np.ix_(order, order)]
    z = np.concatenate([z for _, z in blocks])[order]
    u = u if count == 3 else max(u, 2.0)  # with a small penalty the work limit may end the search
    coef = clean_component(gram, z, u, v)
    assert_allowed(gram, coef, v)
    expected = sum(exhaustive_minimum(*block, u, v) for block in blocks)
    assert loss(gram, z, u, coef) == pytest.approx(expected)


@settings(max_examples=25)
@given(seeds, st.sampled_from([5, 30]), st.booleans(), penalties, floors)
def test_pruning_loses_nothing(seed, n_samples, copies, u, v):
    gram, z = problem(seed, 8, n_samples, copies)
    expected = loss(gram, z, u, clean_component(gram, z, u, v))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_clean, "MAX_EXHAUSTIVE", 2)
        coef = clean_component(gram, z, u, v)
    assert_allowed(gram, coef, v)
    assert loss(gram, z, u, coef) == pytest.approx(expected)


@pytest.mark.parametrize("size", [0, 1, 12, 30, 200])
def test_an_identity_gram_matrix_gives_hard_thresholding(size):
    z = 3 * np.random.default_rng(size).standard_normal(size)
    assert clean_component(np.eye(size), z, 2.5, 1.0) == pytest.approx(z * (np.abs(z) > 2.5))


@pytest.mark.parametrize("size", [3, 20, 100])
@pytest.mark.parametrize("error", [0.0, 1e-7, -1e-7])
def test_the_first_of_exact_copies_is_selected(size, error):
    gram, z = np.eye(size), np.zeros(size)
    signs = np.array([1, -1, 1])
    gram[:3, :3] = np.where(np.eye(3), 1, np.outer(signs, signs) * (1 - error))
    z[:3] = signs * (8 + np.array([0, 1e-7, 2e-7]))
    assert np.flatnonzero(clean_component(gram, z, 2.0, 3.0)).tolist() == [0]


def test_the_first_copy_is_selected_in_a_large_component_that_does_not_join_them():
    X = np.random.default_rng(0).standard_normal((200, 80))
    X[:, 70] = -3 * X[:, 5]
    design = data_design(X)
    z = design.correlate(X[:, 5]) * np.linspace(1, 1 + 1e-7, 80)
    coef = clean(design, tridiagonal(80)[1], z, np.arange(80), 3.0, 3.0, Runner())
    assert np.flatnonzero(coef).tolist() == [5]


@pytest.mark.parametrize("storage", ["data", "sparse Gram"])
def test_dropping_the_dependent_columns_leaves_a_basis(storage, monkeypatch):
    monkeypatch.setattr(_rank, "MAX_DENSE", 16)
    monkeypatch.setattr(_rank, "GROUP_SIZE", 8)
    monkeypatch.setattr(_base, "MAX_DENSE_ENTRIES", 100)
    rng = np.random.default_rng(0)
    design = data_design(rng.standard_normal((14, 60)))
    if storage == "sparse Gram":
        blocks = [problem(k, 5, n_samples=3 + k)[0] for k in range(6)] + [np.eye(30)]
        order = rng.permutation(60)
        gram = sparse.csr_array(linalg.block_diag(*blocks)[np.ix_(order, order)])
        design = GramDesign(gram, np.ones(60))
    gram, features = design.block(np.arange(60)), np.arange(60)
    basis = np.setdiff1d(features, _rank.dependent(design, features))
    assert is_independent(gram, basis)
    assert len(basis) == np.linalg.matrix_rank(gram, 1e-9)


def test_copies_with_opposite_signs_cannot_evade_the_floor():
    assert not clean_component(np.ones((2, 2)), np.array([3.0, 3.0]), 0.5, 10.0).any()


def test_a_huge_effect_does_not_hide_a_modest_one():
    gram = linalg.toeplitz(0.5 ** np.arange(20))
    effects = np.zeros(20)
    effects[[3, 4]] = 1e6, 6
    for size in (8, 20):
        coef = clean_component(gram[:size, :size], (gram @ effects)[:size], 3.0, 3.0)
        assert coef == pytest.approx(effects[:size], abs=1e-4)


def test_each_component_is_cleaned_alone_whatever_the_workers(monkeypatch):
    design, graph, z, _ = tridiagonal(150)
    runs = np.split(np.arange(150), np.cumsum([2, 2, 3, 4, 4, 4, 6, 13, 15, 21]))
    expected = np.zeros(150)
    for run in runs:
        expected[run[1:]] = clean_component(design.block(run[1:]), z[run[1:]], 3.0, 4.0)
    screened = np.concatenate([run[1:] for run in runs])
    monkeypatch.setattr(_clean, "BATCH_SUPPORTS", 16)
    coef = clean(design, graph, z, screened, 3.0, 4.0, Runner())
    assert coef == pytest.approx(expected)
    assert np.array_equal(clean(design, graph, z, screened, 3.0, 4.0, Runner(2)), coef)


def test_an_empty_screen_and_constant_columns_give_zeros():
    design, graph = data_design(np.ones((5, 3))), sparse.csr_array((3, 3))
    for screened in (np.arange(0), np.arange(3)):
        assert not clean(design, graph, np.zeros(3), screened, 0.0, 0.0, Runner()).any()


def test_a_huge_component_gets_a_local_minimum_below_the_loss_of_the_truth():
    design, graph, z, effects = tridiagonal(5000)
    coef = clean(design, graph, z, np.arange(5000), 2.5, 4.0, Runner())
    gram = design.matrix
    assert (np.abs(coef[coef != 0]) >= 4).all()
    assert loss(gram, z, 2.5, coef) < loss(gram, z, 2.5, effects)
    residual = z - gram @ coef
    for j in range(0, 5000, 25):
        pair = np.array([j, j + 1])
        block = design.block(pair)
        score = residual[pair] + block @ coef[pair]
        assert loss(block, score, 2.5, coef[pair]) < exhaustive_minimum(block, score, 2.5, 4) + 1e-6


@pytest.mark.parametrize(("size", "u", "v"), [(25, 0.0, 1.0), (150, 0.0, 0.0), (150, 0.1, 5.0)])
def test_more_features_than_samples_end_with_independent_columns(size, u, v, monkeypatch):
    monkeypatch.setattr(_clean, "MAX_WORK", 10**6)
    gram, z = problem(0, size, n_samples=10)
    coef = clean_component(gram, z, u, v)
    assert_allowed(gram, coef, v)
    assert loss(gram, z, u, coef) < -0.9 * z @ np.linalg.pinv(gram, 1e-9) @ z
