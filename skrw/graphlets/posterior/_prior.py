"""The prior on effects, and how it is learned from the draws of the sampler.

An effect is absent, lone, or bonded to a neighbour in the graph. Its size comes from a normal bump
at plus or minus `size`, or from a wide normal tail around zero. Sizes are in the units of X'y.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skrw._typing import Floats, Indices
from skrw.graphlets._settings import Tuning
from skrw.graphlets.graph._edges import Edges

# The labels of the slab, by the sign of their mean: the bump twice, then the tail.
SIGNS = np.array([1.0, -1.0, 0.0])
TAIL = 2
# Bonds have a rate for each band of |correlation|, and for cancelling and agreeing signs.
BANDS = np.array([0.4, 0.6, 0.85])
BOND_SHAPE = (len(BANDS) + 1, 2)

# Imagined draws that keep each estimate finite when there are few real ones: half a lone effect,
# half a bond, half an effect in the tail, and two in the bump with a spread of a quarter.
IMAGINED_RARE = 0.5
IMAGINED_IN_BUMP = 2.0
USUAL_SPREAD = 0.25
# With this spread, shrinking to zero costs an effect only a factor of e^2.
LOOSE_SPREAD = 0.5
# The bump stays above this share of sqrt(2 log p). Lower, it would learn to imitate the noise.
SMALLEST_SIZE = 0.8
# At least this share of effects counts as lone. Otherwise, among many bonds, each lone effect would
# be given a partner of size near zero.
MIN_LONE_SHARE = 1 / 3
# The search opens by expecting this many effects, so that the first weak ones can get in.
FIRST_COUNT = 10
# Its bump starts at this multiple of the largest noise, wide enough to reach weaker effects too,
# and with this share of the effects in the tail.
FIRST_SIZE, FIRST_SPREAD, FIRST_TAIL_SHARE = 1.2, 0.4, 0.1
# One imagined effect of this many times the bump's size keeps the tail wider than the bump.
IMAGINED_TAIL_SIZE = 3


@dataclass(frozen=True)
class Prior:
    log_odds: float  # of a lone effect at a feature
    bond_log_odds: Floats  # of a bonded pair on an edge: by band, then cancelling or agreeing
    size: float
    spread: float
    tail_std: float
    tail_share: float

    @cached_property
    def means(self) -> Floats:
        return SIGNS * self.size

    @cached_property
    def variances(self) -> Floats:
        return np.array([self.spread, self.spread, self.tail_std]) ** 2

    @cached_property
    def log_shares(self) -> Floats:
        bump = (1 - self.tail_share) / 2
        return np.log([bump, bump, self.tail_share])

    @property
    def lower_edge(self) -> float:
        """The size that most effects exceed: the paper's v."""
        return max(self.size - self.spread, self.size / 4)

    def in_units_of(self, noise: float) -> "Prior":
        return replace(
            self, size=self.size / noise, spread=self.spread / noise, tail_std=self.tail_std / noise
        )

    def loosened(self) -> "Prior":
        """A wider bump, in which a false effect can shrink as a true one takes over its work."""
        return replace(self, spread=max(self.spread, LOOSE_SPREAD * self.size))

    def held_to(self, tuning: Tuning, noise: float) -> "Prior":
        """This prior with the rarity that a fixed u, and the lower edge that a fixed v, imply."""
        prior = self
        if tuning.u != "auto":
            log_odds = -(tuning.u**2) / 2
            # Bonds pay a higher price twice, or pairs would evade it.
            bonds = self.bond_log_odds + 2 * min(log_odds - self.log_odds, 0)
            prior = replace(prior, log_odds=log_odds, bond_log_odds=bonds)
        if tuning.v != "auto":
            spread = max(USUAL_SPREAD * tuning.v, 1.0) * noise
            size = tuning.v * noise + spread
            prior = replace(prior, size=size, spread=spread, tail_std=max(self.tail_std, size))
        return prior


