"""Following scikit-learn where it routes weights without being asked to."""

from typing import Any

from sklearn.utils import metadata_routing

# From version 1.10 on, its estimators request `sample_weight` by themselves, and this class makes
# ours do the same. Before that, a user opts in.
WeightsMixin: Any = getattr(metadata_routing, "AutoRequestMixin", type("WeightsMixin", (), {}))
