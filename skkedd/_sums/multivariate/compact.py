"""Exact sums of compact product kernels at queries with several features."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._core.arrays import TILE_SIZE, ScaledSums, chunks
from ..._core.typing import Array
from ..._data.points import SortedPoints
from ...kernels._profiles import Profile
from ..execution import Execution, rows_per_task

# One profile per feature; the summand is their product.
Product: TypeAlias = Sequence[Profile]

_NEARBY_QUERIES = 64  # enough to pay for finding the points in a box around them


def compact_sums(
    points: SortedPoints,
    X: Array,
    h: Array,
    products: Sequence[Product],
    execution: Execution,
) -> ScaledSums:
    """Sum each product at each row of X."""
    # A box of the kernel's size holds about this share of the points.
    share = np.minimum(2 * h / np.maximum(np.ptp(points.X, axis=0), h), 1).prod()
    execution.announce(len(X), share * len(points))
    # In the order of a k-d tree, consecutive queries share most points.
    order = KDTree(np.clip(X / h, -1e150, 1e150)).indices
    size = max(rows_per_task(len(X), len(points)), _NEARBY_QUERIES)
    parts = [order[part] for part in chunks(len(X), size)]
    tasks = [(points, X[rows], h, products) for rows in parts]
    done = execution.map(_sums_nearby, tasks)
    return ScaledSums.assembled((len(X), len(products)), parts, done)


def _sums_nearby(
    points: SortedPoints, X: Array, h: Array, products: Sequence[Product]
) -> ScaledSums:
    """Sum for each few queries over just the points in a box around them."""
    result = ScaledSums.zeros(len(X), len(products))
    radius = h * max(p.reach for product in products for p in product) * (1 + 1e-9)
    for rows in chunks(len(X), _NEARBY_QUERIES):
        low = X[rows].min(axis=0)
        high = X[rows].max(axis=0)
        starts, stops = points.within(np.array([low[0], high[0]]), radius[0])
        near = np.arange(starts[0], stops[1])
        for k in range(1, points.n_features):
            x = points.X[near, k]
            near = near[(low[k] - x <= radius[k]) & (x - high[k] <= radius[k])]
        if len(near):
            result.put(rows, _product_sums(points.take(near), X[rows], h, products))
    return result


def _product_sums(
    points: SortedPoints, X: Array, h: Array, products: Sequence[Product]
) -> ScaledSums:
    """Over all the points."""
    result = ScaledSums.zeros(len(X), len(products))
    radius = h * max(p.reach for product in products for p in product)
    # A kernel's height goes into the log scale, as its 2,000th power underflows.
    heights = [p.at_zero or 1.0 for p in products[0]]
    result.log_scale[:] = np.log(np.abs(heights)).sum()
    has_partner = np.zeros(len(X), bool)
    for part in chunks(len(points), TILE_SIZE // (2 * len(X))):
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
