"""The Gibbs sampler: steps, boxes, the noise and the prior's rates in turn."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skrw._runtime import Floats
from skrw.series._noise import Noise
from skrw.series._pulses import MAX_WIDTH, Boxes, clean, draw_strengths, log_odds_table, screen
from skrw.series._start import first_fit
from skrw.series._steps import Steps, cumulate, relocate, toggle

# The kinds of step are 1/4, √2/4, ... times the noise, up or down. Their shares are learned, from
# a Cauchy prior of this scale. With no kind at 0, a series of many steps gains no invisible ones.
SMALLEST_STEP, TYPICAL_STEP = 0.25, 2.0
# A jump's spread around its kind, as a share of it: kinds a factor √2 apart blend. The burn-in
# starts wider, since a false pair of steps can only leave by way of a single step of size 0.
SPREAD, FIRST_SPREAD = 0.2, 1.0
# The odds of each kind at an index have a beta prime prior: this many were seen in so many points.
# Outliers have the least, so that a series with pulses has some of one point too.
SEEN = {"steps": (0.5, 20), "pulses": (0.5, 100), "outliers": (0.1, 100)}
# Sweeps times points, and the range of the sweeps. The first third is discarded.
BUDGET, SWEEPS = 1_500_000, (48, 450)
# Heavy tails at the start keep the first steps off the outliers.
FIRST_DOF = 4.0


class Posterior(NamedTuple):
    """Means over the sweeps."""

    chances: Floats  # of a jump down (row 0) and up (row 1) at each index
    weights: Floats  # of each point in its level: small for outliers


def sample(rng: Generator, x: Floats, floor: float | None) -> Posterior:
    """`x` is in units of the noise. Its scale is at least `floor`, or if None, white and known."""
    chain = Chain(rng, x, floor)
    sweeps = int(np.clip(BUDGET // len(x), *SWEEPS))
    chances, weights = np.zeros((2, len(x))), np.zeros(len(x))
    for spread in np.interp(np.linspace(0, 1, sweeps // 3), [0.4, 0.8], [FIRST_SPREAD, SPREAD]):
        chain.steps = chain.steps._replace(spread=float(spread))
        chain.sweep(chances, is_burn_in=True)
    chances.fill(0)
    for _ in range(kept := sweeps - sweeps // 3):
        chain.sweep(chances)
        weights += chain.point_weights()
    return Posterior(chances / kept, weights / kept)


class Chain:
    """One state of the model, and the moves between states."""

    def __init__(self, rng: Generator, x: Floats, floor: float | None) -> None:
        self.rng, self.x, self.learns_noise = rng, x, floor is not None
        self.noise = noise = Noise(len(x), floor or 0.0)
        sizes = SMALLEST_STEP * 2 ** np.arange(0, 2 + np.log2(1 + np.ptp(x) / SMALLEST_STEP), 0.5)
        self.kinds = np.outer(sizes, [-1, 1]).ravel()
        self.share_prior = np.repeat(sizes / (TYPICAL_STEP + sizes**2 / TYPICAL_STEP) / 2, 2)
        self.shares = self.share_prior / self.share_prior.sum()
        starts, levels, phi = first_fit(x, self.learns_noise)
        if self.learns_noise:
            noise.phi, noise.dof = phi, FIRST_DOF
        self.steps = Steps(starts, levels, np.full(len(starts), np.inf), FIRST_SPREAD)
        self.boxes = Boxes(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        self.bumps = np.zeros(len(x))
        noise.draw_weights(rng, noise.standardise(x - self.steps.curve(len(x))) ** 2)

    def sweep(self, chances: Floats, is_burn_in: bool = False) -> None:
        """Move everything once, and add this state's chance of each jump to `chances`."""
        self._draw_kinds()
        self._draw_steps(chances)
        if is_burn_in:  # no move turns two steps into a box, so the boxes get the first turn
            self.steps = self.steps.without_boxes(MAX_WIDTH)
        residual = self.x - self.steps.curve(len(self.x))
        self._draw_boxes(residual, chances)
        if self.learns_noise:
            self.noise.draw(self.rng, residual - self.bumps)

    def point_weights(self) -> Floats:
        weights = self.noise.weights.copy()
        weights[self.boxes.starts[self.boxes.widths <= 1]] = 0
        return weights

    def _odds(self, kind: str, count: int) -> float:
        seen, among = SEEN[kind]
        present = max(self.rng.gamma(seen + count), np.finfo(float).tiny ** 0.5)
        return present / self.rng.gamma(among + len(self.x) - count)

    def _draw_kinds(self) -> None:
        off = (np.diff(self.steps.levels)[:, None] / self.kinds - 1) / self.steps.spread
        log_weight = np.log(self.shares / np.abs(self.kinds)) - off**2 / 2
        kinds = (log_weight + self.rng.gumbel(size=log_weight.shape)).argmax(axis=1)
        self.steps.sizes[1:] = self.kinds[kinds]
        # Their mean, not a draw: a share that came out near 0 would stop such steps being offered.
        counts = self.share_prior + np.bincount(kinds, minlength=len(self.kinds))
        self.shares = counts / counts.sum()

    def _draw_steps(self, chances: Floats) -> None:
        rng, noise = self.rng, self.noise
        sums = cumulate(self.x - self.bumps, noise.weights * noise.gain() ** 2, noise.phi)
        inside, box = self.boxes.cover()
        inside = inside[self.boxes.widths[box] > 0]
        is_open = np.ones(len(self.x), dtype=bool)
        is_open[inside] = is_open[inside + 1] = False
        log_odds = math.log(self._odds("steps", len(self.steps.starts) - 1))
        prior = (log_odds, self.kinds, self.shares.cumsum())
        self.steps = Steps(*toggle(rng, sums, self.steps, is_open, *prior), self.steps.spread)
        relocate(rng, sums, self.steps, is_open, chances)

    def _draw_boxes(self, residual: Floats, chances: Floats) -> None:
        noise, n = self.noise, len(residual)
        e, gain = noise.standardise(residual), noise.gain()
        is_step = np.zeros(n, dtype=bool)
        is_step[self.steps.starts] = True
        # Outliers have a rate for each sign, since noise may be skewed.
        signs = np.bincount(self.boxes.heights[self.boxes.widths == 0] > 0, minlength=2)
        log_odds = log_odds_table(
            self._odds("outliers", signs[0]),
            self._odds("outliers", signs[1]),
            self._odds("pulses", len(self.boxes.widths) - signs.sum()),
        )
        prior = (log_odds, draw_strengths(self.rng, self.boxes))
        passes = screen(e, gain, noise.phi, noise.dof)
        if not self.learns_noise:
            passes &= ~1  # noise that is known to be normal has no outliers
        self.boxes = boxes = Boxes(
            *clean(self.rng, e, gain, noise.phi, noise.dof, passes, is_step, self.boxes, *prior)
        )
        inside, box = boxes.cover()
        self.bumps.fill(0)
        self.bumps[inside] = boxes.heights[box]
        is_pulse = boxes.widths > 0
        starts, is_up = boxes.starts[is_pulse], (boxes.heights[is_pulse] > 0).astype(int)
        chances[is_up, starts] += 1
        chances[1 - is_up, starts + boxes.widths[is_pulse]] += 1
