"""Derivative orders: an int is every partial of that order, a tuple is one."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from .parameters import check_output_size
from .typing import Array, Order, Partial

_MAX_PARTIALS = 100_000  # listing more takes seconds, before any sum


def total_order(order: Order) -> int:
    return order if isinstance(order, int) else sum(order)


def highest_order(order: Order) -> int:
    """The most derivatives that are taken along one feature."""
    return order if isinstance(order, int) else max(order)


def partials(order: Order, n_features: int) -> list[Partial]:
    """The distinct partial derivatives, as the order along each feature."""
    if not isinstance(order, int):
        return [order]
    if (count := math.comb(n_features + order - 1, order)) > _MAX_PARTIALS:
        raise ValueError(
            f"deriv_order={order} is too large for {n_features} features: it has "
            f"{count:.3g} distinct partials. Pass a tuple to ask for one of them."
        )
    choices = combinations_with_replacement(range(n_features), order)
    counts = (
        np.bincount(np.array(axes, int), minlength=n_features) for axes in choices
    )
    return [tuple(count.tolist()) for count in counts]


def multiplicity(partial: Partial, order: Order) -> int:
    """How often a partial appears in the derivative."""
    if not isinstance(order, int):
        return 1
    return math.factorial(order) // math.prod(map(math.factorial, partial))


def check_tensor_size(n_rows: int, order: Order, n_features: int) -> None:
    check_output_size(
        n_rows * (float(n_features) ** order if isinstance(order, int) else 1),
        "Evaluate fewer points at a time, or pass a tuple as deriv_order for a single "
        "partial derivative.",
    )


def as_tensor(values: Array, order: Order, n_features: int) -> Array:
    """Arrange one column per distinct partial as (m,) or (m,) + (d,) * order."""
    if values.shape[1] == 1:
        return values[:, 0]
    assert isinstance(order, int)
    # Partials are told apart by their sorted lists of features, one digit at a time.
    columns = np.zeros((), dtype=np.intp)
    lower: list[tuple[int, ...]] = [()]
    for level in range(1, order + 1):
        current = list(combinations_with_replacement(range(n_features), level))
        number = {axes: k for k, axes in enumerate(current)}
        step = [
            [number[tuple(sorted((*axes, k)))] for k in range(n_features)]
            for axes in lower
        ]
        columns = np.array(step)[columns]
        lower = current
    return values[:, columns]


def gradient_columns(wanted: Sequence[Partial]) -> list[int]:
    """Their places in a table of the density and then its slope along each feature."""
    return [each.index(1) + 1 if any(each) else 0 for each in wanted]
