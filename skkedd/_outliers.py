"""Outliers as the rows of low kernel density."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OutlierMixin
from sklearn.utils.metaestimators import available_if

from ._base import StoresEstimate, fitted_estimate, read_queries
from ._data.column_scales import ColumnScales
from ._data.repeats import independent_rows
from ._data.sample import read_sample
from ._input import in_memory, record_features
from ._parameters import check_flag, is_auto, is_number
from ._queries.outliers import (
    distinct_ranks,
    left_out_log_densities,
    threshold_for_new_rows,
)
from ._select.table.neighbourhood import outlier_bandwidth
from ._select.task import Task
from ._sums import Execution
from ._typing import Array
from ._warnings import one_warning_per_kind
from .bandwidth import BandwidthSelector
from .bandwidth._raw_table import resolve_for_table
from .kernels._gaussian import GAUSSIAN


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


class KernelOutlierDetector(OutlierMixin, StoresEstimate):
    """Flag the rows where a Gaussian kernel density estimate is lowest.

    The threshold comes from leave-one-out scores, so new rows from the same source are
    flagged at the rate `contamination`. The columns need no scaling. The interface is
    that of :class:`~sklearn.neighbors.LocalOutlierFactor`.

    Parameters
    ----------
    bandwidth : float, array-like, BandwidthSelector or str, default="auto"
        As in :class:`KernelDensityDerivative`, so numbers are in the data's units. But
        "auto" follows each column's spread, and is wide enough for a typical row to
        have neighbours under its kernel. A selector sees the columns that vary.
    contamination : float, default=0.05
        The share of rows to flag, above 0 and at most 0.5.
    novelty : bool, default=False
        False offers `fit_predict`, for the training rows. True offers `predict`,
        `decision_function` and `score_samples`, for new rows only.
    algorithm : {"auto", "exact", "binned"}, default="auto"
        How to compute the sums. With over two features, the time is quadratic.
    n_jobs : int or None, default=None
        The joblib workers for the sums. The result does not depend on it.
    verbose : int, default=0
        Above 0, long sums report their progress.

    Attributes
    ----------
    training_scores_ : ndarray of shape (n_samples,)
        The log-density at each training row, without that row. Its copies are left
        out too, unless the columns are so coarse that rows coincide by chance.
    offset_ : float
        The score below which a row is an outlier: a quantile of `training_scores_`,
        and with `novelty` a little lower, as new rows need.
    bandwidth_ : float or ndarray of shape (n_features,)
        The bandwidth in use.
    selector_ : BandwidthSelector or None
        The fitted clone of the selector, if there is one.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

    References
    ----------
    The size of the kernel follows Loftsgaarden and Quesenberry (1965); see
    :ref:`inference_sources`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skkedd import KernelOutlierDetector
    >>> detector = KernelOutlierDetector(novelty=True).fit(load_iris().data)
    >>> detector.predict([[5.0, 3.4, 1.5, 0.2], [5.0, 3.4, 6.0, 0.2]])
    array([ 1, -1])
    """

    def __init__(
        self,
        bandwidth: ArrayLike | BandwidthSelector = "auto",
        *,
        contamination: float = 0.05,
        novelty: bool = False,
        algorithm: str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.bandwidth = bandwidth
        self.contamination = contamination
        self.novelty = novelty
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Estimate the density, score the rows and set the threshold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted detector.
        """
        check_flag(self.novelty, "novelty")
        if not is_number(self.contamination) or not 0 < self.contamination <= 0.5:
            raise ValueError(
                "contamination is the share of rows to flag, above 0 and at most 0.5; "
                f"got {self.contamination!r}."
            )
        execution = Execution.checked(self.algorithm, self.n_jobs, self.verbose)
        with one_warning_per_kind():
            X = in_memory(X)[0]
            sample = read_sample(X)
            if sample.n < 2:
                raise ValueError(
                    "Outliers need other rows to differ from; got n_samples=1."
                )
            task = Task(sample, GAUSSIAN, 0, execution)
            draws = independent_rows(sample)
            scales = None
            selector = None
            if is_auto(self.bandwidth):
                scales = ColumnScales(sample)
                bandwidth = outlier_bandwidth(sample, draws, scales.scale)
            else:
                bandwidth, selector = resolve_for_table(self.bandwidth, task, "counts")
            estimate = task.estimate(bandwidth)
            scores = left_out_log_densities(estimate, draws)
            by_row = scores[distinct_ranks(sample.rows.X)]
            share = self.contamination
            if self.novelty:
                offset = threshold_for_new_rows(estimate, draws, scores, share, scales)
            else:
                offset = float(np.quantile(by_row, share))

        record_features(self, X, sample.rows.X)
        self._estimate = estimate
        self.training_scores_ = by_row
        self.offset_ = offset
        self.bandwidth_ = estimate.bandwidth.public()
        self.selector_ = selector
        return self

    @available_if(_for_training_rows)
    def fit_predict(self, X: ArrayLike, y: Any = None) -> Array:
        """Fit, and return -1 for each outlier in `X` and 1 for the other rows."""
        return np.where(self.fit(X).training_scores_ < self.offset_, -1, 1)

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
        """Return the log-density at new rows; the lower, the more unusual."""
        return fitted_estimate(self).log_density(read_queries(self, X))
