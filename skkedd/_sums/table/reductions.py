"""What to make of a tile of Gaussian terms: totals, gradients, or any derivatives.

Each function takes the kernels, the queries X of shape (n_queries, d), and a `LeftOut`
or None. Derivatives are in units of h, and leave out the factor (2 pi)^(-d / 2).
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._data.points import Table, is_uniform
from ..._typing import Array, Partial
from ...kernels._profiles import hermite
from ..scaled import ScaledSums
from .mixed import MixedKernels, MixedShapedKernels
from .tiles import GaussianKernels, LeftOut, exponentiate, row_sums

Reduction: TypeAlias = Callable[[GaussianKernels, Array, LeftOut | None], ScaledSums]

_KEPT_FACTORS = 256  # tiles, which take 128 MiB


def totals(
    dtype: type,
    kernels: GaussianKernels | MixedKernels | MixedShapedKernels,
    X: Array,
    left_out: LeftOut | None,
) -> ScaledSums:
    result = ScaledSums.zeros(len(X), 1)
    for rows, log_terms in kernels.log_tiles(X, left_out):
        terms, result.log_scale[rows] = exponentiate(log_terms, dtype)
        result.mantissas[rows, 0] = row_sums(terms)
    return result


def totals_and_gradients(
    kernels: GaussianKernels, X: Array, left_out: LeftOut | None
) -> ScaledSums:
    """The total, then the slope along each feature, from weighted means of centres."""
    result = ScaledSums.zeros(len(X), 1 + X.shape[1])
    Z = kernels.standardised(X)
    for rows, log_terms in kernels.log_tiles(X, left_out):
        terms, result.log_scale[rows] = exponentiate(log_terms)
        result.mantissas[rows, 0] = row_sums(terms)
        terms *= kernels.sizes**-2.0
        pulls = terms @ kernels.offsets  # (rows, d)
        result.mantissas[rows, 1:] = pulls - row_sums(terms)[:, None] * Z[rows]
    return result


def derivatives(
    wanted: Sequence[Partial],
    kernels: GaussianKernels,
    X: Array,
    left_out: LeftOut | None,
) -> ScaledSums:
    """Each derivative of a Gaussian is the Gaussian times a Hermite polynomial."""
    result = ScaledSums.zeros(len(X), len(wanted))
    columns = np.ascontiguousarray(kernels.centres.T)  # (d, n_kernels)
    sizes = kernels.sizes[0] if is_uniform(kernels.sizes) else kernels.sizes
    # For each partial, the features that it has a factor for, with their orders.
    needs = [[(k, r) for k, r in enumerate(partial) if r] for partial in wanted]
    for rows, log_terms in kernels.log_tiles(X, left_out):
        terms, log_scale = exponentiate(log_terms)
        result.log_scale[rows] = log_scale
        # The terms have a floor, which the polynomial of a far kernel must not lift.
        nearest = np.sqrt(2 * np.maximum(kernels.log_heights.max() - log_scale, 0))
        limit = nearest[:, None] + 40

        @lru_cache(_KEPT_FACTORS)
        def factor(k: int, r: int, rows: slice = rows, limit: Array = limit) -> Array:
            u = (columns[k] - X[rows, k, None]) / (kernels.h[k] * sizes)
            values = hermite(r, np.clip(u, -limit, limit, out=u))
            return np.multiply(values, sizes**-r, out=values)

        with np.errstate(over="ignore", invalid="ignore"):
            for sums, need in zip(result.mantissas.T, needs, strict=True):
                factors = [factor(k, r) for k, r in need]
                script = ",".join(["ij"] * (len(factors) + 1)) + "->i"
                sums[rows] = np.einsum(script, terms, *factors)
    return result


def totals_and_squares(
    kernels: GaussianKernels, X: Array, left_out: LeftOut | None
) -> ScaledSums:
    """The total, then for each feature the sum of the terms times (x - centre)^2 / h^2.

    Those are the total's derivatives by log h, for kernels of size 1.
    """
    result = ScaledSums.zeros(len(X), 1 + X.shape[1])
    columns = np.ascontiguousarray(kernels.centres.T)  # (d, n_kernels)
    for rows, log_terms in kernels.log_tiles(X, left_out):
        terms, result.log_scale[rows] = exponentiate(log_terms)
        result.mantissas[rows, 0] = row_sums(terms)
        for k, column in enumerate(columns):
            u = (X[rows, k, None] - column) / kernels.h[k]
            result.mantissas[rows, 1 + k] = np.einsum("ij,ij,ij->i", u, u, terms)
    return result


class Responsibilities(NamedTuple):
    """Sums of r[i, j], the share that kernel j has in the total at query i."""

    log_totals: Array  # (n_queries,)
    means: Array  # (n_queries, k): over j, of r times the values of the kernels
    usage: Array  # (n_kernels,): over i, of r times the weights of the queries
    matches: Array  # (n_queries, c): over j with the query's level in a column


def responsibilities(
    kernels: MixedKernels,
    queries: Table,
    left_out: LeftOut,
    values: Array,
    log_background: Array,
) -> Responsibilities:
    """The sums of an E-step. They need all kernels in one tile, so a few thousand.

    `values` has the shape (n_kernels, k). `log_background` is one more term in each
    query's total, which takes its share of the responsibility.
    """
    log_totals = np.empty(len(queries))
    means = np.empty((len(queries), values.shape[1]))
    usage = np.zeros(len(kernels))
    matches = np.empty((len(queries), len(kernels.transitions)))
    for rows, log_terms in kernels.log_tiles(queries.X, left_out):
        terms, log_scale = exponentiate(log_terms)
        of_kernels = np.log(row_sums(terms)) + log_scale
        log_totals[rows] = np.logaddexp(of_kernels, log_background[rows])
        to_shares = np.exp(log_scale - log_totals[rows])
        means[rows] = to_shares[:, None] * (terms @ values)
        usage += (queries.weights[rows] * to_shares) @ terms
        matching = kernels.matching_sums(queries.X[rows], terms)
        matches[rows] = to_shares[:, None] * matching
    return Responsibilities(log_totals, means, usage, matches)
