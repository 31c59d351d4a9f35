"""Exact sums of product kernels at queries with several features."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, cast

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._arrays import chunks
from ..._data.points import Points
from ..._typing import Array
from ...kernels._profiles import MIN_EXPONENT, GaussianProfile
from ..execution import TASK_SIZE, Execution
from ..interface import Product, ScaledSums

_TILE_SIZE = 2**16  # a tile and one temporary fit the second-level cache
_NEARBY_QUERIES = 64  # enough to pay for finding the points in a box around them
_KEPT_FACTORS = 256  # tiles, which take 128 MiB
_MAX_TREE_FEATURES = 8  # with more, a k-d tree is no faster than trying every point


def tile_sums(
    points: Points,
    X: Array,
    h: Array,
    products: Sequence[Product],
    execution: Execution,
) -> ScaledSums:
    is_gaussian = isinstance(products[0][0], GaussianProfile)
    function = _gaussian_sums if is_gaussian else _compact_sums
    size = max(TASK_SIZE // len(points), _NEARBY_QUERIES)
    if (radii := _radii(points, X, h, products)) is None:
        parts: list = list(chunks(len(X), size))
        done = execution.map(function, [(points, X[p], h, products) for p in parts])
    else:  # in tree order, consecutive queries share most points
        order = KDTree(np.clip(X / h, -1e150, 1e150)).indices
        parts = [order[part] for part in chunks(len(X), size)]
        tasks = [(function, points, X[p], radii[p], h, products) for p in parts]
        done = execution.map(_sums_nearby, tasks)
    result = ScaledSums.zeros(len(X), len(products))
    for rows, sums in zip(parts, done, strict=True):
        result.put(rows, sums)
    return result


def _radii(
    points: Points, X: Array, h: Array, products: Sequence[Product]
) -> Array | None:
    """In bandwidths, how far points matter to each query; None if not worth it."""
    first = products[0][0]
    reach = max(p.reach for product in products for p in product)
    if not isinstance(first, GaussianProfile):
        return np.full(len(X), reach * (1 + 1e-9))
    if len(X) < _NEARBY_QUERIES or points.n_features > _MAX_TREE_FEATURES:
        return None
    if np.prod(1 / np.maximum(np.ptp(points.X, axis=0) / (2 * reach * h), 1)) > 0.1:
        return None
    # Far from the data, a term is negligible only relative to the nearest one.
    gaps = KDTree(points.X / h).query(np.clip(X / h, -1e150, 1e150))[0]
    margin = reach**2 - 2 * first.width**2 * np.log(points.weights.min())
    rounding = 1e-9 * gaps + 1e-15 * np.abs(X / h).max(axis=1)
    return np.hypot(gaps, np.sqrt(margin)) + rounding


def _sums_nearby(
    function: Callable[..., ScaledSums],
    points: Points,
    X: Array,
    radii: Array,
    h: Array,
    products: Sequence[Product],
) -> ScaledSums:
    """Sum for each few queries over just the points in a box around them."""
    result = ScaledSums.zeros(len(X), len(products))
    for rows in chunks(len(X), _NEARBY_QUERIES):
        low = X[rows].min(axis=0)
        high = X[rows].max(axis=0)
        radius = radii[rows].max() * h
        starts, stops = points.within(np.array([low[0], high[0]]), radius[0])
        near = np.arange(starts[0], stops[1])
        for k in range(1, points.n_features):
            x = points.X[near, k]
            near = near[(low[k] - x <= radius[k]) & (x - high[k] <= radius[k])]
        if len(near):
            result.put(rows, function(points.take(near), X[rows], h, products))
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


def gaussian_shifts(points: Points, X: Array, h: Array) -> Array:
    """The mean shift at each row, in bandwidths, as a matrix product."""
    centre = points.X[len(points) // 2]
    offsets = points.X - centre
    shifts = centre - X
    for rows in chunks(len(X), max(_TILE_SIZE // len(points), 16)):
        terms = gaussian_tile(points, X[rows], h)[0]
        shifts[rows] += terms @ offsets / terms.sum(axis=1, keepdims=True)
    return shifts / h


def _gaussian_sums(
    points: Points, X: Array, h: Array, products: Sequence[Sequence[GaussianProfile]]
) -> ScaledSums:
    result = ScaledSums.zeros(len(X), len(products))
    spread = h * [profile.width for profile in products[0]]
    # The normalising constant goes into the log scale: with 800 features it underflows.
    inverse_heights = math.sqrt(2 * math.pi) * spread / h
    derived = [[(k, p) for k, p in enumerate(one) if p.order] for one in products]
    undone = [inverse_heights[[k for k, _ in one]].prod() for one in derived]
    columns = np.ascontiguousarray(points.X.T) if any(derived) else points.X.T
    for rows in chunks(len(X), _TILE_SIZE // len(points)):
        envelope, result.log_scale[rows] = gaussian_tile(points, X[rows], spread)

        @lru_cache(_KEPT_FACTORS)
        def factor(k: int, profile: GaussianProfile, rows: slice = rows) -> Array:
            u = (X[rows, k, None] - columns[k]) / h[k]
            # The envelope has a floor, which a far point's factor must not lift.
            limit = np.sqrt(-2 * result.log_scale[rows, None]) + 40
            return cast(Array, profile.factor(np.clip(u, -limit, limit, out=u)))

        with np.errstate(over="ignore", invalid="ignore"):
            for j, one in enumerate(derived):
                factors = [factor(k, p) for k, p in one]
                script = ",".join(["ij"] * (len(factors) + 1)) + "->i"
                sums = np.einsum(script, envelope, *factors)
                result.mantissas[rows, j] = undone[j] * sums
    result.log_scale[:] -= np.log(inverse_heights).sum()
    return result


def _compact_sums(
    points: Points, X: Array, h: Array, products: Sequence[Product]
) -> ScaledSums:
    result = ScaledSums.zeros(len(X), len(products))
    radius = h * max(p.reach for product in products for p in product)
    # A kernel's height goes into the log scale, as its 2,000th power underflows.
    heights = [p.at_zero or 1.0 for p in products[0]]
    result.log_scale[:] = np.log(np.abs(heights)).sum()
    has_partner = np.zeros(len(X), bool)
    for part in chunks(len(points), _TILE_SIZE // (2 * len(X))):
        sources = points.X[part]
        weights = points.weights[part]
        scaled = (X - sources[0]) / radius, (sources - sources[0]) / radius
        slack = 1e-9 + 1e-15 * np.abs(scaled[1]).max()
        distances = cdist(*scaled, "chebyshev")
        pairs = np.flatnonzero(distances <= 1 + slack)
        has_partner |= distances.min(axis=1) < 1 - slack
        # If most pairs are out of reach, list the others before using the kernel.
        query: Any = np.s_[:, None]
        source: Any = np.s_[:]
        if is_sparse := 2 * len(pairs) < len(X) * len(sources):
            query, source = np.divmod(pairs, len(sources))
        terms = [weights[source]] * len(products)
        for k, (x, column) in enumerate(zip(X.T, sources.T.copy(), strict=True)):
            u = (x[query] - column[source]) / h[k]
            factors = {
                p: p(u) * (1 / abs(heights[k]))
                for p in {product[k] for product in products}
            }
            terms = [t * factors[p[k]] for t, p in zip(terms, products, strict=True)]
        for total, term in zip(result.mantissas.T, terms, strict=True):
            total += np.bincount(query, term, len(X)) if is_sparse else term.sum(axis=1)
    is_density = all(p.at_zero > 0 for p in products[0])
    if (
        is_density
        and len(h) > 16
        and np.any(np.abs(result.mantissas[has_partner, 0]) < 1e-290)
    ):
        raise ValueError(
            f"The product of {len(h)} compact kernels underflows a float. Use "
            "kernel='gaussian', or fewer features."
        )
    return result
