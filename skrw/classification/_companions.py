"""The features that join Higher Criticism's selection in the default refit, while there is room."""

import numpy as np
from scipy import sparse, stats

from skrw._runtime import Floats, Indices
from skrw.classification._calibration import Calibration, calibrate
from skrw.classification._noise import Noise
from skrw.classification._rules import Discriminant, refitted
from skrw.classification._sample import Sample
from skrw.covariance._nearest import correlation_pvalues, nearest
from skrw.stats._feature_choice import DISCOVERY_RATE, real_share

# Each selected feature brings this many neighbours; errors on microarrays are level from 4 to 10.
NEIGHBOURS = 4
# They must be likelier real than not, so that independent features bring almost none. Discoveries
# are counted among each feature's strongest correlations alone, which is conservative.
NEIGHBOUR_FDR = 0.5
COUNTED_CORRELATIONS = 32


def with_neighbours(sample: Sample, best_first: Indices, limit: int) -> Indices:
    """The features, and those most correlated with them within classes: up to `limit` in all.

    A neighbour shares a feature's noise, which a discriminant can then subtract, or its signal.
    """
    p = len(sample.divisor)
    if not 0 < len(best_first) < min(limit, p):
        return best_first
    vectors = sample.residuals.T / np.sqrt(sample.dof)
    others, strengths = nearest(vectors, best_first, min(COUNTED_CORRELATIONS, p - 1))
    adjusted = stats.false_discovery_control(correlation_pvalues(strengths, sample.dof), axis=None)
    real = adjusted.reshape(others.shape) * (p - 1) / others.shape[1] <= NEIGHBOUR_FDR
    real &= ~np.isin(others, best_first)
    row, slot = np.nonzero(real)
    rank = real.cumsum(axis=1)[row, slot]
    # Every feature's first neighbour comes before any feature's second.
    neighbours = others[row, slot][np.argsort(rank, kind="stable")][: np.sum(rank <= NEIGHBOURS)]
    first_mention = np.sort(np.unique(neighbours, return_index=True)[1])
    return np.concatenate([best_first, neighbours[first_mention]])[:limit]


def widened(
    noise: Noise, features: Indices, z: Floats, margins: Floats, limit: int
) -> tuple[Discriminant, Calibration] | None:
    """A refit that adds the discoveries under the theoretical null, if there are any to add.

    Where signals are common they widen the empirical null, which then holds most of them back.
    """
    if not len(features):
        return None
    discovered = _discovery_margins(noise.sample, z, limit)
    wider = _with_discoveries(noise, features, discovered, limit)
    if len(wider) == len(features):
        return None
    rule, share = refitted(noise, wider), real_share(z, np.maximum(margins, discovered))
    return rule, calibrate(rule.training_scores, noise.sample, share)


def _discovery_margins(sample: Sample, z: Floats, limit: int) -> Floats:
    """By how much each score passes a false discovery rate under the theoretical null.

    The rows share `limit` places equally. A score that does not pass has a negative margin.
    """
    ordered = -np.sort(-np.abs(z[:, sample.varies]))
    adjusted = stats.false_discovery_control(2 * stats.t.sf(ordered, sample.dof), axis=1)
    discovered = np.where(adjusted <= DISCOVERY_RATE, ordered, np.inf)[:, : limit // len(z)]
    return np.abs(z) - discovered.min(axis=1, keepdims=True)


def _with_discoveries(noise: Noise, features: Indices, margins: Floats, limit: int) -> Indices:
    """The features, and the best others with a margin, while Ω involves at most `limit` in all."""
    best = margins.max(axis=0)
    others = np.setdiff1d(np.flatnonzero(best >= 0), features)
    queue = np.concatenate([features, others[np.argsort(-best[others], kind="stable")]])
    rows = sparse.csr_array(noise.unit[queue])
    first_mentions = np.sort(np.unique(rows.indices, return_index=True)[1])
    involved = np.searchsorted(first_mentions, rows.indptr[1:])
    return queue[: max(np.count_nonzero(involved <= limit), len(features))]
