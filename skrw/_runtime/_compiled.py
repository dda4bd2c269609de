"""Inner loops compiled by Numba: on first use, cached on disk where possible, without the GIL."""

import gc
import hashlib
import inspect
import multiprocessing
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.compiler_lock import global_compiler_lock

from skrw._runtime._pipelines import InnerPipeline, OuterPipeline, SharedPipeline
from skrw._runtime._signals import release_signals, signals_held

config: Any = numba.core.config  # its settings are made at run time
F = TypeVar("F", bound=Callable[..., Any])

# Reordered sums and unchecked division let loops use vector instructions. Infinities stay exact.
OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "nogil": True,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,  # they serve expressions on whole arrays, and these are loops
}
# Without Numba's runtime, a function cannot make arrays, and need not count references to them.
INNER_OPTIONS: dict[str, Any] = {"no_cpython_wrapper": True, "_nrt": False}


def inner(function: F) -> F:
    """Compile a function that only compiled code calls, and that is cached as part of it."""
    return cast(F, _dispatcher(function, InnerPipeline, **INNER_OPTIONS))


def subroutine(function: F) -> F:
    """The same for a long one with many callers, which is called and never copied into them."""
    return cast(F, _dispatcher(function, SharedPipeline, **INNER_OPTIONS))


def compiled(function: F) -> F:
    """Compile a function that Python calls. Its `inner` functions must lie in the same folder."""
    dispatcher = _dispatcher(function, OuterPipeline)
    dispatcher._cache = _Cache(function)
    dispatcher.compile = _compiling()(dispatcher.compile)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with signals_held():
            return dispatcher(*arguments)

    return cast(F, call)


def _dispatcher(function: Any, pipeline: type, **options: Any) -> Any:
    with _jit_enabled():
        return numba.njit(**OPTIONS, **options, pipeline_class=pipeline)(function)


class _Cache(caching.NullCache):
    """Numba's cache, but one that is damaged or cannot be written counts as empty."""

    def __init__(self, function: Any) -> None:
        # Numba watches only the function's own file, so the name of the cache stands for the rest.
        sources = sorted(Path(inspect.getfile(function)).parent.glob("*.py"))
        sources += [Path(__file__), Path(inspect.getfile(OuterPipeline))]  # the options
        digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
        digest.update(repr([config.OPT, config.BOUNDSCHECK]).encode())
        name = function.__qualname__
        self._files: Any = caching.NullCache()
        function.__qualname__ = f"{name}_{digest.hexdigest()[:12]}"
        with suppress(RuntimeError, OSError):  # no folder can be written
            self._files = caching.FunctionCache(function)
        function.__qualname__ = name

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            if (found := self._files.load_overload(sig, target_context)) is not None:
                return found
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self._files.flush()
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            self._files.save_overload(sig, cres)


@cache
def _announce() -> None:
    is_worker = multiprocessing.parent_process() or multiprocessing.current_process().daemon
    if not is_worker and sys.stderr:
        with suppress(OSError, ValueError):  # a closed stream
            print("skrw is compiling its inner loops; later runs load them.", file=sys.stderr)


class _BetweenPasses(event.Listener):
    """Lets Ctrl-C through where the compiler can take it."""

    def on_start(self, _: Any) -> None:
        release_signals()

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def _compiling() -> Iterator[None]:
    # The compiler makes millions of objects, and collecting them would add a fifth to its time.
    with _jit_enabled(), event.install_listener("numba:run_pass", _BetweenPasses()):
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if not gc.get_freeze_count():  # ages them all at once, which spares two collections
                gc.freeze()
                gc.unfreeze()
            if was_enabled:
                gc.enable()


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """These loops rely on compiled records and integers, so NUMBA_DISABLE_JIT leaves them out."""
    with global_compiler_lock:
        before, config.DISABLE_JIT = config.DISABLE_JIT, 0
        try:
            yield
        finally:
            config.DISABLE_JIT = before
