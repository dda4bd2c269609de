"""For each signal, the Bayes factor that it lies at each feature. Colocalisation needs these."""

import numpy as np

from skrw._design import BLOCK_ENTRIES, spans
from skrw._runtime import Floats
from skrw.graphlets._estimate import Estimate
from skrw.graphlets._evidence import Evidence
from skrw.graphlets.posterior.sampler import log_bayes_factors
from skrw.graphlets.screen._energy import SINGULAR

# A feature takes about this many temporary numbers: one for each component in each draw.
ENTRIES_PER_FEATURE = 256


def signal_factors(evidence: Evidence, estimate: Estimate) -> Floats:
    """Log Bayes factors against no such signal, with a row for each signal.

    The other signals are fitted by least squares, at their selected features.
    """
    design, draws = evidence.design, estimate.learned.parameters
    leaders = np.array(sorted(estimate.columns.signals), int)
    z = evidence.scores / estimate.learned.noise
    # These are the scores and squared norms of all features, given all the signals.
    rows = design.block(leaders, np.arange(len(z)))
    inverse = np.linalg.inv(rows[:, leaders] + SINGULAR**2 * np.eye(len(leaders)))
    slopes = inverse @ rows
    scores = z - z[leaders] @ slopes
    norms = design.varies - np.sum(rows * slopes, axis=0)

    factors = np.empty((len(leaders), len(z)))
    for k in range(len(leaders)):
        # Taking signal k out of the regression is an update of rank one.
        own_scores = scores + slopes[k] * (inverse[k] @ z[leaders]) / inverse[k, k]
        own_norms = np.maximum(norms + slopes[k] ** 2 / inverse[k, k], 0)
        own_scores[own_norms < SINGULAR] = 0
        for span in spans(len(z), BLOCK_ENTRIES // ENTRIES_PER_FEATURE):
            own = own_scores[span], own_norms[span]
            factors[k, span] = log_bayes_factors(*own, draws, np.ones(len(draws)))
    return factors
