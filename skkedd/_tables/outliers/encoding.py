"""Rows as coordinates in which the tails of all columns are comparable."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..._adaptive.families import choose_transformation
from ..._adaptive.standard import StandardColumn
from ..._adaptive.transformation import Transformation, TransformedColumn
from ..._core.arrays import weighted_quantiles
from ..._core.typing import Array
from ..._data.points import Points, column_scale, robust_scale
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._storage import stored_as
from ..columns.features import knot_places
from ..columns.numeric_view import NumericView
from ..columns.typed import TypedColumn

_FARTHEST = 1e3  # in deviations; further out, rounding would hide the nearest row
# A label is odd from this rarity on, which is a tenth of the typical chance. Each
# deviation beyond a fence lowers a score by the weight (benchmarks/planted.py).
_LABEL_FENCE = 2.0
_TAIL_WEIGHT = 1.5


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


@stored_as("level codes")
@dataclass(frozen=True, eq=False)
class LevelCodes:
    """How rare the levels of a label are. One of a single row counts as unseen."""

    levels: Array  # all that were seen, sorted
    log_ratios: Array  # their chances over the typical one, and last an unseen level's

    def places(self, x: Array) -> Array:
        """Among the `levels`, or one more than the last."""
        places = np.searchsorted(self.levels, x)
        places[np.append(self.levels, np.nan)[places] != x] = len(self.levels)
        return places

    def rarities(self, x: Array) -> Array:
        """How far out a standard normal value lies, if it is as unlikely."""
        return np.sqrt(-2 * self.log_ratios[self.places(x)])


@stored_as("outlier coordinates")
@dataclass(frozen=True, eq=False)
class Coordinates:
    """A number has one. A label has one for its rarity, and flags for common levels.

    Columns are given by their index in the ordinal encoding of a row.
    """

    numbers: dict[int, NumberScale]
    labels: dict[int, LevelCodes]
    centres: Array  # (n_numbers,): with the deviations, for numbers that are not bent
    deviations: Array
    flag_owners: Array  # (n_flags,): the column of each flag
    flag_levels: Array  # (n_flags,): the level at which it is 1

    @classmethod
    def of(cls, view: NumericView, pilot: Points, rows: Points) -> "Coordinates":
        """The view comes from the `pilot`, which may be a sample of the `rows`."""
        growth = rows.effective_size / pilot.effective_size
        numbers = {}
        labels = {}
        for k, each in enumerate(view.features.columns.values()):
            if each.is_ordered:
                numbers[k] = _number_scale(each.column, pilot.X[:, k], pilot)
            else:
                column = replace(rows, X=rows.X[:, [k]])
                labels[k] = _level_codes(column, each.column.unseen / growth)
        flags = np.flatnonzero(~np.isnan(view.levels))
        flags = flags[np.argsort(view.owners[flags], kind="stable")]
        centres, deviations = np.reshape(
            [_centre_and_scale(pilot.X[:, k], pilot) for k in numbers], (-1, 2)
        ).T
        of_constants = [each.column.scale for each in numbers.values()]
        deviations = np.where(deviations > 0, deviations, of_constants)
        return cls(
            numbers, labels, centres, deviations, view.owners[flags], view.levels[flags]
        )

    @property
    def owners(self) -> Array:
        """The column that each coordinate comes from."""
        return np.array([*self.numbers, *self.labels, *self.flag_owners])

    @property
    def is_label(self) -> Array:
        return np.arange(len(self.owners)) >= len(self.numbers)

    def encode(self, values: Array) -> Array:
        """All coordinates of a missing value are NaN."""
        numbers = [each.encode(values[:, k]) for k, each in self.numbers.items()]
        rarities = [each.rarities(values[:, k]) for k, each in self.labels.items()]
        flags = values[:, self.flag_owners] == self.flag_levels
        X = np.column_stack([*numbers, *rarities, flags])
        return np.where(np.isnan(values[:, self.owners]), np.nan, X)

    def unbent(self, values: Array, X: Array) -> Array:
        """The encoded rows X, with numbers that are only standardised.

        Ranks and transformations draw in a far group, as it is a part of its column.
        """
        numbers = values[:, list(self.numbers)].clip(-1e150, 1e150)
        standard = (numbers - self.centres) / self.deviations
        return np.c_[standard.clip(-_FARTHEST, _FARTHEST), X[:, len(self.numbers) :]]

    def tails(self, X: Array) -> Array:
        """For encoded rows, how far each cell lies beyond its fences.

        One odd cell is a small part of a distance in many columns, so it counts again.
        """
        fences = [each.fences for each in self.numbers.values()]
        fences += [np.array([0, _LABEL_FENCE])] * len(self.labels)
        cells = X[:, : len(fences)]
        beyond = np.abs(cells - cells.clip(*np.transpose(fences)))
        return _TAIL_WEIGHT * np.nan_to_num(beyond)


_FEWEST_TO_BEND = 30  # values; with fewer, one outlier would decide a transformation
# The fences lie one deviation beyond the middle 95%, which is 3 from a normal mean.
_ENDS = 0.025 + 1e-9
_MARGINS = np.array([-1.0, 1.0])


def _centre_and_scale(x: Array, rows: Points) -> tuple[float, float]:
    known = replace(rows, X=x[:, None]).take(np.isfinite(x)).in_order().merged()
    if not len(known):
        return 0.0, 1.0
    shares = known.weights / known.weights.sum()
    median = weighted_quantiles(known.x, 0.5 + 1e-9, shares)
    return median, column_scale(known.x, shares, rows.effective_size).scale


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
    inner = robust_scale(ordinary.sorted, ordinary.n).inner
    rows = Rows(inner.X, (inner.weights * ordinary.n).round(9), counted=True)
    near = Sample(rows, sample.column_names)
    if len(inner) <= _FEWEST_TO_BEND or near.is_constant.item():
        return None
    data = StandardColumn(near)
    transformation = choose_transformation(data, "auto", 0, is_alone=False)[1]
    return TransformedColumn(data.centre, data.scale, transformation)


# No label of n rows can be rarer than 1 / n, while a Gaussian's tail has no such floor.
# So below this share of the typical chance, a chance counts twice.
_RARE = 0.1


def _level_codes(column: Points, least_chance: float) -> LevelCodes:
    known = column.take(~np.isnan(column.x))
    if not len(known):
        return LevelCodes(np.empty(0), np.zeros(1))
    levels, index = np.unique(known.x, return_inverse=True)
    shares = np.bincount(index, known.weights) / known.weights.sum()
    # Without its own row, a level of one row is one that was never seen. The other such
    # rows show how often that happens (Good 1953).
    recurs = np.bincount(index, known.weights / known.own) > 1.5
    of_others = shares[~recurs].sum() - shares[~recurs].max(initial=0)
    of_unseen = max(of_others, least_chance)
    chances = np.append(np.where(recurs, shares, of_unseen), of_unseen)
    typical = np.exp(shares @ np.log(shares))  # the geometric mean over the rows
    ratios = np.minimum(chances / typical, 1)
    log_ratios = np.log(ratios * np.minimum(ratios / _RARE, 1))
    return LevelCodes(levels, log_ratios)
