"""How the Graphlet Screening estimators have their arguments read."""

from typing import Any

import numpy as np

from skrw._input import ALL_KINDS, Options
from skrw._runtime import check_option


class GraphletOptionsMixin:
    """These estimators model factors, dates and gaps, and take prior knowledge of the columns."""

    def _options(self: Any) -> Options:
        check_option("missing", self.missing, ["raise", "mean", "keep"])
        if not isinstance(self.assume_linear, bool | np.bool_):
            raise ValueError(f"assume_linear must be True or False; got {self.assume_linear!r}.")
        # The classic method and a known noise level imply straight lines.
        method = getattr(self, "method", "posterior")
        is_classic = isinstance(method, str) and method == "classic"
        has_noise = not isinstance(self.noise_std, str)
        return Options(
            self.target_type,
            self.missing,
            takes_factors=True,
            kinds=ALL_KINDS,
            assume_linear=bool(self.assume_linear or is_classic or has_noise),
            prior_weights=self.prior_weights,
            fixed_features=self.fixed_features,
        )
