"""The classic method: one Screen and one Clean, with given tuning parameters.

With p features, the Screen's threshold is 2 q log p. In the Clean, each selected feature costs u²,
and has a coefficient of at least v in size. Both u and v are in units of the noise.
"""

import numpy as np

from skrw._design import DataDesign, Design
from skrw._runtime import Floats, Indices, Runner
from skrw.graphlets._estimate import Entries, FeatureEstimate, Learned, Signal
from skrw.graphlets._evidence import Evidence
from skrw.graphlets.classic._clean import clean
from skrw.graphlets.classic._rank import MAX_DENSE
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.screen._energy import SINGULAR
from skrw.graphlets.screen._screen import screen

# A warning needs at least this many selected features that add nothing to a joint fit. The value is
# a convention.
MIN_REDUNDANT = 3
# They must also be this share of the features that were checked. The value is a convention.
MIN_REDUNDANT_SHARE = 0.1


def answer(
    evidence: Evidence, graph: Graph, noise: float, u: float, v: float, q: float, runner: Runner
) -> FeatureEstimate:
    """Screen and Clean the z-scores, which are X'y divided by the noise's standard deviation."""
    design = evidence.design
    z = evidence.scores / noise
    threshold = 2 * q * np.log(design.n_features)
    graph = graph.around_strongest(z, runner)
    screened = screen(design, graph.matrix, z, graph.max_graphlet_size, threshold, runner)
    effects = clean(design, graph.matrix, z, screened, u, v, runner)
    signals = _signals(design, np.flatnonzero(effects))
    effects[np.setdiff1d(np.flatnonzero(effects), list(signals))] = 0
    # Selected features rank first, and then those that only passed the Screen.
    stage = (effects != 0).astype(float)
    stage[screened] += 1
    entries = Entries(
        effects=effects * noise,
        deviations=np.full(len(z), np.nan),
        means=effects * noise,
        probabilities=(effects != 0).astype(float),
        standing=np.array([design.varies, stage, np.abs(np.where(effects != 0, effects, z))]),
        signals=signals,
        screened=screened,
        graph=graph,
    )
    learned = Learned(u, v, q, noise, 1, [_chance_correlation_warning(design, z, effects, u)])
    return FeatureEstimate(entries, learned, entries.effects**2, np.flatnonzero(effects))


def _signals(design: Design, selected: Indices) -> dict[int, Signal]:
    """Make a signal of each selected feature that copies no earlier one, with its exact copies."""
    own, other, _ = design.neighbours(selected, 1 - SINGULAR)
    order = np.lexsort((other, own))
    groups = np.split(other[order], np.searchsorted(own[order], selected[1:]))
    firsts: dict[int, tuple[int, Signal]] = {}
    # If nothing is selected, the split still gives one empty group.
    for feature, group in zip(selected, groups, strict=False):
        firsts.setdefault(group[0], (int(feature), Signal(group, 1.0)))
    return dict(firsts.values())


def _chance_correlation_warning(
    design: Design, z: Floats, effects: Floats, u: float
) -> Warning | None:
    """Return a warning if chance correlations have passed strong effects on to other features."""
    selected = np.flatnonzero(effects)
    if not isinstance(design, DataDesign) or len(selected) <= MIN_REDUNDANT:
        return None
    checked = selected[np.argsort(-np.abs(effects[selected]), kind="stable")]
    checked = checked[: min(MAX_DENSE, design.freedom // 2)]
    covariance = np.linalg.inv(design.block(checked) + SINGULAR * np.eye(len(checked)))
    # These are the z-scores in the joint least-squares fit. One below u / 2 counts as redundant.
    jointly = np.abs(covariance @ z[checked]) / np.sqrt(covariance.diagonal())
    if (count := np.sum(jointly < u / 2)) < max(MIN_REDUNDANT, MIN_REDUNDANT_SHARE * len(checked)):
        return None
    return UserWarning(
        f"method='classic' selected {len(selected)} features, of which at least {count} add "
        "nothing to a joint fit: in a sample, strong effects show through chance correlations as "
        "more effects. Use the default, method='posterior'."
    )
