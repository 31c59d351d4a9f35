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
from ..._model.bandwidth import Bandwidth
from ..._model.columns.features import Features
from ..._model.columns.transformation import Transformation
from ..._model.columns.transformed import Column
from ..._model.components import Components
from ..._model.outliers.encoding import OutlierEncoding
from ..._model.outliers.model import OutlierModel
from ..._model.outliers.pool import Pool, PoolMember, SingleRows
from ..._model.parts import shares_with_guard
from ..._model.tabular.mixture import MixedComponents
from ..._sums import Execution
from ..._sums.table.tiles import MOST_IN_DOUBLES
from ..._typing import Array, Random
from ..mixture.search import Freedom, Rounding
from ..table.neighbourhood import outlier_bandwidth
from ..tabular.kernels import FinishedSearch, place_kernels, search_kernels
from ..tabular.training_rows import TrainingRows
from ..tabular.transformations import Encoding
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


class OutlierFit(NamedTuple):
    model: OutlierModel
    h: Array  # (n_columns,): of the wide kernel, at each number's centre; else NaN

    @classmethod
    def of(cls, encoding: OutlierEncoding, pool: Pool, wide: Bandwidth) -> "OutlierFit":
        h = np.full(len(encoding.owners), np.nan)
        scales = [each.column.scale for each in encoding.numbers.values()]
        h[list(encoding.numbers)] = wide.h * scales
        return cls(OutlierModel(encoding, pool), h)


def fit_outliers(features: Features, rows: Table, execution: Execution) -> OutlierFit:
    """`rows` are distinct, and each gets a kernel."""
    encoding = OutlierEncoding(
        number_scales(features, rows), level_codes(features, rows)
    )
    training = encoded_rows(encoding, rows)
    rng = np.random.default_rng(0)
    found = learned_kernels(encoding, training, rng, execution)
    fit = place_kernels(found, training, rows.effective_size, rng, execution)

    learned, guard = fit.parts
    filled = replace(rows, X=fit.numbers)
    bandwidth = wide_bandwidth(filled)
    wide = replace(learned, numbers=Components(filled, bandwidth, Support(), execution))
    members = pool_members(wide, learned, guard, rows.effective_size, rows.n_features)
    estimates = SingleRows(members, replace(rows, X=rows.X[:, :0]))
    complete = replace(rows, X=np.hstack([filled.X, learned.codes]))
    pool = Pool.of(estimates, complete, np.arange(len(rows)))
    return OutlierFit.of(encoding, pool, bandwidth)


def encoded_rows(encoding: OutlierEncoding, rows: Table) -> TrainingRows:
    X = encoding.encode(rows.X)[0]
    d = len(encoding.numbers)
    for codes, labels in zip(X[:, d:].T, encoding.labels.values(), strict=True):
        if np.isnan(labels.codes).all():
            codes[:] = 0  # a stand-in, which no query will have
    return TrainingRows(replace(rows, X=X), np.isnan(X), d)


def learned_kernels(
    encoding: OutlierEncoding, rows: TrainingRows, rng: Random, execution: Execution
) -> FinishedSearch:
    unchanged = (Column(0.0, 1.0, Transformation()),) * rows.d
    floors = [(np.zeros(1), np.full(1, _NARROWEST))] * rows.d
    rounding = Rounding(floors, np.ones(rows.d, bool))
    as_they_are = Encoding(unchanged, rounding)
    n_codes = [max(each.n_codes, 1) for each in encoding.labels.values()]
    n = rows.table.effective_size
    freedom = Freedom(adaptivity=0.0)
    return search_kernels([as_they_are], rows, n_codes, n, freedom, rng, execution)


def wide_bandwidth(rows: Table) -> Bandwidth:
    h = max(outlier_bandwidth(rows), _LEAST_WIDE)
    return Bandwidth(np.full(rows.n_features, h))


def pool_members(
    wide: MixedComponents,
    learned: MixedComponents,
    guard: MixedComponents,
    n: float,
    n_columns: int,
) -> tuple[PoolMember, PoolMember]:
    wide, learned, guard = (
        replace(part, transitions=tuple(map(with_thin_tails, part.transitions)))
        for part in (wide, learned, guard)
    )
    trust = _MOST_TRUST * n / (n + _ROWS_PER_COLUMN * n_columns)
    is_rough = n > MOST_IN_DOUBLES
    of_wide = PoolMember((wide,), np.ones(1), 1 - trust, is_rough)
    return of_wide, PoolMember((learned, guard), shares_with_guard(n), trust, is_rough)
