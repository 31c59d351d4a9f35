"""Gaussian densities with several features, with distances from a matrix product.

As -|q - x|^2 / 2 = q.x - |x|^2 / 2 - |q|^2 / 2, BLAS does most of the work. That is
about three times as fast as direct sums, but the last digits depend on the batch.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..._arrays import chunks
from ..._data.points import Points
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN
from ..execution import TASK_SIZE, Execution
from ..interface import Product, ScaledSums

TILE_SIZE = 2**17  # fits the second-level cache, and threads seldom wait for the GIL
_SOURCES = 4096  # per tile, which leaves enough queries to pay for reading them
_TERMS = 4 * TASK_SIZE  # per task, which then takes as long as one of direct sums
# In bandwidths from the median. Up to here, cancellation costs under 1e-9.
_TRUSTED_RADIUS = 1000.0
# Above this many points, exponentials are single floats, which costs 2e-7. Without
# AVX-512, doubles take four times as long.
_MOST_IN_DOUBLES = 2000
_LEAST_EXPONENT = -80.0  # underflow is slow, and smaller terms add nothing
_controller = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Its own threads gain little on a tile, and would compete with joblib's."""
    return _controller().limit(limits=1, user_api="blas")


def log_row_sums(exponents: Array, precision: type = np.float32) -> Array:
    """As scipy's logsumexp, but several times as fast."""
    top = exponents.max(axis=1)
    terms: Array = np.empty(exponents.shape, precision)
    with np.errstate(over="ignore"):
        np.subtract(exponents, top[:, None], out=terms, casting="same_kind")
    np.maximum(terms, _LEAST_EXPONENT, out=terms)
    return np.log(np.exp(terms, out=terms).sum(axis=1), dtype=float) + top


class GramSums:
    """Answers only for the density itself, which must be the one product."""

    def __init__(self, points: Points, execution: Execution) -> None:
        self._points = points
        self._execution = execution
        self._centre = np.median(points.X, axis=0)

    def at(self, X: Array, h: Array, products: Sequence[Product]) -> ScaledSums:
        assert list(products) == [[GAUSSIAN.derivative_profile(0)] * len(h)]
        Q, Z = (
            np.clip((rows - self._centre) / h, -1e100, 1e100)
            for rows in (X, self._points.X)
        )
        halves = np.vecdot(Q, Q) / 2
        near = np.flatnonzero(halves < _TRUSTED_RADIUS**2 / 2)
        queries = np.c_[Q[near], np.ones(len(near))]
        sources = np.c_[Z, np.log(self._points.weights) - np.vecdot(Z, Z) / 2]
        blocks = [sources[part].T.copy() for part in chunks(len(Z), _SOURCES)]
        step = TILE_SIZE // blocks[0].shape[1]
        parts = list(chunks(len(near), step * max(_TERMS // (step * len(Z)), 1)))
        precision = np.float32 if len(Z) > _MOST_IN_DOUBLES else float
        with one_blas_thread():
            tasks = [(queries[part], blocks, precision) for part in parts]
            done = self._execution.map(_log_sums, tasks)

        result = ScaledSums(np.full((len(X), 1), np.nan), -halves)
        result.mantissas[near] = 1.0
        result.log_scale[:] -= len(h) / 2 * math.log(2 * math.pi)
        for part, logs in zip(parts, done, strict=True):
            result.log_scale[near[part]] += logs
        return result


def _log_sums(queries: Array, blocks: Sequence[Array], precision: type) -> Array:
    logs = np.empty((len(queries), len(blocks)))
    for k, block in enumerate(blocks):
        for rows in chunks(len(queries), TILE_SIZE // block.shape[1]):
            logs[rows, k] = log_row_sums(queries[rows] @ block, precision)
    return log_row_sums(logs, float)
