"""The posterior Clean: the prior and the moves of an exact sampler, compiled by Numba."""

from skrw.graphlets.posterior.sampler._prior import (
    N_BANDS,
    edge_kinds,
    empty_draw,
    lone_log_odds,
)
from skrw.graphlets.posterior.sampler._state import (
    ABSENT,
    COST,
    LONE_ODDS,
    NOISE,
    UNEXPLAINED,
    Draw,
    Givens,
    Problem,
    Trace,
)
from skrw.graphlets.posterior.sampler._sweeps import SIZE_PRICE, sample

__all__ = [
    "ABSENT",
    "COST",
    "LONE_ODDS",
    "NOISE",
    "N_BANDS",
    "SIZE_PRICE",
    "UNEXPLAINED",
    "Draw",
    "Givens",
    "Problem",
    "Trace",
    "edge_kinds",
    "empty_draw",
    "lone_log_odds",
    "sample",
]
