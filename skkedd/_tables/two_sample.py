"""Whether two tables come from one distribution, by a permutation test.

Each statistic is the integrated squared difference of two kernel estimates (Anderson,
Hall and Titterington 1994): of a column, of a pair of columns, or of all. The largest
standardised one is compared with its value under permutations, which corrects for their
number (Westfall and Young 1993).

The estimates are binned, so the time is linear in the rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.special import log_ndtr, ndtri

from .._core.arrays import chunks, one_blas_thread
from .._core.parameters import check_integer, check_seed
from .._core.typing import Array, Random, Seed
from .._core.warnings import FewRowsWarning, one_warning_per_kind, warn
from .._data.raw_column import RawColumn
from .._data.raw_table import RawTable
from .._data.reader import in_memory
from .._data.rows import read_row_weights
from .._sums.execution import Execution
from ..plotting._two_samples import TwoSampleDisplay, binned_samples
from .columns.inference import with_times
from .columns.spelling import plain_spelling
from .columns.table import check_table_width, read_column_types, typed_columns
from .columns.typed import check_zones

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL = 0.05  # up to which a difference is listed
# Bandwidths on normal scores, from one that suits a spike to one that suits a shift.
# They were chosen on benchmarks/two_sample.py.
_WIDTHS = (0.01, 0.1, 0.5, 1.5)
_PAIR_WIDTHS = (0.4, 1.2)
_CELLS = 256  # of a column on its own
_PAIR_CELLS = 12
_ROUNDING = 1e-3  # of a statistic, which must not part labellings that tie
_ONE = np.ones((1, 1))  # the kernel of the second column, where there is none
_MOST_PAIRS = 1000  # which are all those of 45 columns
_RIDGE = 1e-5  # a variance of kernel values, for centres that coincide
_N_CENTRES = 100  # rows, at which the estimates of all columns are compared
_LABELS_AT_ONCE = 2**23  # rows times permutations, in a task
_MOST_AT_ONCE = 128  # permutations, so that a small table has tasks for several workers


@dataclass(frozen=True, eq=False)
class TwoSampleResult:
    """The result of :func:`two_sample_test`. It unpacks as ``statistic, pvalue``.

    Attributes
    ----------
    statistic : float
        The evidence of the strongest difference. The larger, the stronger.
    pvalue : float
        The chance of one as large, if both come from the same distribution. It is never
        below ``1 / (n_resamples + 1)``.
    differences : list of (tuple, float)
        The columns and pairs that differ at the level 0.05, strongest first. Each has a
        p-value that is corrected for all the comparisons. A pair means that the two
        columns go together in another way. If only the whole table differs, the one
        entry has all the columns.
    """

    statistic: float
    pvalue: float
    differences: list[tuple[tuple[Any, ...], float]]
    _strongest: Any = field(default_factory=tuple)  # a summary to plot, without rows

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        if not self.differences:
            return (
                f"No difference between the samples was found (p = {self.pvalue:.2g})."
            )
        lines = [f"The samples differ (p = {self.pvalue:.2g}), most clearly in:"]
        for columns, pvalue in self.differences[:5]:
            names = " with ".join(map(repr, columns))
            subject = names if len(columns) < 3 else "all columns together"
            lines.append(f"  {subject} (p = {pvalue:.2g})")
        if len(self.differences) > 5:
            lines.append(f"  and {len(self.differences) - 5} more")
        return "\n".join(lines)

    def plot(self, ax: Axes | None = None) -> TwoSampleDisplay:
        """Draw both samples in the column or pair where they differ the most."""
        return TwoSampleDisplay(self._strongest).plot(ax)


def two_sample_test(
    X: Any,
    Y: Any,
    *,
    column_types: Any = "auto",
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
) -> TwoSampleResult:
    """Test whether two tables come from one distribution, and say where they differ.

    The rows must be independent. Repeated measurements or a time series give p-values
    that are too small. See :doc:`/tables`.

    Parameters
    ----------
    X, Y : frame or array-like of shape (n_samples, n_features) or (n_samples,)
        The tables, with numbers, labels and dates. Columns are matched by name if both
        have names, and else by position. A missing value counts as a value of its own.
    column_types : "auto" or dict, default="auto"
        The types of some columns, as in :class:`TabularKernelDensity`.
    n_resamples : int, default=999
        The number of random permutations.
    random_state : int, RandomState, Generator or None, default=None
        Their seed.
    n_jobs : int or None, default=None
        The number of joblib workers. The result does not depend on it.

    Returns
    -------
    TwoSampleResult

    Examples
    --------
    >>> import numpy as np
    >>> from skkedd import two_sample_test
    >>> X, Y = np.random.default_rng(0).normal(size=(2, 500, 3))
    >>> two_sample_test(X, Y + [0, 0.5, 0], random_state=0)
    The samples differ (p = 0.001), most clearly in:
      1 (p = 0.001)
    """
    execution = Execution.checked("auto", n_jobs)
    if check_integer(n_resamples, "n_resamples") < 1:
        raise ValueError(f"n_resamples must be at least 1; got {n_resamples}.")
    rng = np.random.default_rng(int(check_seed(random_state).uniform() * 2**53))
    with one_warning_per_kind():
        pooled = _pooled(X, Y, column_types)
        _warn_if_powerless(pooled.n_first, pooled.n_rows, n_resamples)
    with one_blas_thread():
        comparisons = _comparisons(pooled, rng)

    # The first labelling is the true one. Each task makes its own permutations.
    size = min(_LABELS_AT_ONCE // pooled.n_rows, _MOST_AT_ONCE)
    parts = list(chunks(n_resamples + 1, size))
    tasks = [
        (comparisons, pooled.n_first, pooled.n_rows, part, each)
        for part, each in zip(parts, rng.spawn(len(parts)), strict=True)
    ]
    by_task = execution.map(_statistics, tasks)
    scores = _surprises(
        comparisons, [np.hstack(each) for each in zip(*by_task, strict=True)]
    )

    largest = scores.max(axis=0)  # (n_resamples + 1,)
    order = np.argsort(-scores[:, 0], kind="stable")
    ranked: dict[tuple[int, ...], float] = {}
    for k in order:
        pvalue = float(np.mean(largest >= scores[k, 0] - _ROUNDING))
        ranked.setdefault(comparisons[k].columns, pvalue)
    found = [pair for pair in ranked.items() if pair[1] <= _LEVEL]
    # The whole table says nothing new once a column or a pair differs.
    found = [pair for pair in found if len(pair[0]) < 3] or found
    differences = [(tuple(pooled.keys[k] for k in each), p) for each, p in found]
    shown = next(columns for columns in ranked if len(columns) < 3)
    strongest = binned_samples({pooled.keys[k]: pooled.split(k) for k in shown})
    return TwoSampleResult(
        float(largest[0]), min(ranked.values()), differences, strongest
    )


def _warn_if_powerless(n_first: int, n_rows: int, n_resamples: int) -> None:
    n_ways = math.comb(n_rows, min(n_first, n_rows - n_first, 3))
    if min(n_ways, n_resamples + 1) < 1 / _LEVEL:
        warn(
            FewRowsWarning,
            f"With {n_first} and {n_rows - n_first} rows and {n_resamples} resamples, "
            f"no difference can reach the level {_LEVEL}. Use more of them.",
        )


# --------------------------------------------------------------------------------------
# The rows of X and then those of Y, as one table.


class Pooled(NamedTuple):
    columns: dict[int, RawColumn]  # those that are compared, by their place in X
    keys: list[Any]  # the names or positions of all
    n_first: int  # the rows of X
    n_rows: int

    def split(self, k: int) -> tuple[Array, Array]:
        values = self.columns[k].as_array()
        return values[: self.n_first], values[self.n_first :]


def _pooled(X: Any, Y: Any, column_types: Any) -> Pooled:
    first, second = (
        RawTable(in_memory(each)[0], allow_vector=True, name=name)
        for each, name in ((X, "X"), (Y, "Y"))
    )
    check_table_width(first.rows(slice(1)), column_types)
    places = _matching_places(first, second)
    asked = read_column_types(column_types, first)
    raw = {
        k: _joined(first.column(k), second.column(place), asked.get(k))
        for k, place in enumerate(places)
        if asked.get(k) != "ignored"
    }
    n_rows = first.shape[0] + second.shape[0]
    weights = read_row_weights(None, n_rows, "auto")[0]
    has_labels = any(each.as_floats().kind == "label" for each in raw.values())
    typed = typed_columns(raw, weights, asked, {}, has_labels)[1]
    columns = {k: _as_type(raw[k], asked.get(k)) for k in sorted(typed)}
    keys = first.names or second.names or list(range(len(places)))
    return Pooled(columns, keys, first.shape[0], n_rows)


def _as_type(column: RawColumn, asked: str | None) -> RawColumn:
    if asked == "categorical":
        return column.as_labels()
    return (asked and column.as_numbers()) or column


def _matching_places(first: RawTable, second: RawTable) -> list[int]:
    """For each column of X, its place in Y."""
    if not (first.names and second.names):
        if first.shape[1] != second.shape[1]:
            raise ValueError(
                f"X has {first.shape[1]} columns and Y has {second.shape[1]}. Pass the "
                "same columns of both."
            )
        return list(range(first.shape[1]))
    only_first = [name for name in first.names if name not in second.names]
    only_second = [name for name in second.names if name not in first.names]
    if only_first or only_second:
        raise ValueError(
            f"X and Y must have the same columns. Only X has {only_first}, and only Y "
            f"has {only_second}. Rename or drop those."
        )
    return [second.names.index(name) for name in first.names]


def _joined(first: RawColumn, second: RawColumn, asked: str | None) -> RawColumn:
    times = [with_times(each, asked) for each in (first, second)]
    if times[0].kind == times[1].kind:
        first, second = times
    if first.kind != second.kind:  # as for booleans beside 0 and 1
        first = first.as_floats()
        second = second.as_floats()
    kind = second.kind if np.isnan(first.values).all() else first.kind
    if not second.may_be(kind):
        raise ValueError(
            f"There are {first.kind}s in {first.title}, but {second.kind}s in "
            f"{second.title}. Convert one of them."
        )
    if kind == "label":
        labels = first.labels + second.labels
        no_text = {each: each for each in labels if not isinstance(each, str)}
        # A file may have turned True into "True", or "01" into 1.
        read = {each: no_text.get(plain_spelling(each), each) for each in labels}
        cells = map(read.get, [*first.as_array(), *second.as_array()])
        joined = RawColumn.of_objects(first.title, cells)
        return replace(joined, is_category=first.is_category and second.is_category)
    if not np.isnan(first.values).all():
        check_zones(second, first.zone, f"{first.title} has")
    values = np.append(first.values, second.values)
    if first.is_single or second.is_single:  # or rounding would part equal values
        with np.errstate(over="ignore"):
            values = values.astype(np.float32).astype(float)
    return RawColumn(first.title, kind, values).without_float_noise()


# --------------------------------------------------------------------------------------
# The statistics. Nothing here may depend on which rows are those of X.


class Cells(NamedTuple):
    """A binned column. Missing values have the last cell."""

    of_rows: Array  # (n_rows,): the cell of each
    shares: Array  # (n_cells,)
    scores: Array | None  # (n_cells - 1,): mean normal scores; None for labels

    @classmethod
    def of(cls, column: RawColumn, most: int) -> Cells:
        is_known = ~np.isnan(column.values)
        _, places, counts = np.unique(
            column.values[is_known], return_inverse=True, return_counts=True
        )
        scores = ndtri((np.cumsum(counts) - counts / 2) / counts.sum())
        if column.kind == "label":
            # Levels of one row share a cell, where many new ones add up.
            least = np.sort(counts)[-most] if len(counts) >= most else 1
            cells = np.where(counts > least, np.arange(len(counts)), -1)
        elif len(counts) <= most:
            cells = np.arange(len(counts))
        else:
            # A column's own cells reach far into its tails, and those of a pair do not.
            reach = math.log2(most) / 2 + 1.2
            cells = np.rint(scores.clip(-reach, reach) * (most - 1) / (2 * reach))
        cells = np.unique(cells, return_inverse=True)[1]
        totals = np.bincount(cells, counts)
        index = np.full(len(is_known), len(totals), np.int32)
        index[is_known] = cells[places]
        shares = np.append(totals, np.sum(~is_known)) / len(is_known)
        means = np.bincount(cells, counts * scores) / totals
        return cls(index, shares, None if column.kind == "label" else means)

    def kernel(self, width: float) -> Array:
        """Shape (n_cells, n_cells): the integrals of the products of two kernels."""
        kernel = np.eye(len(self.shares))
        if self.scores is not None:
            offsets = np.subtract.outer(self.scores, self.scores) / width
            kernel[:-1, :-1] = np.exp(-(offsets**2) / 4)
        return kernel

    def own_kernels(self) -> list[tuple[Array, Array]]:
        if self.scores is None:  # the second gives Pearson's chi-squared
            kernels = [self.kernel(0), np.diag(1 / np.maximum(self.shares, 1e-9))]
        else:
            # The last is relative to the density, so that a few far rows count.
            kernels = list(map(self.kernel, _WIDTHS))
            roots = np.sqrt(np.maximum(kernels[1] @ self.shares, 1e-9))
            kernels.append(kernels[1] / np.outer(roots, roots))
        if self.shares[-1]:
            kernels.append(np.diag(np.arange(len(self.shares)) == len(self.shares) - 1))
        return [(kernel, _ONE) for kernel in kernels]

    def centred_kernel(self, width: float) -> Array:
        """With it, a pair hardly differs because its columns do on their own."""
        centring = np.eye(len(self.shares)) - self.shares
        return centring @ self.kernel(width) @ centring.T


class Comparison(NamedTuple):
    """Quadratic forms in how far X's totals of some features are from their share."""

    columns: tuple[int, ...]
    features: Array | tuple[Array, ...]  # (a * b, n_rows), or each row's cell by column
    # Gives pairs of the shapes (a, a) and (b, b). They are too large to keep.
    kernels: Callable[[], list[tuple[Array, Array]]]

    @property
    def kind(self) -> int:
        """1 for a column, 2 for a pair, and 3 for the whole table."""
        return min(len(self.columns), 3)

    def statistics(self, members: Array, share: float) -> Array:
        """Shape (n_kernels, n_labellings), if X has this share of the rows.

        `members` (n_rows, n_labellings + 1) is 1 for those rows, and last all ones.
        """
        kernels = self.kernels()
        a, b = map(len, kernels[0])
        features: Any = self.features
        if isinstance(features, tuple):
            n = len(members)
            index = features[0] if b == 1 else b * features[0] + features[1]
            starts = np.arange(n + 1, dtype=np.int32)
            features = csc_array((np.ones(n, members.dtype), index, starts), (a * b, n))
        totals = (features @ members).astype(float).reshape(a, b, -1)
        differences = totals[..., :-1] - share * totals[..., -1:]
        found = []
        for first, second in kernels:
            smoothed = np.tensordot(first, differences, 1)  # (a, b, n_labellings)
            found.append(np.sum(smoothed * (second @ differences), axis=(0, 1)))
        return np.array(found)


