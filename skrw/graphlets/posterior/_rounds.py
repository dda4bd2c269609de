"""The outer loop of the posterior method: screen the residual, sample, and repeat."""

from copy import copy, deepcopy
from dataclasses import replace
from itertools import takewhile

import numpy as np
from scipy import special

from skrw._runtime import Floats, Indices, Runner
from skrw.graphlets._evidence import Evidence
from skrw.graphlets._settings import Tuning
from skrw.graphlets.graph._edges import NO_EDGES, Edges, joined
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.posterior._candidates import Residual, strongest
from skrw.graphlets.posterior._chains import Chains, Posterior, extended, standard_error
from skrw.graphlets.posterior._pool import Pool
from skrw.graphlets.posterior.sampler import (
    N_BANDS,
    SIZE_PRICE,
    Givens,
    Problem,
    Records,
    Trace,
    edge_kinds,
)

# Candidates in the pool: this many, one for each effect, and more for each whose place is in
# doubt. Up to twice the first figure need no Screen.
BUDGET, BUDGET_PER_DOUBT = 500, 8
# So many of them are the features closest to the effects, whatever their scores: several of those
# together may be a quite different explanation.
CLOSEST = 100
# From this probability up an effect is likely. All features that correlate with it by the second
# figure are then screened as its stand-ins and partners.
LIKELY, LINKED = 0.1, 0.3
# Effects not yet found inflate the noise that hides them. So a round of the search opens with the
# likelihood raised to the power that would undo this much energy, and more for each effect found.
HIDDEN_ENERGY, HIDDEN_PER_EFFECT = 100.0, 4.0
# The power is at most this, and falls to 1 over these sweeps. As many again are traced.
SHARPEST, SWEEPS = 1.5, 20
# A round finds something if the merit rises by this much, beyond its scatter; or if the noise falls
# by its standard error, as it does with many effects that are each still too weak to add merit.
NEWS = 3.0
# The fewer the rows, the more modes the posterior has. So the search ends after as many rounds
# without news as the rows go into this figure, from one to the second figure.
FEW_ROWS, MAX_PATIENCE = 350, 4
# The last round traces a batch of sweeps, and more while some probability has a larger standard
# error than the second figure. They may take about as long as ten passes over X: a batch costs as
# much, for each effect, as this many entries of X.
BATCH, PRECISION, ENTRIES_PER_BATCH = 100, 0.02, 100_000


