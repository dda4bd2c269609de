"""A mode of the posterior by stepwise search, from which the model of a tall table is learned.

The link, the terms and the noise are each revised from the residuals of some set of features. On
real data there is always one more term to find, so a random draw of that set would send each seed
down a path of its own. With rows to spare, a stepwise search finds a good set without chance, and
in a fraction of the sampler's time. The sampler then weighs all the terms that were admitted.
"""

from dataclasses import replace

import numpy as np

from skrw._runtime import Floats, Indices
from skrw.graphlets._evidence import LINE_PENALTY, Evidence, stands_out
from skrw.graphlets._summary import Summary

# A feature of which the others leave less than this share of the variance cannot enter.
COLLINEAR = 1e-6
# A step must raise the log posterior by this, so that rounding cannot lead in circles.
LEAST_GAIN = 1e-3
# Outliers and tail penalties depend on the features and the reverse, so they are found in turn, at
# most this often.
MAX_TURNS = 6


class _Regression:
    """Least squares on a set of features, updated as they enter and leave."""

    def __init__(self, gram: Floats, scores: Floats) -> None:
        self._gram = gram
        self.features = np.empty(0, np.intp)
        self.effects = np.empty(0)
        self.inverse = np.empty((0, 0))  # of the Gram matrix of the features
        self._slopes = np.empty((0, len(gram)))  # of every feature on these
        self.scores = scores.copy()  # X' times the residual
        self.norms = gram.diagonal().copy()  # what these features leave of each one's variance

    def add(self, j: int) -> None:
        own, norm = self._slopes[:, j], self.norms[j]
        slopes = (self._gram[j] - own @ self._gram[self.features]) / norm
        effect, border = self.scores[j] / norm, np.append(own, -1)
        self.features = np.append(self.features, j)
        self.effects = np.append(self.effects, 0) - effect * border
        self.inverse = np.pad(self.inverse, (0, 1)) + np.outer(border, border / norm)
        self._slopes = np.vstack([self._slopes - np.outer(own, slopes), slopes])
        self.scores -= effect * norm * slopes
        self.norms -= norm * slopes**2

    def drop(self, place: int) -> None:
        variance, slopes = self.inverse[place, place], self._slopes[place]
        self.scores += self.effects[place] / variance * slopes
        self.norms += slopes**2 / variance
        stays = np.arange(len(self.features)) != place
        shares = self.inverse[place, stays] / variance
        self.features = self.features[stays]
        self.effects = self.effects[stays] - self.effects[place] * shares
        self.inverse = self.inverse[np.ix_(stays, stays)] - variance * np.outer(shares, shares)
        self._slopes = self._slopes[stays] - np.outer(shares, slopes)


def stepwise_mode(evidence: Evidence, earlier: Indices) -> Summary:
    """The features at a local maximum of the log posterior, with their least-squares effects.

    The search starts with those of an `earlier` one too, which it may not reach by single steps.
    """
    count = evidence.design.n_features
    gram = evidence.design.block(np.arange(count))
    features = np.union1d(_clear_lines(evidence, gram), earlier)[: evidence.max_effects]
    penalties = np.zeros(count)
    priced = features[:0]
    for _ in range(MAX_TURNS):
        fit = _climb(evidence, gram, features, evidence.log_prior - penalties)
        features, effects = np.sort(fit.features), np.zeros(count)
        effects[fit.features] = fit.effects
        noise = _noise(evidence, fit.features, fit.effects)
        if len(priced) and np.isin(features, priced).all():
            break
        if not len(priced):
            evidence = evidence.without_outliers(features)
        priced = np.union1d(priced, features if len(features) else [0]).astype(np.intp)
        penalties[priced] = evidence.tail_penalties(priced, effects)
    # The sampler is to see the same y, whatever its own draws would call an outlier.
    evidence = replace(evidence, may_clip=False)
    doubted = np.setdiff1d(np.flatnonzero(penalties), features)
    clear = effects * stands_out(effects / noise, count)
    return Summary(evidence, 1.0 * (effects != 0), effects, features, clear, noise, doubted)


def _clear_lines(evidence: Evidence, gram: Floats) -> Indices:
    """The lines that stand out when all are fitted at once, as those whose effects cancel do."""
    lines = np.flatnonzero(~evidence.is_term & (evidence.log_prior > -np.inf))
    inverse = np.linalg.inv(gram[np.ix_(lines, lines)] + COLLINEAR * np.eye(len(lines)))
    effects = inverse @ evidence.scores[lines]
    z = effects / np.sqrt(inverse.diagonal()) / _noise(evidence, lines, effects)
    return lines[stands_out(z, len(lines) + 1)][: evidence.max_effects]


def _climb(evidence: Evidence, gram: Floats, start: Indices, log_weights: Floats) -> _Regression:
    """Drop or add one feature at a time, the best first, while that raises the log posterior.

    As in the sampler, each feature has its own prior weight, and a column is paid for once. With k
    other columns in the model its odds are about (k + 1) / p.
    """
    count, fit = len(gram), _Regression(gram, evidence.scores)
    columns = np.arange(count)[:, None] if evidence.columns is None else evidence.columns
    for j in start:
        if fit.norms[j] > COLLINEAR:
            fit.add(j)
    for _ in range(2 * count):
        n_terms = np.bincount(columns[fit.features].ravel() % (count + 1), minlength=count + 1)
        n_terms[-1] = 0  # The index -1 is no column.
        n_columns = np.count_nonzero(n_terms)
        prices = np.r_[0, np.cumsum(np.log(evidence.n_choices / np.arange(1, n_columns + 3)))]
        variance = 2 * _noise(evidence, fit.features, fit.effects) ** 2

        n_freed = np.sum(n_terms[columns[fit.features]] == 1, axis=1)
        worth = fit.effects**2 / fit.inverse.diagonal() / variance - LINE_PENALTY
        worth += log_weights[fit.features] - (prices[n_columns] - prices[n_columns - n_freed])
        if worth.min(initial=0) < 0:
            fit.drop(int(worth.argmin()))
            continue
        n_new = np.sum((n_terms[columns] == 0) & (columns >= 0), axis=1)
        gains = fit.scores**2 / np.maximum(fit.norms, COLLINEAR) / variance - LINE_PENALTY
        gains += log_weights - (prices[n_columns + n_new] - prices[n_columns])
        gains[fit.norms <= COLLINEAR] = 0
        if gains.max() <= LEAST_GAIN or len(fit.features) >= evidence.max_effects:
            break
        fit.add(int(gains.argmax()))
    return fit


def _noise(evidence: Evidence, features: Indices, effects: Floats) -> float:
    unexplained = max(float(evidence.total - effects @ evidence.scores[features]), 0)
    estimate = float(np.sqrt(unexplained / max(evidence.freedom - len(features), 1)))
    return evidence.noise or max(estimate, evidence.least_noise)
