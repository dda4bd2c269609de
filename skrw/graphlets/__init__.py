"""Graphlet Screening on arrays. The layers above import from here alone.

The files here share these words:

column      A column of the user's X.
feature     A column of the design that the sampler sees: a column's line, or a further term.
line        The linear term of a numeric column.
term        A function of one or two columns. Further ones: curves, cycles, levels, gaps, pairs.
noise       The standard deviation σ of the errors, where it names a number.
freedom     Degrees of freedom.
evidence    One response's regression as the sampler sees it. It is not a marginal likelihood.
factor      A categorical column.
axis        A principal component that many columns share.
nuisance    The directions of the intercept and the covariates, which are projected out.
graphlet    A connected set of features in the graph.
energy      z' G⁺ z for a set of features: the fall in the residual sum of squares if it is fitted.
effect      A coefficient of a standardised column.
candidate   A feature that passed a Screen of the posterior method.
pool        The candidates of a round, with their exact Gram matrix.
place       The position of a feature in the pool.
block       A run of correlated candidates whose effects the sampler integrates out together.
component   One of the normal distributions whose mixture is the slab of the spike-and-slab prior.
pair effect Two effects on one edge, which the prior counts as one event. It is no interaction.
copy        A column that is the same as another up to rounding.
proxy       A correlated feature that could have an effect in another's place.
signal      An effect, wherever among its proxies it lies.
clear       An effect is clear if its z² exceeds 2 log p in a draw, which noise seldom reaches.
"""

from skrw.graphlets._engine import fit_data, fit_scores
from skrw.graphlets._estimate import Estimate
from skrw.graphlets._evidence import Evidence, check_scale
from skrw.graphlets._report import merged_signals, per_response, report
from skrw.graphlets._settings import Auto, FitSettings, GraphSettings, Tuning, draw_seed
from skrw.graphlets.graph._graph import build_graph
from skrw.graphlets.link._regressors import Regressors
from skrw.graphlets.noise._mismatch import Mismatch
from skrw.graphlets.posterior._bayes_factors import signal_factors
from skrw.graphlets.screen._screen import graphlet_log_pvalues
from skrw.graphlets.terms._plain import plain_terms
from skrw.graphlets.terms._term import Term, columns_of, with_terms
