"""What the compiled sampler works on. Features are named by their positions in the pool."""

from typing import NamedTuple

from skrw._typing import Floats, Indices, Mask

# The label of a feature without an effect, and the partner of one without a bond.
ABSENT = -1


class Problem(NamedTuple):
    """The data, as the candidates see them. Row j of G is `values[starts[j]:]`, from `lows[j]`."""

    values: Floats
    starts: Indices
    lows: Indices
    diagonal: Floats
    scores: Floats  # X'y
    log_weights: Floats  # each feature's prior odds, as a multiple of the usual ones
    edge_starts: Indices  # with `edge_ends`, the graph in compressed rows
    edge_ends: Indices
    edge_kinds: Indices
    graphlets: Indices  # those that move as a whole: a sorted row each, padded with ABSENT
    graphlet_kinds: Indices  # of a pair, the kind of its edge


class Givens(NamedTuple):
    """What the prior and the noise depend on, beside the effects. 0 stands for not given."""

    n_features: float
    n_edges: Floats  # in each band
    total: float  # y'y
    freedom: float
    noise: float
    least_noise: float
    lone_odds: float
    least_size: float  # the paper's v, in units of the noise
    max_effects: int


class Draw(NamedTuple):
    """One point of the posterior. Effects, sizes and the noise are in the units of X'y."""

    effects: Floats
    labels: Indices
    partners: Indices
    bond_kinds: Indices
    shares: Floats  # of the labels
    bond_odds: Floats  # by the kind of edge, and by the product of the labels' signs plus 1
    scalars: Floats  # at NOISE, SIZE, SPREAD and LONE_ODDS


NOISE, SIZE, SPREAD, LONE_ODDS, UNEXPLAINED, COST = range(6)


class Territory(NamedTuple):
    """A run of candidates whose effects are integrated out, in units of the noise.

    The prior of each effect is one more row of the regression. With QR the decomposition of the
    columns that hold effects, `basis` is Q'X, `triangle` is R and `fitted` is Q'y.
    """

    bounds: Indices  # at START, WIDTH, COUNT (of effects) and ROOM (the most that it may hold)
    members: Indices  # the features that hold effects, in the order of the columns of R
    basis: Floats
    triangle: Floats
    fitted: Floats
    scores: Floats  # of each feature, given the effects
    norms: Floats  # squared, given the effects
    log_weights: Floats  # as in `Problem`, and minus infinity where no effect may be put
    means: Floats  # of each label
    variances: Floats
    work: Floats  # rows as long as the territory, for any move to use
    small: Floats  # and a square that holds any graphlet
    slots: Indices


START, WIDTH, COUNT, ROOM = range(4)


class Trace(NamedTuple):
    """What a run of sweeps leaves: sums for each feature, and a row for each sweep."""

    probabilities: Floats
    effects: Floats
    holds: Mask
    scalars: Floats  # those of the draw, then the UNEXPLAINED sum of squares and the effects' COST
    odds: Floats  # of a lone effect with each label, summed
