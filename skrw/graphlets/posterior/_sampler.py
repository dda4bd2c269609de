"""The posterior Clean: a Gibbs sampler over which candidates hold an effect.

Each sweep cuts the candidates at random into territories of correlated features. In every
territory at once it takes the effects out and draws what to put back: nothing, one feature or a
whole graphlet. So cancelling effects enter and leave together, and stand-ins trade places.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skrw._typing import Floats, Indices, Mask
from skrw.graphlets.posterior._exchange import exchanged
from skrw.graphlets.posterior._gaussian import Cavity, Fit, fit
from skrw.graphlets.posterior._options import ABSENT, TWIN_PRICE, draw, weigh
from skrw.graphlets.posterior._pool import Pool
from skrw.graphlets.posterior._prior import BOND_SHAPE, TAIL, Prior, tally


class Sweep(NamedTuple):
    """What one sweep saw. Effects are in the units of X'y."""

    probabilities: Floats  # of an effect at each candidate, given the other territories
    effects: Floats
    tally: Floats
    explained: float  # the fall in the residual sum of squares
    freedom: float  # the degrees of freedom that the effects use up


@dataclass
class Chain:
    """A pool of candidates, and the current draw: each one's slab label and bonded partner."""

    pool: Pool
    labels: Indices
    partners: Indices

    @property
    def active(self) -> Indices:
        return np.flatnonzero(self.labels != ABSENT)

    def sweep(self, prior: Prior, noise: float, rng: np.random.Generator) -> Sweep:
        """Report on the current draw, and move to the next."""
        pool, prior = self.pool, prior.in_units_of(noise)
        z = pool.z / noise
        active = self.active
        labels = self.labels[active]
        variances = prior.variances[labels]
        current = fit(pool.gram, z, active, prior.means[labels], variances)
        uncertainty = current.covariance.diagonal()
        effects = np.zeros(len(z))
        effects[active] = current.effects * noise
        tallied = tally(labels, effects[active], uncertainty * noise**2, self._bonds(effects))
        # Doubtful effects do not lower the noise, or each would clear the way for the next.
        credit = current.effects * (1 - pool.doubts[active])
        explained = credit @ (z + current.residual)[active] * noise**2
        freedom = len(active) - np.sum(uncertainty / variances)
        probabilities = self._move(current, prior, rng)
        return Sweep(probabilities, effects, tallied, float(explained), float(freedom))

    def simplify(self, prior: Prior, noise: float) -> None:
        """Replace effects by fewer, wherever another candidate does their work."""
        active = self.active
        simpler = exchanged(self.pool.gram, self.pool.z / noise, active, -2 * prior.log_odds)
        left, entered = np.setdiff1d(active, simpler.active), np.setdiff1d(simpler.active, active)
        self.labels[left], self.labels[entered] = ABSENT, TAIL
        self.partners[(self.labels == ABSENT) | np.isin(self.partners, left)] = ABSENT

    def _bonds(self, effects: Floats) -> Floats:
        """Bonded pairs, counted by band and by whether they cancel."""
        left, right = self.pool.graphlets[1]
        bonded = np.flatnonzero(self.partners[left] == right)
        agrees = effects[left[bonded]] * effects[right[bonded]] * self.pool.pair_signs[bonded] > 0
        counts = np.zeros(BOND_SHAPE)
        np.add.at(counts, (self.pool.pair_bands[bonded], agrees.astype(int)), 1)
        return counts

    def _move(self, current: Fit, prior: Prior, rng: np.random.Generator) -> Floats:
        """Redraw every territory, and return each candidate's probability of an effect."""
        territory = self.pool.territories(rng)
        is_free, graphlets = self._free_features(territory)
        # Errors in G blur a conditional variance, and add noise to a contrast of two scores.
        rounding = self.pool.rounding
        blur = rounding + 2 * rounding**2 * float(current.effects @ current.effects)
        cavity = Cavity(current, _freed(current.active, territory, is_free), blur)
        weights = self._weights(cavity, territory, is_free)
        options = weigh(self.pool, cavity, graphlets, territory, weights, prior)
        probabilities, labels, partners = draw(options, territory, rng)

        was_active = self.labels != ABSENT
        entering = np.flatnonzero(~was_active & (labels != ABSENT))
        leaving = np.flatnonzero(is_free & was_active & (labels == ABSENT))
        waits = _must_wait(current, labels, leaving, entering, territory, prior, rng)
        moves = is_free & ~waits[territory]
        self.labels = np.where(moves, labels, self.labels)
        self.partners = np.where(moves, partners, self.partners)
        return np.where(is_free, probabilities, was_active)

    def _free_features(self, territory: Indices) -> tuple[Mask, list[Indices]]:
        """The features that this sweep may change, and by size the graphlets that they form.

        A bond across a border holds both its ends. A territory whose other effects form no
        graphlet is left alone, because no draw could lead back to them.
        """
        is_free = (self.partners == ABSENT) | (territory[self.partners] == territory)
        is_loose = is_free & (self.labels != ABSENT)
        count = np.bincount(territory[is_loose], minlength=len(territory))
        is_open = count <= 1
        whole = []
        for members in self.pool.graphlets[1:]:
            home = territory[members]
            inside = np.flatnonzero((home[1:] == home[0]).all(axis=0))
            home = home[0, inside]
            is_current = is_loose[members[:, inside]].all(axis=0) & (count[home] == len(members))
            is_open[home[is_current]] = True
            whole.append(inside)
        is_free &= is_open[territory]
        rows: list[Indices] = [np.flatnonzero(is_free)]
        for members, inside in zip(self.pool.graphlets[1:], whole, strict=True):
            rows.append(inside[is_free[members[:, inside]].all(axis=0)])
        return is_free, rows

    def _weights(self, cavity: Cavity, territory: Indices, is_free: Mask) -> Floats:
        """What each feature gains by its copies, and loses to doubt and to twins that stay put."""
        active = self.active
        holder, twin = np.nonzero(self.pool.are_twins[active])
        stays = ~is_free[active[holder]] | (territory[active[holder]] != territory[twin])
        crowding = TWIN_PRICE * np.bincount(twin[stays], minlength=len(is_free))
        return np.log(self.pool.copies) - self.pool.doubts * cavity.energies / 2 - crowding


