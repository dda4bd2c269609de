"""Running independent tasks under joblib, with a progress bar for each stage."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from skrw._checks import check_number

T = TypeVar("T")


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
        backend = get_active_backend(prefer="threads")[0]
        return effective_n_jobs(self.n_jobs) == 1 or getattr(backend, "supports_sharedmem", False)

    def map(
        self,
        function: Callable[..., T],
        tasks: Iterable[tuple[Any, ...]],
        *,
        total: int,
        stage: str,
        prefer: str = "threads",
    ) -> Iterator[T]:
        """Yield `function(*task)` in order. Tasks are drawn lazily, so few exist at a time."""
        results: Iterable[T]
        if total <= 1 or effective_n_jobs(self.n_jobs) == 1:
            results = (function(*task) for task in tasks)
        else:
            pool = Parallel(self.n_jobs, prefer=prefer, batch_size=1, return_as="generator")
            results = pool(delayed(function)(*task) for task in tasks)
        return self.track(results, total=total, stage=stage)

    def track(self, steps: Iterable[T], *, total: int, stage: str) -> Iterator[T]:
        """Yield `steps`, showing the stage and the time left when verbose."""
        if not self.verbose:
            yield from steps
            return
        # Imported late: tqdm.auto inspects the notebook front end, and may warn, on import.
        from tqdm.auto import tqdm

        with tqdm(total=total, desc=stage) as bar:
            for step in steps:
                yield step
                bar.update()
            bar.total = bar.n  # a stage that ends early is complete