class AllCovariances:
    """The greatest change in a covariance of ranks, for a table with too many pairs.

    Its `columns` are the pair that has it under the true labelling.
    """

    kind = 3  # as one statistic covers the whole table

    def __init__(self, cells: dict[int, Cells], n_first: int) -> None:
        ranks = np.array([each.of_rows for each in cells.values()], np.float32).T
        self._Z = Z = ranks - ranks.mean(axis=0)  # (n_rows, d)
        self._products = Z.T @ Z  # (d, d), as are the weights
        variances = (Z**2).T @ Z**2 - self._products**2 / len(Z)
        self._weights = np.triu(1 / np.sqrt(np.maximum(variances, 1)), 1)
        changes = self._changes(np.arange(len(Z)) < n_first)
        pair = np.unravel_index(changes.argmax(), changes.shape)
        self.columns = tuple(list(cells)[k] for k in pair)

    def statistics(self, members: Array, share: float) -> Array:
        return np.array([[self._changes(m > 0).max() ** 2 for m in members.T[:-1]]])

    def _changes(self, is_first: Array) -> Array:
        first = self._Z[is_first]
        share = len(first) / len(self._Z)
        sums = first.sum(axis=0)
        # Each sample is centred on its own mean, so that a shift is no such change.
        of_means = np.outer(sums, sums) * (1 - 2 * share) / (len(first) * (1 - share))
        changes = first.T @ first - of_means - share * self._products
        return np.abs(changes * self._weights)


