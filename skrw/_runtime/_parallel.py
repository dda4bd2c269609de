"""Running independent tasks under joblib, with a progress bar for each stage."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any, TypeVar

from joblib.parallel import (
    LokyBackend,
    MultiprocessingBackend,
    ThreadingBackend,
    get_active_backend,
)
from sklearn import config_context, get_config
from sklearn.utils.parallel import Parallel, delayed

from skrw._runtime._checks import check_number
from skrw._runtime._lazy import computed, is_dask_array, is_lazy, lazily
from skrw._runtime._mapped import safe_tasks
from skrw._runtime._threads import has_green_threads, is_exiting, is_main_thread

T = TypeVar("T")
Tasks = Iterable[tuple[Any, ...]]

# This many tasks are drawn ahead for each worker, so that a slow task leaves no other worker idle.
LOOKAHEAD = 4


@dataclass(frozen=True)
class Runner:
    """How a computation uses workers and reports progress. It never changes a result."""

    n_jobs: int | None = None
    verbose: int = 0

    def __post_init__(self) -> None:
        check_number("n_jobs", self.n_jobs, integer=True, also=[None])
        if self.n_jobs == 0:
            raise ValueError("n_jobs must be a number of workers, or -1 for all; got 0.")
        if not isinstance(self.verbose, bool):
            check_number("verbose", self.verbose, at_least=0, integer=True)

    @property
    def shares_memory(self) -> bool:
        """Whether tasks that prefer threads run in this process, so that nothing is sent."""
        backend, workers = self._workers("threads")
        return workers == 1 or _is_local(backend)

    def map(
        self,
        function: Callable[..., T],
        tasks: Tasks,
        *,
        total: int,
        stage: str,
        prefer: str = "threads",
    ) -> Iterator[T]:
        """Yield `function(*task)` in order. Tasks are drawn lazily, so few exist at a time.

        Tasks with lazy arguments go to Dask's scheduler, which runs them where those lie.
        """
        backend, workers = self._workers(prefer) if total > 1 else (None, 1)
        return self.track(_results(function, tasks, backend, workers), total=total, stage=stage)

    def track(self, steps: Iterable[T], *, total: int, stage: str) -> Iterator[T]:
        """Yield `steps`, showing the stage and the time left when verbose."""
        if not self.verbose:
            yield from steps
            return
        # This is imported late, because on import it inspects the notebook front end and may warn.
        from tqdm.auto import tqdm

        with tqdm(total=total, desc=stage) as bar:
            for step in steps:
                yield step
                bar.update()
            bar.total = bar.n  # A stage that ends early is complete.

    def _workers(self, prefer: str) -> tuple[Any, int]:
        """Return the backend and the number of workers, given joblib's `parallel_config`."""
        backend = get_active_backend()[0]
        if not _is_local(backend):  # The user's request for shared memory overrules a preference.
            backend = get_active_backend(prefer=prefer)[0]
        # joblib forgets its n_jobs when a hint changes the backend, so it is asked without hints.
        configured = get_active_backend(prefer=None, require=None)[1]
        n_jobs = int(self.n_jobs or configured or backend.default_n_jobs)
        if n_jobs == 1 or is_exiting() or has_green_threads():
            return backend, 1
        return backend, backend.effective_n_jobs(n_jobs)


def _is_local(backend: Any) -> bool:
    return bool(getattr(backend, "supports_sharedmem", False))


def _is_remote(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(map(_is_remote, value))
    return is_dask_array(value) or getattr(value, "is_remote", False) is True


def _results(function: Callable[..., T], tasks: Tasks, backend: Any, workers: int) -> Iterator[T]:
    """Run the tasks on Dask, in this thread, on a pool of threads, or on joblib's backend."""
    tasks = iter(tasks)
    first = list(islice(tasks, 1))
    tasks = chain(first, tasks)
    if any(map(is_lazy, chain(*first))):
        yield from computed(lazily(function, *task) for task in tasks)
    elif workers == 1 or any(map(_is_remote, first)):
        # A task that reads a Dask array has that array's workers, and needs this process's client.
        yield from (function(*task) for task in tasks)
    elif type(backend) is ThreadingBackend:
        yield from _on_threads(function, tasks, workers)
    else:
        yield from _on_backend(function, tasks, backend, workers)


def _on_threads(function: Callable[..., T], tasks: Tasks, workers: int) -> Iterator[T]:
    # joblib polls its threads every 10 ms, longer than many a stage takes; and scikit-learn's
    # wrapper resets the warning filters, which threads share.
    config = get_config()

    def run(task: tuple[Any, ...]) -> T:
        with config_context(**config):
            return function(*task)

    pool = ThreadPoolExecutor(workers)

    def submit(task: tuple[Any, ...]) -> Callable[[], T]:
        """Start the task, and return a call that gives its result."""
        try:
            return pool.submit(run, task).result
        except RuntimeError:
            if not is_exiting():
                raise
            return partial(function, *task)

    running: deque[Callable[[], T]] = deque()
    try:
        for task in tasks:
            running.append(submit(task))
            if len(running) > LOOKAHEAD * workers:
                yield running.popleft()()
        while running:
            yield running.popleft()()
    finally:
        pool.shutdown(wait=not running, cancel_futures=True)


def _on_backend(
    function: Callable[..., T], tasks: Tasks, backend: Any, workers: int
) -> Iterator[T]:
    def calls(some: Tasks) -> Iterator[Any]:
        if not _is_local(backend):
            some = safe_tasks(some, type(backend) in (LokyBackend, MultiprocessingBackend))
        return (delayed(function)(*task) for task in some)

    # joblib's generator submits tasks from a thread of its own, and waits for ever if they are
    # refused. Only the main thread can be sure that Python will not begin to exit meanwhile.
    if backend.supports_return_generator and is_main_thread():
        yield from Parallel(workers, backend, batch_size=1, return_as="generator")(calls(tasks))
        return
    tasks = iter(tasks)
    some = list(islice(tasks, LOOKAHEAD * workers))
    try:
        with Parallel(workers, backend, batch_size=1, pre_dispatch="all") as pool:
            while some:
                yield from pool(calls(some))
                some = list(islice(tasks, LOOKAHEAD * workers))
    except RuntimeError:
        if not is_exiting():
            raise
        yield from (function(*task) for task in chain(some, tasks))
