"""An exact sampler of which candidates hold an effect.

A sweep draws the prior and the noise given the effects. It then cuts the pool into territories at
a random place, and in each one moves every effect and every screened graphlet.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from skrw._compiled import compiled, inner
from skrw._typing import Floats, Indices
from skrw.graphlets.posterior.sampler import _prior as prior
from skrw.graphlets.posterior.sampler._moves import RESERVE, flip, redraw
from skrw.graphlets.posterior.sampler._state import (
    ABSENT,
    COST,
    COUNT,
    LONE_ODDS,
    NOISE,
    ROOM,
    START,
    UNEXPLAINED,
    WIDTH,
    Draw,
    Givens,
    Problem,
    Territory,
    Trace,
)
from skrw.graphlets.posterior.sampler._territory import add_row, draw_sizes, enter

# The most effects in one territory. It bounds the cost of a move while a fit is still growing.
CAPACITY = 96
# For a literal 0, Numba would compile each function that it is passed to once more.
FIRST: Any = np.intp(0)
# What the size of an effect costs in log odds, when whole fits are compared.
SIZE_PRICE = 3.3


def sample(
    problem: Problem, givens: Givens, draw: Draw, width: int, sharpness: Floats, rng: Generator
) -> Trace:
    """Advance `draw` in place by a sweep for each `sharpness`, a power of the likelihood."""
    count, n_labels, size = len(problem.scores), len(prior.SIGNS), problem.graphlets.shape[1]
    here = Territory(
        bounds=np.zeros(4, np.intp),
        members=np.zeros(CAPACITY, np.intp),
        basis=np.empty((CAPACITY, width)),
        triangle=np.zeros((CAPACITY, CAPACITY)),
        fitted=np.zeros(CAPACITY),
        scores=np.zeros(width),
        norms=np.zeros(width),
        log_weights=np.zeros(width),
        means=np.zeros(n_labels),
        variances=np.zeros(n_labels),
        work=np.zeros((4, max(width, n_labels))),
        small=np.zeros((size, size + 1)),
        slots=np.zeros(width + 2 * CAPACITY + size, np.intp),
    )
    holds, scalars = np.zeros((len(sharpness), count), bool), np.zeros((len(sharpness), COST + 1))
    trace = Trace(np.zeros(count), np.zeros(count), holds, scalars, np.zeros(n_labels))
    active, residual = np.zeros(count, np.intp), problem.scores.copy()
    _sweeps(problem, givens, draw, here, trace, active, residual, sharpness, rng)
    return trace


@compiled
def _sweeps(
    problem: Problem,
    givens: Givens,
    draw: Draw,
    here: Territory,
    trace: Trace,
    active: Indices,
    residual: Floats,
    sharpness: Floats,
    rng: Generator,
) -> None:
    count, width = len(residual), len(here.scores)
    for j in range(count):
        if draw.labels[j] != ABSENT:
            add_row(problem, j, -draw.effects[j], residual, FIRST)
    for sweep in range(len(sharpness)):
        n_effects, unexplained = 0, givens.total
        for j in range(count):
            if draw.labels[j] != ABSENT:
                active[n_effects], n_effects = j, n_effects + 1
                unexplained -= draw.effects[j] * (problem.scores[j] + residual[j])
        effects = active[:n_effects]
        prior.redraw_scales(draw, effects, unexplained, givens, rng)
        prior.redraw_labels(draw, effects, here.means, here.variances, here.work[0], rng)
        prior.redraw_shares(draw, effects, rng)
        prior.redraw_rates(draw, effects, givens, here.work[0], rng)
        _record(draw, effects, unexplained, trace, sweep)

        unit = draw.scalars[NOISE] / math.sqrt(sharpness[sweep])
        for label in range(prior.RUNGS):
            here.means[label] *= math.sqrt(sharpness[sweep])
            here.variances[label] *= sharpness[sweep]
        start, graphlet = FIRST, FIRST
        stop = count if width >= count else 1 + int(rng.random() * width)
        while start < count:
            here.bounds[START], here.bounds[WIDTH] = start, stop - start
            n_slots = _open(problem, draw, here, residual, unit, trace.probabilities, rng)
            n_effects -= here.bounds[COUNT]
            here.bounds[ROOM] = min(CAPACITY, givens.max_effects - n_effects)
            for slot in range(n_slots - 1, -1, -1):
                redraw(problem, draw, here, here.slots[slot], trace.probabilities, rng)
            while graphlet < len(problem.graphlets) and problem.graphlets[graphlet, 0] < stop:
                if n_slots >= 0:
                    flip(problem, draw, here, graphlet, rng)
                graphlet += 1
            n_effects += here.bounds[COUNT]
            if n_slots >= 0:
                _close(problem, draw, here, residual, unit, rng)
            start, stop = stop, min(stop + width, count)


@inner
def _open(
    problem: Problem,
    draw: Draw,
    here: Territory,
    residual: Floats,
    unit: float,
    probabilities: Floats,
    rng: Generator,
) -> int:
    """Integrate the territory's effects out, and shuffle them with its reserve into `slots`.

    Returns their number, or -1 if the effects are too many to move. A bond across the border
    holds both its ends.
    """
    start, width, slots, n_slots = here.bounds[START], here.bounds[WIDTH], here.slots, 0
    here.bounds[COUNT] = 0
    for at in range(width):
        j, partner = start + at, draw.partners[start + at]
        here.scores[at], here.norms[at] = residual[j] / unit, problem.diagonal[j]
        here.log_weights[at] = problem.log_weights[j]
        if partner != ABSENT and not 0 <= partner - start < width:
            here.log_weights[at] = -np.inf
            probabilities[j] += 1
        elif draw.labels[j] != ABSENT:
            slots[n_slots], n_slots = j, n_slots + 1
    if n_slots > CAPACITY:
        for slot in range(n_slots):
            probabilities[slots[slot]] += 1
        return -1
    for slot in range(n_slots):
        add_row(problem, slots[slot], draw.effects[slots[slot]] / unit, here.scores, start)
    chance = rng.random()
    while chance > math.exp(-RESERVE):  # a Poisson number of times
        slots[n_slots], n_slots, chance = ABSENT, n_slots + 1, chance * rng.random()
    for slot in range(n_slots):
        other = slot + int(rng.random() * (n_slots - slot))
        slots[slot], slots[other] = slots[other], slots[slot]
        if slots[slot] != ABSENT:
            enter(problem, draw, here, slots[slot], draw.labels[slots[slot]])
    return n_slots


@inner
def _close(
    problem: Problem, draw: Draw, here: Territory, residual: Floats, unit: float, rng: Generator
) -> None:
    """Draw the sizes of the territory's effects, and bring all the residual scores up to date."""
    start = here.bounds[START]
    draw_sizes(here, rng)
    for k in range(here.bounds[COUNT]):
        j, effect = here.members[k], here.fitted[k] * unit
        add_row(problem, j, draw.effects[j] - effect, residual, FIRST)
        draw.effects[j] = effect
    for j in range(start, start + here.bounds[WIDTH]):
        if draw.labels[j] == ABSENT and draw.effects[j]:
            add_row(problem, j, draw.effects[j], residual, FIRST)
            draw.effects[j] = 0


@inner
def _record(draw: Draw, active: Indices, unexplained: float, trace: Trace, sweep: int) -> None:
    """Add the draw to the trace. An effect costs its rarity, but no more than it explains."""
    noise, lone_odds, cost = draw.scalars[NOISE], draw.scalars[LONE_ODDS], 0.0
    for j in active:
        trace.holds[sweep, j] = True
        trace.effects[j] += draw.effects[j]
        is_lone = draw.partners[j] == ABSENT
        odds = lone_odds if is_lone else math.sqrt(draw.bond_odds[draw.bond_kinds[j], 1])
        cost += min((draw.effects[j] / noise) ** 2 / 2, SIZE_PRICE - math.log(odds))
    for k in range(len(draw.scalars)):
        trace.scalars[sweep, k] = draw.scalars[k]
    trace.scalars[sweep, UNEXPLAINED], trace.scalars[sweep, COST] = unexplained, cost
    for label in range(len(trace.odds)):
        trace.odds[label] += lone_odds * draw.shares[label]
