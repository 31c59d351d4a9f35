"""The scale of each number."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._data.column_scales import ColumnScales
from ..._data.points import Table
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._data.scale import bulk
from ..._model.columns.features import Features
from ..._model.columns.transformation import Transformation
from ..._model.columns.transformed import Column
from ..._model.columns.typed import TypedColumn
from ..._model.outliers.encoding import NumberScale
from ..._typing import Array
from ..columns.features import knot_places
from ..transformations.families import choose_transformation
from ..transformations.standard import StandardColumn

_FEWEST_TO_BEND = 30  # values; with fewer, one outlier would decide a transformation
# The fences lie one deviation beyond the middle 95%, which is 3 from a normal mean.
_ENDS = 0.025 + 1e-9
_MARGINS = np.array([-1.0, 1.0])


def number_scales(features: Features, rows: Table) -> dict[int, NumberScale]:
    return {
        k: _number_scale(each.column, rows.X[:, k], rows)
        for k, each in enumerate(features.columns.values())
        if each.is_ordered
    }


def _number_scale(typed: TypedColumn, x: Array, rows: Table) -> NumberScale:
    is_finite = np.isfinite(x)
    if not is_finite.any():
        unchanged = Column(0.0, 1.0, Transformation())
        return NumberScale(np.zeros(1), np.zeros(1), unchanged, np.zeros(2))
    values, index = np.unique(x[is_finite], return_inverse=True)
    totals = np.bincount(index, rows.weights[is_finite])
    # In observations, and rounded so that copies of a table give the same scales.
    counts = np.maximum((totals * rows.effective_size).round(9), 1e-9)
    sample = Sample(Rows(values[:, None], counts, counted=True), (typed.title,))
    ranks = (np.cumsum(totals) - totals / 2) / totals.sum()
    scores = ndtri(ranks.clip(1e-12, 1 - 1e-12)) * ~sample.is_constant
    kept = knot_places(len(values))

    points = sample.rows.sorted
    low, middle, high = points.x[points.index_at(np.array([_ENDS, 0.5, 1 - _ENDS]))]
    column = _transformed(sample, typed.levels)
    if column is None:
        column = Column(middle, ColumnScales(sample).scale.item(), Transformation())
    scale = NumberScale(values[kept], scores[kept], column, np.zeros(2))
    return replace(scale, fences=scale.encode(np.array([low, high])) + _MARGINS)


def _transformed(sample: Sample, point_masses: Array) -> Column | None:
    """Fitted without far values, which it would draw in. None if too few are left."""
    ordinary = sample.rows.take(~np.isin(sample.rows.X[:, 0], point_masses))
    if len(ordinary.X) <= _FEWEST_TO_BEND or ordinary.n <= _FEWEST_TO_BEND:
        return None
    inner = bulk(ordinary.sorted, ordinary.n)
    rows = Rows(inner.X, (inner.weights * ordinary.n).round(9), counted=True)
    near = Sample(rows, sample.column_names)
    if len(inner) <= _FEWEST_TO_BEND or near.is_constant.item():
        return None
    data = StandardColumn(near)
    transformation = choose_transformation(data, "auto", 0, is_alone=False)[1]
    return Column(data.centre, data.scale, transformation)
