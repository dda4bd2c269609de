"""The outer loop of the posterior method: screen the residual, clean, re-estimate, repeat."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np
from scipy import special

from skrw._parallel import Runner
from skrw._typing import Floats, Indices
from skrw.graphlets._settings import Tuning
from skrw.graphlets.graph._edges import Edges, joined
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.posterior._candidates import screen_around, screen_between, screen_residual
from skrw.graphlets.posterior._decision import STAND_IN
from skrw.graphlets.posterior._evidence import Evidence
from skrw.graphlets.posterior._pool import Pool, make_pools
from skrw.graphlets.posterior._posterior import LIKELY, Draw, Posterior, clean_posterior
from skrw.graphlets.posterior._prior import Sites, first_prior
from skrw.graphlets.posterior._retreat import retreated

# Features that a round may admit: at least this many, or this many for each effect found so far.
MIN_BUDGET = 250
BUDGET_PER_EFFECT = 3
# Candidates stay while their probability is above this. If they are LIKELY, their
# neighbours are screened as stand-ins and partners.
HELD = 0.005
# The last rounds look among all features, graph or not, for those that could stand in for one
# effect (from a correlation of STAND_IN up) or for several together (from this one).
PULL = 0.25
# The search is over after this many rounds in a row without a discovery.
QUIET_ROUNDS = 2
# The spread of the residual scores, which tempers a given noise, is known to about this share.
SPREAD_ERROR = 0.05
# An effect with this much energy left after its doubts is real, however the noise is shaped.
BEYOND_DOUBT = 36.0


@dataclass
class Search:
    """The state of the loop for one response."""

    evidence: Evidence
    graph: Graph
    rng: np.random.Generator
    runner: Runner
    posterior: Posterior
    residual: Floats  # the scores that the averaged fit leaves
    tuning: Tuning = field(default_factory=Tuning)
    larger: list[Indices] = field(default_factory=list)  # graphlets of three or more still in play
    budget: int = MIN_BUDGET
    n_iter: int = 0
    has_settled: bool = False
    has_retreated: bool = False
    lowest_noise: float = np.inf

    @classmethod
    def start(
        cls, evidence: Evidence, graph: Graph, rng: np.random.Generator, runner: Runner
    ) -> "Search":
        """A search that has found nothing yet."""
        p, noise = evidence.design.n_features, evidence.noise_given(evidence.total, 0)
        prior = first_prior(_sites(evidence, graph), noise, np.abs(evidence.scores).max())
        nothing = Posterior([], np.zeros(p), np.zeros(p), Draw.empty(p), prior, noise)
        return cls(evidence, graph, rng, runner, nothing, evidence.scores)

    def run(self, max_iter: int, quiet: int = 0) -> "Search":
        """Go on until a long round, after `QUIET_ROUNDS` short ones, discovers nothing."""
        self.has_settled = False
        rounds = takewhile(lambda _: not self.has_settled, range(1, max_iter + 1))
        for n_iter in self.runner.track(rounds, total=max_iter, stage="Screen and Clean"):
            is_final = quiet >= QUIET_ROUNDS
            has_discovered = self._round(is_final or n_iter == max_iter)
            self.n_iter, self.has_settled = n_iter, is_final and not has_discovered
            quiet = 0 if has_discovered and not is_final else quiet + 1
        return self

    def continued(self, tuning: Tuning, max_iter: int) -> "Search":
        """A copy of this finished search, run on with some of u, v and q held fixed.

        The noise and the budget stay as they were learned. Otherwise a low u would admit false
        effects, which lower the noise, which admits more.
        """
        if tuning == self.tuning:
            return self
        evidence = replace(self.evidence, noise=self.posterior.noise)
        search = replace(self, evidence=evidence, tuning=tuning, rng=deepcopy(self.rng))
        return search.run(max_iter, QUIET_ROUNDS)

    @property
    def threshold(self) -> float:
        """The Screen's 2 q log p. If automatic, noise alone would about fill the budget."""
        design = self.evidence.design
        if self.tuning.q != "auto":
            return float(2 * self.tuning.q * np.log(design.n_features))
        return float(special.ndtri(min(self.budget / max(design.varies.sum(), 1), 1) / 2) ** 2)

    def _round(self, is_final: bool) -> bool:
        """One Screen and one Clean. Returns whether they discovered anything."""
        evidence = self._tempered(is_final)
        before = (
            self.posterior
            if evidence.noise is None
            else replace(self.posterior, noise=evidence.noise)
        )
        if is_final and not self.has_retreated:  # a fit that comes back after a retreat may stay
            before = retreated(before, evidence, _sites(evidence, self.graph))
            self.has_retreated = before.draw is not self.posterior.draw
        self.posterior = before
        candidates = self._screen(is_final)
        pools = self._pools(candidates)
        sites, tuning = _sites(self.evidence, self.graph), self.tuning
        after = clean_posterior(pools, before, evidence, sites, tuning, is_final, self.rng)
        if not is_final:
            after = self._clip_outliers(after)
        self.posterior, self.residual = after, self.evidence.residual_scores(after.effects)
        if tuning == Tuning():
            self.budget = max(MIN_BUDGET, BUDGET_PER_EFFECT * round(after.probabilities.sum()))

        noise_error = SPREAD_ERROR if evidence.noise else evidence.noise_error
        noise_fell = after.noise < self.lowest_noise * (1 - noise_error)
        self.lowest_noise = min(self.lowest_noise, after.noise)
        return after.has_news(before) or bool(noise_fell)

    def _tempered(self, is_final: bool) -> Evidence:
        """A given noise, raised during the search to the spread that effects not yet found add."""
        evidence = self.evidence
        if evidence.noise is None or is_final or evidence.design.varies.sum() <= MIN_BUDGET:
            return evidence
        scores = self.graph.factors.local_scores(self.residual)[evidence.design.varies]
        spread = float(np.median(np.abs(scores)) / special.ndtri(0.75))
        return replace(evidence, noise=max(evidence.noise, spread))

    def _clip_outliers(self, posterior: Posterior) -> Posterior:
        """If outliers were most of the noise, what was learned at their scale is set aside."""
        total = self.evidence.total
        self.evidence = evidence = self.evidence.without_outliers(posterior.draw.active)
        if not total - evidence.total > posterior.noise**2 * evidence.freedom / 2:
            return posterior
        fresh = self.start(evidence, self.graph, self.rng, self.runner).posterior
        return replace(posterior, prior=fresh.prior, noise=fresh.noise)

    def _pools(self, candidates: Indices) -> list[Pool]:
        """The candidates in pools, each with its doubt and its score given the effects outside."""
        design, posterior = self.evidence.design, self.posterior
        z = (self.residual + posterior.effects) / posterior.noise
        doubts, effects = np.zeros((2, design.n_features))
        # A doubtful effect must not absorb the very outliers that cast doubt on it.
        trusted = posterior.effects.copy()
        for pool in posterior.pools:
            energy = (1 - pool.doubts) * z[pool.features] ** 2
            trusted[pool.features[(pool.doubts > 0) & (energy < BEYOND_DOUBT)]] = 0
        doubts[candidates] = self.evidence.doubts(
            candidates, z[candidates], trusted, posterior.noise
        )
        # Features that are no longer candidates hand their share of the fit back.
        effects[candidates] = posterior.effects[candidates]
        gone = np.flatnonzero(posterior.effects != effects)
        residual = self.residual
        if len(gone):
            residual = residual + design.gram_dot(posterior.effects[gone], gone)
        return make_pools(design, self.graph, candidates, self.larger, residual, effects, doubts)

    def _screen(self, is_final: bool) -> Indices:
        """The next candidates: those that pass, those still held, and the neighbours of effects."""
        design, posterior, threshold = self.evidence.design, self.posterior, self.threshold
        z = self.residual / posterior.noise
        # What each effect would be if present. Rarely drawn features have no reliable average.
        sizes = posterior.effects / np.maximum(posterior.probabilities, HELD) / posterior.noise
        likely = np.union1d(
            np.flatnonzero(posterior.probabilities >= LIKELY), posterior.draw.active
        )
        held = np.union1d(np.flatnonzero(posterior.probabilities >= HELD), likely)
        if self.tuning.q != "auto":
            held = held[(z[held] + sizes[held]) ** 2 >= threshold]

        if posterior.pools:  # before any fit the residual is y itself, too noisy a guide
            self.graph = self.graph.around_strongest(z, self.runner).around(likely, self.runner)
        new, larger = screen_residual(design, self.graph, z, threshold, self.budget, self.runner)
        kept = [rows[np.isin(rows, likely).all(axis=1)] for rows in self.larger] or larger
        self.larger = [
            np.unique(np.vstack(both), axis=0) for both in zip(kept, larger, strict=True)
        ]

        rows = self.graph.matrix[likely].tocoo()
        links = Edges(likely[rows.row], rows.col, rows.data)
        if is_final:
            wider = Edges(*design.neighbours(posterior.draw.active, PULL))
            links = joined([links, wider.where(np.abs(wider.correlation) >= STAND_IN)])
            new = np.union1d(new, screen_between(wider, z, sizes, self.budget // 2))
        around = screen_around(links, z, sizes, threshold, MIN_BUDGET)
        candidates = np.unique(np.concatenate([new, held, around]))
        return candidates[design.varies[candidates]]


def _sites(evidence: Evidence, graph: Graph) -> Sites:
    return Sites.count(max(int(evidence.design.varies.sum()), 1), graph.edges, graph.coverage)
