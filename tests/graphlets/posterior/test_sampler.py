"""The sampler against sums over every support, labelling and set of bonds."""

from collections import Counter
from itertools import combinations, product

import numba
import numpy as np
import pytest
from scipy import sparse, special, stats

from skrw._design import GramDesign
from skrw._runtime._parallel import Runner
from skrw.graphlets import GraphSettings, build_graph
from skrw.graphlets.posterior._pool import Pool
from skrw.graphlets.posterior.sampler import Givens, _draws, _floats, _prior, empty_draw, sample

N_ROWS, N_FEATURES, N_EDGES = 25, 20.0, 0.1
RATE = 1 + _prior.ROWS_PER_EFFECT / N_ROWS
SIGNS, LADDER = _prior.SIGNS, _prior.LADDER
IMAGINED = _prior.IMAGINED


def matchings(features, edges):
    yield ()
    for count in (1, 2):
        for bonds in combinations([e for e in edges if set(e) <= set(features)], count):
            if len(set(sum(bonds, ()))) == 2 * count:
                yield bonds


def bond_prior(bonds, signs, gram):
    """The mean of the product of the bonds' odds, whose rates have gamma laws."""
    total = 0
    for kinds in product([-1, 1], repeat=len(bonds)):
        bands = [np.searchsorted(_prior.BANDS, abs(gram[bond])) for bond in bonds]
        counts = Counter(zip(bands, kinds, strict=True)).items()
        weight = np.prod([special.poch(_prior.IMAGINED_BONDS[k > 0], n) for (_, k), n in counts])
        for (j, k), kind in zip(bonds, kinds, strict=True):
            weight = weight * (1 + kind * signs[j] * signs[k] * np.sign(gram[j, k]))
        total = total + weight / (N_EDGES * RATE) ** len(bonds)
    return total


def configuration_prior(support, labels, edges, gram, givens):
    """For each row of labels, with shares, rates and bonds summed out."""
    counts = (np.maximum(labels - 1, 0)[:, :, None] == np.arange(len(IMAGINED))).sum(axis=1)
    shares = special.poch(IMAGINED, counts).prod(axis=1) / special.poch(
        IMAGINED.sum(), len(support)
    )
    signs, events = dict(zip(support, SIGNS[labels].T, strict=True)), 0
    for bonds in matchings(support, edges):
        lone = len(support) - 2 * len(bonds)
        learned = (
            special.poch(_prior.IMAGINED_LONE, lone)
            @ [1, _prior.CROWDED]
            / (N_FEATURES * RATE) ** lone
        )
        odds = givens.lone_odds**lone if givens.lone_odds else learned
        events = events + odds * bond_prior(bonds, signs, gram)
    return shares / 2 ** counts[:, 0] * events


def likelihood(gram, z, labels, givens):
    """For each row of labels, with the sizes, the bump and the noise integrated out."""
    if givens.noise:
        bumps, gains = [(givens.least_size + 1, 1 / (givens.least_size + 1))], np.ones(1)
        log_gains = np.zeros(1)
    else:  # equally likely quantiles of the bump, and a grid of 1 / noise on the log scale
        sizes = _prior.LEAST_SIZE / ((np.arange(40) + 0.5) / 40)
        bumps, gains = (
            product(sizes, np.geomspace(*_prior.SPREADS, 7)[1::2]),
            np.geomspace(0.2, 3, 24),
        )
        log_gains = givens.freedom * np.log(gains) - givens.total * gains**2 / 2
    total = np.zeros(len(labels))
    for size, spread in bumps:
        means, variances = size * SIGNS[labels], np.r_[[(spread * size) ** 2] * 2, LADDER][labels]
        precision = gram + np.eye(len(z)) / variances[:, None, :]
        covariance, pull = np.linalg.inv(precision), means / variances
        constant = np.einsum("li,lij,lj->l", pull, covariance, pull) - np.sum(means * pull, axis=1)
        constant -= np.linalg.slogdet(precision)[1] + np.log(variances).sum(axis=1)
        terms = [covariance @ z @ z / 2, np.sum(covariance @ z * pull, axis=1), constant / 2]
        total += np.exp(np.transpose(terms) @ [gains**2, gains, gains**0] + log_gains).sum(axis=1)
    return total


def exact_probabilities(gram, z, edges, weights, givens):
    mass, total = np.zeros(len(z)), 0.0
    for count in range(givens.max_effects + 1):
        labels = np.array(list(product(range(len(SIGNS)), repeat=count)), dtype=int)
        for support in combinations(range(len(z)), count):
            at = list(support)
            prior = configuration_prior(support, labels, edges, gram, givens) * weights[at].prod()
            weight = prior @ likelihood(gram[np.ix_(at, at)], z[at], labels, givens)
            mass[at], total = mass[at] + weight, total + weight
    return mass / total


