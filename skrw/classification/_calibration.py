"""Turning discriminant scores into log odds, from the training scores alone."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_softmax, softmax

from skrw._runtime import Floats
from skrw.classification._sample import Sample

# Bounds on the Mahalanobis distance between classes. The lower keeps the direction of a
# discriminant that seems to know nothing, the upper keeps one without noise finite.
SEPARATION = (1e-3, 1e3)
# The normal model's log odds may be damped without limit, but at most doubled.
TEMPERING = (1e-9, 2.0)
# This many wrong labels are spread over the sample, so that perfect separation is not certainty.
WRONG_LABELS = 0.5


@dataclass(frozen=True)
class Calibration:
    """`scale * scores + offsets` is the log probability of each class, less a constant.

    The classes are taken to be as frequent as they were in training. `loss` estimates the log loss
    on fresh data.
    """

    scale: float
    offsets: Floats
    loss: float


def calibrate(scores: Floats, sample: Sample, real_share: float) -> Calibration:
    """Fit a normal model to the scores, then temper it to predict the labels best.

    The classes are first drawn together, to the `real_share` of their separation that is not the
    luck of selection. Tempering allows for heavy tails and changes no prediction.
    """
    codes, weights, shares = sample.codes, sample.weights, sample.counts / len(scores)
    labels = np.eye(len(shares))[codes]
    scores = scores - (scores @ shares)[:, None]
    centre = weights @ scores / len(codes)
    means = (labels.T * weights) @ scores / sample.counts[:, None]
    residuals = scores - means[codes]
    means = real_share * (means - centre)

    # Fisher's score for a class has equal mean and variance in that class, half of which it drops.
    signal, noise = (
        max(float(shares @ means.diagonal()), 0),
        float(weights @ residuals**2 @ shares / len(codes)),
    )
    if signal + noise == 0:
        return Calibration(1.0, np.log(shares), float(-shares @ np.log(shares)))
    deviation = max(np.sqrt(noise), signal / SEPARATION[1])
    scale = max(signal / deviation, SEPARATION[0]) / deviation
    offsets = np.log(shares) - scale * means.diagonal() / 2
    log_odds = scale * (means[codes] + residuals) + offsets

    doubt = WRONG_LABELS / (len(labels) + 1)
    targets = np.where(labels, 1 - doubt, doubt / (len(shares) - 1))
    tempering = _tempering(log_odds, targets, weights)
    loss = -np.sum(weights @ (targets * log_softmax(tempering * log_odds, axis=1))) / len(codes)
    return Calibration(float(tempering * scale), tempering * (offsets - scale * centre), loss)


def _tempering(log_odds: Floats, targets: Floats, weights: Floats) -> float:
    def gradient(log_factor: float) -> float:
        errors = softmax(np.exp(log_factor) * log_odds, axis=1) - targets
        return float(np.sum(weights @ (errors * log_odds)))

    low, high = np.log(TEMPERING)
    if gradient(high) <= 0:
        return TEMPERING[1]
    return 1.0 if gradient(low) >= 0 else float(np.exp(brentq(gradient, low, high)))
