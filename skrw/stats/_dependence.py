"""The correlation of the noise among rows that share a group or are close in time."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.signal import lfilter

from skrw._input import Rows
from skrw._runtime import Floats


class Dependence(NamedTuple):
    """The rows, and the `group_share_` and `serial_correlation_` that a fit has learned of them."""

    rows: Rows
    group_share: float
    serial_correlation: float

    @property
    def exists(self) -> bool:
        return bool(self.group_share or self.serial_correlation)

    def correlated(self, columns: Floats) -> Floats:
        """The correlation matrix times the columns. Neighbours in time count as one step apart."""
        groups, times, share = self.rows.groups, self.rows.times, self.group_share
        own, n = columns, len(columns)
        if times is not None and self.serial_correlation > share:
            order = np.argsort(times) if groups is None else np.lexsort([times, groups])
            recursion = [1], [1, -(self.serial_correlation - share) / (1 - share)]
            forward = lfilter(*recursion, columns[order], axis=0)
            backward = lfilter(*recursion, columns[order[::-1]], axis=0)[::-1]
            own = (forward + backward)[np.argsort(order)] - columns
        if groups is None or not share:
            return own
        members = sparse.csr_array((np.ones(n), (groups, np.arange(n))))
        return (1 - share) * own + share * (members @ columns)[groups]