def chain_of(*correlations):
    """The correlations of a Markov chain."""
    reach = np.cumprod(np.r_[1.0, correlations])
    return np.triu(reach / reach[:, None]) + np.triu(reach / reach[:, None], 1).T


PAIRS = np.kron(np.eye(2), chain_of(0.8))
KNOWN = {"noise": 1.0, "least_size": 3.0}
# The Gram matrix, the effects, what is given, and the width of a territory.
CASES = {
    "near-copies": (chain_of(0.999, 0.95, -0.5), [3.5, 0, 0, 2], KNOWN, 4),
    "two bonds that cancel": (PAIRS, [3.3, -3.3, 3, -3], KNOWN | {"max_effects": 4}, 4),
    "bonds across borders": (chain_of(0.7, -0.7, 0.7), [3, -3, 0, 2], KNOWN, 3),
    "given odds": (chain_of(0.5, 0.5, 0.9), [3, 0, 0, -3], KNOWN | {"lone_odds": 0.2}, 3),
    "everything learned": (chain_of(0.8, 0.4), [6, -5, 3], {}, 3),
    "everything learned, in parts": (chain_of(-0.9, 0.3), [3, 0, 5], {}, 2),
}


@pytest.mark.parametrize("case", CASES)
def test_the_sampler_draws_from_the_exact_posterior(case):
    gram, effects, given, width = CASES[case]
    p, z = len(gram), gram @ effects
    stored = sparse.csr_array(gram) if gram is PAIRS else gram
    design = GramDesign(stored, np.ones(p))
    graph = build_graph(design, GraphSettings(graph_threshold=0.45), Runner())
    edges = [(j, k) for j, k in combinations(range(p), 2) if abs(gram[j, k]) >= 0.45]
    givens = Givens(
        N_FEATURES, (N_EDGES,) * 4, z @ effects + N_ROWS, float(N_ROWS), 0.0, 0.0, 0.0, 0.0, 3
    )
    givens, weights = givens._replace(**given), np.linspace(1, 2, p)
    expected = exact_probabilities(gram, z, edges, weights, givens)

    pool, rng = Pool.of(design, graph, np.arange(p), np.zeros(p)), np.random.default_rng(0)
    graphlets = [np.array(edges), np.array([[0, 1, 2]])]
    problem, draw = pool.problem(z, np.log(weights[pool.features]), graphlets), empty_draw(p)
    traces = [sample(problem, givens, draw, width, np.ones(4000), rng) for _ in range(31)][1:]
    assert 0.1 < np.median(expected) < 0.9
    for batches in ([t.probabilities / 4000 for t in traces], [t.holds.mean(0) for t in traces]):
        batches = np.array(batches)[:, pool.places]
        error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
        assert error.max() < 0.01
        assert np.all(np.abs(batches.mean(axis=0) - expected) < 4 * error)


def test_exact_copies_count_as_one_feature_with_their_joint_odds():
    gram = chain_of(1.0, -1.0, 0.2)
    design, z = GramDesign(gram, np.ones(4)), gram @ [3, 0, 0, 3]
    graph = build_graph(design, GraphSettings(max_graphlet_size=1), Runner())
    givens = Givens(N_FEATURES, (N_EDGES,) * 4, 0.0, float(N_ROWS), 1.0, 0.0, 0.0, 3.0, 2)
    distinct = np.ix_([0, 3], [0, 3])
    expected = exact_probabilities(gram[distinct], z[[0, 3]], [], np.array([3, 1]), givens)

    pool, rng = Pool.of(design, graph, np.arange(4), np.zeros(4)), np.random.default_rng(0)
    problem, draw = pool.problem(z, np.zeros(2), []), empty_draw(2)
    batches = [
        sample(problem, givens, draw, 2, np.ones(2000), rng).holds.mean(0) for _ in range(20)
    ]
    batches = np.array(batches)[:, pool.places[[0, 3]]]
    assert np.all(np.abs(batches.mean(axis=0) - expected) < 4 * batches.std(axis=0) / np.sqrt(19))


def test_the_quick_exponential_is_that_of_numpy():
    exp, x = numba.njit(lambda x: _floats.exp(x)), np.linspace(-35.9, 0, 1000)
    assert list(map(exp, x)) == pytest.approx(np.exp(x), rel=1e-10, abs=0)
    assert exp(-np.inf) == exp(-1e300) == 0


@pytest.mark.parametrize("shape", [0.06, 0.4, 1.0, 30.0])
def test_the_draws_follow_the_laws_of_scipy(shape, monkeypatch):
    rng = np.random.default_rng(0)
    monkeypatch.setattr(_draws, "normal", _draws.normal.py_func)
    assert stats.kstest([_draws.normal(rng) for _ in range(5000)], "norm").pvalue > 0.001
    draws = [_draws.gamma.py_func(shape, rng) for _ in range(5000)]
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 0.001
