"""Opening estimators that an earlier release stored."""

import inspect
from typing import Any


class DefaultsMixin:
    """Gives a stored estimator the default of every parameter that was added since."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {
            p.name: p.default
            for p in parameters
            if p.default is not p.empty and p.name not in state
        }
        super().__setstate__(defaults | state)  # type: ignore[misc]
