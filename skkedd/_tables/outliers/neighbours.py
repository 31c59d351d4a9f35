"""How far a row lies from its neighbours, at the scale where it stands out the most.

The mean squared distance to k neighbours is the distance to measure of Chazal,
Cohen-Steiner and Mérigot (2011), and its log falls as a k-nearest-neighbour density
rises. A group of outliers can fill a small neighbourhood, but not a large one. So the
logs are standardised over the training rows for several k, and the largest counts.

There are three metrics. In the plain one, all columns count alike. The other two show a
row that breaks a relation between columns. One whitens the whole table, as Mahalanobis
distance does, and the local one whitens the offsets between near rows.

A query takes O(m log m) time for m reference rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._core.arrays import (
    TILE_SIZE,
    chunks,
    groups_of,
    one_blas_thread,
    row_ranks,
    weighted_quantiles,
)
from ..._core.typing import Array
from ..._data.points import Points
from ..._data.thinning import thinned, thinned_with_index
from ..._storage import stored_as
from ..._sums.execution import Execution, rows_per_task
from ..._sums.multivariate.tiles import MOST_IN_DOUBLES
from ..columns.numeric_view import NumericView
from .encoding import Coordinates

# Numbers of neighbours lie about this factor apart, so 3,000 rows get ten of them.
_COUNT_RATIO = 2.2
_MOST_TYPICAL = 2000  # rows, which give a typical distance to about 3%
_MOST_FOR_THE_METRIC = 2000  # rows; each round compares all their pairs
_N_ROUNDS = 5  # three rank outliers a little worse (benchmarks/outliers.py)
# Ties and exact relations would shrink a metric without end. These are the least
# variances in any direction, and along a label (benchmarks/planted.py).
_LEAST_VARIANCE = 0.003
_LEAST_LABEL_VARIANCE = 0.02
_WINSORISED = 5.0  # deviations, so that one wild value cannot widen the table's metric
_LEAST_TYPICAL = (
    0.01  # squared distance, which would be 0 where most rows have an equal
)
# The spread of a normal cloud at its widest scale, times the root of its dimension. A
# smaller one, as on a ring or among ties, would blow slight differences up.
_LEAST_SPREAD = 0.28
# Of the typical squared distance. A row that is closer is so by chance, or by a tie.
_CLOSE = 0.1
_MOST_BLAMED = 3  # cells of a row in turn, each of which takes a pass over the columns
_N_PROBES = 64  # rows, which give the effect of a missing value to about 0.1
_N_FOLDS = 5  # whose fits are much like that to all rows


@stored_as("distance to measure")
@dataclass(frozen=True, eq=False)
class DistanceToMeasure:
    """The mean squared distances to several numbers of neighbours, in one metric.

    Queries are rows of coordinates that all lack the same ones. For each, `own` is the
    number of references that are the row itself. They are its nearest, and are skipped.
    """

    references: Array  # (m, p): complete rows, repeated as their weights ask
    covariance: Array  # (p, p): the distance is that of Mahalanobis
    counts: Array  # (n_counts,): the numbers of neighbours, rising
    typical: Array  # (n_counts,): the median of the mean squared distances
    spreads: Array  # (n_counts,): the mean size of `log_ratios`

    def standardised(
        self, rows: Points, own: Array, execution: Execution
    ) -> DistanceToMeasure:
        """With the typical distances of these complete rows, and their spreads."""
        parts = execution.over_rows(
            lambda part: self.mean_squares(rows.X[part], own[part])[:, 0],
            len(rows),
            len(self.references),
        )
        squares = np.concatenate(parts)
        medians = weighted_quantiles(squares, 0.5 + 1e-9, rows.weights)
        centred = replace(self, typical=np.maximum(medians, _LEAST_TYPICAL))
        spreads = rows.weights @ np.abs(centred.log_ratios(squares))
        least = _LEAST_SPREAD / math.sqrt(len(self.covariance))
        return replace(centred, spreads=np.maximum(spreads, least))

    def log_ratios(self, squares: Array) -> Array:
        return np.log((squares / self.typical + _CLOSE) / (1 + _CLOSE))

    def mean_squares(self, X: Array, own: Array, blanks: Sequence[Array] = ()) -> Array:
        """Shape (n_queries, 1 + len(blanks), n_counts), from the known coordinates.

        After those for the queries come those without each blank, a mask of
        coordinates. A blank takes the part of a distance that lies in its own few
        directions.
        """
        is_known = ~np.isnan(X[0])
        root = inverse_root(self.covariance[np.ix_(is_known, is_known)])
        queries = X[:, is_known] @ root
        references = self.references[:, is_known] @ root
        m = len(references)
        directions = [_orthonormal(root[blank[is_known]]) for blank in blanks]
        # |q - r|^2 for all pairs is one product of (n_queries, p + 2) by (p + 2, m). A
        # difference of such squares needs all their digits.
        dtype = np.float32 if m > MOST_IN_DOUBLES and not blanks else float
        left, right = _as_product(queries, references, dtype)
        parts = [_as_product(queries @ D, references @ D, dtype) for D in directions]

        means = np.empty((len(X), 1 + len(blanks), len(self.counts)))
        for group in groups_of(own):
            ends = np.minimum(self.counts + own[group[0]], m)
            counts = np.maximum(ends - own[group[0]], 1)
            for part in chunks(len(group), max(4 * TILE_SIZE // m, 16)):
                rows = group[part]
                squares = np.dot(left[rows], right)
                for k, (of_queries, of_references) in enumerate(parts, 1):
                    rest = np.dot(-of_queries[rows], of_references)
                    rest += squares
                    means[rows, k] = _sums_of_smallest(rest, ends) / counts
                means[rows, 0] = _sums_of_smallest(squares, ends) / counts
        return np.maximum(means, 0)


def _orthonormal(rows: Array) -> Array:
    """Columns that span the same directions."""
    return rows.T / np.linalg.norm(rows) if len(rows) == 1 else np.linalg.qr(rows.T)[0]


def _as_product(queries: Array, references: Array, dtype: type) -> tuple[Array, Array]:
    left = np.column_stack(
        [queries, np.vecdot(queries, queries), np.ones(len(queries))]
    )
    right = np.vstack(
        [-2 * references.T, np.ones(len(references)), np.vecdot(references, references)]
    )
    return left.astype(dtype), np.ascontiguousarray(right, dtype)


def _sums_of_smallest(squares: Array, counts: Array) -> Array:
    """Shape (n_rows, n_counts). The `squares` are overwritten."""
    if 8 * counts[-1] < squares.shape[1]:  # else one sort is faster than both steps
        squares.partition(counts[-1] - 1, axis=1)
        squares = squares[:, : counts[-1]]
    if counts[0] < squares.shape[1]:
        squares.sort(axis=1)
    distinct, index = np.unique(counts, return_inverse=True)
    rings = np.add.reduceat(squares[:, : counts[-1]], np.r_[0, distinct[:-1]], axis=1)
    return np.cumsum(rings, axis=1, dtype=float)[:, index]


def inverse_root(covariance: Array) -> Array:
    """Shape (p, p): rows times this have the identity as their covariance."""
    variances, axes = np.linalg.eigh(covariance)
    return axes / np.sqrt(variances)


@stored_as("neighbour model")
@dataclass(frozen=True, eq=False)
class NeighbourModel:
    """Its methods take rows in ordinal encoding, and `own` as `DistanceToMeasure` does.

    A missing value adds its column's equal share of the typical distance. The score is
    then shifted so that the `probes`, without the same values, keep their mean score.
    """

    coordinates: Coordinates
    metrics: tuple[DistanceToMeasure, ...]  # plain, of the whole table, and local
    execution: Execution
    probes: Array = field(default_factory=lambda: np.empty(0))  # ordinary, whole rows
    own_of_probes: Array = field(default_factory=lambda: np.empty(0))
    probe_score: float = 0.0

    def scores(self, values: Array, own: Array | None = None) -> Array:
        """Minus the largest standardised log-distance, and minus the cells' tails."""
        return self._in_tasks(values, own, np.empty((0, values.shape[1]), bool))[:, 0]

    def _in_tasks(self, values: Array, own: Array | None, blanks: Array) -> Array:
        """Each row's score, and then that without each blank, a mask of columns."""
        skipped = np.zeros(len(values), np.intp) if own is None else own.clip(0)
        # Rows that lack the same cells share their metrics, and so go together.
        patterns = row_ranks(np.packbits(np.isnan(values), axis=1))
        order = np.argsort(patterns, kind="stable")

        def task(part: slice) -> Array:
            groups = (order[part][each] for each in groups_of(patterns[order[part]]))
            return np.vstack(
                [self._scores(values[g], skipped[g], blanks) for g in groups]
            )

        m = len(self.metrics[0].references)
        self.execution.announce(len(values), m, 1 + len(blanks))
        # Each task encodes its rows, which holds the GIL, so the tasks are long.
        parts = chunks(len(values), 4 * rows_per_task(len(values), m))
        scores = np.empty((len(values), 1 + len(blanks)))
        scores[order] = np.vstack(self.execution.map(task, [(p,) for p in parts]))
        return scores

    def surprises(self, values: Array, own: Array | None, offset: float) -> Array:
        """Shape (n_rows, n_columns): how each score rises if that cell is missing.

        Two odd cells can shield each other. So a row that stays below `offset` loses
        its worst cells in turn, and each cell is judged without the others of those.
        """
        own = np.zeros(len(values), np.intp) if own is None else own
        rest = values.copy()
        scores = np.empty(len(values))
        rises = np.zeros(values.shape)
        rows = np.arange(len(values))
        each_column = np.eye(values.shape[1], dtype=bool)
        for _ in range(_MOST_BLAMED):
            found = self._in_tasks(rest[rows], own[rows], each_column)
            is_known = ~np.isnan(rest[rows])
            rises[rows] = np.where(is_known, found[:, 1:] - found[:, :1], rises[rows])
            candidates = np.where(is_known, found[:, 1:], -np.inf)
            rest[rows, candidates.argmax(axis=1)] = np.nan
            scores[rows] = candidates.max(axis=1)
            rows = rows[(scores[rows] < offset) & ~np.isnan(rest[rows]).all(axis=1)]
            if not len(rows):
                break

        is_lost = np.isnan(rest) & ~np.isnan(values)
        rows, columns = np.nonzero(is_lost & (is_lost.sum(axis=1, keepdims=True) > 1))
        if len(rows):
            restored = rest[rows]
            restored[np.arange(len(rows)), columns] = values[rows, columns]
            rises[rows, columns] = scores[rows] - self.scores(restored, own[rows])
        return rises

    def with_probes(self, rows: Points, own: Array) -> NeighbourModel:
        """They span the scores of these complete rows, but for the lowest 5%."""
        scores = self.scores(rows.X, own)
        order = np.argsort(scores.round(6), kind="stable")
        shares = np.linspace(0.05, 1, 2 * _N_PROBES + 1)[1::2]
        chosen = order[rows.take(order).index_at(shares)]
        return replace(
            self,
            probes=rows.X[chosen],
            own_of_probes=own[chosen],
            probe_score=scores[chosen].mean(),
        )

    def _scores(self, values: Array, own: Array, blanks: Array) -> Array:
        is_missing = np.isnan(values[0])
        if not (is_missing.any() or len(blanks)):
            return self._unshifted(values, own, blanks)
        both = np.r_[values, np.where(is_missing, np.nan, self.probes)]
        scores = self._unshifted(both, np.r_[own, self.own_of_probes], blanks)
        shifts = self.probe_score - scores[len(values) :].mean(axis=0)
        shifts[0] *= is_missing.any()
        return scores[: len(values)] + shifts

    def _unshifted(self, values: Array, own: Array, blanks: Array) -> Array:
        coordinates = self.coordinates
        X = coordinates.encode(values)
        is_missing = np.isnan(values[0])
        lacks = np.vstack([is_missing, blanks | is_missing])  # (1 + n_blanks, d)
        missing_shares = lacks.mean(axis=1, keepdims=True)
        masks = list(blanks[:, coordinates.owners])
        deviations = []
        inputs = coordinates.unbent(values, X), X, X
        for metric, rows in zip(self.metrics, inputs, strict=True):
            squares = (
                metric.mean_squares(rows, own, masks) + missing_shares * metric.typical
            )
            deviations.append(metric.log_ratios(squares) / metric.spreads)
        tails = coordinates.tails(X)  # (n_rows, n_columns), in the coordinates' order
        kept = ~lacks[:, coordinates.owners[: tails.shape[1]]]
        return -np.concatenate(deviations, axis=2).max(axis=2) - tails @ kept.T


