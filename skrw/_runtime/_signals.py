"""Holding Ctrl-C back while code runs that an exception would crash.

Numba calls Python as it converts arguments and results, and LLVM as it compiles. Neither looks for
an exception there.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# Those whose handlers commonly raise: for an interrupt, a shutdown or a time limit.
HELD = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)]

_pending: list[tuple[Any, int, Any]] = []


@contextmanager
def signals_held() -> Iterator[None]:
    """Run the handlers of any signals that arrive in here at the end, or at `release_signals`."""
    try:
        with ExitStack() as restore:
            for number in HELD if _gets_signals() else ():
                if callable(handler := signal.getsignal(number)):
                    restore.callback(signal.signal, number, handler)
                    signal.signal(number, lambda *got, own=handler: _pending.append((own, *got)))
            yield
    finally:
        release_signals()


def release_signals() -> None:
    if _pending and _gets_signals():
        arrived = {number: (handler, frame) for handler, number, frame in _pending}
        _pending.clear()
        for number, (handler, frame) in arrived.items():
            handler(number, frame)


def _gets_signals() -> bool:
    return threading.current_thread() is threading.main_thread()
