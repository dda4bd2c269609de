"""The answer of either method for one response: first by feature, and then by column of X."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from skrw._runtime import Floats, Indices
from skrw.graphlets.graph._graph import Graph
from skrw.graphlets.terms._term import Term


class Signal(NamedTuple):
    credible_set: Indices
    probability: float  # that the set holds an effect
    term: str = "line"  # the kind of the column's strongest term
    partner: int = -1  # the other column, if that term is a pair


class Entries(NamedTuple):
    """What was found of each feature, or of each column. Effects are in the units of X'y."""

    effects: Floats  # those of the selection, and 0 elsewhere
    deviations: Floats  # the posterior standard deviations of those effects
    means: Floats  # the posterior means of all effects
    probabilities: Floats
    # Three rows by which to sort, larger values first and the first row deciding: whether an entry
    # may have an effect; its probability, plus 1 if it is selected; and its size.
    standing: Floats
    signals: dict[int, Signal]  # by selected entry
    screened: Indices
    graph: Graph


class Learned(NamedTuple):
    """What was learned of the response as a whole."""

    u: float
    v: float
    q: float
    noise: float  # σ, in the units of X'y
    n_iter: int
    warnings: list[Warning | None]  # one place for each kind, so that responses can be merged
    parameters: Any = None  # some posterior draws of σ and of the prior's parameters
    background: float = 0.0
    group_share: float = 0.0
    serial_correlation: float = 0.0


@dataclass(frozen=True)
class FeatureEstimate:
    """The answer for the design that was searched. Its indices count lines and further terms."""

    features: Entries
    learned: Learned
    strengths: Floats  # the posterior mean of each feature's squared effect
    drawn: Indices  # the features of one draw


@dataclass(frozen=True)
class Estimate:
    """The answer for the user's X. Its indices count columns."""

    columns: Entries
    learned: Learned
    terms: tuple[Term, ...] = ()  # those beyond the lines that the signals use
    link: str = "identity"
    # Whether the effects and their deviations are those of straight lines in y. Otherwise an effect
    # that is not 0 only marks its column as selected.
    has_slopes: bool = True
    has_labels: bool = False  # whether the numbers of y were taken for class labels
