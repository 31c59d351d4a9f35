"""Spreading blocks of work with joblib."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

Result = TypeVar("Result")

# Function values per task: long enough to pay for dispatch, short enough for Ctrl-C.
TASK_SIZE = 2**21


@dataclass(frozen=True)
class Workers:
    n_jobs: int | None = None
    verbose: int = 0

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        """Run tasks and return their results in order.

        Callers cut tasks without regard to n_jobs, so it cannot change a result.
        """
        if len(tasks) < 2 or (not self.verbose and effective_n_jobs(self.n_jobs) == 1):
            return [function(*task) for task in tasks]
        # numpy releases the GIL, and threads share the sample instead of copying it.
        parallel = Parallel(self.n_jobs, prefer="threads", verbose=self.verbose)
        return parallel(delayed(function)(*task) for task in tasks)
