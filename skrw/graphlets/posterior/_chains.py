"""Several Markov chains on one pool, the restarts of those that are stuck, and their average."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import cycle
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from scipy import sparse

from skrw._runtime import Floats, Indices, Mask, Runner
from skrw.graphlets.posterior._pool import Pool
from skrw.graphlets.posterior.sampler import (
    ABSENT,
    N_COMPONENTS,
    Draw,
    ModelConstants,
    Records,
    SamplerData,
    Trace,
    empty_draw,
    sample,
)
from skrw.graphlets.screen._energy import SINGULAR

# A function from the parameters of draws to their approximate log posteriors.
LogPosterior: TypeAlias = Callable[[Records], Floats]

# The number of chains for each unit of effort, which `_rounds` defines. Four is the usual number.
CHAINS_PER_EFFORT = 4
# Among further terms the chains mix more slowly, so there are at least this many times as many.
EFFORT_WITH_TERMS = 2
# All the responses of a fit share this many chains, which bounds the time for many classes.
MAX_CHAINS_IN_ALL = 36
# Each response still gets this many, the fewest that can be compared with each other.
MIN_CHAINS = 2

# Up to this many effects share one block. That mixes best, but costs their number squared.
MAX_EFFECTS_IN_ONE_BLOCK = 20
# Dense axes correlate all effects, so holding some sizes fixed slows the others down. This
# number then replaces the one above, which gives more power and a better ranking on the scenario
# "factors" of `benchmarks.selection`.
MAX_EFFECTS_UNDER_AXES = 32
# Among more effects each block holds fewer, so that a sweep costs about the same for each
# candidate. But on average it holds at least this many.
MIN_EFFECTS_PER_BLOCK = 8

# A chain is stuck in a negligible mode if its log posterior lies this far below the best, for each
# unit of effort. With few rows there are many modes, and together they can outweigh the best one.
MAX_LAG = 8.0
# That log posterior leaves out the prior odds of further terms, so among those each effect may add
# this much to a lag. Otherwise the chains of a real frame are all copied from the luckiest one.
LAG_PER_TERM = 1.0
# A chain is suspected of fitting noise only if it leaves less than this share of y'y. One that
# leaves more can reach the model without effects by itself.
OVERFIT_SHARE = 0.7

# Saturation is judged only from this many effects up, since a few real ones may well be collinear.
MIN_SATURATED_EFFECTS = 30
# An effect's column is nearly spanned by the others if together they leave less than this share of
# the variance that its closest neighbour alone leaves.
SPANNED_SHARE = 0.2

# Bayes factors are averaged over about this many draws of the parameters. Each draw costs as much
# again, and they differ little.
N_THINNED_DRAWS = 20


@dataclass(frozen=True)
class Posterior:
    """The draws of all the chains and their averages, by place in the pool."""

    pool: Pool
    probabilities: Floats  # posterior inclusion probabilities
    effects: Floats  # posterior means
    squares: Floats  # posterior means of the squared effects
    included: Mask  # whether there was an effect, by chain, sweep and place
    parameters: Records  # of all the sweeps of all the chains

    @classmethod
    def of(cls, pool: Pool, traces: list[Trace]) -> "Posterior":
        """The average of chains that have run equally long."""
        stacked = Trace(*map(np.array, zip(*traces, strict=True)))
        if not np.isfinite(stacked.effects).all():
            raise ValueError("The Gram matrix is indefinite, so effects grew without bound.")
        n_sweeps = stacked.included.shape[1]
        return cls(
            pool,
            probabilities=np.minimum(stacked.probabilities.mean(axis=0) / n_sweeps, 1),
            effects=stacked.effects.mean(axis=0) / n_sweeps,
            squares=stacked.squares.mean(axis=0) / n_sweeps,
            included=stacked.included,
            parameters=stacked.parameters.ravel(),
        )

    @property
    def noise(self) -> float:
        """The posterior median of σ."""
        return float(np.median(self.parameters["noise"]))

    @property
    def thinned_parameters(self) -> Records:
        """A few evenly spaced draws of the parameters."""
        return self.parameters[:: len(self.parameters) // N_THINNED_DRAWS]

    @property
    def is_saturated(self) -> bool:
        """Whether the effects have used up the rank of the Gram matrix, as they do to fit noise.

        That is so if, in one draw, most of their columns are nearly spanned by the others.
        It ends the search (`test_a_noise_level_that_is_far_too_small_gets_a_warning`).
        """
        active = np.flatnonzero(self.included[0, -1])
        if len(active) < MIN_SATURATED_EFFECTS or sparse.issparse(self.pool.gram):
            return False
        gram, identity = self.pool.gram[np.ix_(active, active)], np.eye(len(active))
        left_by_all = 1 / np.linalg.inv(gram + SINGULAR * identity).diagonal()
        left_by_closest = 1 - np.max((gram - identity) ** 2, axis=1)
        return bool(np.mean(left_by_all < SPANNED_SHARE * left_by_closest) > 0.5)

    def deviations(self, places: Indices) -> Floats:
        """The posterior standard deviation of each effect, given that it is there."""
        n_draws = self.included.shape[0] * self.included.shape[1]
        n_included = self.included[:, :, places].sum(axis=(0, 1)).clip(1)
        means, squares = self.effects[places], self.squares[places]
        scatter = n_draws * (squares - n_draws * means**2 / n_included)
        # One pseudo-observation with the variance of an uncorrelated effect, σ², serves a place
        # that was seldom drawn.
        return np.sqrt((scatter.clip(0) + self.noise**2) / n_included)


@dataclass
class Chains:
    """The current draw and the random generator of each chain."""

    pool: Pool
    draws: list[Draw]
    rngs: list[Generator]
    max_effects_in_one_block: int
    max_lag: float

    @classmethod
    def start(
        cls, pool: Pool, effort: int, n_responses: int, has_axes: bool, seed: int
    ) -> "Chains":
        """Chains without effects."""
        affordable = MAX_CHAINS_IN_ALL // n_responses
        wanted = CHAINS_PER_EFFORT * max(effort, EFFORT_WITH_TERMS if pool.has_terms else 1)
        count = int(np.clip(affordable, MIN_CHAINS, wanted))
        draws = [empty_draw(len(pool.features)) for _ in range(count)]
        rngs = np.random.default_rng([seed, 1]).spawn(count)
        in_one_block = MAX_EFFECTS_UNDER_AXES if has_axes else MAX_EFFECTS_IN_ONE_BLOCK
        return cls(pool, draws, rngs, in_one_block, MAX_LAG * effort)

    def place_effects(self, starts: list[Indices], scores: Floats, is_allowed: Mask) -> None:
        """Give the chains effects at these features, with the sizes of a ridge regression."""
        pool = self.pool
        for draw, features in zip(self.draws, cycle(starts), strict=False):
            places = np.setdiff1d(pool.locate(features[is_allowed[features]]), [ABSENT])
            gram = pool.gram[np.ix_(places, places)] + SINGULAR * np.eye(len(places))
            draw.sites["effect"][places] = np.linalg.solve(gram, scores[pool.features[places]])
            # The widest component suits any size, and the first sweep draws a better one.
            draw.sites["component"][places] = N_COMPONENTS - 1

    @property
    def active(self) -> list[Indices]:
        """For each chain, the features that have an effect."""
        return [self.pool.features[draw.active] for draw in self.draws]

    @property
    def pairs(self) -> Indices:
        """A row of two features for each pair effect of each chain."""
        partners = np.array([draw.sites["partner"] for draw in self.draws])
        chain, place = np.nonzero(partners > np.arange(partners.shape[1]))
        return self.pool.features[np.column_stack([place, partners[chain, place]])]

    def moved_to(self, pool: Pool) -> "Chains":
        """The same draws in a new pool.

        An effect that has no place there is lost. A pair without an edge becomes single effects.
        """
        new_places, edges = pool.locate(self.pool.features), pool.edges.tocoo()
        draws = []
        for old in self.draws:
            kept = old.active[new_places[old.active] != ABSENT]
            sites = empty_draw(len(pool.features)).sites
            sites[new_places[kept]] = old.sites[kept]
            old_partners = old.sites["partner"][kept]
            wanted = np.full(len(pool.features), ABSENT)
            wanted[new_places[kept]] = np.where(
                old_partners == ABSENT, ABSENT, new_places[old_partners]
            )
            is_pair = (wanted[edges.row] == edges.col) & (wanted[edges.col] == edges.row)
            sites["partner"] = ABSENT
            sites["partner"][edges.row[is_pair]] = edges.col[is_pair]
            draws.append(Draw(sites, old.parameters.copy()))
        return replace(self, pool=pool, draws=draws)

    def run(
        self,
        data: SamplerData,
        constants: ModelConstants,
        burn_in: Floats,
        n_sweeps: int,
        runner: Runner,
    ) -> list[Trace]:
        """Run each chain through the inverse temperatures of `burn_in`, then trace `n_sweeps`."""
        width = self._block_width()

        def advance(draw: Draw, rng: Generator) -> Trace:
            sample(data, constants, draw, width, burn_in, rng)
            return sample(data, constants, draw, width, np.ones(n_sweeps), rng)

        tasks = zip(self.draws, self.rngs, strict=True)
        if not runner.shares_memory:  # Sending the pool would take longer than the sweeps.
            return [advance(*task) for task in tasks]
        return list(
            Runner(runner.n_jobs).map(advance, tasks, total=len(self.draws), stage="Chains")
        )

    def _block_width(self) -> int:
        """The number of candidates in a block.

        With k effects in all and b in a block, a sweep costs about k · b for each candidate. So b
        is chosen to keep that product at what it is for the largest single block.
        """
        n_effects = max(max(map(len, self.active)), 1)
        per_block = max(self.max_effects_in_one_block**2 / n_effects, MIN_EFFECTS_PER_BLOCK)
        return int(np.ceil(len(self.pool.features) * min(per_block / n_effects, 1)))

    def empty_overfitted(self, log_posterior: LogPosterior, total: float) -> None:
        """Empty the chains that fit much of y'y, the `total`, yet lie far below the null model.

        With few rows, annealing lets false effects support each other by lowering σ, and no single
        move leads back. Without this, pure noise on the columns of `benchmarks.realistic.few_rows`
        gets higher probabilities, and now and then several false selections.
        """
        for k, draw in enumerate(self.draws):
            null = empty_draw(len(draw.sites))
            null.parameters["rss"] = total
            null.parameters["penalty"] = 0
            if 0 < draw.parameters["rss"][0] < OVERFIT_SHARE * total:
                lag = log_posterior(null.parameters)[0] - log_posterior(draw.parameters)[0]
                if lag > self.max_lag:
                    self.draws[k] = null

    def restart_lagging(self, traces: list[Trace], log_posterior: LogPosterior) -> list[Trace]:
        """Restart from the best chain those that end far below it, and return the others' traces.

        Chains are compared by their mean log posterior over the second half of their traces. The
        lag must exceed `max_lag` by more than the scatter within a chain. Without restarts, fewer
        effects of `benchmarks.realistic.few_rows` get a credible set.
        """
        halves = [trace.parameters[len(trace.parameters) // 2 :] for trace in traces]
        recent = np.array([log_posterior(half) for half in halves])
        means = recent.mean(axis=1)
        allowed = self.max_lag + self.pool.has_terms * LAG_PER_TERM * min(map(len, self.active))
        is_lagging = means < means.max() - allowed - recent.std(axis=1).min()
        for k in np.flatnonzero(is_lagging):
            self.draws[k] = deepcopy(self.draws[means.argmax()])
        return [trace for trace, lags in zip(traces, is_lagging, strict=True) if not lags]


def standard_error(traces: list[Trace]) -> float:
    """The largest Monte Carlo error of any inclusion probability, from the chains' differences."""
    spread = np.std([trace.probabilities for trace in traces], axis=0, ddof=1).max()
    return float(spread / len(traces[0].included) / np.sqrt(len(traces)))


def concatenated(first: Trace, second: Trace) -> Trace:
    """The trace of two successive runs of one chain."""
    return Trace(
        probabilities=first.probabilities + second.probabilities,
        effects=first.effects + second.effects,
        squares=first.squares + second.squares,
        included=np.vstack([first.included, second.included]),
        parameters=np.r_[first.parameters, second.parameters],
    )
