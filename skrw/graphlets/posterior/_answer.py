"""From a finished search to an estimate: coefficients, probabilities, signals and warnings."""

import numpy as np
from scipy import special
from scipy.sparse.linalg import minres
from sklearn.exceptions import ConvergenceWarning

from skrw._runtime import Floats, Indices, Runner
from skrw.graphlets._estimate import Entries, FeatureEstimate, Learned, Signal
from skrw.graphlets._settings import Tuning
from skrw.graphlets.classic._clean import clean
from skrw.graphlets.graph._edges import grouped
from skrw.graphlets.posterior._candidates import threshold
from skrw.graphlets.posterior._chains import Posterior
from skrw.graphlets.posterior._columns import by_column, column_correlations, term_strengths
from skrw.graphlets.posterior._decision import PoolSignal, decide
from skrw.graphlets.posterior._pool import gram_among
from skrw.graphlets.posterior._search import Search
from skrw.graphlets.posterior.sampler import ABSENT, log_bayes_factors
from skrw.graphlets.screen._energy import SINGULAR

# The fit warns if a signal's probability differs by more than this between two chains. One chain is
# then nearly sure of what another has hardly seen.
MAX_DISAGREEMENT = 0.8
# Outside the pool, log odds are interpolated from this grid of residual z-scores, which is far
# cheaper than a Bayes factor for each feature. A larger score would have entered the pool.
SCORE_GRID = np.linspace(0, 10, 101)
# Signals rank by their probabilities to this many decimals, and then by their sizes. Further
# decimals are Monte Carlo error.
RANKING_DECIMALS = 2
# The paper's v is the least size of an effect. The reported v is this quantile of the sizes, which
# in a normal sample lies about one standard deviation below the mean.
V_QUANTILE = 1 / 6
# The reported u assumes at least this many effects, so that it stays finite when there is none.
MIN_EXPECTED_EFFECTS = 0.5


def answer(search: Search, fdr: float | None, runner: Runner) -> FeatureEstimate:
    """Select the signals of a finished search, and collect all that is reported about them."""
    evidence, posterior, tuning = search.evidence, search.posterior, search.tuning
    pool, noise, p = posterior.pool, search.fit.noise, evidence.design.n_features
    # Proxies are judged by the correlations of the user's columns, not of the whitened ones.
    correlations = gram_among(evidence.plain, pool.features) if evidence.plain else pool.gram
    of_columns = by_column(posterior)
    found = decide(of_columns, column_correlations(posterior, correlations), fdr)

    leaders = np.array([signal.leader for signal in found], dtype=int)
    selected = pool.features[leaders]
    effects: Floats = np.zeros(p)
    effects[selected] = _projected_effects(posterior, leaders)
    if evidence.columns is not None:
        # A column's size is that of all its terms. It stands in where the line has no effect.
        sizes = np.sqrt(pool.terms @ posterior.squares / of_columns.probabilities.clip(SINGULAR))
        is_large = sizes[leaders] >= (0 if tuning.v == "auto" else tuning.v * noise)
        effects[selected] = is_large * np.where(effects[selected], effects[selected], noise)
    elif tuning.v != "auto":
        effects = noise * _at_least(search, effects / noise, tuning.v, runner)
    strengths = np.zeros(p)
    strengths[pool.features] = term_strengths(posterior, of_columns)
    deviations = np.zeros(p)
    deviations[selected] = posterior.deviations(leaders)

    probabilities = _inclusion_probabilities(search, of_columns)
    u, v = u_and_v(search, tuning)
    q = as_q(threshold(search), p) if tuning.q == "auto" else tuning.q
    entries = Entries(
        effects=effects,
        deviations=deviations,
        means=_posterior_means(search),
        probabilities=probabilities,
        standing=_sort_keys(search, found, effects, probabilities),
        signals=_with_copies(search, [s for s in found if effects[pool.features[s.leader]]]),
        screened=search.screened,
        graph=search.graph,
    )
    warning = convergence_warning(search) or _disagreement_warning(of_columns, found)
    learned = Learned(u, v, q, noise, search.n_iter, [warning], posterior.thinned_parameters)
    return FeatureEstimate(entries, learned, strengths, search.chains.active[0])


def u_and_v(search: Search, tuning: Tuning) -> tuple[float, float]:
    """The paper's u and v: as given, or else as the posterior implies them.

    With k effects expected among p features, u² = 2 log((p − k) / k), which is twice the log odds
    against an effect. v is the size, in units of the noise, that five probable effects in six
    exceed. If no effect is probable, v is the largest z-score that noise reaches.
    """
    posterior, p = search.posterior, search.evidence.n_choices
    frequency = posterior.included.mean(axis=(0, 1))
    n_columns = by_column(posterior).included.mean(axis=(0, 1)).sum()
    n_effects = max(n_columns, MIN_EXPECTED_EFFECTS)
    u = np.sqrt(2 * np.log(max(p / n_effects - 1, 1)))
    is_probable = frequency > 0.5
    sizes = np.abs(posterior.effects[is_probable] / frequency[is_probable]) / search.fit.noise
    v = np.quantile(sizes, V_QUANTILE, method="lower") if len(sizes) else np.sqrt(2 * np.log(p + 1))
    return (
        float(u if tuning.u == "auto" else tuning.u),
        float(v if tuning.v == "auto" else tuning.v),
    )


def as_q(threshold: float, n_features: int) -> float:
    """The q at which the Screen's threshold, 2 q log p, has this value."""
    return float(threshold / (2 * np.log(max(n_features, 2))))