def fit_neighbours(
    coordinates: Coordinates,
    view: NumericView,
    most: int,
    execution: Execution,
    rows: Points,
) -> tuple[NeighbourModel, Array]:
    """`most` of the distinct rows become references. With the `own` of each row."""
    few, index = thinned_with_index(rows, most)
    # Repeating rows by their weights lets a plain sort find the neighbourhoods.
    size = min(1 / few.weights.min(), max(len(few), MOST_IN_DOUBLES))
    copies = np.rint(size * few.weights).clip(1).astype(np.intp)
    own = np.zeros(len(rows), np.int32)
    own[index] = np.rint(copies * few.own / few.weights)
    filled = view.completed(few.X)
    filled = np.where(np.isnan(filled), view.fill_values[1], filled)
    bent = coordinates.encode(filled)
    typical_rows, places = thinned_with_index(replace(few, X=filled), _MOST_TYPICAL)
    own_of_typical = own[index[places]]
    m = copies.sum()
    n = min(rows.effective_size, m)

    def metric(
        X: Array, covariance: Array, fewest: float, most: float
    ) -> DistanceToMeasure:
        """From `fewest` to `most` neighbours, counted in independent rows."""
        n_counts = 1 + max(round(math.log(most / fewest, _COUNT_RATIO)), 0)
        counts = np.rint(np.geomspace(fewest, most, n_counts) * m / n).astype(np.intp)
        ones = np.ones(n_counts)
        blank = DistanceToMeasure(X.repeat(copies, 0), covariance, counts, ones, ones)
        encoded = replace(typical_rows, X=X[places])
        return blank.standardised(encoded, own_of_typical, execution)

    is_label = coordinates.is_label
    bulk = bent.clip(-_WINSORISED, _WINSORISED)
    whole = np.atleast_2d(np.cov(bulk.T, ddof=0, fweights=copies))
    metrics = (
        metric(coordinates.unbent(filled, bent), np.eye(len(is_label)), 1, n / 3),
        metric(bent, _widened(whole, is_label), n, n),
        metric(bent, local_covariance(bent, is_label, execution), 1, math.sqrt(n)),
    )
    model = NeighbourModel(coordinates, metrics, execution)
    return model.with_probes(typical_rows, own_of_typical), own


