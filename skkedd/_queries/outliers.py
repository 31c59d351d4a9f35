"""The detector's scores and surprises, above all under a plain Gaussian estimate.

`draws` are the estimate's distinct rows, as `independent_rows` gives them.
"""

from dataclasses import replace

import numpy as np

from .._data.points import Points
from .._data.repeats import independent_rows
from .._model.columns.numeric_view import NumericView
from .._model.outliers.model import OutlierModel
from .._model.outliers.pool import Pool, PoolMember, SingleRows
from .._model.plain import PlainEstimate
from .._model.tabular.mixture import MixedComponents
from .._sums.table.tiles import LeftOut
from .._typing import Array

# Subtracting a row's own kernel costs under a digit while it is at most this share.
_MOST_OWN = 0.8


def scores_of_new_rows(
    model: OutlierModel | None,
    estimate: PlainEstimate,
    view: NumericView | None,
    values: Array,
) -> Array:
    """By the model if there is one. Estimators from earlier releases have no view."""
    if model is not None:
        return model.scores(values)
    return estimate.log_density(values if view is None else view.matrix(values))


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


def plain_surprises(
    estimate: PlainEstimate, X: Array, own: Array | None, owners: Array, n_columns: int
) -> Array:
    """As `OutlierModel.surprises`. `owners` has the column of each feature."""
    draws = independent_rows(estimate.sample)
    components = replace(estimate.components, table=draws)
    kernels = MixedComponents(components, np.empty((len(draws), 0), np.intp), ())
    estimates = SingleRows((PoolMember((kernels,), np.ones(1)),), draws)
    pool = Pool.of(estimates, draws, np.arange(len(draws)))
    masks = owners == np.arange(n_columns)[:, None]
    return pool.rises(X.clip(-1e100, 1e100), own, masks)
