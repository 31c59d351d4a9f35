"""How to compute: the algorithm, and the joblib workers of direct sums."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from .._core.arrays import chunks
from .._core.parameters import check_choice, check_integer, check_n_jobs
from .._core.storage import stored_as
from .._core.warnings import warn_at_once

_Result = TypeVar("_Result")

# Function values per task: long enough to pay for dispatch, short enough for Ctrl-C.
TASK_SIZE = 2**21
# Up to about this many rows, a search on a list of pairs is as fast as a binned one.
_MAX_DIRECT_SEARCH = 256
# For the notice of a long job. A term takes 2 to 10 ns, and far ones are skipped.
_SECONDS_PER_TERM = 4e-9
_LONG = 180  # seconds
_FEW_ROWS = 10_000  # a sum over fewer has no faster way
SUMS_PER_SEARCH = 20  # about as many as the search for a bandwidth, or a climb, takes


@stored_as("execution")
@dataclass(frozen=True)
class Execution:
    algorithm: str = "auto"
    n_jobs: int | None = None
    verbose: int = 0

    @classmethod
    def checked(cls, algorithm: Any, n_jobs: Any, verbose: Any = 0) -> "Execution":
        verbose = int(verbose) if isinstance(verbose, bool | np.bool_) else verbose
        return cls(
            check_choice(algorithm, "algorithm", ("auto", "exact", "binned")),
            check_n_jobs(n_jobs),
            check_integer(verbose, "verbose"),
        )

    @property
    def is_exact(self) -> bool:
        return self.algorithm == "exact"

    def bins(self, n_rows: int, most_direct: int = _MAX_DIRECT_SEARCH) -> bool:
        if self.algorithm == "auto":
            return n_rows > most_direct
        return self.algorithm == "binned"

    def report(self, progress: str) -> None:
        if self.verbose:
            print(f"[skkedd] {progress}", flush=True)

    def announce(self, n_queries: int, n_rows: float, repeats: float = 1) -> None:
        """Warn of sums over so many rows at each query, if they will take long."""
        seconds = n_queries * n_rows * repeats * _SECONDS_PER_TERM
        if n_rows < _FEW_ROWS or seconds < _LONG * effective_n_jobs(self.n_jobs):
            return
        warn_at_once(
            f"This sums over about {n_rows:,.0f} rows at each of {n_queries:,} points, "
            f"which may take {seconds / 60:,.0f} minutes on one core. With their "
            "default bandwidth and max_components, AdaptiveKernelDensity, "
            "TabularKernelDensity, the classifier and the detector take linear time. "
            "So does a Gaussian kernel on one or two features, with algorithm='auto'. "
            "Otherwise, use a sample of the rows, or raise n_jobs."
        )

    def map(
        self, function: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]]
    ) -> list[_Result]:
        """Run tasks and return their results in order.

        Callers cut tasks without regard to n_jobs, so it cannot change a result.
        """
        if len(tasks) < 2 or (not self.verbose and effective_n_jobs(self.n_jobs) == 1):
            return [function(*task) for task in tasks]
        # numpy releases the GIL, and threads share the sample instead of copying it.
        with Parallel(self.n_jobs, prefer="threads") as parallel:
            results: list[_Result] = []
            for batch in chunks(len(tasks), self._tasks_per_report(len(tasks))):
                results += parallel(delayed(function)(*task) for task in tasks[batch])
                self.report(f"Done {len(results):,} of {len(tasks):,} blocks of a sum")
        return results

    def _tasks_per_report(self, n_tasks: int) -> int:
        """Workers wait for each other at a report, so each gets a few tasks first."""
        if not self.verbose:
            return n_tasks
        fewest = 4 * effective_n_jobs(self.n_jobs)
        return fewest if self.verbose >= 10 else max(fewest, math.ceil(n_tasks / 10))


class _BlasLimit:
    """The limit holds for the whole process, so threads that overlap must share it.

    The first to enter sets it, and the last to leave restores what the first found.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_users = 0
        self._limit = ExitStack()
        self._controller = cache(ThreadpoolController)  # finding BLAS takes 1 ms

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._n_users:
                limit = self._controller().limit(limits=1, user_api="blas")
                self._limit.enter_context(limit)
            self._n_users += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_users -= 1
                if not self._n_users:
                    self._limit.close()


# BLAS's own threads gain little on a tile, and would compete with joblib's.
one_blas_thread = _BlasLimit()