def _comparisons(pooled: Pooled, rng: Random) -> list[Any]:
    found: list[Any] = []
    for k, column in pooled.columns.items():
        cells = Cells.of(column, _CELLS)
        found.append(Comparison((k,), (cells.of_rows,), cells.own_kernels))
    coarse = {k: Cells.of(each, _PAIR_CELLS) for k, each in pooled.columns.items()}
    for pair in _likeliest_pairs(coarse):
        first, second = (coarse[k] for k in pair)
        kernels = [
            (first.centred_kernel(width), second.centred_kernel(width))
            for width in _PAIR_WIDTHS
        ]
        found.append(Comparison(pair, (first.of_rows, second.of_rows), kernels.copy))
    if math.comb(len(coarse), 2) > _MOST_PAIRS:
        found.append(AllCovariances(coarse, pooled.n_first))
    if len(coarse) > 2:
        features = _kernels_at_centres(list(coarse.values()), rng)
        identity = np.eye(len(features))
        # The second kernel gives Hotelling's statistic, in which details count too.
        covariance = np.atleast_2d(np.cov(features[:, :: pooled.n_rows // 10_000 + 1]))
        precision = np.linalg.inv(covariance + _RIDGE * identity)
        kernels = [(identity, _ONE), (precision, _ONE)]
        found.append(Comparison(tuple(coarse), features, kernels.copy))
    return found


def _likeliest_pairs(cells: dict[int, Cells]) -> list[tuple[int, int]]:
    """All, or else the most correlated, as those have a relation that could change."""
    if math.comb(len(cells), 2) <= _MOST_PAIRS:
        return list(combinations(cells, 2))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.corrcoef([each.of_rows for each in cells.values()])
    pairs = np.triu_indices(len(cells), 1)
    best = np.argsort(-np.abs(correlations[pairs]), kind="stable")[:_MOST_PAIRS]
    return list(map(tuple, np.array(list(cells))[np.transpose(pairs)[best]].tolist()))


def _kernels_at_centres(columns: list[Cells], rng: Random) -> Array:
    """Shape (n_centres, n_rows): product kernels of all columns, around some rows."""
    n_rows = len(columns[0].of_rows)
    centres = rng.choice(n_rows, min(_N_CENTRES, n_rows), replace=False)
    squares = np.zeros((len(centres), n_rows), np.float32)
    for cells in columns:
        between = 2 * (1 - np.eye(len(cells.shares), dtype=np.float32))
        if cells.scores is not None:
            between[:-1, :-1] = np.subtract.outer(cells.scores, cells.scores) ** 2
        squares += between[cells.of_rows[centres]][:, cells.of_rows]
    # A typical pair of rows is then two bandwidths apart.
    squares *= -2 / (squares.mean() or 1)
    return np.exp(squares, out=squares)


def _statistics(
    comparisons: list[Comparison], n_first: int, n_rows: int, part: slice, rng: Random
) -> list[Array]:
    """For some labellings, of which the very first is the true one."""
    is_first = np.arange(n_rows) < n_first
    labellings = [
        rng.permutation(is_first) if k else is_first
        for k in range(part.start, part.stop)
    ]
    dtype = np.float32 if n_rows <= 2**24 else float  # in which counts are exact
    members = np.ascontiguousarray(
        np.transpose([*labellings, np.ones(n_rows, bool)]), dtype
    )
    return [each.statistics(members, n_first / n_rows) for each in comparisons]


def _surprises(comparisons: list[Comparison], statistics: list[Array]) -> Array:
    """Shape (n_comparisons, n_labellings): about minus the log of a corrected p-value.

    The cube root of such a sum of squares is nearly normal (Wilson and Hilferty 1931).
    The result only ranks the labellings, so the test is exact all the same.
    """
    scores = []
    for each in statistics:
        roots = np.cbrt(np.maximum(each, 0))  # (n_kernels, n_labellings)
        offsets = roots - roots.mean(axis=1, keepdims=True)
        deviations = np.maximum(offsets.std(axis=1, keepdims=True), _ROUNDING)
        scores.append(np.max(offsets / deviations, axis=0))
    # The columns get twice the share of the level that the many pairs get, and thrice
    # that of the whole table. Within each kind, that is Bonferroni's correction.
    kinds = np.array([each.kind for each in comparisons])
    divisors = kinds * np.bincount(kinds)[kinds]
    return -log_ndtr(-np.array(scores)) - np.log(divisors)[:, None]
