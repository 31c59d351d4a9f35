"""The two estimates whose mean log-density is the detector's score.

One has wide, round kernels, and finds rows that are far from the rest. The other has
the kernels of the greatest likelihood, and finds rows that break a relation between
columns. Their mean ranks outliers better than either (benchmarks/outliers.py).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data.points import Table
from ..._data.support import Support
from ..._data.thinning import (
    thinned,
    thinned_by_group,
    thinned_with_index,
)
from ..._model.adaptive.column import Column
from ..._model.adaptive.transformation import Transformation
from ..._model.bandwidth import Bandwidth
from ..._model.components import Components
from ..._model.features import Features
from ..._model.outliers.encoding import Encoding
from ..._model.outliers.model import OutlierModel
from ..._model.outliers.pool import Pool, View
from ..._sums import Execution
from ..._sums.table.gaussian import GaussianSums
from ..._sums.table.tiles import GaussianKernels
from ..._typing import Array
from ..table.kernel_search import Freedom, Rounding
from ..table.neighbourhood import outlier_bandwidth
from ..tabular import transformations
from ..tabular.kernels import place_kernels, search_kernels
from ..tabular.training_rows import TrainingRows
from .labels import level_codes, with_thin_tails
from .numbers import number_scales

# In deviations of a column. Ties and exact relations would shrink kernels without end.
_NARROWEST = 0.1
# The same for the wide kernels. Finer ones make the scores of ordinary tails noisy.
_LEAST_WIDE = 0.5
# The weight of the learned kernels. It is half that with this many rows to a column, as
# a few outliers then shape those kernels themselves (benchmarks/outliers.py).
_MOST_TRUST = 0.6
_ROWS_PER_COLUMN = 15
_N_PROBES = 32  # rows, which give the effect of a gap to about 0.1
_PILOT_SIZE = 256  # kernels, which show whether a row lies in the bulk
# The rarest rows of a large table fall into strata, at these shares of the rows. Each
# stratum gets at least a sixteenth of the kernels, so that small far groups keep some.
_STRATA = (0.0003, 0.003, 0.03)


class OutlierFit(NamedTuple):
    model: OutlierModel
    own: Array  # for each row, the index of its kernel, or -1
    kernels: Table  # the rows that have one, in compact form
    h: Array  # (n_columns,): of the wide kernel, at each number's centre; else NaN


def fit_outliers(
    features: Features, rows: Table, most: int, execution: Execution
) -> OutlierFit:
    """`rows` are distinct, and at most about `most` of them get a kernel."""
    numbers = number_scales(features, rows)
    kernels, index = _kernel_rows(Encoding(numbers, {}), rows, most, execution)
    labels = level_codes(features, rows, index)
    encoding = Encoding(numbers, labels)
    encoded = replace(kernels, X=encoding.encode(kernels.X)[0])
    codes = encoded.X[:, len(numbers) :]
    codes[:, np.isnan(codes).all(axis=0)] = 0  # a stand-in, which no query will have
    n_codes = (np.nanmax(codes, axis=0).astype(int) + 1).tolist()
    pool = _pool(encoded, len(numbers), n_codes, execution)

    own = np.full(len(rows), -1)
    own[index] = np.arange(len(index))
    h = np.full(rows.n_features, np.nan)
    scales = [each.column.scale for each in numbers.values()]
    h[list(numbers)] = pool.views[0].parts[0].numbers.bandwidth.h * scales
    return OutlierFit(OutlierModel(encoding, pool), own, kernels, h)


def _kernel_rows(
    numbers: Encoding, rows: Table, most: int, execution: Execution
) -> tuple[Table, Array]:
    """A sample that is stratified by how rare the rows are."""
    if len(rows) <= most:
        return rows, np.arange(len(rows))
    Z = np.empty((len(rows), len(numbers.numbers)))
    for slot, (k, scale) in enumerate(numbers.numbers.items()):
        Z[:, slot] = np.nan_to_num(scale.encode(rows.X[:, k]))
    few = thinned(replace(rows, X=Z), _PILOT_SIZE)
    pilot = GaussianKernels.of(few.X, few.weights, outlier_bandwidth(few))
    logs = GaussianSums(pilot, execution).log_totals(Z)
    for x in np.delete(rows.X, list(numbers.numbers), axis=1).T:
        levels = np.unique(x, return_inverse=True)[1]
        logs += np.log(np.bincount(levels, rows.weights))[levels]
    strata = np.searchsorted(np.quantile(logs, _STRATA), logs)
    kernels, index = thinned_by_group(rows, strata, most, fewest=max(most // 16, 1))
    return kernels, index


def _pool(rows: Table, d: int, n_codes: list[int], execution: Execution) -> Pool:
    """`rows` are encoded: d numbers, and then the codes."""
    unchanged = (Column(0.0, 1.0, Transformation()),) * d
    floors = [(np.zeros(1), np.full(1, _NARROWEST))] * d
    as_they_are = transformations.Encoding(
        unchanged, Rounding(floors, np.ones(d, bool))
    )
    training = TrainingRows(rows, np.isnan(rows.X), d)
    n = rows.effective_size
    rng = np.random.default_rng(0)
    found = search_kernels(
        [as_they_are], training, n_codes, n, Freedom(adaptivity=0.0), rng, execution
    )
    fit = place_kernels(found, training, n, rng, execution)
    learned, guard = (
        replace(part, transitions=tuple(map(with_thin_tails, part.transitions)))
        for part in fit.parts
    )
    filled = replace(rows, X=fit.numbers)
    bandwidth = Bandwidth(np.full(d, max(outlier_bandwidth(filled), _LEAST_WIDE)))
    wide = replace(learned, numbers=Components(filled, bandwidth, Support(), execution))
    trust = _MOST_TRUST * n / (n + _ROWS_PER_COLUMN * rows.n_features)
    views = (
        View((wide,), np.ones(1), 1 - trust),
        View((learned, guard), fit.shares, trust),
    )
    return with_probes(views, replace(rows, X=np.hstack([filled.X, learned.codes])))


def with_probes(views: tuple[View, ...], rows: Table) -> Pool:
    """The probes are spread evenly over the scores, but for the lowest tenth."""
    pool = Pool(views, rows, np.empty(0, np.intp))
    few, index = thinned_with_index(rows, 32 * _N_PROBES)
    order = np.argsort(pool.log_density(few.X, index).round(6), kind="stable")
    ranked = few.take(order).divided_by(few.weights.sum())
    places = ranked.index_at(0.1 + 0.9 * (np.arange(_N_PROBES) + 0.5) / _N_PROBES)
    return replace(pool, probes=index[order[places]])
