"""The Gaussian density at each row of its sample, without that row."""

import math

import numpy as np

from .._arrays import chunks
from .._data.points import Points
from .._model.plain import Estimate
from .._sums.table.gram import TILE_SIZE
from .._sums.table.tiles import gaussian_tile
from .._typing import Array

# Subtracting a row's own kernel costs under a digit while it is at most this share.
_MOST_OWN = 0.8


def left_out_log_densities(estimate: Estimate, left_out: Array) -> Array:
    """For each distinct row of a counted sample, which loses the weight `left_out`."""
    points = estimate.sample.rows.sorted
    bandwidth = estimate.bandwidth
    log_peak = bandwidth.log_height - bandwidth.log_determinant
    if estimate.factor is not None:
        log_peak -= np.log(np.diag(estimate.factor)).sum()
    logs = estimate.log_density(points.X) - log_peak
    own_shares = np.exp(np.log(left_out) - logs)
    logs += np.log1p(-np.minimum(own_shares, _MOST_OWN))

    whitened = Points(estimate.kernel_coordinates(points.X), points.weights, points.own)
    kept = points.weights - left_out
    unit = np.ones(points.n_features)

    def of_others(rows: Array) -> Array:
        own = rows, kept[rows]
        terms, log_scale = gaussian_tile(whitened, whitened.X[rows], unit, own)
        return np.log(terms.sum(axis=1)) + log_scale

    redo = np.flatnonzero(own_shares > _MOST_OWN)
    tasks = [(redo[p],) for p in chunks(len(redo), math.ceil(TILE_SIZE / len(points)))]
    if tasks:
        logs[redo] = np.concatenate(estimate.execution.map(of_others, tasks))
    return logs + log_peak - np.log1p(-left_out)


def distinct_ranks(X: Array) -> Array:
    """Each row's place among the sorted distinct ones."""
    order = np.lexsort(X.T[::-1])
    ranks = np.zeros(len(X), dtype=np.intp)
    ranks[order[1:]] = np.cumsum(np.any(X[order[1:]] != X[order[:-1]], axis=1))
    return ranks
