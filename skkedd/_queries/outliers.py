"""Leave-one-out scores of a plain Gaussian estimate.

`draws` are the estimate's distinct rows, as `independent_rows` gives them.
"""

import numpy as np

from .._data.points import Points
from .._model.plain import PlainEstimate
from .._sums.table.tiles import LeftOut
from .._typing import Array

# Subtracting a row's own kernel costs under a digit while it is at most this share.
_MOST_OWN = 0.8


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
