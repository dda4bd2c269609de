from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skrw._design import gram_design
from skrw._parallel import Runner
from skrw.graphlets._settings import GraphSettings
from skrw.graphlets.graph._graph import build_graph
from skrw.graphlets.posterior._exchange import exchanged
from skrw.graphlets.posterior._gaussian import log_bayes_factors
from skrw.graphlets.posterior._pool import make_pools
from skrw.graphlets.posterior._posterior import Draw
from skrw.graphlets.posterior._prior import BOND_SHAPE, Prior
from skrw.graphlets.posterior._sampler import Chain

NO_BONDS = np.full(BOND_SHAPE, -60.0)
PRIOR = Prior(-3.0, NO_BONDS, size=4.0, spread=1.0, tail_std=8.0, tail_share=0.1)


def log_density(z, gram, active, means, variances):
    """z is normal with covariance G, plus that of the effects which are integrated out."""
    columns = gram[:, active]
    covariance = gram + columns * variances @ columns.T
    return stats.multivariate_normal.logpdf(z, columns @ means, covariance)


def exact_probabilities(z, gram, bond=None):
    """A sum over every labelling. `bond` is the log odds of one between features 0 and 1."""
    labellings = np.array(list(product(range(-1, 3), repeat=len(z))))
    weights = []
    for labels in labellings:
        active, used = np.flatnonzero(labels >= 0), labels[labels >= 0]
        odds = len(active) * PRIOR.log_odds + PRIOR.log_shares[used].sum()
        if bond is not None and labels[:2].min() >= 0:
            odds += np.logaddexp(0, bond - 2 * PRIOR.log_odds)
        weights.append(
            odds + log_density(z, gram, active, PRIOR.means[used], PRIOR.variances[used])
        )
    return special.softmax(weights) @ (labellings >= 0)


def sampled_probabilities(z, gram, prior):
    design, p = gram_design(gram), len(z)
    graph = build_graph(design, GraphSettings(), 0, Runner())
    (pool,) = make_pools(design, graph, np.arange(p), [], z, *np.zeros((2, p)))
    chain, rng = Chain(pool, *Draw.empty(p)), np.random.default_rng(0)
    return np.mean([chain.sweep(prior, 1.0, rng).probabilities for _ in range(800)], axis=0)


def chain_gram(rho, p):
    return rho ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


def test_bayes_factors_are_ratios_of_normal_densities():
    gram, z = chain_gram(-0.7, 3), np.array([2.0, 1.0, -3.5])
    factors = log_bayes_factors(z[:, None], gram[:, :, None], PRIOR.means, PRIOR.variances)
    null = stats.multivariate_normal.logpdf(z, cov=gram)
    for labels in map(list, product(range(3), repeat=3)):
        expected = log_density(z, gram, [0, 1, 2], PRIOR.means[labels], PRIOR.variances[labels])
        assert factors[(*labels, 0)] == pytest.approx(expected - null)


@pytest.mark.parametrize(
    ("rho", "z"),
    [(0.0, [3.0, 1.0, -2.5, 4.0]), (0.85, [3.5, 3.6, 3.4, 2.8]), (0.7, [1.2, -1.4, -0.5, 2.0])],
    ids=["independent", "stand-ins", "cancelling"],
)
def test_the_sampler_finds_the_exact_posterior(rho, z):
    gram, z = chain_gram(rho, 4), np.array(z)
    assert_allclose(sampled_probabilities(z, gram, PRIOR), exact_probabilities(z, gram), atol=0.05)


def test_a_bond_raises_the_probability_of_a_pair_as_the_exact_posterior_says():
    gram, z = np.eye(3), np.array([1.0, -1.0, 2.5])
    gram[0, 1] = gram[1, 0] = 0.8
    # Half of the bond's odds go to cancelling signs and half to agreeing ones.
    prior = replace(PRIOR, bond_log_odds=np.full(BOND_SHAPE, -3 - np.log(2)))
    expected = exact_probabilities(z, gram, bond=-3)
    assert expected[0] > 3 * exact_probabilities(z, gram)[0]
    assert_allclose(sampled_probabilities(z, gram, prior), expected, atol=0.05)


def test_two_effects_are_exchanged_for_the_column_that_equals_their_difference():
    X = np.random.default_rng(0).standard_normal((500, 5))
    X[:, 1] += X[:, 0]
    X[:, 4] = X[:, 1] - X[:, 0]
    X /= np.linalg.norm(X, axis=0)
    gram = X.T @ X
    z = gram[:, [2, 4]] @ [8, 8]
    assert exchanged(gram, z, np.array([0, 1, 2]), price=12).active.tolist() == [2, 4]
    z = gram[:, :3] @ [8, 8, 8]
    assert exchanged(gram, z, np.array([0, 1, 2]), price=12).active.tolist() == [0, 1, 2]