def held_out_scores(
    fit: Callable[[Points], tuple[NeighbourModel, Array]], rows: Points, scores: Array
) -> Array:
    """By cross-validation, since a row that is left out still shaped the metrics.

    A row of several draws keeps its score, since new rows do meet their equals there.
    """
    single = np.flatnonzero(rows.own > rows.weights * (1 - 1e-9))
    single = single[np.argsort(scores[single].round(6), kind="stable")]
    held_out = scores.copy()
    for fold in range(_N_FOLDS if len(single) >= _N_FOLDS else 0):
        held = single[fold::_N_FOLDS]
        rest = rows.take(np.delete(np.arange(len(rows)), held))
        model = fit(rest.divided_by(rest.weights.sum()))[0]
        held_out[held] = model.scores(rows.X[held])
    return held_out


def local_covariance(X: Array, is_label: Array, execution: Execution) -> Array:
    """Half that of the offsets from rows to their two nearest, in its own metric.

    This is EM for the bandwidth matrix of the best leave-one-out likelihood, with each
    row assigned to its nearest kernels alone.
    """
    distinct = np.unique(X.round(9), axis=0)
    ones = np.ones(len(distinct))
    X = thinned(Points(distinct, ones, ones), _MOST_FOR_THE_METRIC).X
    n, p = X.shape
    covariance = np.eye(p)
    for _ in range(_N_ROUNDS if n > 2 else 0):
        with one_blas_thread():
            Z = (X @ inverse_root(covariance)).round(6)
            found = execution.over_rows(partial(_two_nearest, Z), n, n)
            distances, neighbours = map(np.vstack, zip(*found, strict=True))
            # An outlier's offsets are cut short, or they would widen the metric.
            longest = np.quantile(distances, 0.9)
            factors = np.minimum(longest / np.maximum(distances, 1e-300), 1)
            offsets = (X[neighbours] - X[:, None]) * factors[..., None]  # (n, 2, p)
            offsets = offsets.reshape(-1, p)
            scatter = offsets.T @ offsets / (2 * len(offsets))
        # Few rows cannot show many correlations, so those shrink.
        covariance = _widened(scatter * np.where(np.eye(p), 1, n / (n + p)), is_label)
    return covariance


def _two_nearest(Z: Array, rows: slice) -> tuple[Array, Array]:
    """The distances and the indices of those of some rows, each of shape (n, 2)."""
    left, right = _as_product(Z[rows], Z, float)
    squares = left @ right
    index = np.arange(len(left))
    squares[index, index + rows.start] = np.inf
    first = squares.argmin(axis=1)
    squares[index, first] = np.inf
    neighbours = np.column_stack([first, squares.argmin(axis=1)])
    return np.linalg.norm(Z[neighbours] - Z[rows, None], axis=2), neighbours


def _widened(covariance: Array, is_label: Array) -> Array:
    lacking = is_label * _LEAST_LABEL_VARIANCE - np.diag(covariance)
    return covariance + np.diag(np.maximum(lacking, _LEAST_VARIANCE))
