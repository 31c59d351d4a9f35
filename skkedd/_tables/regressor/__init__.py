"""The regressor, which predicts the whole distribution of a number."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d

from ..._core.parameters import check_level, check_n_samples, check_seed, check_shares
from ..._core.typing import Array, Seed
from ..._core.warnings import FewRowsWarning, one_warning_per_kind, warn
from ..._data.points import SortedPoints
from ..._data.raw_column import RawColumn
from ..._data.raw_table import RawTable
from ..._data.reader import in_memory, read_vector
from ..._data.rows import Rows
from ..._storage import Storable
from ..._sums.execution import Execution
from ..columns.features import Inputs, find_features
from ..columns.inference import OPEN, are_point_masses, are_whole, type_column
from ..columns.spelling import warn_of_missing_codes
from ..columns.table import (
    NumberPolicy,
    TypedTable,
    read_bound_pair,
    read_typed_queries,
    read_typed_row,
    with_raw_tables,
)
from ..columns.typed import TypedColumn
from ..density import TabularKernelDensity
from ..density.questions import estimator_of_one_column
from .hurdle import ConditionalEstimate, Prediction, as_tabular, fit_conditional

# A count with this share of the rows has a chance of its own. At 0.03, means of larger
# counts got worse (benchmarks/counts.py).
_COMMON_COUNT = 0.1
_FEWEST_IN_TAIL = 30  # rows, from which the rest of the distribution can be told


class ConditionalKernelDensity(RegressorMixin, Storable):
    """The whole distribution of a number `y`, given the columns of a table.

    It gives means, quantiles, intervals, likelihoods and draws. `X` may have text,
    categories, dates and missing values, and needs no scaling. `y` may be skewed,
    bounded, whole, or heavy with zeros. See :doc:`/regression`.

    Parameters
    ----------
    column_types : "auto" or dict, default="auto"
        The types of some columns of `X`, as in :class:`TabularKernelDensity`.
    bounds : tuple (low, high) or None, default=None
        The possible values of `y`, with None for an open side. A `y` that was never
        negative, or never positive, is taken to stay so.
    n_jobs : int or None, default=None
        The number of joblib workers. None means 1, except in a
        `joblib.parallel_config` block. The result does not depend on it.
    verbose : int, default=0
        Above 0, the fit reports its progress.
    weight_kind : {"auto", "counts", "relative"}, default="auto"
        What `sample_weight` means. "auto" reads whole numbers as counts.

    Attributes
    ----------
    relevance_ : ndarray of shape (n_features,)
        How much each column matters. Each is shuffled in turn, and gets a share in
        proportion to how far that moves the predictions. The shares sum to 1, unless no
        column matters.
    column_types_ : dict
        The type of every column of `X`, by its name, or for an array by its position.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

    References
    ----------
    Hyndman, Bashtannyk and Grunwald (1996), Hall, Racine and Li (2004), and Rasmussen
    and Williams (2006); see :doc:`/references`.

    Examples
    --------
    >>> import numpy as np
    >>> from skkedd import ConditionalKernelDensity
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(size=(300, 2))
    >>> y = 10 * X[:, 0] + rng.normal(size=300)
    >>> regressor = ConditionalKernelDensity().fit(X, y)
    >>> regressor.predict_interval([[0.46, 0.5]], level=0.9).round()
    array([[3., 6.]])
    >>> regressor.relevance_.round(1)
    array([1., 0.])
    """

    _model: ConditionalEstimate

    def __init__(
        self,
        *,
        column_types: Any = "auto",
        bounds: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        weight_kind: str = "auto",
    ) -> None:
        self.column_types = column_types
        self.bounds = bounds
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.weight_kind = weight_kind

    def __sklearn_tags__(self) -> Tags:
        return with_raw_tables(super().__sklearn_tags__())

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn which columns matter, and how `y` depends on them.

        Parameters
        ----------
        X : frame or array-like of shape (n_samples, n_features)
            The table. Any value may be missing.
        y : array-like of shape (n_samples,)
            Finite numbers.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or relative weights.

        Returns
        -------
        self : object
            The fitted regressor.
        """
        execution = self._execution()
        with one_warning_per_kind():
            X, y, sample_weight = in_memory(X, y, sample_weight)
            data = TypedTable.read(
                RawTable(X),
                sample_weight,
                self.weight_kind,
                self.column_types,
                numbers=NumberPolicy.NEVER_KEYS,  # a running number may be a time
            )
            numbers = _as_column(y, data.table.shape[0]).take(data.kept)
            target = type_target(numbers, data.weights, self.bounds)
            features, values = find_features(data)
            model, relevance = fit_conditional(
                features, values, target, numbers, data.weights, execution
            )

        data.record(self, X)
        self._model = model
        self.relevance_ = data.by_column(relevance)
        return self

    def predict(self, X: Any) -> Array:
        """Return the mean of `y` for each row."""
        values = self._read(X)
        model = self._model

        def means(inputs: Inputs, rows: slice) -> Array:
            # Doubt past the data must not raise the mean of a skewed y without end.
            return model.at(inputs._replace(beyond=0 * inputs.beyond)).mean()

        return model.features.by_part(means, values, self._execution())

    def predict_quantiles(self, X: Any, q: ArrayLike) -> Array:
        """Return quantiles of `y`, of shape (n_queries, len(q)). They never cross.

        Each of `q` lies above 0 and below 1. The quantiles of a whole `y` are whole.
        """
        shares = check_shares(read_vector(q, "q"), "q")
        values = self._read(X)
        return self._by_part(values, lambda found, _: found.quantiles(shares))

    def predict_interval(self, X: Any, level: float = 0.9) -> Array:
        """Return the central interval of `y` for each row, of shape (n_queries, 2).

        Both ends count. So it holds more than `level` if an end is a common value.
        """
        tail = (1 - check_level(level)) / 2
        return self.predict_quantiles(X, [tail, 1 - tail])

    def log_likelihood(self, X: Any, y: ArrayLike) -> Array:
        """Return the log of the density of each `y`, given its row.

        For a whole number or a point mass, it is the log of its probability. It is
        minus infinity only outside the given `bounds`.
        """
        X, y = in_memory(X, y)
        values = self._read(X)
        numbers = _as_column(y, len(values))
        return self._by_part(
            values, lambda found, rows: found.log_likelihood(numbers.take(rows))
        )

    def sample(self, X: Any, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw values of `y` for each row, as an array of (n_queries, n_samples)."""
        values = self._read(X)
        n_samples = check_n_samples(n_samples, len(values))
        rng = check_seed(random_state)
        in_order = Execution()  # threads would take turns at the generator
        return self._by_part(
            values, lambda found, _: found.draw(n_samples, rng), in_order
        )

    def distribution(self, row: Any) -> TabularKernelDensity:
        """Return the distribution of `y` for one row, as a fitted density.

        `row` is a frame of one row, a dict, a Series or a flat array. The result has
        `modes`, `evaluate`, `cdf`, `ppf`, `intervals` and the rest, and can be plotted.
        """
        check_is_fitted(self)
        values = self._values(read_typed_row(self, row, self._model.features.columns))
        if len(values) != 1:
            raise ValueError(
                f"distribution takes one row; got {len(values)}. Call it for each, or "
                "use predict_quantiles."
            )
        inputs = self._model.features.expand(values)
        estimate = as_tabular(self._model, inputs, Execution())
        return estimator_of_one_column(TabularKernelDensity(), estimate)

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the R² of the means. To judge the density, use `likelihood_scorer`."""
        return super().score(*in_memory(X, y, sample_weight))

    def _execution(self) -> Execution:
        return Execution.checked("auto", self.n_jobs, self.verbose)

    def _read(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._values(read_typed_queries(self, X, self._model.features.columns))

    def _values(self, raw: Mapping[int, RawColumn]) -> Array:
        values = self._model.features.values(raw)
        self._warn_if_far(values)
        return values

    def _warn_if_far(self, values: Array) -> None:
        columns = self._model.features.columns
        with one_warning_per_kind():
            for x, (k, each) in zip(values.T, columns.items(), strict=True):
                if not each.number or self.relevance_[k] == 0:
                    continue
                is_far = each.number.ranges_beyond(x) > 1
                if is_far.any():
                    warn(
                        FewRowsWarning,
                        f"In {each.column.title}, {is_far.sum():,} of {len(x):,} "
                        "values lie further from those of the fit than their whole "
                        "range. The data cannot show the mean there, so rely only on "
                        "intervals.",
                        each.column.title,
                    )

    def _by_part(
        self,
        values: Array,
        answer: Callable[[Prediction, slice], Array],
        execution: Execution | None = None,
    ) -> Array:
        model = self._model
        return model.features.by_part(
            lambda inputs, rows: answer(model.at(inputs), rows),
            values,
            execution or self._execution(),
        )


def _as_column(y: Any, n_rows: int) -> RawColumn:
    return RawColumn.of_array("y", read_target(y, n_rows))


def read_target(y: Any, n_rows: int) -> Array:
    """The numbers that a regressor predicts."""
    if y is None:
        raise ValueError(
            "A regressor requires y to be passed, but the target y is None."
        )
    given = column_or_1d(np.asarray(y), warn=True)
    numbers = read_vector(y if np.ma.isMaskedArray(y) else given, "y")
    if len(numbers) != n_rows:
        raise ValueError(
            f"y must have one value per row; got {len(numbers)} for {n_rows} rows."
        )
    return numbers.astype(np.float32) if given.dtype == np.float32 else numbers


def type_target(y: RawColumn, weights: Rows, bounds: Any) -> TypedColumn:
    """A regressor's `y` has an order, so even a few values lie on an axis."""
    pair = OPEN if bounds is None else read_bound_pair(bounds, y)
    is_countable = are_whole(y.values) and np.abs(y.values).max() <= 2**53
    warn_of_missing_codes("y", y.values)
    if is_countable:
        typed = type_column(y, weights, "integer", pair, find_masses=_are_common_counts)
    else:
        typed = type_column(y, weights, "continuous", pair)
    assert typed.column is not None
    return typed.column


def _are_common_counts(values: SortedPoints) -> Array:
    """The point masses, and the least values if counts pile up there.

    No shifted and stretched residual has the shape of such counts at every rate. So
    each gets a chance of its own, while enough rows are left for a tail.
    """
    is_common = np.logical_and.accumulate(values.weights >= _COMMON_COUNT - 1e-9)
    counts = values.weights / values.own
    n_above = counts.sum() - np.cumsum(counts)
    has_tail = (n_above > _FEWEST_IN_TAIL - 0.5) & (
        np.arange(len(values)) < len(values) - 4
    )
    return are_point_masses(values) | (is_common & has_tail)
