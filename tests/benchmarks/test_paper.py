from itertools import product

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.linear_model import Lasso

from benchmarks.paper._block_risk import BlockRisk
from benchmarks.paper._block_selectors import BLOCK, H0, best_subset, lasso

Y = np.random.default_rng(0).normal(size=120)


def test_the_block_lasso_agrees_with_scikit_learns():
    X = np.kron(np.eye(60), np.linalg.cholesky(BLOCK).T)
    peer = Lasso(0.4 / len(X), fit_intercept=False, tol=1e-10).fit(X, X @ Y)
    assert lasso(Y, 0.4) == pytest.approx(peer.coef_, abs=1e-6)


def test_best_subset_attains_the_minimum_over_the_four_supports():
    for y, found in zip(Y.reshape(-1, 2), best_subset(Y, 0.7).reshape(-1, 2), strict=True):
        masks = map(np.diag, product([0, 1], repeat=2))
        fits = [np.linalg.pinv(mask @ BLOCK @ mask) @ BLOCK @ y for mask in masks]
        losses = [(b - y) @ BLOCK @ (b - y) + 0.49 * np.count_nonzero(b) for b in fits]
        assert found == pytest.approx(fits[np.argmin(losses)])


def test_rings_give_the_exact_errors_of_a_threshold():
    p, rarity, strength, cut = 1e12, 0.4, 2.0, 0.6
    risk = BlockRisk(lambda y, t: y * (abs(y) > t), np.array([cut]))
    z, share = np.sqrt(2 * strength * np.log(p) * (1 - H0**2)), p**-rarity
    exact = p * (share * norm.sf((1 - cut) * z) + (1 - share) * 2 * norm.sf(cut * z))
    assert risk.expected(rarity, strength, p) == pytest.approx([exact], rel=0.05)
