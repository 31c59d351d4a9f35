"""How many observations a Gaussian sum rests on, which says how noisy it is."""

import math

import numpy as np

from ..._data.points import Table
from ..._sums import Execution
from ..._sums.table.gaussian import GaussianSums
from ..._sums.table.tiles import GaussianKernels, LeftOut
from ..._typing import Array


def heights_and_counts(
    table: Table,
    h: float,
    X: Array,
    execution: Execution,
    left_out: LeftOut | None = None,
) -> tuple[Array, Array]:
    """At each row of X, the log-sum of round kernels, and Kish's (1965) count in it.

    The count is the square of the sum over the sum of the squares. The square of a
    Gaussian is a narrower Gaussian, so both are sums of the same kind.
    """
    kernels = GaussianKernels.of(table.X, table.weights, h)
    squared = GaussianKernels.of(table.X, table.weights * table.own, h / math.sqrt(2))
    heights = GaussianSums(kernels, execution).log_totals(X, left_out)
    log_squares = GaussianSums(squared, execution).log_totals(X, left_out)
    # Far from all rows, the difference of two huge logarithms is only rounding.
    log_counts = np.clip(2 * heights - log_squares, 0, math.log(table.effective_size))
    return heights, np.exp(log_counts)
