"""joblib's workers, of which a whole fit opens one set.

A fit has hundreds of sums of a few milliseconds, and `Parallel` looks for results only
every 10 ms. So each of its threads gets one long task, which is to serve a queue.
Processes get batches of tasks, and each large array only once.
"""

from __future__ import annotations

import hashlib
import io
import multiprocessing
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeAlias

import cloudpickle
import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import ThreadingBackend, get_active_backend
from threadpoolctl import ThreadpoolController

from .._core.typing import Array

Tasks: TypeAlias = Sequence[tuple[Any, ...]]  # the arguments of each call

_LEAST_SHARED = 2**13  # bytes; a smaller array costs less to send than to share
_BATCHES_PER_PROCESS = 2  # so that one which is done early can help the others

# The workers that are open, by their number. None means that no fit is running.
_open: ContextVar[dict[int, _Threads | _Processes] | None] = ContextVar(
    "open", default=None
)
_is_in_task = ContextVar("is_in_task", default=False)


def count_workers(n_jobs: int | None) -> int:
    """As `effective_n_jobs`, but within the cores that an outer search leaves free."""
    if n_jobs == 1 or _is_in_task.get() or _is_dask_worker():
        return 1
    if not get_active_backend()[0].nesting_level:
        return effective_n_jobs(n_jobs)
    # joblib tells each of its processes its share of the cores in this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    has_share = multiprocessing.parent_process() is not None and share.isdigit()
    return min(effective_n_jobs(n_jobs), max(int(share), 1) if has_share else 1)


def _is_dask_worker() -> bool:
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


@contextmanager
def one_parallel() -> Iterator[None]:
    """All sums in this block share their workers, which start when first needed."""
    if _open.get() is not None:
        yield
        return
    workers: dict[int, _Threads | _Processes] = {}
    token = _open.set(workers)
    try:
        yield
    finally:
        _open.reset(token)
        for each in workers.values():
            each.close()


def run_tasks(function: Callable[..., Any], tasks: Tasks, n_workers: int) -> list[Any]:
    """The results, in the order of the tasks."""
    if n_workers == 1 or len(tasks) < 2:
        return _run_here(function, tasks)
    with one_parallel(), one_blas_thread():
        workers = _open.get()
        assert workers is not None
        if n_workers not in workers:
            backend = get_active_backend(prefer="threads")[0]
            kind = _Threads if isinstance(backend, ThreadingBackend) else _Processes
            workers[n_workers] = kind(n_workers)
        return workers[n_workers].run(function, tasks)


def _run_here(function: Callable[..., Any], tasks: Tasks) -> list[Any]:
    """BLAS rounds differently with more threads, so every task gets one."""
    with one_blas_thread():
        return [function(*task) for task in tasks]


def _as_task(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run it in a context of its own. The sums that a task needs stay on its worker."""
    _is_in_task.set(True)
    return function(*arguments)


class _Threads:
    """numpy releases the GIL, and threads share the sample instead of copying it."""

    def __init__(self, n_workers: int) -> None:
        self._n_workers = n_workers
        self._queue: SimpleQueue[Any] = SimpleQueue()
        self._parallel = Parallel(n_workers, prefer="threads", return_as="generator")
        self._servers = self._parallel(
            delayed(_serve)(self._queue) for _ in range(n_workers)
        )

    def run(self, function: Callable[..., Any], tasks: Tasks) -> list[Any]:
        futures: list[Future[Any]] = [Future() for _ in tasks]
        try:
            for future, task in zip(futures, tasks, strict=True):
                job = partial(copy_context().run, _as_task, function, *task)
                self._queue.put((future, job))
            wait(futures, return_when=FIRST_EXCEPTION)
            return [future.result() for future in futures]
        except BaseException:  # a task has failed, or the user has pressed Ctrl-C
            for future in futures:
                future.cancel()
            raise

    def close(self) -> None:
        for _ in range(self._n_workers):
            self._queue.put(None)
        while self._parallel.n_completed_tasks < self._parallel.n_dispatched_tasks:
            time.sleep(1e-4)  # which spares joblib's own wait of 10 ms
        list(self._servers)


def _serve(queue: SimpleQueue[Any]) -> None:
    for future, job in iter(queue.get, None):
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(job())
            except BaseException as error:
                future.set_exception(error)
        del future, job  # or their arrays would live until the next task


class _Processes:
    """Those of loky, of dask, or of any other back end."""

    def __init__(self, n_workers: int) -> None:
        self._n_workers = n_workers
        self._client: Any = getattr(get_active_backend()[0], "client", None)  # dask's
        self._stack = ExitStack()
        self._parallel = self._stack.enter_context(
            Parallel(n_workers, batch_size=1, max_nbytes=_LEAST_SHARED - 1)
        )
        self._sent: dict[bytes, Any] = {}  # by the hash of their bytes

    def run(self, function: Callable[..., Any], tasks: Tasks) -> list[Any]:
        n_batches = min(len(tasks), _BATCHES_PER_PROCESS * self._n_workers)
        earlier = self._sent
        self._sent = {}
        share = partial(self._share, earlier, {})
        batches = [
            _pack((function, tasks[k::n_batches]), share) for k in range(n_batches)
        ]
        done = self._parallel(delayed(_run_packed)(*batch) for batch in batches)
        results: list[Any] = [None] * len(tasks)
        for k, batch in enumerate(done):
            results[k::n_batches] = batch
        return results

    def close(self) -> None:
        self._stack.close()

    def _share(
        self, earlier: dict[bytes, Any], seen: dict[int, Any], data: Array
    ) -> Any:
        """The same object for equal data, which joblib then maps into memory once."""
        if id(data) not in seen:
            flat = data.ravel("K").view(np.uint8)
            key = hashlib.sha256(flat.data).digest()
            if key not in earlier and self._client is None:
                earlier[key] = flat.copy()
            elif key not in earlier:
                earlier[key] = self._client.scatter(flat.copy(), hash=False)
            self._sent[key] = earlier[key]
            seen[id(data)] = earlier[key]
        return seen[id(data)]


def _pack(work: Any, share: Callable[[Array], Any]) -> tuple[Any, ...]:
    """A pickle, and then the buffers of its arrays.

    Each array keeps its strides, as numpy's rounding can depend on them.
    """
    buffers: list[Any] = []

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> Any:
            if type(value) is not np.ndarray or value.dtype.hasobject or not value.size:
                return None
            owner = value
            while isinstance(owner.base, np.ndarray):
                owner = owner.base
            if not owner.flags.forc or owner.dtype.hasobject:
                return None
            is_large = owner.nbytes >= _LEAST_SHARED
            buffers.append(share(owner) if is_large else owner.tobytes("A"))
            offset = value.ctypes.data - owner.ctypes.data
            return len(buffers) - 1, value.shape, value.dtype.str, offset, value.strides

    file = io.BytesIO()
    Packer(file).dump(work)
    return file.getvalue(), *buffers


def _run_packed(packed: bytes, *buffers: Any) -> list[Any]:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, layout: Any) -> Array:
            index, shape, dtype, offset, strides = layout
            return np.ndarray(shape, dtype, buffers[index], offset, strides)

    function, tasks = Unpacker(io.BytesIO(packed)).load()
    return copy_context().run(_as_task, _run_here, function, tasks)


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
