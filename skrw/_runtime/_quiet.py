"""The warning that no feature passed, and a way to hold it back that is safe in threads.

`warnings.catch_warnings` is not: it swaps the filters of the whole process, and two threads that
overlap leave one another's behind.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_expected = ContextVar("is_expected", default=False)


@contextmanager
def empty_selections_expected() -> Iterator[None]:
    """Within this thread, fits that select nothing do not warn."""
    token = _is_expected.set(True)
    try:
        yield
    finally:
        _is_expected.reset(token)


def warn_of_empty_selection(consequence: str, stacklevel: int) -> None:
    if not _is_expected.get():
        warnings.warn(f"No feature passed, so {consequence}", UserWarning, stacklevel + 1)
