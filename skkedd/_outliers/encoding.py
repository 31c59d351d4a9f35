"""Rows on a scale that makes the columns' tails comparable."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from .._columns.families import choose_transformation
from .._columns.features import Features, knot_places
from .._columns.standard import StandardColumn
from .._columns.transformation import Transformation, TransformedColumn
from .._columns.typed import TypedColumn
from .._core.storage import stored_as
from .._core.typing import Array
from .._data.points import Points
from .._data.rows import Rows
from .._data.sample import Sample
from .._data.scale import bulk
from .._sums.multivariate.mixed import LevelKernel

_FARTHEST = 1e3  # in deviations, as for the rows that the kernels are fitted to


@stored_as("number scale")
@dataclass(frozen=True, eq=False)
class NumberScale:
    """The mean of a value's normal score and of its transformed distance.

    The first evens out skew and the second keeps a far value far. Together they rank
    outliers better than either does (benchmarks/outliers.py).
    """

    knots: Array  # sorted values
    scores: Array  # the normal quantiles of their ranks
    column: TransformedColumn
    fences: Array  # (2,): encoded values beyond which a value is far from the bulk

    def encode(self, x: Array) -> Array:
        far = self.column.encode(x).clip(-_FARTHEST, _FARTHEST)
        return (far + np.interp(x, self.knots, self.scores)) / 2

    def log_tails(self, encoded: Array) -> Array:
        """A normal tail beyond the fences. Far rows could else vouch for each other."""
        return -(np.nan_to_num(encoded - encoded.clip(*self.fences)) ** 2) / 2


@stored_as("level codes")
@dataclass(frozen=True, eq=False)
class LevelCodes:
    """A level of one row is left out of the sums, and then counts by its rarity."""

    levels: Array  # all that were seen, sorted
    codes: Array  # theirs among the kernels' levels, or NaN
    log_ratios: Array  # their chances over the typical one, and last an unseen level's

    @property
    def n_codes(self) -> int:
        return int(np.sum(~np.isnan(self.codes)))

    def encode(self, x: Array) -> tuple[Array, Array]:
        """The codes, and what each value adds to a score by itself."""
        places = np.searchsorted(self.levels, x)
        places[np.append(self.levels, np.nan)[places] != x] = len(self.levels)
        codes = np.append(self.codes, np.nan)[places]
        is_rare = np.isnan(codes) & ~np.isnan(x)
        return codes, is_rare * self.log_ratios[places]


@stored_as("outlier encoding")
@dataclass(frozen=True, eq=False)
class OutlierEncoding:
    """Both are by the column's index in the ordinal encoding of a row."""

    numbers: dict[int, NumberScale]
    labels: dict[int, LevelCodes]

    @property
    def owners(self) -> Array:
        """For each column of an encoded row, the one that it comes from."""
        return np.array([*self.numbers, *self.labels])

    def encode(self, values: Array) -> tuple[Array, Array]:
        """The numbers and then the codes, and what each adds to a score by itself."""
        X = np.empty(values.shape)
        log_factors = np.zeros(values.shape)
        for slot, (k, scale) in enumerate(self.numbers.items()):
            X[:, slot] = scale.encode(values[:, k])
            log_factors[:, slot] = scale.log_tails(X[:, slot])
        for slot, (k, codes) in enumerate(self.labels.items(), len(self.numbers)):
            X[:, slot], log_factors[:, slot] = codes.encode(values[:, k])
        return X, log_factors


_FEWEST_TO_BEND = 30  # values; with fewer, one outlier would decide a transformation
# The fences lie one deviation beyond the middle 95%, which is 3 from a normal mean.
_ENDS = 0.025 + 1e-9
_MARGINS = np.array([-1.0, 1.0])


def number_scales(features: Features, rows: Points) -> dict[int, NumberScale]:
    return {
        k: _number_scale(each.column, rows.X[:, k], rows)
        for k, each in enumerate(features.columns.values())
        if each.is_ordered
    }


def _number_scale(typed: TypedColumn, x: Array, rows: Points) -> NumberScale:
    is_finite = np.isfinite(x)
    if not is_finite.any():
        unchanged = TransformedColumn(0.0, 1.0, Transformation())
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
        column = TransformedColumn(
            middle, sample.column_scales.item(), Transformation()
        )
    scale = NumberScale(values[kept], scores[kept], column, np.zeros(2))
    return replace(scale, fences=scale.encode(np.array([low, high])) + _MARGINS)


def _transformed(sample: Sample, point_masses: Array) -> TransformedColumn | None:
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
    return TransformedColumn(data.centre, data.scale, transformation)


# --------------------------------------------------------------------------------------
# The codes of labels, and kernels under which a rare label is as odd as a far number.
# No label of n rows can be rarer than 1 / n, while a Gaussian's tail has no such
# floor. So a chance that is far below the typical one counts twice from there on.


# Of the typical chance. At 0.02, a pair of labels that occurs once in 300 rows was not
# among the lowest 2% of the scores.
_RARE = 0.1


def with_thin_tails(kernel: LevelKernel) -> LevelKernel:
    typical = _typical(kernel.shares)
    if kernel.matrix is not None:
        return replace(kernel, matrix=kernel.matrix * _factors(kernel.matrix / typical))
    moved = kernel.moved_share * kernel.shares
    return replace(kernel, shares=kernel.shares * _factors(moved / typical))


def level_codes(
    features: Features, rows: Points, growth: float = 1.0
) -> dict[int, LevelCodes]:
    """The rows are `growth` times as many as those that the features come from."""
    return {
        k: _codes(replace(rows, X=rows.X[:, [k]]), each.column.unseen / growth)
        for k, each in enumerate(features.columns.values())
        if not each.is_ordered
    }


def _codes(column: Points, least_chance: float) -> LevelCodes:
    known = column.take(~np.isnan(column.x))
    if not len(known):
        return LevelCodes(np.empty(0), np.empty(0), np.zeros(1))
    levels, index = np.unique(known.x, return_inverse=True)
    shares = np.bincount(index, known.weights) / known.weights.sum()
    # Without its own row, a level of one row is one that was never seen. The other such
    # rows show how often that happens (Good 1953).
    recurs = np.bincount(index, known.weights / known.own) > 1.5
    of_others = shares[~recurs].sum() - shares[~recurs].max(initial=0)
    of_unseen = max(of_others, least_chance)
    chances = np.append(np.where(recurs, shares, of_unseen), of_unseen)
    ratios = np.minimum(chances / _typical(shares), 1)

    codes = np.where(recurs, np.cumsum(recurs) - 1, np.nan)
    return LevelCodes(levels, codes, np.log(ratios * _factors(ratios)))


def _typical(shares: Array) -> float:
    """The geometric mean, over the rows, of the share of a row's level."""
    return np.exp(shares @ np.log(shares))


def _factors(ratios: Array) -> Array:
    """For chances over the typical one."""
    return np.minimum(ratios / _RARE, 1)
