"""The rounds of the posterior method: screen the residual for candidates, sample, and repeat.

Short rounds search for effects. Each anneals the chains and then traces a few sweeps, whose average
gives the residual for the next Screen. Once they stop improving the fit, one long round samples the
posterior itself, without annealing. Only that round is reported. If it does improve the fit, the
search goes on.
"""

from collections import deque
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from skrw._runtime import Floats, Indices, Runner
from skrw.graphlets._evidence import Evidence, spread
from skrw.graphlets._settings import Tuning
from skrw.graphlets.graph._edges import NO_EDGES
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.posterior._candidates import BUDGET, budget, choose, with_neighbours
from skrw.graphlets.posterior._chains import Chains, Posterior, concatenated, standard_error
from skrw.graphlets.posterior._pool import Pool
from skrw.graphlets.posterior._search import Fit, Search, Start
from skrw.graphlets.posterior.sampler import (
    N_BANDS,
    ModelConstants,
    Records,
    SamplerData,
    Trace,
    edge_bands,
)

# Effects that are not yet found inflate the estimate of σ, which hides them. With the energy E in n
# rows, they inflate σ² by 1 + E / n. So a short round starts at that inverse temperature, and takes
# E to be this much: four effects with a z-score of 5. Without annealing, some fits of
# `benchmarks.realistic.few_rows` find nothing.
HIDDEN_ENERGY = 100.0
# Where many effects were found more are likely to be hidden, so each adds this much to E.
# Without that, fits like those of `benchmarks.scale.effects` take nearly twice as long.
HIDDEN_ENERGY_PER_EFFECT = 4.0
# The inverse temperature is at most this, since a higher one also lets more false effects in.
MAX_INVERSE_TEMPERATURE = 1.5
# The inverse temperature falls to 1 over this many sweeps.
ANNEALING_SWEEPS = 20
# A short round then traces this many, which is enough to guide a Screen.
SHORT_SWEEPS = 20

# A round improves the fit if the log posterior rises by this much, beyond its scatter. That is a
# factor of 20, the usual bound for strong evidence.
MIN_IMPROVEMENT = 3.0

# Where many columns meet fewer rows than this, the posterior has many modes. The effort is then the
# whole number of times that the rows go into this number, or into the columns if those are fewer.
FEW_ROWS = 350
# The effort is at most this. It multiplies the number of chains, and the lag that they are allowed.
# Without either, more fits of `benchmarks.realistic.few_rows` find nothing.
MAX_EFFORT = 3
# The short rounds end after one without improvement for each unit of effort, but at most this many.
# The second rescues an occasional fit of `benchmarks.realistic.few_rows` with 14 effects in place
# of 12. Further rounds would fit the pool to one mode, and make that look certain.
MAX_PATIENCE = 2

# The long round discards this many sweeps, in which the chains adapt to the new pool.
BURN_IN_SWEEPS = 10
# It then traces batches of this many sweeps, and at least one.
BATCH_SWEEPS = 100
# Further batches run while some inclusion probability has a Monte Carlo error above this, times the
# share of the affordable batches that have run.
TARGET_ERROR = 0.02
# They may take about as long as ten passes over X. For each effect, one batch takes as long as
# those passes do over this many entries.
ENTRIES_PER_BATCH = 100_000
# A sweep without effects still costs as much as this many effects do.
OVERHEAD_EFFECTS = 5
# This many entries are added to those of X, so that small data too get some further batches.
EXTRA_ENTRIES = 1.5e6
# A Gram matrix comes without rows, and is allowed the time of an X with this many.
NOMINAL_ROWS = 500

# The spread of the scores says something about the noise only among more features than this.
MIN_FEATURES_FOR_SPREAD = 250
# Each band counts as having at least this many edges for each feature. Otherwise the few edges of a
# rare band would each be very likely to carry a pair effect.
MIN_EDGES_PER_FEATURE = 0.5


def search(
    evidence: Evidence,
    graph: Graph,
    seed: int,
    max_iter: int,
    runner: Runner,
    starts: list[Indices] | None = None,
) -> Iterator[Search]:
    """The fit with automatic u, v and q, after each of its rounds."""
    zeros = np.zeros(evidence.design.n_features)
    null_fit = Fit(zeros, zeros, evidence.scores, evidence.first_noise)
    start = Start(evidence, graph, NO_EDGES, null_fit, BUDGET, starts=starts or [])
    return _rounds(start, seed, max_iter, runner)


def continued(state: Search, tuning: Tuning, max_iter: int, runner: Runner) -> Search:
    """A finished search, run on with some of u, v and q held fixed.

    σ and the budget stay as they were learned. Otherwise a low u would admit false effects, which
    lower σ, which admits more.
    """
    if tuning == state.tuning:
        return state
    evidence = replace(state.evidence, noise=state.fit.noise)
    rounds = _rounds(replace(state, evidence=evidence, tuning=tuning), 0, max_iter, runner)
    return deque(rounds, maxlen=1)[0]


