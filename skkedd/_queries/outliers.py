"""Leave-one-out scores of a Gaussian estimate, and the threshold for new rows.

`draws` are the estimate's distinct rows, as `independent_rows` gives them.
"""

import math

import numpy as np

from .._data.column_scales import ColumnScales
from .._data.points import Points
from .._model.plain import PlainEstimate
from .._sums.table.reductions import totals
from .._sums.table.tiles import GaussianKernels, LeftOut
from .._typing import Array
from .._warnings import warn

# Subtracting a row's own kernel costs under a digit while it is at most this share.
_MOST_OWN = 0.8
# Rows whose effect on the scales is measured. The median is taken, as it can jump.
_N_PROBES = 9
_ROUNDING = 1e-6  # of a score, which must not flag a row that ties with the threshold


def left_out_log_densities(estimate: PlainEstimate, draws: Points) -> Array:
    """The log-density at each distinct row, without that row's own draw."""
    bandwidth = estimate.bandwidth
    log_peak = (
        estimate.log_kernel_peak + bandwidth.log_shear - np.log(bandwidth.h).sum()
    )
    log_totals = np.empty(len(draws))
    redo = np.arange(len(draws))
    if estimate.n_features <= 2:
        # A grid takes linear time, but cannot leave a kernel out. So subtract it.
        log_totals = estimate.log_density(draws.X) - log_peak
        own_shares = np.exp(np.log(draws.own) - log_totals)
        log_totals += np.log1p(-np.minimum(own_shares, _MOST_OWN))
        redo = np.flatnonzero(own_shares > _MOST_OWN)
    if len(redo):
        left_out = LeftOut.own_rows(draws, redo)
        log_totals[redo] = estimate.components.left_out_log_totals(left_out)
    return log_totals + log_peak - np.log1p(-draws.own)


def distinct_ranks(X: Array) -> Array:
    """Each row's place among the sorted distinct ones."""
    order = np.lexsort(X.T[::-1])
    ranks = np.zeros(len(X), dtype=np.intp)
    ranks[order[1:]] = np.cumsum(np.any(X[order[1:]] != X[order[:-1]], axis=1))
    return ranks


def threshold_for_new_rows(
    estimate: PlainEstimate,
    draws: Points,
    scores: Array,
    share: float,
    scales: ColumnScales | None,
) -> float:
    """The score that this share of new rows will fall below.

    `scores` are the left-out ones. `scales` are those of the columns, if the bandwidth
    follows them.
    """
    n = draws.effective_size
    if (least := 1 / (n + 1)) > 2 * share:
        warn(
            f"contamination={share:g} is too small for {n:.0f} independent rows: about "
            f"{least:.1%} of new ones will score below them all, and be flagged. Fit "
            f"on {math.ceil(1 / share)} or more, or raise contamination."
        )
    # A new row falls below the k-th of n scores with the chance k / (n + 1). At numpy's
    # default quantile, 5% of 50 rows would flag 6.8% of new ones.
    level = max(share - (0.5 - share) / n, 0)
    counts = np.rint(draws.weights * estimate.sample.n).astype(np.intp)
    found = float(np.quantile(scores.repeat(counts), level, method="hazen")) - _ROUNDING
    if scales is None or len(draws) <= 2:
        return found
    nearest = np.argsort(np.abs(scores - found), kind="stable")[:_N_PROBES]
    gains = [
        scores[row] - _score_as_new(estimate, draws, scales, row) for row in nearest
    ]
    return found - float(np.median(gains))


def _score_as_new(
    estimate: PlainEstimate, draws: Points, scales: ColumnScales, row: int
) -> float:
    """A row's left-out score if the columns had been scaled without it: the jackknife.

    A training row widens the scale of the columns in which it is extreme, which raises
    its score. A new row does not.
    """
    weight = draws.own[row] * estimate.sample.rows.total
    log_changes = scales.log_changes_without(draws.X[row], weight)
    # A change that all columns share is undone when the kernel's size is chosen.
    h = estimate.bandwidth.h * np.exp(log_changes - log_changes.mean())
    kernels = GaussianKernels.of(draws.X, draws.weights, h, is_exact=True)
    rows = np.array([row])
    log_total = totals(
        np.float64, kernels, draws.X[rows], LeftOut.own_rows(draws, rows)
    ).log()
    log_peak = estimate.log_kernel_peak - np.log(h).sum()
    return log_total.item() + log_peak - math.log1p(-draws.own[row])