@dataclass(frozen=True)
class Sites:
    """How many places there are for a lone effect, and in each band for a bond."""

    features: int
    edges: Floats

    @classmethod
    def count(cls, features: int, edges: Edges, coverage: float) -> "Sites":
        known = np.bincount(band(edges.correlation), minlength=BOND_SHAPE[0])
        # A band has at least p / 2 edges here: a rare kind of edge is no likelier to be bonded.
        return cls(features, np.maximum(known / (coverage or 1), features / 2))

    @property
    def noise_ceiling(self) -> float:
        """About the largest z-score that noise reaches; padded so that it holds for tiny p."""
        return float(np.sqrt(2 * np.log(self.features + 10)))

    def log_odds(self, effects: float) -> float:
        effects = min(effects + IMAGINED_RARE, self.features / 2)
        return float(np.log(effects / (self.features - effects)))

    def bond_log_odds(self, bonds: Floats) -> Floats:
        return np.log((bonds + IMAGINED_RARE / bonds.size) / self.edges[:, None])


def band(correlation: Floats) -> Indices:
    """The interval between BANDS in which the size of each correlation lies."""
    return np.searchsorted(BANDS, np.abs(correlation))


def first_prior(sites: Sites, noise: float, largest_score: float) -> Prior:
    """A broad prior, with its bump just above the noise."""
    size = FIRST_SIZE * sites.noise_ceiling * noise
    return Prior(
        log_odds=sites.log_odds(min(FIRST_COUNT, sites.features / 5)),
        bond_log_odds=sites.bond_log_odds(np.zeros(BOND_SHAPE)),
        size=size,
        spread=FIRST_SPREAD * size,
        tail_std=max(largest_score, 2 * size),
        tail_share=FIRST_TAIL_SHARE,
    )


def tally(labels: Indices, effects: Floats, variances: Floats, bonds: Floats) -> Floats:
    """The sufficient statistics of one draw. They add up over draws and over pools."""
    counts = np.bincount(labels, minlength=len(SIGNS))
    squares = np.bincount(labels, effects**2 + variances, minlength=len(SIGNS))
    bump = [counts[:TAIL].sum(), SIGNS[labels] @ effects, squares[:TAIL].sum()]
    return np.concatenate([bump, [counts[TAIL], squares[TAIL]], bonds.ravel()])


def learned(prior: Prior, tallied: Floats, sites: Sites, noise: float, is_strict: bool) -> Prior:
    """One step of EM, from an average of tallies.

    Strictly, an effect's odds rest on the others of its kind, or one false effect vouches for
    itself. A search is not strict, because the first true effects need that help to stay.
    """
    itself = 1 if is_strict else 0
    in_bump, total, squares, in_tail, tail_squares = tallied[:5]
    bonds = tallied[5:].reshape(BOND_SHAPE)
    size = max((total + prior.size) / (in_bump + 1), SMALLEST_SIZE * sites.noise_ceiling * noise)
    scatter = max(squares - 2 * size * total + in_bump * size**2, 0)
    scatter += IMAGINED_IN_BUMP * (USUAL_SPREAD * size) ** 2
    in_bump_or_imagined, in_tail_or_imagined = in_bump + IMAGINED_IN_BUMP, in_tail + IMAGINED_RARE
    count = in_bump + in_tail
    lone = max(count - 2 * bonds.sum() - itself, MIN_LONE_SHARE * (count - 2 * itself), 0)
    return Prior(
        log_odds=sites.log_odds(lone),
        bond_log_odds=sites.bond_log_odds(np.maximum(bonds - itself, 0)),
        size=size,
        spread=np.sqrt(scatter / in_bump_or_imagined),
        tail_std=np.sqrt((tail_squares + (IMAGINED_TAIL_SIZE * size) ** 2) / (in_tail + 1)),
        tail_share=in_tail_or_imagined / (in_bump_or_imagined + in_tail_or_imagined),
    )