def _inclusion_probabilities(search: Search, posterior: Posterior) -> Floats:
    """The sampler's probabilities within the pool, and an approximation for the other features.

    A feature outside the pool gets the probability of a single effect with its residual score, as
    if it were orthogonal to the effects found. With a fixed q it has been ruled out, and gets 0.
    """
    evidence = search.evidence
    probabilities = np.zeros(evidence.design.n_features)
    if search.tuning.q == "auto":
        draws, norms = posterior.thinned_parameters, np.ones(len(SCORE_GRID))
        on_grid = log_bayes_factors(SCORE_GRID, norms, draws, draws["single_odds"])
        log_odds = np.interp(np.abs(search.fit.residual / search.fit.noise), SCORE_GRID, on_grid)
        log_odds = log_odds + evidence.log_prior - search.u_penalty
        probabilities = special.expit(log_odds) * evidence.design.varies
    probabilities[posterior.pool.members] = posterior.pool.shared_out(posterior.probabilities)
    return probabilities


def _sort_keys(
    search: Search, found: list[PoolSignal], effects: Floats, probabilities: Floats
) -> Floats:
    """Three rows by which features are ranked, larger values first and the first row deciding.

    Features that can have an effect come first. Among them the selected ones lead, by the
    probabilities of their signals, and the others follow by their own. Sizes break ties.
    """
    evidence, fit, pool = search.evidence, search.fit, search.posterior.pool
    is_allowed = evidence.design.varies & (evidence.log_prior > -np.inf)
    of_signal = np.zeros(len(effects))
    for signal in found:
        of_signal[pool.features[signal.leader]] = signal.probability
    is_selected = effects != 0
    probability = np.where(is_selected, 1 + np.round(of_signal, RANKING_DECIMALS), probabilities)
    size = np.abs(np.where(is_selected, effects, fit.residual) / fit.noise)
    return np.array([is_allowed, probability, size])


def _posterior_means(search: Search) -> Floats:
    """The posterior mean of every effect. Exact copies share theirs, each with its own sign.

    A background whose effects have the relative variances θ adds their mean, θ X'Ω(y − Xβ).
    """
    design, pool = search.evidence.design, search.posterior.pool
    representatives = pool.features[pool.places]
    signs = np.ones(len(representatives))
    if (is_copy := representatives != pool.members).any():
        signs[is_copy] = np.sign(design.entries(representatives[is_copy], pool.members[is_copy]))
    means = np.zeros(design.n_features)
    means[pool.members] = signs * pool.shared_out(search.posterior.effects)
    return means + search.evidence.background_variances * search.fit.residual


def _projected_effects(posterior: Posterior, chosen: Indices) -> Floats:
    """The effects at the `chosen` places whose fit is closest to the model-averaged fit.

    With S the chosen features, R the rest and β the posterior mean, they are β_S + G_SS⁻¹ G_SR β_R.
    """
    if not len(chosen):
        return np.zeros(0)
    rows = posterior.pool.gram[chosen]
    rest = posterior.effects / posterior.noise
    rest[chosen] = 0
    taken_over = minres(rows[:, chosen], rows @ rest, rtol=1e-10)[0]
    return posterior.effects[chosen] + posterior.noise * taken_over


def _at_least(search: Search, effects: Floats, v: float, runner: Runner) -> Floats:
    """The closest fit whose effects are each 0 or at least v: the paper's Clean, with u = 0."""
    design, selected = search.evidence.design, np.flatnonzero(effects)
    if np.all(np.abs(effects[selected]) >= v):
        return effects
    # The Clean fits each connected component alone, so each gets the scores of its own effects.
    z = np.zeros(len(effects))
    for part in search.graph.parts(selected):
        z[part] = design.block(part) @ effects[part]
    return clean(design, search.graph.matrix, z, selected, 0.0, v, runner)


def _with_copies(search: Search, found: list[PoolSignal]) -> dict[int, Signal]:
    """The signals by selected feature, with all the exact copies of each credible set's members.

    That includes the copies that had no room in the pool, but are among the search's neighbours.
    """
    pool, neighbours = search.posterior.pool, search.neighbours
    copies = grouped(pool.members, pool.places)
    is_allowed = search.evidence.log_prior[neighbours.right] > -np.inf
    neighbours = neighbours.where(is_allowed & (np.abs(neighbours.correlation) >= 1 - SINGULAR))
    outside = neighbours.where(pool.locate(neighbours.right) == ABSENT)
    for feature, copy in zip(outside.left, outside.right, strict=True):
        if (place := pool.locate(feature)) != ABSENT:
            copies[place] = np.append(copies[place], copy)
    return {
        int(pool.features[leader]): Signal(np.concatenate([copies[k] for k in places]), probability)
        for leader, places, probability in found
    }


def convergence_warning(search: Search) -> Warning | None:
    """A warning if the rounds ended for any other reason than that the fit stopped improving."""
    if search.is_saturated:
        return ConvergenceWarning(
            "So many effects were needed that they fit noise. Either noise_std is too small, or "
            "the scores contradict the Gram matrix, which fine_map allows for."
        )
    if search.has_settled:
        return None
    return ConvergenceWarning(
        "Graphlet Screening had not settled after max_iter rounds, so effects may be missing. "
        "Raise max_iter, or check that noise_std is not too small."
    )


def _disagreement_warning(posterior: Posterior, found: list[PoolSignal]) -> Warning | None:
    """A warning if the chains give very different probabilities to some credible set."""
    disputed = []
    for signal in found:
        by_chain = posterior.included[:, :, signal.members].any(axis=2).mean(axis=1)
        if np.ptp(by_chain) > MAX_DISAGREEMENT:
            disputed.append(int(posterior.pool.features[signal.leader]))
    if not disputed:
        return None
    return ConvergenceWarning(
        f"The chains disagree about {len(disputed)} of the signals, such as that of feature "
        f"{disputed[0]}: quite different sets of features fit alike, and their probabilities "
        "are rough. Compare the fits of several values of random_state."
    )
