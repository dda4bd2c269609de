"""Several chains on one pool, and their average."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from skrw._runtime import Floats, Indices, Mask, Runner
from skrw.graphlets.posterior._pool import Pool
from skrw.graphlets.posterior.sampler import (
    ABSENT,
    Draw,
    Givens,
    Problem,
    Records,
    Trace,
    empty_draw,
    sample,
)
from skrw.graphlets.screen._energy import SINGULAR

# The chains of one response: at least, and for each unit of effort. Then those of all responses.
FEWEST_CHAINS, CHAINS, ALL_CHAINS = 2, 4, 36
# Up to this many effects share one territory, which mixes best. Among more, a territory holds
# fewer, down to the second figure, so that a sweep costs about the same for each candidate. Dense
# factors tie all effects together, and then the third figure replaces the first.
JOINT_EFFECTS, TERRITORY_EFFECTS, JOINT_UNDER_FACTORS = 20, 8, 32
# A chain whose mean merit lies this far below the best for each unit of effort, and beyond the
# scatter of its own sweeps, is in a mode without weight. Many modes together outweigh the best.
FAR_BELOW = 8.0
# A draw that leaves more than this share of y'y is within reach of one without effects.
CLOSE_FIT = 0.7
# A draw with this many effects is saturated if, for most of them, the others together leave less
# than this share of what its closest neighbour alone leaves.
MANY, SATURATED = 30, 0.2


@dataclass(frozen=True)
class Posterior:
    """Averages over the sweeps of the chains, by place in the pool."""

    pool: Pool
    probabilities: Floats
    effects: Floats
    squares: Floats  # of the effects
    holds: Mask  # by chain, sweep and place
    priors: Records  # of all the sweeps

    @classmethod
    def of(cls, pool: Pool, traces: list[Trace]) -> "Posterior":
        *sums, holds, priors = map(np.array, zip(*traces, strict=True))
        if not np.isfinite(sums[1]).all():
            raise ValueError("The Gram matrix is indefinite, so effects grew without bound.")
        chances, effects, squares = (each.mean(axis=0) / holds.shape[1] for each in sums)
        return cls(pool, np.minimum(chances, 1), effects, squares, holds, priors.ravel())

    @property
    def is_saturated(self) -> bool:
        """Whether effects have used up the rank of the Gram matrix, as they do to fit noise."""
        active = np.flatnonzero(self.holds[0, -1])
        if len(active) < MANY or sparse.issparse(self.pool.gram):
            return False
        gram = self.pool.gram[np.ix_(active, active)]
        left_by_all = 1 / np.linalg.inv(gram + SINGULAR * np.eye(len(gram))).diagonal()
        left_by_one = 1 - np.max((gram - np.eye(len(gram))) ** 2, axis=1)
        return bool(np.mean(left_by_all < SATURATED * left_by_one) > 0.5)

    @property
    def some_priors(self) -> Records:
        """Enough of them to average over."""
        return self.priors[:: len(self.priors) // 20]

    def deviations(self, places: Indices) -> Floats:
        """The standard deviation of each effect, given that it is there."""
        count = self.holds.shape[0] * self.holds.shape[1]
        drawn = self.holds[:, :, places].sum(axis=(0, 1))
        scatter = count * (self.squares[places] - count * self.effects[places] ** 2 / drawn.clip(1))
        # One imagined draw, as of a lone effect, serves a place that was seldom drawn.
        return np.sqrt((scatter.clip(0) + self.noise**2) / drawn.clip(1))

    @property
    def noise(self) -> float:
        return float(np.median(self.priors["noise"]))


@dataclass
class Chains:
    pool: Pool
    draws: list[Draw]
    rngs: list[Generator]
    joint_effects: int
    far_below: float

    @classmethod
    def start(
        cls, pool: Pool, effort: int, n_responses: int, has_factors: Any, seed: int
    ) -> "Chains":
        count = int(np.clip(ALL_CHAINS // n_responses, FEWEST_CHAINS, CHAINS * effort))
        draws = [empty_draw(len(pool.features)) for _ in range(count)]
        rngs = np.random.default_rng([seed, 1]).spawn(count)
        joint = JOINT_UNDER_FACTORS if has_factors else JOINT_EFFECTS
        return cls(pool, draws, rngs, joint, FAR_BELOW * effort)

    @property
    def active(self) -> list[Indices]:
        """For each chain, the features that hold an effect."""
        return [self.pool.features[draw.active] for draw in self.draws]

    @property
    def bonds(self) -> Indices:
        """A row for each pair of features that is bonded in any chain."""
        partners = np.array([draw.sites["partner"] for draw in self.draws])
        chain, place = np.nonzero(partners > np.arange(partners.shape[1]))
        return self.pool.features[np.column_stack([place, partners[chain, place]])]

    def moved_to(self, pool: Pool) -> "Chains":
        """The same draws in a new pool. Effects and bonds that have no place there are lost."""
        places, edges, draws = pool.locate(self.pool.features), pool.edges.tocoo(), []
        for old in self.draws:
            sites, wanted = (
                empty_draw(len(pool.features)).sites,
                np.full(len(pool.features), ABSENT),
            )
            kept = old.active[places[old.active] != ABSENT]
            sites[places[kept]], partners = old.sites[kept], old.sites["partner"][kept]
            wanted[places[kept]] = np.where(partners == ABSENT, ABSENT, places[partners])
            bonded = (wanted[edges.row] == edges.col) & (wanted[edges.col] == edges.row)
            sites["partner"] = ABSENT
            sites["partner"][edges.row[bonded]] = edges.col[bonded]
            draws.append(Draw(sites, old.prior.copy()))
        return replace(self, pool=pool, draws=draws)

    def run(
        self, problem: Problem, givens: Givens, warm_up: Floats, n_sweeps: int, runner: Runner
    ) -> list[Trace]:
        """Advance each chain by a sweep at each sharpness of `warm_up`, and then trace it."""
        most = max(max(map(len, self.active)), 1)
        share = max(self.joint_effects**2 / most, TERRITORY_EFFECTS) / most
        width = int(np.ceil(len(problem.features) * min(share, 1)))

        def advance(draw: Draw, rng: Generator) -> Trace:
            sample(problem, givens, draw, width, warm_up, rng)
            return sample(problem, givens, draw, width, np.ones(n_sweeps), rng)

        tasks = zip(self.draws, self.rngs, strict=True)
        if not runner.shares_memory:  # sending the pool would take longer than the sweeps
            return [advance(*task) for task in tasks]
        return list(
            Runner(runner.n_jobs).map(advance, tasks, total=len(self.draws), stage="Chains")
        )

    def abandon(self, merit: Callable[[Records], Floats], total: float) -> None:
        """Empty the chains that fit much of the `total`, yet lie far below a fit without effects.

        With few rows, a sharpened likelihood lets false effects hold each other up by lowering the
        noise, and no single move leads back.
        """
        for k, draw in enumerate(self.draws):
            nothing = empty_draw(len(draw.sites))
            nothing.prior["unexplained"], nothing.prior["cost"] = total, 0
            is_close_fit = 0 < draw.prior["unexplained"][0] < CLOSE_FIT * total
            if is_close_fit and merit(draw.prior)[0] < merit(nothing.prior)[0] - self.far_below:
                self.draws[k] = nothing

    def cull(self, traces: list[Trace], merit: Callable[[Records], Floats]) -> list[Trace]:
        """Restart from the best chain those that end far below it. Returns the others' traces."""
        recent = np.array([merit(trace.priors[len(trace.priors) // 2 :]) for trace in traces])
        merits = recent.mean(axis=1)
        is_lost = merits < merits.max() - self.far_below - recent.std(axis=1).min()
        for k in np.flatnonzero(is_lost):
            self.draws[k] = deepcopy(self.draws[merits.argmax()])
        return [trace for trace, lost in zip(traces, is_lost, strict=True) if not lost]


def standard_error(traces: list[Trace]) -> float:
    """The largest of any probability, as the chains' differences show it."""
    spread = np.std([trace.probabilities for trace in traces], axis=0, ddof=1).max()
    return float(spread / len(traces[0].holds) / np.sqrt(len(traces)))


def extended(first: Trace, second: Trace) -> Trace:
    """The trace of two runs of one chain."""
    sums = (
        first.probabilities + second.probabilities,
        first.effects + second.effects,
        first.squares + second.squares,
    )
    return Trace(*sums, np.vstack([first.holds, second.holds]), np.r_[first.priors, second.priors])