def _freed(active: Indices, territory: Indices, is_free: Mask) -> Indices:
    """For each feature, the positions in `active` of its territory's free effects."""
    slots = np.flatnonzero(is_free[active])
    slots = slots[np.argsort(territory[active[slots]], kind="stable")]
    home = territory[active[slots]]
    turn = np.arange(len(slots)) - np.searchsorted(home, home)
    table = np.full((turn.max(initial=-1) + 1, len(territory)), -1)
    table[turn, home] = slots
    return table[:, territory]


def _must_wait(
    current: Fit,
    labels: Indices,
    leaving: Indices,
    entering: Indices,
    territory: Indices,
    prior: Prior,
    rng: np.random.Generator,
) -> Mask:
    """The territories whose change was drawn on evidence that earlier changes make stale."""
    clock, patience = rng.random(len(territory)), rng.standard_exponential(len(territory))
    waits = np.zeros(len(territory), dtype=bool)
    home = territory[np.concatenate([entering, leaving])]
    moving = np.unique(home)
    if len(moving) < 2:
        return waits
    moving = moving[np.argsort(clock[moving])]
    drawn = labels[entering]
    shifts = current.interference(
        entering, prior.means[drawn], prior.variances[drawn], leaving, home == home[:, None]
    )
    membership = (moving[:, None] == home).astype(float)
    shifts = membership @ shifts @ membership.T
    slack = patience[moving]
    for k, place in enumerate(moving):
        if slack[k] < 0:
            waits[place] = True
        else:
            slack += shifts[k]
    return waits
