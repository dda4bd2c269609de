"""The one-way random effect: each level of a factor adds its own draw from one normal law."""

from typing import NamedTuple

import numpy as np

from skrw._runtime import Floats


class OneWay(NamedTuple):
    """The model under each of some variances of the levels' effects, if that of the noise is 1.

    The intercept is integrated out, so twice the log Bayes factor is `explained` less `volume`.
    """

    explained: Floats  # the fall in the penalised sum of squares
    volume: Floats  # the log determinant of the covariance of the residuals
    unfitted: Floats  # for each variance and level, the share of its mean that is shrunk away
    intercepts: Floats  # for each variance and response


def one_way(sums: Floats, totals: Floats, variances: Floats) -> OneWay:
    """`totals` are the levels' weights, and `sums` their weighted sums of each response."""
    unfitted = 1 / (1 + np.outer(variances, totals))
    precisions, scores = unfitted @ totals, unfitted @ sums
    explained = variances * (unfitted @ np.sum(sums**2, axis=1))
    explained += np.sum(scores**2, axis=1) / precisions
    explained -= np.sum(sums.sum(axis=0) ** 2) / totals.sum()
    volume = np.log(precisions / totals.sum()) - np.log(unfitted).sum(axis=1)
    return OneWay(explained, volume, unfitted, scores / precisions[:, None])
