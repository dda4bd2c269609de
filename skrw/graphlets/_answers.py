"""From a run to an estimate for each setting of u, v and q, by either method."""

from collections.abc import Sequence
from dataclasses import replace

from skrw._design import reciprocal
from skrw.graphlets._estimate import FeatureEstimate
from skrw.graphlets._evidence import Evidence
from skrw.graphlets._paused import PausedSearch, SearchSettings
from skrw.graphlets._settings import FitSettings, Tuning
from skrw.graphlets.classic import _answer as classic
from skrw.graphlets.posterior import _answer as posterior
from skrw.graphlets.posterior import _rounds as rounds


def needs_search(evidence: Evidence, tunings: Sequence[Tuning], fit: FitSettings) -> bool:
    """Only the classic method, when it is given σ, u and v, has nothing to learn by sampling."""
    is_given = evidence.noise and all("auto" not in (each.u, each.v) for each in tunings)
    return not (fit.method == "classic" and is_given)


def answer(
    run: PausedSearch, tuning: Tuning, fit: FitSettings, settings: SearchSettings
) -> FeatureEstimate:
    """The estimate for one tuning. All tunings start from the run's automatic fit."""
    if fit.method == "classic":
        estimate = _classic(run, tuning, settings)
    else:
        search = rounds.continued(run.finished(), tuning, fit.max_iter, settings.runner)
        estimate = posterior.answer(search, fit.fdr, settings.runner)
    return _for_plain_columns(estimate, run.evidence)


def _classic(run: PausedSearch, tuning: Tuning, settings: SearchSettings) -> FeatureEstimate:
    """The paper's procedure. What it is not given, it takes from the automatic fit."""
    evidence, graph, noise, warning = run.evidence, settings.graph, run.evidence.noise, None
    if noise is None or tuning.u == "auto" or tuning.v == "auto":
        search = run.finished()
        graph, noise = search.graph, search.fit.noise
        warning = posterior.convergence_warning(search)
        u, v = posterior.u_and_v(search, tuning)
    else:
        u, v = tuning.u, tuning.v
    # The Clean keeps no feature that adds less than u², so the Screen need ask no less.
    q = posterior.as_q(u**2, len(graph.searched)) if tuning.q == "auto" else tuning.q
    estimate = classic.answer(evidence, graph, noise, u, v, q, settings.runner)
    warnings: list[Warning | None] = [warning] if warning else estimate.learned.warnings
    return replace(estimate, learned=estimate.learned._replace(warnings=warnings))


def _for_plain_columns(estimate: FeatureEstimate, evidence: Evidence) -> FeatureEstimate:
    """Whitening rescaled the columns and the noise. This undoes that."""
    if evidence.plain is None:
        return estimate
    gain = evidence.plain.scale * reciprocal(evidence.design.scale)
    found, learned = estimate.features, estimate.learned
    found = found._replace(
        effects=found.effects * gain, deviations=found.deviations * gain, means=found.means * gain
    )
    learned = learned._replace(noise=learned.noise / evidence.white_share**0.5)
    return FeatureEstimate(found, learned, estimate.strengths * gain**2, estimate.drawn)
