"""Keeping `np.errstate(all="raise")` and `np.seterr` from breaking skrw's arithmetic.

Tail probabilities and the weights of unlikely models underflow to 0 in almost every call, and 0 is
the right answer there. So all public functions and methods run with underflow ignored, and with a
warning in place of any other floating-point exception. Those are NumPy's defaults.
"""

import inspect
import sys
from collections.abc import Callable, Iterator
from functools import wraps
from types import ModuleType
from typing import Any

import numpy as np


def tolerate_float_errors(package_name: str) -> None:
    """Wrap each function that the package exports, and each public method of its classes.

    This is done once for the whole package, so that no new estimator can be left out.
    """
    package, prefix = sys.modules[package_name], f"{package_name}."
    exported = list(_exported(package))
    classes = {base for kind in filter(inspect.isclass, exported) for base in kind.__mro__}
    for kind in classes:
        if kind.__module__.startswith(prefix):
            _wrap_methods(kind)
    # Every module gets the same wrapper, since pickle finds a function by its name and identity.
    wrappers = {function: _tolerant(function) for function in filter(inspect.isfunction, exported)}
    modules = [module for name, module in sys.modules.copy().items() if name.startswith(prefix)]
    for module in [package, *modules]:
        for name, value in list(vars(module).items()):
            if inspect.isfunction(value) and value in wrappers:
                setattr(module, name, wrappers[value])


def _exported(module: ModuleType) -> Iterator[Any]:
    for name in module.__all__:
        value = getattr(module, name)
        yield from _exported(value) if inspect.ismodule(value) else [value]


def _wrap_methods(kind: type) -> None:
    for name, member in list(vars(kind).items()):
        if name.startswith("_"):
            continue
        if inspect.isfunction(member):
            setattr(kind, name, _tolerant(member))
        elif isinstance(member, classmethod):
            setattr(kind, name, classmethod(_tolerant(member.__func__)))
        elif inspect.isfunction(getattr(member, "fn", None)):  # scikit-learn's `available_if`
            member.fn = _tolerant(member.fn)


def _tolerant(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        modes: Any = {kind: "warn" for kind, mode in np.geterr().items() if mode == "raise"}
        with np.errstate(**modes | {"under": "ignore"}):
            return function(*arguments, **options)

    return call
