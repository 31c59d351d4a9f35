"""How to compute a sum: the algorithm, joblib's workers, and what to report.

A sum is cut into tasks without regard to `n_jobs`, and each task has one BLAS thread.
So the number of workers cannot change a result, even in its last bit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs

from .._core.arrays import TILE_SIZE, batches, chunks, one_blas_thread
from .._core.parameters import check_choice, check_integer
from .._core.typing import Array
from .._core.warnings import warn_at_once
from .._storage import stored_as
from .workers import Tasks, run_tasks

_Result = TypeVar("_Result")

# Terms in a task: enough to pay for its dispatch, and few enough for Ctrl-C.
_SHORTEST_TASK = 4 * TILE_SIZE
_LONGEST_TASK = 2**23
_LEAST_TASKS = 16  # between those sizes, so that many workers all get some
# Up to about this many rows, a search on a list of pairs is as fast as a binned one.
MOST_DIRECT_IN_A_SEARCH = 256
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
    def checked(
        cls, algorithm: Any, n_jobs: Any = None, verbose: Any = 0
    ) -> "Execution":
        verbose = int(verbose) if isinstance(verbose, bool | np.bool_) else verbose
        is_whole = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool)
        if n_jobs is not None and not (is_whole and n_jobs):
            raise ValueError(
                f"n_jobs must be None or a non-zero integer; got {n_jobs!r}."
            )
        return cls(
            check_choice(algorithm, "algorithm", ("auto", "exact", "binned")),
            n_jobs,
            check_integer(verbose, "verbose"),
        )

    def bins(self, n_rows: int, most_direct: int = MOST_DIRECT_IN_A_SEARCH) -> bool:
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

    @property
    def quiet(self) -> "Execution":
        """For the many sums of a job that reports its own progress."""
        return replace(self, verbose=0)

    def map(self, function: Callable[..., _Result], tasks: Tasks) -> list[_Result]:
        """Call the function with each tuple of arguments, and keep their order."""
        with one_blas_thread():
            if len(tasks) < 2:
                return [function(*task) for task in tasks]
            n_workers = effective_n_jobs(self.n_jobs)
            if not self.verbose:
                return run_tasks(function, tasks, n_workers)
            # Workers wait for each other at a report, so each gets a few tasks first.
            n_reports = 100 if self.verbose >= 10 else 10
            per_report = max(16 * n_workers, len(tasks) // n_reports)
            results: list[_Result] = []
            for batch in chunks(len(tasks), per_report):
                results += run_tasks(function, tasks[batch], n_workers)
                self.report(f"Done {len(results):,} of {len(tasks):,} blocks of a sum")
            return results

    def over_rows(
        self, function: Callable[[slice], _Result], n_rows: int, terms_per_row: int
    ) -> list[_Result]:
        """Call the function with slices that cover the rows, for a step of a search."""
        slices = chunks(max(n_rows, 1), rows_per_task(n_rows, terms_per_row))
        return self.quiet.map(function, [(rows,) for rows in slices])


def task_slices(costs: Array) -> list[slice]:
    """Cut a sequence into tasks, from the number of terms in each of its items."""
    return batches(costs, _terms_per_task(costs.sum()))


def rows_per_task(n_rows: int, terms_per_row: int) -> int:
    return math.ceil(_terms_per_task(n_rows * terms_per_row) / max(terms_per_row, 1))


def _terms_per_task(n_terms: float) -> float:
    """For tasks whose number is a power of two, which workers can share evenly."""
    wanted = min(max(n_terms / _LEAST_TASKS, _SHORTEST_TASK), _LONGEST_TASK)
    n_tasks = 2 ** round(math.log2(max(n_terms / wanted, 1)))
    # Two short tasks would gain less than it costs to start the workers.
    return n_terms / (n_tasks if n_tasks > 2 else 1) + 1
