"""Exact sums of product kernels at queries with several features."""

import math
from collections.abc import Sequence
from functools import cache
from typing import cast

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._typing import Array
from ..kernels._profiles import MIN_EXPONENT, GaussianProfile, Profile
from .points import Points, chunks
from .scaled import Product, ScaledSums
from .workers import TASK_SIZE, Workers

_TILE_SIZE = 2**16
_NEARBY_QUERIES = 64


def tile_sums(
    points: Points, X: Array, h: Array, products: Sequence[Product], workers: Workers
) -> ScaledSums:
    is_gaussian = isinstance(products[0][0], GaussianProfile)
    # In tree order, consecutive queries share most of a compact kernel's points.
    order = np.arange(len(X)) if is_gaussian else KDTree(X / h).indices
    rows_per_task = max(TASK_SIZE // len(points), _NEARBY_QUERIES)
    parts = [order[part] for part in chunks(len(X), rows_per_task)]
    function = _gaussian_sums if is_gaussian else _compact_sums
    done = workers.map(function, [(points, X[rows], h, products) for rows in parts])
    result = ScaledSums.zeros(len(X), len(products))
    for rows, sums in zip(parts, done, strict=True):
        result.put(rows, sums)
    return result


def gaussian_tile(
    points: Points, X: Array, spread: Array, own: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """Weight times exp(-distance^2 / 2) by query and point, and each row's log scale.

    Rows are scaled so that the exponential is 1 at the nearest point. If the queries
    are points, `own` holds their indices and the weights that they keep for themselves.
    """
    exponent = cdist(X, points.X, "sqeuclidean", w=0.5 / spread**2)
    if own is not None:
        exponent[np.arange(len(X)), own[0]] = np.where(own[1] > 0, 0.0, np.inf)
    nearest = np.minimum(exponent.min(axis=1), np.finfo(float).max / 4)
    np.subtract(nearest[:, None], exponent, out=exponent)
    np.maximum(exponent, MIN_EXPONENT / 2, out=exponent)
    terms = np.exp(exponent, out=exponent)
    terms *= points.weights
    if own is not None:
        terms[np.arange(len(X)), own[0]] = own[1]
    return terms, -nearest


def _gaussian_sums(
    points: Points, X: Array, h: Array, products: Sequence[Sequence[GaussianProfile]]
) -> ScaledSums:
    result = ScaledSums.zeros(len(X), len(products))
    spread = h * [profile.width for profile in products[0]]
    flat = [
        math.prod(p.at_zero for p in product if not p.order) for product in products
    ]
    needs_factors = any(p.order for product in products for p in product)
    columns = np.ascontiguousarray(points.X.T) if needs_factors else points.X.T
    for rows in chunks(len(X), _TILE_SIZE // len(points)):
        envelope, result.log_scale[rows] = gaussian_tile(points, X[rows], spread)

        @cache
        def factor(k: int, profile: GaussianProfile, rows: slice = rows) -> Array:
            u = (X[rows, k, None] - columns[k]) / h[k]
            # The envelope has a floor, which a far point's factor must not lift.
            limit = np.sqrt(-2 * result.log_scale[rows, None]) + 40
            return cast(Array, profile.factor(np.clip(u, -limit, limit, out=u)))

        with np.errstate(over="ignore", invalid="ignore"):
            for j, product in enumerate(products):
                factors = [factor(k, p) for k, p in enumerate(product) if p.order]
                script = ",".join(["ij"] * (len(factors) + 1)) + "->i"
                sums = np.einsum(script, envelope, *factors)
                result.mantissas[rows, j] = flat[j] * sums
    return result


def _compact_sums(
    points: Points, X: Array, h: Array, products: Sequence[Sequence[Profile]]
) -> ScaledSums:
    result = ScaledSums.zeros(len(X), len(products))
    radius = h * max(p.reach for product in products for p in product) * (1 + 1e-9)
    for rows in chunks(len(X), _NEARBY_QUERIES):
        queries = X[rows]
        low, high = queries.min(axis=0), queries.max(axis=0)
        starts, stops = points.within(np.array([low[0], high[0]]), radius[0])
        near = np.arange(starts[0], stops[1])
        for k in range(1, points.n_features):
            column = points.X[near, k]
            near = near[
                (low[k] - column <= radius[k]) & (column - high[k] <= radius[k])
            ]
        for part in chunks(len(near), _TILE_SIZE // _NEARBY_QUERIES):
            sources = points.X[near[part]]
            scaled = (queries - low) / radius, (sources - low) / radius
            # Boxes are mostly empty, so find the pairs in reach before any kernel.
            query, source = np.nonzero(cdist(*scaled, "chebyshev") <= 1 + 1e-6)
            u = ((queries[query] - sources[source]) / h).T
            factor = cache(lambda k, profile, u=u: profile(u[k]))
            for j, product in enumerate(products):
                terms = points.weights[near[part]][source]
                for k, profile in enumerate(product):
                    terms = terms * factor(k, profile)
                result.mantissas[rows, j] += np.bincount(query, terms, len(queries))
    return result
