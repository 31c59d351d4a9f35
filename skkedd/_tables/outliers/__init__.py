"""Outliers as the rows of low kernel density."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, OutlierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ..._adaptive.patches.large_table import read_source
from ..._core.parameters import (
    check_flag,
    check_max_components,
    is_auto,
    is_number,
)
from ..._core.typing import Array
from ..._core.warnings import one_warning_per_kind
from ..._data.points import Points
from ..._data.reader import in_memory
from ..._data.repeats import without_resampling
from ..._data.rows import Rows
from ..._data.weights import read_weights
from ..._sums.execution import Execution
from ...bandwidth._base import BandwidthSelector
from ...bandwidth._problem import SelectionProblem
from ...kernels import GAUSSIAN
from ..columns.features import distinct_rows
from ..columns.numeric_view import (
    TakesRawTables,
    ViewedTable,
    resolve_for_table,
)
from ..columns.output import ChoosesOutput
from ..columns.table import check_table_width, ignored_columns
from .encoding import Coordinates
from .neighbours import NeighbourModel, fit_neighbours, held_out_scores
from .plain import PlainModel, left_out_log_densities
from .threshold import threshold

# Each row is compared with a sample of reference rows. "auto" takes as many of those as
# keep the comparisons to this number, which takes a few seconds.
_AUTO_PAIRS = 20_000**2
_FEWEST_REFERENCES = 4096  # fewer rank outliers worse (benchmarks/large.py)


class TrainingScores(NamedTuple):
    scores: Array  # of the distinct rows
    for_threshold: Points  # the same or held-out ones, with the rows' weights
    places: Array  # for each training row, its place among those
    own: Array  # for each distinct row, what `explain` must leave out
    model: NeighbourModel | PlainModel
    h: Array  # for each column in view
    selector: BandwidthSelector | None = None


def _for_new_rows(detector: "KernelOutlierDetector") -> bool:
    if not detector.novelty:
        raise AttributeError(
            "Scoring new rows needs novelty=True. For the training rows, use "
            "fit_predict and training_scores_."
        )
    return True


def _for_training_rows(detector: "KernelOutlierDetector") -> bool:
    if detector.novelty:
        raise AttributeError(
            "fit_predict needs novelty=False. With novelty=True, fit and then predict "
            "on new rows."
        )
    return True


class KernelOutlierDetector(OutlierMixin, TakesRawTables, ChoosesOutput):
    """Flag the rows of a table where its density is lowest, and say why.

    It finds far numbers, rare categories and unusual combinations. `X` may have text,
    dates and missing values, and needs no scaling. The interface is that of
    :class:`~sklearn.neighbors.LocalOutlierFactor`. See :doc:`/outliers_and_clusters`.

    Parameters
    ----------
    bandwidth : float, array-like, BandwidthSelector or str, default="auto"
        With "auto", a row is judged by its distance from its neighbours at many scales,
        so a group of outliers cannot hide itself. It also takes the other values that
        :class:`KernelDensityDerivative` does. They give one plain kernel sum. Numbers
        are in the data's units.
    column_types : "auto" or dict, default="auto"
        The types of some columns, as in :class:`TabularKernelDensity`.
    contamination : float or "auto", default=0.05
        The share of rows to flag, above 0 and at most 0.5. "auto" flags only the rows
        that lie far beyond the tail of the other scores, so it may flag none.
    max_components : int, "auto" or None, default="auto"
        With ``bandwidth="auto"``, neighbours are sought in a sample of at most this
        many rows. "auto" takes all up to 20,000, and then fewer, down to 4,096. None
        takes all, and quadratic time. See :doc:`/large_data`.
    novelty : bool, default=False
        False offers `fit_predict`, for the training rows. True offers `predict`,
        `decision_function` and `score_samples`, for new rows only.
    algorithm : {"auto", "exact", "binned"}, default="auto"
        How to compute a plain sum. With over two features, its time is quadratic.
    n_jobs : int or None, default=None
        The number of joblib workers. None means 1, except in a
        `joblib.parallel_config` block. The result does not depend on it.
    verbose : int, default=0
        Above 0, long sums report their progress.
    weight_kind : {"auto", "counts", "relative"}, default="auto"
        What `sample_weight` means. "auto" reads whole numbers as counts.

    Attributes
    ----------
    training_scores_ : ndarray of shape (n_samples,)
        The score of each training row, without that row. Its copies are left
        out too, unless the columns are so coarse that rows coincide by chance.
    offset_ : float
        The score below which a row is an outlier. With `novelty` it comes from
        cross-validation, as new rows score a little lower than the training rows.
    bandwidth_ : float or ndarray of shape (n_features,)
        The bandwidth in use. With "auto" it is the typical offset between near rows,
        in the middle of each column, and NaN for a label.
    selector_ : BandwidthSelector or None
        The fitted clone of the selector, if there is one.
    column_types_ : dict
        The type of every column, by its name, or for an array by its position.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

    References
    ----------
    The score is a nearest-neighbour density (Loftsgaarden and Quesenberry 1965); see
    :ref:`inference_sources`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skkedd import KernelOutlierDetector
    >>> detector = KernelOutlierDetector(novelty=True).fit(load_iris().data)
    >>> detector.predict([[5.0, 3.4, 1.5, 0.2], [5.0, 3.4, 6.0, 0.2]])
    array([ 1, -1])
    """

    # Either is None: the first unless the bandwidth is "auto", and the second if it is.
    _model: NeighbourModel | None
    _estimate: Any

    def __init__(
        self,
        bandwidth: ArrayLike | BandwidthSelector = "auto",
        *,
        column_types: Any = "auto",
        contamination: float | str = 0.05,
        max_components: int | str | None = "auto",
        novelty: bool = False,
        algorithm: str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        weight_kind: str = "auto",
    ) -> None:
        self.bandwidth = bandwidth
        self.column_types = column_types
        self.contamination = contamination
        self.max_components = max_components
        self.novelty = novelty
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.weight_kind = weight_kind

    def fit(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Estimate the density, score the rows and set the threshold.

        Parameters
        ----------
        X : frame or array-like of shape (n_samples, n_features)
            The table. Any value may be missing.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or relative weights. Rows of weight 0 still get a score.

        Returns
        -------
        self : object
            The fitted detector.
        """
        check_flag(self.novelty, "novelty")
        share = _check_contamination(self.contamination)
        most = check_max_components(self.max_components, _FEWEST_REFERENCES)
        execution = Execution.checked(self.algorithm, self.n_jobs, self.verbose)
        if is_auto(self.bandwidth):
            check_table_width(X, self.column_types)
        with one_warning_per_kind():
            X, sample_weight = in_memory(X, sample_weight)
            table, is_large = self._read(X, sample_weight, execution)
            every, rows, kept = table.whole(X, sample_weight, self.weight_kind)
            if np.isnan(rows.X).all(axis=1).any():  # an empty row is no observation
                weights = read_weights(sample_weight, len(every))
                is_used = ~np.isnan(every).all(axis=1)
                sample_weight = is_used if weights is None else is_used * weights
                table, is_large = self._read(X, sample_weight, execution)
                every, rows, kept = table.whole(X, sample_weight, self.weight_kind)
            if is_auto(self.bandwidth):
                if is_auto(self.max_components):
                    most = max(most, _AUTO_PAIRS // len(rows.X))
                # Few rows of a large table shape the metrics.
                holds_out = self.novelty and not is_large
                found = _by_neighbours(table, rows, most, holds_out, execution)
            else:
                found = self._by_plain_sum(table, execution)
            offset = threshold(found.for_threshold, rows.n, share, self.novelty)

            own = np.full(len(every), -1, dtype=np.int32)
            own[kept] = found.own[found.places]
            scores = np.empty(len(every))
            scores[kept] = found.scores[found.places]
            if len(new := every[own < 0]):  # the rows without weight
                scores[own < 0] = found.model.scores(new)

        table.data.record(self, X)
        self._view = table.view
        if isinstance(found.model, PlainModel):
            self._model = None
            self._estimate = found.model.estimate
        else:
            self._model = found.model
            self._estimate = None
        self._training = np.where(own[:, None] < 0, np.nan, every)
        self._own = own
        self.training_scores_ = scores
        self.offset_ = offset
        self.bandwidth_ = self._public_bandwidth(found.h)
        self.selector_ = found.selector
        return self

    def _read(
        self, X: Any, sample_weight: Any, execution: Execution
    ) -> tuple[ViewedTable, bool]:
        """With whether the table is large. Its types then come from a sample."""
        source = read_source(
            X,
            sample_weight,
            self.weight_kind,
            self.max_components if is_auto(self.bandwidth) else None,
            execution,
            partial(ignored_columns, self.column_types),
        )
        data = self._typed(source.X, source.sample_weight, source.weight_kind)
        _check_enough_rows(data.weights.n)
        return ViewedTable.of(data), source.large is not None

    def _by_plain_sum(self, table: ViewedTable, execution: Execution) -> TrainingScores:
        problem = SelectionProblem(table.sample(), GAUSSIAN, 0, execution)
        bandwidth, selector = resolve_for_table(
            table.for_view(self.bandwidth), problem, self.weight_kind
        )
        estimate = problem.estimate(bandwidth)
        draws, places = estimate.independent
        logs = left_out_log_densities(estimate, draws)
        scores = Points(logs[:, None], draws.weights, draws.own)
        own = np.arange(len(draws))
        model = PlainModel(estimate, table.view)
        return TrainingScores(logs, scores, places, own, model, bandwidth.h, selector)

    def _fitted_model(self) -> NeighbourModel | PlainModel:
        check_is_fitted(self)
        return self._model or PlainModel(self._estimate, self._view)

    @available_if(_for_training_rows)
    def fit_predict(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Array:
        """Fit, and return -1 for each outlier in `X` and 1 for the other rows."""
        self.fit(X, sample_weight=sample_weight)
        return np.where(self.training_scores_ < self.offset_, -1, 1)

    @available_if(_for_new_rows)
    def predict(self, X: ArrayLike) -> Array:
        """Return -1 for each outlier among new rows, and 1 for the others."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    @available_if(_for_new_rows)
    def decision_function(self, X: ArrayLike) -> Array:
        """Return the scores of new rows less `offset_`; negative for outliers."""
        return self.score_samples(X) - self.offset_

    @available_if(_for_new_rows)
    def score_samples(self, X: ArrayLike) -> Array:
        """Return the score of new rows; the lower, the more unusual.

        With "auto" it is a standardised log-density: a typical row has about -1, and a
        clear outlier under -8. With another bandwidth it is the log-density itself.
        """
        return self._fitted_model().scores(self._values(X))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns of `explain`."""
        return OneToOneFeatureMixin.get_feature_names_out(self, input_features)

    def explain(self, X: Any = None) -> Any:
        """Return how surprising each cell is, given the rest of its row.

        Parameters
        ----------
        X : frame or array-like of shape (n_queries, n_features), default=None
            New rows. None means the training rows, each left out of the estimate.
            Their index is not kept, nor are rows of weight 0, which get zeros.

        Returns
        -------
        ndarray or frame of shape (n_queries, n_features)
            How much the row's score would rise if the cell were missing. A typical cell
            has about 0, and a missing or ignored one exactly 0. A cell with 5 or more
            is very unusual. With ``bandwidth="auto"``, if a row is an outlier even
            without its worst cell, up to three odd cells are judged one at a time.
        """
        model = self._fitted_model()
        values = self._training if X is None else self._values(X)
        own = self._own if X is None else None
        result = np.zeros((len(values), self.n_features_in_))
        places = list(self._view.features.columns)
        result[:, places] = model.surprises(values, own, self.offset_)
        if self._library == "default":
            return result
        names = self.get_feature_names_out().tolist()
        frame = nw.from_numpy(result, names, backend=self._library).to_native()
        if self._library == "pandas" and isinstance(X, type(frame)):
            frame.index = X.index
        return frame

    def _queries(self, X: Any) -> Array:
        if not isinstance(self._fitted_model(), PlainModel):
            raise TypeError(
                "With bandwidth='auto', the detector has no density to score. Give it "
                "another bandwidth, or score a KernelDensityDerivative."
            )
        return super()._queries(X)


def _by_neighbours(
    table: ViewedTable, rows: Rows, most: int, holds_out: bool, execution: Execution
) -> TrainingScores:
    """The `table` may have only a sample of the `rows`, which are all."""
    view = table.view
    distinct, places = distinct_rows(rows.X, view.features.typed, rows)
    distinct = without_resampling(distinct)
    pilot = distinct
    if len(table.values) < len(rows.X):
        pilot = distinct_rows(table.values, view.features.typed, table.weighted)[0]
    coordinates = Coordinates.of(view, pilot, distinct)
    fit = partial(fit_neighbours, coordinates, view, most, execution)
    model, own = fit(distinct)
    execution.report(f"Scoring {len(distinct):,} rows")
    scores = model.scores(distinct.X, own)
    judged = held_out_scores(fit, distinct, scores) if holds_out else scores

    # The local metric has the typical offset between near rows. A label has none.
    h = np.full(rows.X.shape[1], np.nan)
    variances = np.diag(model.metrics[-1].covariance)
    for slot, (k, number) in enumerate(coordinates.numbers.items()):
        h[k] = np.sqrt(variances[slot]) * number.column.scale
    for_threshold = replace(distinct, X=judged[:, None])
    return TrainingScores(scores, for_threshold, places, own, model, h[view.owners])


def _check_enough_rows(n: float) -> None:
    if n < 2 - 1e-9:
        raise ValueError(
            f"Outliers need other rows to differ from; got n_samples={n:.3g}."
        )


def _check_contamination(contamination: Any) -> float | None:
    if is_auto(contamination):
        return None
    if not is_number(contamination) or not 0 < contamination <= 0.5:
        raise ValueError(
            "contamination is the share of rows to flag, above 0 and at most 0.5, or "
            f"'auto'; got {contamination!r}."
        )
    return float(contamination)