def _rounds(state: Start, seed: int, max_iter: int, runner: Runner) -> Iterator[Search]:
    """Go on until some short rounds, and then a long one, have not improved the fit."""
    patience = min(_effort(state.evidence), MAX_PATIENCE)
    n_unimproved = 0
    history = []  # the parameters that each round has drawn
    if isinstance(state, Search):  # A search that is continued goes straight to a long round.
        n_unimproved = patience
        history.append(state.posterior.parameters)
    is_over = False
    rounds = takewhile(lambda _: not is_over, range(1, max_iter + 1))
    for n_iter in runner.track(rounds, total=max_iter, stage="Screen and Clean"):
        had_converged = n_unimproved >= patience
        state = _round(state, had_converged or n_iter == max_iter, seed, runner)
        history.append(state.posterior.parameters)
        has_improved = _has_improved(state, history)
        n_unimproved = 0 if has_improved else n_unimproved + 1
        has_settled = had_converged and not has_improved
        is_over = has_settled or state.is_saturated
        yield replace(
            state, n_iter=n_iter, has_converged=n_unimproved >= patience, has_settled=has_settled
        )


def _effort(evidence: Evidence) -> int:
    """How many times the usual number of chains this shape of data gets. See FEW_ROWS."""
    columns = min(int(np.sum(evidence.design.varies & ~evidence.is_term)), FEW_ROWS)
    return int(np.clip(columns // evidence.freedom, 1, MAX_EFFORT))


def _has_improved(state: Search, history: list[Records]) -> bool:
    """Whether the last round did clearly better than all before it.

    It did if its log posterior is higher, beyond a scatter of √k for k effects. It also did if σ
    fell by its standard error, as it does with many effects that are each still too weak to raise
    the log posterior (`test_the_search_goes_on_while_effects_hide_each_other`).
    """
    evidence, fit = state.evidence, state.fit
    *earlier, latest = (np.median(_log_posterior(evidence, fit.noise, each)) for each in history)
    gain = latest - max(earlier, default=-np.inf) - np.sqrt(fit.probabilities.sum())
    *earlier_noises, noise = (np.median(each["noise"]) for each in history)
    return bool(gain > MIN_IMPROVEMENT or noise < min(earlier_noises) * (1 - evidence.noise_error))


def _round(state: Start, is_final: bool, seed: int, runner: Runner) -> Search:
    """One Screen, and one run of the sampler on its candidates."""
    if isinstance(state, Search):  # Before any fit the residual is y itself, too noisy a guide.
        state = with_neighbours(state, is_final, runner)
    evidence = state.evidence
    members, passes, graphlets = choose(state, runner)
    chains = _chains(state, members, seed)
    features = chains.pool.features
    penalties = evidence.tail_penalties(features, state.fit.effects) + state.u_penalty
    log_weights = np.where(passes[features], -penalties, -np.inf)
    data = chains.pool.sampler_data(evidence.scores, log_weights, graphlets)
    posterior = _sample(state, chains, data, is_final, runner)

    probabilities, effects = np.zeros((2, len(passes)))
    probabilities[features] = posterior.probabilities
    effects[features] = posterior.effects
    if not is_final:
        evidence = evidence.without_outliers(chains.active[0])
    residual, noise = evidence.residual_scores(effects), posterior.noise
    # Under a fixed u, v or q, these stay as the automatic fit learned them.
    single_odds, next_budget, is_saturated = state.fit.single_odds, state.budget, False
    if state.tuning == Tuning():
        single_odds = float(np.median(posterior.parameters["single_odds"]))
        next_budget = budget(posterior.probabilities, residual / noise)
        # The terms of one column nearly span each other without fitting noise.
        is_saturated = bool(evidence.noise) and evidence.columns is None and posterior.is_saturated
    return Search(
        evidence=evidence,
        graph=state.graph,
        neighbours=state.neighbours,
        fit=Fit(probabilities, effects, residual, noise, single_odds),
        budget=next_budget,
        screened=members[passes[members]],
        chains=chains,
        posterior=posterior,
        tuning=state.tuning,
        is_saturated=is_saturated,
    )


def _chains(state: Start, members: Indices, seed: int) -> Chains:
    """New chains, or a copy of those so far, in the pool of these candidates."""
    evidence, graph = state.evidence, state.graph
    if not isinstance(state, Search):
        pool = Pool.of(evidence.design, graph, members, evidence.log_prior, None, evidence.columns)
        has_axes = bool(graph.axes.loadings.any())
        chains = Chains.start(pool, _effort(evidence), evidence.n_responses, has_axes, seed)
        chains.place_effects(state.starts, evidence.scores, evidence.log_prior > -np.inf)
        return chains
    old = state.chains
    chains = replace(old, draws=deepcopy(old.draws), rngs=deepcopy(old.rngs))
    if np.array_equal(members, old.pool.members):
        return chains
    pool = Pool.of(evidence.design, graph, members, evidence.log_prior, old.pool, evidence.columns)
    return chains.moved_to(pool)


def _sample(
    state: Start, chains: Chains, data: SamplerData, is_final: bool, runner: Runner
) -> Posterior:
    """Advance the chains by a short or a long run, and average those that do not lag."""
    evidence, constants = state.evidence, _model_constants(state, is_final)
    log_posterior = partial(_log_posterior, evidence, constants.noise or state.fit.noise)
    run = partial(chains.run, data, constants, runner=runner)
    if is_final:
        # With more rows, false effects come apart by themselves. And many real, weak ones would be
        # lost: their log posterior is as low, and the last round is too short to find them again
        # (`test_many_weak_effects_in_many_rows_keep_their_credible_sets`).
        if isinstance(state, Search) and not evidence.noise and evidence.freedom < FEW_ROWS:
            chains.empty_overfitted(log_posterior, evidence.total)
        traces = _long_run(state, run)
    else:
        hidden = HIDDEN_ENERGY + HIDDEN_ENERGY_PER_EFFECT * state.fit.probabilities.sum()
        first = min(1 + hidden / constants.freedom, MAX_INVERSE_TEMPERATURE)
        traces = run(np.linspace(first, 1, ANNEALING_SWEEPS), SHORT_SWEEPS)
    return Posterior.of(chains.pool, chains.restart_lagging(traces, log_posterior))


def _long_run(state: Start, run: Callable[[Floats, int], list[Trace]]) -> list[Trace]:
    """Trace one batch of sweeps, and more while they are both needed and affordable."""
    traces = run(np.ones(BURN_IN_SWEEPS), BATCH_SWEEPS)
    if state.tuning != Tuning():  # A grid of fixed values would pay for further batches many times.
        return traces
    design = state.evidence.design
    entries = getattr(design, "n_samples", NOMINAL_ROWS) * design.n_features + EXTRA_ENTRIES
    entries /= np.sqrt(state.evidence.n_responses)
    max_batches = entries / ENTRIES_PER_BATCH / (state.fit.probabilities.sum() + OVERHEAD_EFFECTS)
    for n_batches in range(1, int(max_batches)):
        # Chains can agree by chance before any has met a rare mode, so a short run must agree more.
        if standard_error(traces) <= TARGET_ERROR * n_batches / max_batches:
            break
        traces = list(map(concatenated, traces, run(np.ones(0), BATCH_SWEEPS)))
    return traces


def _log_posterior(evidence: Evidence, noise: float, parameters: Records) -> Floats:
    """The approximate log posterior of draws, in which weak effects count for nothing."""
    return evidence.log_likelihood(parameters["rss"], noise) - parameters["penalty"]


def _model_constants(state: Start, is_final: bool) -> ModelConstants:
    """What the sampler is to take as given in this round."""
    evidence, graph, fit = state.evidence, state.graph, state.fit
    u, v, varies = state.tuning.u, state.tuning.v, evidence.design.varies
    p = max(float(np.sum(varies & ~evidence.is_term)), 1.0)
    noise = evidence.noise or 0.0
    if noise and not is_final and p > MIN_FEATURES_FOR_SPREAD:
        # Hidden effects widen the scores of all features. So short rounds raise a given σ to the
        # scores' spread, and let it only fall from one round to the next. Without that, more fits
        # fail on `benchmarks.realistic.few_rows` with a given σ and 14 or 15 effects.
        seen = spread(graph.axes.local_scores(fit.residual)[varies])
        noise = np.clip(seen, noise, fit.noise if isinstance(state, Search) else None)
    # A large graph is searched only in part, so its counts of edges are scaled up.
    counted = np.bincount(edge_bands(graph.edges.correlation), minlength=N_BANDS)
    n_edges = np.maximum(counted / (graph.coverage or 1), MIN_EDGES_PER_FEATURE * p)
    n_edges = n_edges * max(evidence.n_choices / p, 1) ** 2  # Each end can act in so many ways.
    return ModelConstants(
        n_features=evidence.n_choices,
        n_edges=tuple(n_edges.tolist()),
        total=evidence.total,
        freedom=float(evidence.freedom),
        noise=float(noise),
        least_noise=evidence.least_noise,
        single_odds=0.0 if u == "auto" else float(max(np.exp(-(u**2) / 2), fit.single_odds)),
        least_size=0.0 if v == "auto" else float(v),
        max_effects=evidence.max_effects,
    )
