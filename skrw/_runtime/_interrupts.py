"""Making calls that Ctrl-C must not interrupt, without touching any signal handler.

Numba runs Python code while it converts arguments and results, and LLVM does while it compiles or
loads a function. Neither checks for an exception there, so a KeyboardInterrupt at that moment can
end in a segmentation fault. Python runs signal handlers on the main thread only. The main thread
therefore hands each such call to a helper thread and waits for it, and a handler that raises
interrupts nothing but the wait.

The two threads share only a SimpleQueue and bare locks. `concurrent.futures` will not do, because
its conditions are written in Python and an interrupt can leave one of them locked for good.
"""

import atexit
import os
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

from skrw._runtime._threads import has_green_threads, is_main_thread

# The main thread wakes this often while it waits. Python only notices a signal that the system
# delivered to another thread when the main one wakes, and a person does not notice this delay.
POLL_SECONDS = 0.05


class Abandoned(BaseException):
    """Ends a call whose caller was interrupted. Like KeyboardInterrupt, it is not an Exception."""


class _Job:
    """One call, and its outcome."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function = function
        self.arguments = arguments
        self.result: Any = None
        self.error: BaseException | None = None
        self.has_started = False
        self.has_ended = False
        self.is_abandoned = False
        self._ended = threading.Lock()
        self._ended.acquire()

    def run(self) -> None:
        self.has_started = True
        try:
            if not self.is_abandoned:
                self.result = self.function(*self.arguments)
        except BaseException as error:
            self.error = error
        self.arguments = ()  # The caller may free its arrays as soon as it wakes.
        self.has_ended = True
        self._ended.release()

    def wait(self) -> None:
        while not self.has_ended:
            self._ended.acquire(timeout=POLL_SECONDS)


class _Helper(threading.Thread):
    """The thread that runs the main thread's jobs, until it is sent None."""

    def __init__(self) -> None:
        super().__init__(name="skrw-compiled-calls", daemon=True)
        self.jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self.job: _Job | None = None

    def run(self) -> None:
        while (job := self.jobs.get()) is not None:
            self.job = job
            job.run()
            self.job = job = None


# Only the main thread reads or sets this. One thread serves all calls, since a fit makes hundreds.
_helper: _Helper | None = None


def uninterrupted(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return `function(*arguments)`, computed where no signal handler runs.

    If a handler raises meanwhile, its exception follows once the call has ended or has reached
    `stop_if_abandoned`. A second exception ends that wait too.
    """
    if not is_main_thread() or has_green_threads() or (helper := _running_helper()) is None:
        return function(*arguments)
    job = _Job(function, arguments)
    try:
        helper.jobs.put(job)
        job.wait()
    except BaseException:
        # The helper sets `has_started` before it reads `is_abandoned`. So a job is either waited
        # for or never run, and nothing writes to the arguments after the exception.
        job.is_abandoned = True
        if job.has_started:
            job.wait()
        raise
    if job.error is not None:
        raise job.error
    return job.result


def stop_if_abandoned() -> None:
    """Mark a point at which a long call can safely end, if its caller was interrupted."""
    thread = threading.current_thread()
    if isinstance(thread, _Helper) and thread.job is not None and thread.job.is_abandoned:
        raise Abandoned


def _running_helper() -> _Helper | None:
    """The helper, or None if this process can start no thread, as during its shutdown."""
    global _helper
    if _helper is None or not _helper.is_alive():
        helper = _Helper()
        try:
            helper.start()
        except RuntimeError:
            return None
        _helper = helper
    return _helper


def _stop_helper() -> None:
    """End the thread, so that neither a fork nor the exit finds it in the middle of a job."""
    global _helper
    # A thread from before gevent's patch is idle, and would print an error if it ended.
    if is_main_thread() and _helper is not None and not has_green_threads():
        helper, _helper = _helper, None
        helper.jobs.put(None)
        helper.join()


atexit.register(_stop_helper)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_helper)
