"""The score below which a given share of new rows will fall."""

import math
from dataclasses import replace

import numpy as np

from .._data.rows import Rows
from .._data.table import column_units
from .._model.plain import Estimate
from .._sums.table.tiles import gaussian_tile
from .._typing import Array
from .._warnings import warn

# Rows whose effect on the spreads is measured. The median is taken, as it can jump.
_PROBES = 9
# The effect falls as 1 / n, and measuring it sorts every column.
_MOST_ROWS = 5000
_ROUNDING = 1e-6  # of a score, which must not flag a row that ties with the threshold


def threshold_for_new_rows(
    estimate: Estimate, scores: Array, left_out: Array, share: float, unit: Array | None
) -> float:
    """From the leave-one-out scores of the distinct rows.

    `unit` has the spreads of the columns, if the bandwidth follows them.
    """
    points = estimate.sample.rows.sorted
    n = 1 / (points.weights @ left_out)  # independent rows
    if (least := 1 / (n + 1)) > 2 * share:
        warn(
            f"contamination={share:g} is too small for {n:.0f} independent rows: about "
            f"{least:.1%} of new ones will score below them all, and be flagged. Fit "
            f"on {math.ceil(1 / share)} or more, or raise contamination."
        )
    # A new row falls below the k-th of n scores with the chance k / (n + 1). At numpy's
    # default quantile, 5% of 50 rows would flag 6.8% of new ones.
    level = max(share - (0.5 - share) / n, 0)
    counts = np.rint(points.weights * estimate.sample.n).astype(np.intp)
    found = float(np.quantile(scores.repeat(counts), level, method="hazen")) - _ROUNDING
    if unit is None or not 2 < len(points) <= _MOST_ROWS:
        return found
    nearest = np.argsort(np.abs(scores - found), kind="stable")[:_PROBES]
    return found - float(np.median(_gains(estimate, left_out, unit, nearest)))


def _gains(
    estimate: Estimate, left_out: Array, unit: Array, rows: Array
) -> list[float]:
    """How much each row's score gains as it widens the units of the columns.

    A new row has no such gain. This is the jackknife of a bandwidth that follows them.
    """
    sample, points = estimate.sample, estimate.sample.rows.sorted
    gains = []
    for row in rows[:, None]:
        weights = points.weights.copy()
        weights[row] -= left_out[row]
        others = Rows(points.X, weights * sample.n, True).take(weights > 0)
        change = np.log(column_units(replace(sample, rows=others)).spread / unit)
        logs = []
        # What all columns share is undone when the kernel's size is chosen.
        for h in estimate.h, estimate.h * np.exp(change - change.mean()):
            terms, shift = gaussian_tile(points, points.X[row], h, (row, weights[row]))
            logs.append(np.log(terms.sum()) + shift[0])
        gains.append(logs[0] - logs[1])
    return gains
