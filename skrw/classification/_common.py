"""The discriminant for signals that are common: one on all the features."""

import numpy as np

from skrw.classification._calibration import Calibration, calibrate
from skrw.classification._noise import independent
from skrw.classification._rules import JITTER, Discriminant, refits, room
from skrw.classification._sample import Sample
from skrw.stats._feature_choice import real_share

# Word counts do best with the refit's own shrinkage, and spectra with a tenth of it.
STIFFNESSES = (1.0, 0.1)


def on_all_features(sample: Sample) -> tuple[Discriminant, Calibration]:
    """Or on the best, if there is no room for all. Of two shrinkages, that with the lower loss."""
    z, count = sample.contrasts, min(room(sample), int(sample.varies.sum()))
    sizes = np.where(sample.varies, np.sqrt(np.sum(z**2, axis=0)), -np.inf)
    best_first, share = np.argsort(-np.round(sizes, 9), kind="stable")[:count], 1.0
    if count < sample.varies.sum():
        share = real_share(z, np.broadcast_to(sizes - sizes[best_first[-1]], z.shape))
    rules = (_fair(rule, sample) for rule in refits(independent(sample), best_first, STIFFNESSES))
    fits = [(rule, calibrate(rule.training_scores, sample, share)) for rule in rules]
    return min(fits, key=lambda fit: fit[1].loss)


def _fair(rule: Discriminant, sample: Sample) -> Discriminant:
    """Without what the error of each class's mean adds to the distances from it.

    Among many features, that error alone would put a small class far from every row.
    """
    codes, weights, counts = sample.codes, sample.weights, sample.counts
    own, squares = (np.arange(len(codes)), codes), np.bincount(codes, weights**2)
    errors, others = np.tile(squares / counts**2, (len(codes), 1)), counts[codes] - weights
    has_others = others > JITTER * weights
    errors[own] = (squares[codes] - weights**2) / np.where(has_others, others, np.inf) ** 2
    # A training score is minus half a squared distance.
    spread = -np.average(
        rule.training_scores[own] / (1 + errors[own]), weights=weights * has_others
    )
    offsets = rule.offsets + spread * squares / counts**2
    return Discriminant(rule.weights, offsets, rule.training_scores + spread * errors)
