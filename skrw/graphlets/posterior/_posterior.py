"""The posterior Clean of one round: sample the pools, learn the prior as it goes, and average."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skrw._typing import Floats, Indices
from skrw.graphlets._settings import Tuning
from skrw.graphlets.posterior._evidence import Evidence
from skrw.graphlets.posterior._options import ABSENT
from skrw.graphlets.posterior._pool import Pool
from skrw.graphlets.posterior._prior import Prior, Sites, learned
from skrw.graphlets.posterior._sampler import Chain, Sweep

# Sweeps for newcomers to find their place, under a loosened prior and then under the learned one;
# and sweeps in each block that is averaged. A final round warms up for a whole block.
LOOSE_SWEEPS = 4
WARM_UP = 2
BLOCK = 10
# Effects not yet found inflate the noise that hides them, so a search's loose sweeps discount it
# as if this many were hidden, though to no less than the second figure.
HIDDEN_EFFECTS = 10
COOLEST = 0.8
# A final round averages up to this many blocks, or until no probability has this standard error.
FINAL_BLOCKS = 6
PRECISION = 0.025
# With u, v or q fixed it averages fewer: a search over them runs many such rounds.
TUNED_BLOCKS = 3
# A sweep costs candidates times effects squared. Among hundreds of effects, fewer blocks must do.
BLOCK_WORK = 10**9
# The weight of the latest sweep in the running average from which the prior is learned.
LEARNING_RATE = 0.25
# Below this probability an effect is unlikely, and within this of 1 it is all but sure.
LIKELY = 0.1
# Among very many effects some always change places: this share does not count as news.
CHURN = 0.005


class Draw(NamedTuple):
    """For every feature, its slab label and its bonded partner, or ABSENT."""

    labels: Indices
    partners: Indices

    @classmethod
    def empty(cls, n_features: int) -> "Draw":
        return cls(np.full(n_features, ABSENT), np.full(n_features, ABSENT))

    @property
    def active(self) -> Indices:
        return np.flatnonzero(self.labels != ABSENT)


@dataclass(frozen=True)
class Posterior:
    """Averages over the sweeps of a round, and where they ended. Features outside pools hold 0."""

    pools: list[Pool]
    probabilities: Floats
    effects: Floats  # of exact copies, the first holds the effect
    draw: Draw
    prior: Prior
    noise: float

    def has_news(self, before: "Posterior") -> bool:
        """Whether effects that were unlikely `before` are now all but sure."""
        found = np.sum((self.probabilities > 1 - LIKELY) & (before.probabilities < LIKELY))
        return bool(found > CHURN * self.probabilities.sum())


def clean_posterior(
    pools: list[Pool],
    start: Posterior,
    evidence: Evidence,
    sites: Sites,
    tuning: Tuning,
    is_final: bool,
    rng: np.random.Generator,
) -> Posterior:
    """Continue the draw of `start` among new candidates."""
    chains = [_resume(pool, start.draw) for pool in pools]
    learner = _Learner(start.prior, start.noise, evidence, sites, tuning, is_final)
    cooling = 1 if is_final else _cooling(start, evidence)
    loose = start.prior.held_to(tuning, start.noise).loosened()
    for chain in chains:
        chain.simplify(loose, start.noise)
        for _ in range(LOOSE_SWEEPS):
            chain.sweep(loose, cooling * start.noise, rng)
    for _ in range(BLOCK if is_final else WARM_UP):
        learner.sweep(chains, rng)
    blocks = [learner.block(chains, rng)]
    first = _gather(chains, blocks[0], learner, len(start.effects))
    if not is_final or first.has_news(start):  # another round will follow
        return first
    most = _most_blocks(chains, tuning)
    while len(blocks) < most and not _is_precise(blocks):
        blocks.append(learner.block(chains, rng))
    return _gather(chains, np.mean(blocks, axis=0), learner, len(start.effects))


@dataclass
class _Learner:
    """Stochastic EM: the prior and the noise follow a running average of the draws."""

    prior: Prior
    noise: float
    evidence: Evidence
    sites: Sites
    tuning: Tuning
    is_strict: bool
    average: Floats | None = None

    def sweep(self, chains: list[Chain], rng: np.random.Generator) -> Floats:
        """Advance every chain. The two rows returned are probabilities and effects."""
        prior = self.prior.held_to(self.tuning, self.noise)
        sweeps = [chain.sweep(prior, self.noise, rng) for chain in chains]
        if sweeps:
            self._learn(sweeps)
        return np.hstack([np.empty((2, 0))] + [[s.probabilities, s.effects] for s in sweeps])

    def block(self, chains: list[Chain], rng: np.random.Generator) -> Floats:
        return np.mean([self.sweep(chains, rng) for _ in range(BLOCK)], axis=0)

    def _learn(self, sweeps: list[Sweep]) -> None:
        latest = np.sum([[s.explained, s.freedom, *s.tally] for s in sweeps], axis=0)
        before = latest if self.average is None else self.average
        self.average = before + LEARNING_RATE * (latest - before)
        explained, freedom_used = self.average[:2]
        self.noise = self.evidence.noise_given(self.evidence.total - explained, freedom_used)
        self.prior = learned(self.prior, self.average[2:], self.sites, self.noise, self.is_strict)


def _cooling(start: Posterior, evidence: Evidence) -> float:
    if evidence.noise is not None:  # the number of rows may be unknown
        return COOLEST
    hidden = HIDDEN_EFFECTS * (start.prior.size / start.noise) ** 2 / evidence.freedom
    return float(max((1 + hidden) ** -0.5, COOLEST))


def _most_blocks(chains: list[Chain], tuning: Tuning) -> int:
    work = sum(len(chain.labels) * len(chain.active) ** 2 for chain in chains)
    limit = FINAL_BLOCKS if tuning == Tuning() else TUNED_BLOCKS
    return int(np.clip(BLOCK_WORK // max(work, 1), 2, limit))


def _is_precise(blocks: list[Floats]) -> bool:
    if len(blocks) < 2:
        return False
    spread = np.std([block[0] for block in blocks], axis=0, ddof=1)
    return bool(spread.max(initial=0) / np.sqrt(len(blocks)) < PRECISION)


def _resume(pool: Pool, draw: Draw) -> Chain:
    labels, partners = Draw.empty(len(pool.features))
    held = np.flatnonzero(draw.labels[pool.members] != ABSENT)
    labels[pool.original[held]] = draw.labels[pool.members[held]]
    left, right = pool.graphlets[1]
    bonded = draw.partners[pool.features[left]] == pool.features[right]
    partners[left[bonded]], partners[right[bonded]] = right[bonded], left[bonded]
    return Chain(pool, labels, partners)


def _gather(chains: list[Chain], averages: Floats, learner: _Learner, p: int) -> Posterior:
    draw, probabilities, effects = Draw.empty(p), np.zeros(p), np.zeros(p)
    start = 0
    for chain in chains:
        pool = chain.pool
        chance, effects[pool.features] = averages[:, start : start + len(pool.features)]
        probabilities[pool.members] = (np.minimum(chance, 1) / pool.copies)[pool.original]
        draw.labels[pool.features] = chain.labels
        bonded = chain.partners != ABSENT
        draw.partners[pool.features[bonded]] = pool.features[chain.partners[bonded]]
        start += len(pool.features)
    pools = [chain.pool for chain in chains]
    return Posterior(pools, probabilities, effects, draw, learner.prior, learner.noise)
