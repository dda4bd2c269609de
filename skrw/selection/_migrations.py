"""Opening a Graphlet Screening estimator that an earlier release stored."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skrw._runtime import Floats
from skrw.selection._signal_table import completed_table, restored_table


class GraphletMigrationsMixin:
    """Gives a stored fit the attributes that were added since, with the values that it implies."""

    _feature_importances: Floats

    @property
    def feature_importances_(self) -> Floats:
        """The share of y's variation that each column adds to those before it in `ranking_`."""
        check_is_fitted(self, "ranking_")
        if not hasattr(self, "_feature_importances"):
            raise AttributeError(
                "This estimator was stored by a release of skrw that did not compute "
                "feature_importances_. Refit it to get them."
            )
        return self._feature_importances

    def __getstate__(self) -> dict[str, Any]:
        """skops cannot store the key None of `level_coef_`, so its keys go in a list."""
        state: Any = super().__getstate__()
        if not state.get("level_coef_"):
            return state
        state = dict(state)
        state["_levels"] = {
            j: (list(own), np.array(list(own.values())))
            for j, own in state.pop("level_coef_").items()
        }
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_levels" in state:
            state = dict(state)
            state["level_coef_"] = {
                j: dict(zip(levels, effects if effects.ndim > 1 else effects.tolist(), strict=True))
                for j, (levels, effects) in state.pop("_levels").items()
            }
        if "credible_sets_" in state:  # it was fitted
            state = _added_attributes(state) | state
            state["signals_"] = completed_table(state["signals_"])
        super().__setstate__(state)  # type: ignore[misc]


def _added_attributes(state: dict[str, Any]) -> dict[str, Any]:
    # Formats 1 to 3 knew only straight lines and numeric columns.
    added: dict[str, Any] = {"link_": "identity", "level_coef_": {}}
    # Formats 1 and 2 had independent rows, and format 1 had no background. With three or more
    # classes, each of these is an array as `u_` is.
    for name in ("group_share_", "serial_correlation_", "background_"):
        added[name] = 0 * state["u_"]
    if "signals_" not in state:  # format 1
        stored = state["credible_sets_"], state["inclusion_probabilities_"]
        added["signals_"] = restored_table(state["coef_"], state.get("feature_names_in_"), *stored)
    return added