class Search:
    """The state of the loop for one response. Vectors have an entry for each feature."""

    chains: Chains
    posterior: Posterior
    screened: Indices

    def __init__(self, evidence: Evidence, graph: Graph, seed: int, runner: Runner) -> None:
        self.evidence, self.graph, self.seed, self.runner = evidence, graph, seed, runner
        self.tuning, self.links = Tuning(), NO_EDGES
        self.probabilities, self.effects = np.zeros((2, evidence.design.n_features))
        self.residual, self.noise = evidence.scores, evidence.first_noise
        self.budget, self.lone_odds = BUDGET, 1.0
        self.n_iter, self.has_settled, self.is_saturated = 0, False, False

    def run(self, max_iter: int, is_final: bool = False) -> "Search":
        """Go on until some short rounds, and then a long one, have found nothing."""
        patience = np.clip(FEW_ROWS // self.evidence.freedom, 1, MAX_PATIENCE)
        quiet, earlier = (patience, [self.posterior.priors]) if is_final else (0, [])
        self.has_settled = False
        rounds = takewhile(lambda _: not self.has_settled, range(1, max_iter + 1))
        for n_iter in self.runner.track(rounds, total=max_iter, stage="Screen and Clean"):
            self._round(quiet >= patience or n_iter == max_iter)
            earlier.append(self.posterior.priors)
            *before, now = (np.median(self._merit(priors)) for priors in earlier)
            gain = now - max(before, default=-np.inf) - np.sqrt(self.probabilities.sum())
            *noises, noise = (np.median(priors["noise"]) for priors in earlier)
            has_news = gain > NEWS or noise < min(noises) * (1 - self.evidence.noise_error)
            self.n_iter, self.has_settled = n_iter, quiet >= patience and not has_news
            quiet = 0 if has_news else quiet + 1
            if self.is_saturated:
                break
        return self

    def continued(self, tuning: Tuning, max_iter: int) -> "Search":
        """A copy of this finished search, run on with some of u, v and q held fixed.

        The noise and the budget stay as they were learned. Otherwise a low u would admit false
        effects, which lower the noise, which admits more.
        """
        if tuning == self.tuning:
            return self
        search = copy(self)
        search.tuning, search.chains = tuning, deepcopy(self.chains)
        search.evidence = replace(self.evidence, noise=self.noise)
        return search.run(max_iter, is_final=True)

    @property
    def threshold(self) -> float:
        """The Screen's 2 q log p. If automatic, noise alone would about fill the budget."""
        design = self.evidence.design
        if self.tuning.q != "auto":
            return float(2 * self.tuning.q * np.log(design.n_features))
        return float(special.ndtri(min(self.budget / max(design.varies.sum(), 1), 1) / 2) ** 2)

    @property
    def surcharge(self) -> float:
        """What a fixed u asks of each effect beyond the learned log odds. A bond pays it twice."""
        u = self.tuning.u
        return 0.0 if u == "auto" else max(u**2 / 2 + np.log(self.lone_odds), 0)

    def _round(self, is_final: bool) -> None:
        """One Screen and one Clean."""
        problem, givens = self._screen(is_final), self._givens(is_final)
        chains, runner, is_automatic = self.chains, self.runner, self.tuning == Tuning()
        self.noise = givens.noise or self.noise
        if is_final:
            traces = self._long_run(problem, givens)
        else:
            hidden = HIDDEN_ENERGY + HIDDEN_PER_EFFECT * self.probabilities.sum()
            sharpness = np.linspace(min(1 + hidden / givens.freedom, SHARPEST), 1, SWEEPS)
            traces = chains.run(problem, givens, sharpness, SWEEPS, runner)
        self.posterior = posterior = Posterior.of(chains.pool, chains.cull(traces, self._merit))

        self.probabilities, self.effects = np.zeros((2, len(self.residual)))
        self.probabilities[chains.pool.features] = posterior.probabilities
        self.effects[chains.pool.features], self.noise = posterior.effects, posterior.noise
        if not is_final:
            self.evidence = self.evidence.without_outliers(chains.active[0])
        self.residual = self.evidence.residual_scores(self.effects)
        if is_automatic:
            chance = posterior.probabilities
            self.budget = BUDGET + int(chance @ (1 + BUDGET_PER_DOUBT * (1 - chance)))
            # Scores beyond the reach of noise get room of their own, up to tripling the pool.
            beyond = np.sum((self.residual / self.noise) ** 2 > 2 * np.log(len(self.residual)))
            self.budget += 2 * min(int(beyond), self.budget)
            self.lone_odds = float(np.median(posterior.priors["lone_odds"]))
            self.is_saturated = bool(self.evidence.noise) and posterior.is_saturated

    def _long_run(self, problem: Problem, givens: Givens) -> list[Trace]:
        chains, design = self.chains, self.evidence.design
        if self.n_iter and not self.evidence.noise:
            chains.abandon(self._merit, self.evidence.total)
        traces = chains.run(problem, givens, np.ones(SWEEPS // 2), BATCH, self.runner)
        # Small data count as larger, and a sweep costs something even without effects.
        entries = getattr(design, "n_samples", BUDGET) * design.n_features + 1.5e6
        spare = entries / ENTRIES_PER_BATCH / (self.probabilities.sum() + 5)
        for done in range(1, int(spare) if self.tuning == Tuning() else 0):
            # Chains can agree by chance before any has met a rare mode, so ask more of a short run.
            if standard_error(traces) <= PRECISION * done / spare:
                break
            more = chains.run(problem, givens, np.ones(0), BATCH, self.runner)
            traces = list(map(extended, traces, more))
        return traces

    def _merit(self, priors: Records) -> Floats:
        """The log posterior of draws, roughly: weak effects count for nothing."""
        fit = self.evidence.log_likelihood(priors["unexplained"], self.noise)
        return fit - priors["cost"]

    def _screen(self, is_final: bool) -> Problem:
        """Move the chains to the next pool of candidates, and lay it out for them."""
        design, residual, threshold = self.evidence.design, self._leftover(is_final), self.threshold
        graphlets = residual.graphlets(design, threshold, self.budget, self.runner)
        passes = design.varies.copy()
        if self.tuning.q != "auto":
            passes &= residual.reaches(threshold)
            passes[np.concatenate([np.empty(0, int), *map(np.ravel, graphlets)])] = True
        price = 2 * (SIZE_PRICE - np.log(self.lone_odds))
        with np.errstate(divide="ignore"):  # earlier candidates stand on their probabilities
            energy = np.maximum(residual.energies(price), price + 2 * np.log(self.probabilities))
        if self.n_iter:
            graphlets += [residual.cancelling(self.budget), self.chains.bonds]
        for held in graphlets + (self.chains.active if self.n_iter else []):
            energy[held] = np.inf
        energy[residual.closest(CLOSEST)] = np.inf
        room = max(self.budget, np.isinf(energy).sum())
        is_small = design.varies.sum() <= 2 * BUDGET
        members = np.flatnonzero(design.varies) if is_small else strongest(energy, room)
        members = members if len(members) else np.zeros(1, int)
        self.screened = members[passes[members]]

        if not self.n_iter:
            pool, has_factors = (
                Pool.of(design, self.graph, members),
                self.graph.factors.loadings.any(),
            )
            self.chains = Chains.start(pool, self.seed, bool(has_factors))
        elif not np.array_equal(members, self.chains.pool.members):
            pool = Pool.of(design, self.graph, members, self.chains.pool)
            self.chains = self.chains.moved_to(pool)
        features = self.chains.pool.features
        prices = self.evidence.surcharges(features, self.effects) + self.surcharge
        log_weights = np.where(passes[features], -prices, -np.inf)
        return self.chains.pool.problem(self.evidence.scores, log_weights, graphlets)

    def _leftover(self, is_final: bool) -> Residual:
        """The residual scores, once the graph and the links have grown around what was found."""
        chance, z = self.probabilities, self.residual / self.noise
        likely = np.flatnonzero(chance >= LIKELY)
        if self.n_iter:  # before any fit the residual is y itself, too noisy a guide
            self.graph = self.graph.around_strongest(z, self.runner).around(likely, self.runner)
        sizes = self.effects / np.maximum(chance, LIKELY) / self.noise
        # During the search, effects within the reach of noise come and go, and are not followed.
        followed = likely[is_final | (sizes[likely] ** 2 > 2 * np.log(len(z)))]
        new = np.setdiff1d(followed, self.links.left)
        self.links = joined([self.links, Edges(*self.evidence.design.neighbours(new, LINKED))])
        return Residual(
            self.graph, z, chance, sizes, self.links.where(chance[self.links.left] >= LIKELY)
        )

    def _givens(self, is_final: bool) -> Givens:
        evidence, graph, (u, v) = self.evidence, self.graph, (self.tuning.u, self.tuning.v)
        varies, noise = evidence.design.varies, evidence.noise or 0.0
        p = max(float(varies.sum()), 1.0)
        if noise and not is_final and p > BUDGET / 2:
            # A given noise starts at the spread that hidden effects add, and only falls from there.
            spread = np.median(np.abs(graph.factors.local_scores(self.residual)[varies]))
            noise = np.clip(
                spread / special.ndtri(0.75), noise, self.noise if self.n_iter else None
            )
        known = np.bincount(edge_kinds(graph.edges.correlation) // 2, minlength=N_BANDS)
        return Givens(
            n_features=p,
            # A band has at least p / 2 edges here: a rare kind of edge is no likelier to be bonded.
            n_edges=tuple(np.maximum(known / (graph.coverage or 1), p / 2).tolist()),
            total=evidence.total,
            freedom=float(evidence.freedom),
            noise=float(noise),
            least_noise=evidence.least_noise,
            lone_odds=0.0 if u == "auto" else float(max(np.exp(-(u**2) / 2), self.lone_odds)),
            least_size=0.0 if v == "auto" else float(v),
            max_effects=int(min(evidence.freedom / 2 + 1, p)),
        )
