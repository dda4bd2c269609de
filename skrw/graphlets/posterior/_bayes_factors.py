"""For each signal, the evidence that it lies at each feature: what colocalisation takes."""

import numpy as np

from skrw._design import BLOCK_ENTRIES, spans
from skrw._runtime import Floats
from skrw.graphlets._estimate import Estimate
from skrw.graphlets._evidence import Evidence
from skrw.graphlets.posterior.sampler import log_bayes_factors
from skrw.graphlets.screen._energy import SINGULAR


def signal_factors(evidence: Evidence, estimate: Estimate) -> Floats:
    """Log Bayes factors against no such signal, given the others at their selected features."""
    leaders, z = np.array(sorted(estimate.signals), int), evidence.scores / estimate.noise
    design, priors = evidence.design, estimate.priors
    rows, factors = design.block(leaders, np.arange(len(z))), np.empty((len(leaders), len(z)))
    inverse = np.linalg.inv(rows[:, leaders] + SINGULAR**2 * np.eye(len(leaders)))
    slopes = inverse @ rows
    scores, norms = z - z[leaders] @ slopes, design.varies - np.sum(rows * slopes, axis=0)
    for k in range(len(leaders)):  # what the k-th adds to all the others is put back
        own_scores = scores + slopes[k] * (inverse[k] @ z[leaders]) / inverse[k, k]
        own_norms = np.maximum(norms + slopes[k] ** 2 / inverse[k, k], 0)
        own_scores[own_norms < SINGULAR] = 0
        for span in spans(len(z), BLOCK_ENTRIES // 256):
            own = own_scores[span], own_norms[span]
            factors[k, span] = log_bayes_factors(*own, priors, np.ones(len(priors)))
    return factors
