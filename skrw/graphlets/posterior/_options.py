"""The options of each territory in a sweep: their posterior weights, and a draw among them."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from skrw._typing import Floats, Indices
from skrw.graphlets.posterior._gaussian import FLAT, Cavity, log_bayes_factors
from skrw.graphlets.posterior._pool import Pool
from skrw.graphlets.posterior._prior import SIGNS, Prior

# The label of a feature without an effect, and the partner of one without a bond.
ABSENT = -1
# A graphlet whose weight cannot come within e^-9 of its territory's best is not evaluated.
NEGLIGIBLE = 9.0
# Effects on two twins cost this much log odds; if bonded, only until the data tell them apart.
# Otherwise one large effect would be split to suit the usual size.
TWIN_PRICE = 7.0
# Whether the effects of two bump or tail labels have equal signs (1), opposite (-1) or either (0).
SIGN_PRODUCTS = np.outer(SIGNS, SIGNS)[:, :, None]


class Options(NamedTuple):
    graphlets: Indices  # (size, count)
    log_weights: Floats  # (bonded or not, a label for each member..., count)


def weigh(
    pool: Pool,
    cavity: Cavity,
    rows_by_size: list[Indices],
    territory: Indices,
    weights: Floats,
    prior: Prior,
) -> list[Options]:
    """The posterior weight of each graphlet and labelling, against an empty territory."""
    options = []
    best = np.zeros(len(territory))
    log_shares = np.zeros(1)
    for size, rows in enumerate(rows_by_size, 1):
        log_shares = prior.log_shares.reshape((-1,) + (1,) * size) + log_shares
        graphlets = pool.graphlets[size - 1][:, rows]
        z, blocks = cavity.z[graphlets], cavity.blocks(graphlets)
        log_odds = size * prior.log_odds
        if size > 1:
            likeliest = max(log_odds, prior.bond_log_odds.max() if size == 2 else log_odds)
            bound = likeliest + _half_energy(z, blocks)
            kept = np.flatnonzero(bound > best[territory[graphlets[0]]] - NEGLIGIBLE)
            rows, graphlets = rows[kept], graphlets[:, kept]
            z, blocks = z[:, kept], blocks[:, :, kept]
        evidence = log_bayes_factors(z, blocks, prior.means, prior.variances)
        evidence += log_shares + weights[graphlets].sum(axis=0)
        twins = sum(pool.are_twins[a, b] for a, b in combinations(graphlets, 2))
        if size == 2:
            gain = _half_gain(z, blocks)
            evidence -= pool.doubts[graphlets].max(axis=0) * gain
        log_weights = [evidence + log_odds - TWIN_PRICE * twins]
        if size == 1:
            np.maximum.at(best, territory[rows], log_weights[0].max(axis=0))
        if size == 2:
            unproven = twins * np.maximum(TWIN_PRICE - gain, 0)
            log_weights.append(evidence + _bond_log_odds(pool, rows, prior) - unproven)
        options.append(Options(graphlets, np.array(log_weights)))
    return options


def _bond_log_odds(pool: Pool, pairs: Indices, prior: Prior) -> Floats:
    """The prior odds of a bond, for each labelling of each pair."""
    cancelling, agreeing = prior.bond_log_odds[pool.pair_bands[pairs]].T
    agreement = SIGN_PRODUCTS * pool.pair_signs[pairs]
    # Knowing the kind of a bond fixes one of its two signs, which doubles the odds of the rest.
    known = np.where(agreement > 0, agreeing, cancelling) + np.log(2)
    return np.where(agreement == 0, np.logaddexp(cancelling, agreeing), known)


def _half_energy(z: Floats, blocks: Floats) -> Floats:
    """An upper bound on the log Bayes factor under any prior."""
    flat = log_bayes_factors(z, blocks, np.zeros(1), np.full(1, FLAT))
    return flat.ravel() + len(z) * np.log1p(FLAT) / 2


def _half_gain(z: Floats, blocks: Floats) -> Floats:
    """Half of the energy that each pair has beyond its better member."""
    norms = np.sqrt(np.maximum([blocks[0, 0], blocks[1, 1]], 1 / FLAT))
    scores, rho = z / norms, blocks[0, 1] / norms.prod(axis=0)
    added = np.min((scores - rho * scores[::-1]) ** 2, axis=0)
    return added / np.maximum(1 - rho**2, 1 / FLAT) / 2


def draw(
    options: list[Options], territory: Indices, rng: np.random.Generator
) -> tuple[Floats, Indices, Indices]:
    """Each feature's chance of an effect, and one draw of labels and partners."""
    count = len(territory)
    homes = [territory[option.graphlets[0]] for option in options]
    flat = [
        option.log_weights.reshape(np.prod(option.log_weights.shape[:-1]), -1) for option in options
    ]
    top = np.zeros(count)
    for home, log_weights in zip(homes, flat, strict=True):
        np.maximum.at(top, home, log_weights.max(axis=0))
    running = [np.exp(w - top[home]).cumsum(axis=0) for home, w in zip(homes, flat, strict=True)]
    empty = np.exp(-top)
    total = empty + sum(np.bincount(h, r[-1], count) for h, r in zip(homes, running, strict=True))

    # One uniform number for each territory is spent along its options until it runs out.
    probabilities = np.zeros(count)
    labels, partners = np.full(count, ABSENT), np.full(count, ABSENT)
    left = rng.random(count) * total - empty
    for option, home, sums in zip(options, homes, running, strict=True):
        weight = sums[-1]
        for members in option.graphlets:
            probabilities += np.bincount(members, weight / total[home], count)
        order = np.argsort(home, kind="stable")
        mass = np.bincount(home, weight, count)
        chosen = np.flatnonzero((left >= 0) & (left < mass))
        reached = np.cumsum(weight[order])
        target = (np.cumsum(mass) - mass + left)[chosen]
        place = np.minimum(np.searchsorted(reached, target, side="right"), len(order) - 1)
        winners = order[place]
        within = target - (reached[place] - weight[winners])
        pattern = np.minimum((sums[:, winners] <= within).sum(axis=0), len(sums) - 1)
        bonded, *drawn = np.unravel_index(pattern, option.log_weights.shape[:-1])
        members = option.graphlets[:, winners]
        labels[members] = drawn
        partners[members[:, bonded > 0]] = members[::-1, bonded > 0]
        left -= mass
    return probabilities, labels, partners
