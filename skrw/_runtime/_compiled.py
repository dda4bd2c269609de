"""Inner loops compiled by Numba: on first use, cached on disk where possible, without the GIL."""

import gc
import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Reordered sums and unchecked division let loops use vector instructions. Infinities stay exact.
OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "nogil": True,
    "no_cfunc_wrapper": True,
}


def inner(function: F) -> F:
    """Compile a function that only compiled code calls, and that is cached as part of it."""
    options: dict[str, Any] = OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(**options)(function))


def compiled(function: F) -> F:
    """Compile a function that Python calls. Its `inner` functions must lie in the same folder."""
    # Numba watches only the function's own file, so the name of the cache stands for the others.
    sources = sorted(Path(inspect.getfile(function)).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    name = function.__qualname__
    function.__qualname__ = f"{name}_{digest[:12]}"
    try:
        dispatcher = numba.njit(**OPTIONS, cache=True)(function)
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        dispatcher = numba.njit(**OPTIONS)(function)
    function.__qualname__ = dispatcher.__qualname__ = name
    dispatcher.compile = _collector_paused()(dispatcher.compile)  # type: ignore[method-assign]
    return cast(F, dispatcher)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects, and collecting them would add a fifth to its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
