"""Running the tasks of a sum on joblib's workers.

The workers are threads, as numpy releases the GIL and threads share the sample. A
`joblib.parallel_config` block that asks for processes, or for dask, gets those.
"""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import lru_cache, partial
from typing import Any, TypeAlias

from joblib import ParallelBackendBase, parallel_config
from joblib.parallel import ThreadingBackend
from sklearn.utils.parallel import Parallel, delayed

from .._core.arrays import one_blas_thread

Tasks: TypeAlias = Sequence[tuple[Any, ...]]  # the arguments of each call

_MOST_IN_A_BATCH = 16  # tasks, so that a worker heeds Ctrl-C within a second


class _LastingThreads(ThreadingBackend):
    """Threads that outlive a sum, and whose results joblib waits for.

    A fit has hundreds of sums in a row. Many take less than the 2 ms in which threads
    start and end, or the 10 ms after which joblib would else look for a result.
    """

    supports_retrieve_callback = False

    def __init__(self, n_workers: int) -> None:
        super().__init__()
        self._threads = _threads(n_workers, os.getpid())

    def submit(self, func: Callable[[], Any], callback: Any = None) -> Future[Any]:
        future = self._threads.submit(func)
        future.add_done_callback(callback)
        return future

    def retrieve_result(self, out: Future[Any], timeout: float | None = None) -> Any:
        return out.result()


@lru_cache(maxsize=4)
def _threads(n_workers: int, process: int) -> ThreadPoolExecutor:
    """A forked process has lost its threads, and so gets new ones."""
    return ThreadPoolExecutor(n_workers)


def run_tasks(function: Callable[..., Any], tasks: Tasks, n_workers: int) -> list[Any]:
    """The results, in the order of the tasks."""
    if n_workers == 1:
        return [function(*task) for task in tasks]
    n_rounds = math.ceil(len(tasks) / (n_workers * _MOST_IN_A_BATCH))
    n_batches = min(n_rounds * n_workers, len(tasks))
    are_threads = _are_threads_wanted()
    calls = []
    for k in range(n_batches):
        batch = partial(_run_batch, function, tasks[k::n_batches])
        # The context has numpy's settings, and the warnings that a fit holds back.
        calls.append(
            delayed(copy_context().run)(batch) if are_threads else delayed(batch)()
        )
    backend = _LastingThreads(n_workers) if are_threads else None
    # Each of scikit-learn's workers rewrites the warning filters, which threads share.
    with warnings.catch_warnings():
        done = Parallel(n_workers, backend, batch_size=1)(calls)
    results: list[Any] = [None] * len(tasks)
    for k, batch in enumerate(done):
        results[k::n_batches] = batch
    return results


def _are_threads_wanted() -> bool:
    with parallel_config() as config:
        if isinstance(config["backend"], ParallelBackendBase):
            return isinstance(config["backend"], ThreadingBackend)
        return config["prefer"] != "processes"


def _run_batch(function: Callable[..., Any], tasks: Tasks) -> list[Any]:
    """Any sums that a task needs stay on its worker."""
    with parallel_config("sequential"), one_blas_thread():
        return [function(*task) for task in tasks]
