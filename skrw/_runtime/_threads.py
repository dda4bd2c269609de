"""The states of a process in which work cannot be handed to other threads."""

import inspect
import threading


def has_green_threads() -> bool:
    """Whether gevent or the like has replaced threads by coroutines that share one thread.

    These gain nothing for arithmetic. And if one of them waits on a lock or queue that was made
    before the replacement, it blocks them all for good.
    """
    return not inspect.isbuiltin(threading.get_ident)


def is_exiting() -> bool:
    """Whether the main thread has finished, after which Python's pools refuse all work."""
    # The private flag is set first, just before the pools are closed.
    return getattr(threading, "_SHUTTING_DOWN", False) or not threading.main_thread().is_alive()


def is_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident
