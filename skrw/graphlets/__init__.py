"""Graphlet Screening on arrays. The layers above import from here alone.

The files here share these words:

graphlet    A connected set of features in the graph.
energy      z' G⁺ z for a set of features: the fall in the residual sum of squares if it is fitted.
effect      A coefficient of a standardised column.
candidate   A feature that passed a Screen of the posterior method.
pool        Candidates that are sampled together, with their exact Gram matrix.
territory   Correlated candidates whose effects one sweep of the sampler redraws together.
label       The part of the prior that an effect comes from: the bump at plus or minus, or the tail.
bond        Two effects on one edge, which the prior counts as a single event.
copy, twin  Columns that are the same up to rounding, or nearly the same.
stand-in    A correlated feature that could hold an effect in another's place.
doubt       The share of a feature's energy that is owed to the noise not being normal.
"""

from skrw.graphlets._engine import Engine, Estimate
from skrw.graphlets._report import report
from skrw.graphlets._settings import Auto, FitSettings, GraphSettings, Tuning, draw_seed
from skrw.graphlets.graph._graph import build_graph
from skrw.graphlets.posterior._evidence import Evidence, check_scale
from skrw.graphlets.screen._screen import graphlet_log_pvalues

__all__ = [
    "Auto",
    "Engine",
    "Estimate",
    "Evidence",
    "FitSettings",
    "GraphSettings",
    "Tuning",
    "build_graph",
    "check_scale",
    "draw_seed",
    "graphlet_log_pvalues",
    "report",
]
