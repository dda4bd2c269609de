"""What a search hands to the code that revises the model: effects, but no chains."""

from typing import NamedTuple

import numpy as np

from skrw._runtime import Floats, Indices
from skrw.graphlets._evidence import Evidence


class Summary(NamedTuple):
    """The state of a search. Each vector of floats has an entry for each feature."""

    evidence: Evidence  # what was searched, with the outliers that the search met cut back
    probabilities: Floats  # posterior inclusion probabilities
    mean_effects: Floats  # posterior means
    drawn: Indices  # the features that have an effect in one draw from the posterior
    # That draw's effects, where they stand out from the noise. In a single draw one feature takes
    # the whole of an effect that the posterior mean spreads over its proxies.
    clear_effects: Floats
    noise: float  # the posterior median of σ
    # The features that only the heavy tails of the residuals kept out. A link may explain
    # them, and a background is not to get the credit for them.
    doubted: Indices = np.empty(0, np.intp)
