"""The score below which a row is an outlier.

`scores` are those of the distinct training rows, each without its own row. Together
they stand for n observations.
"""

import math

import numpy as np

from ..._core.warnings import FewRowsWarning, warn
from ..._data.points import Points

_ROUNDING = 1e-6  # of a score, which must not flag a row that ties with the threshold
# The share of clean rows that "auto" aims to flag. Real tails are often heavier than
# the fitted one, so this is well below the share that users would mind.
_CLEAN_SHARE = 3e-4
# The tail is measured between these quantiles, where outliers cannot move it.
_TAIL_SHARES = (0.1, 0.25)


def threshold(
    scores: Points, n: float, share: float | None, for_new_rows: bool
) -> float:
    """That below which this share of rows lie. None asks for the tail fit."""
    if share is None:
        return tail_threshold(scores, n)
    find = threshold_for_new_rows if for_new_rows else quantile_threshold
    return find(scores, n, share)


def quantile_threshold(scores: Points, n: float, share: float) -> float:
    """That below which this share of the n training rows lie."""
    return scores.in_order().quantiles(np.array([share]), n).item() - 1e-12


def threshold_for_new_rows(scores: Points, n: float, share: float) -> float:
    """That below which this share of new rows will fall."""
    n_draws = scores.effective_size
    if (least := 1 / (n_draws + 1)) > 2 * share:
        warn(
            FewRowsWarning,
            f"contamination={share:g} is too small for {n_draws:.0f} independent rows: "
            f"about {least:.1%} of new ones will score below them all, and be flagged. "
            f"Fit on {math.ceil(1 / share)} or more, or raise contamination.",
        )
    # A new row falls below the k-th of n scores with the chance k / (n + 1). At numpy's
    # default quantile, 5% of 50 rows would flag 6.8% of new ones.
    rank = (share - (0.5 - share) / n_draws) * n - 0.5  # counted from 0
    return quantile_threshold(scores, n, max(rank, 0) / (n - 1)) - _ROUNDING


def tail_threshold(scores: Points, n: float) -> float:
    """From an exponential fit to the low scores: peaks over threshold (Coles 2001).

    Rows where a density is e times lower are about e times rarer, times the growth of
    the volume that they fill. So the scale of the tail is at least 1.
    """
    outer, inner = _TAIL_SHARES
    low, high = scores.in_order().quantiles(np.array(_TAIL_SHARES), n)
    scale = max((high - low) / math.log(inner / outer), 1)
    return float(low - scale * math.log(outer / _CLEAN_SHARE))
