"""Classification by Bayes' rule on a kernel density estimate of each class."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from ._base import StoresEstimate, read_queries
from ._data.labels import read_priors
from ._data.sample import read_labelled_sample
from ._input import in_memory, record_features
from ._model.plain import PlainEstimate
from ._parameters import is_auto
from ._queries.classes import log_posteriors, split_by_class
from ._select.table.discriminant import best_discriminant
from ._select.task import Task
from ._sums import Execution
from ._typing import Array
from ._warnings import one_warning_per_kind
from .bandwidth import BandwidthSelector
from .bandwidth._raw_table import resolve_for_table
from .kernels._gaussian import GAUSSIAN

# Queries are drawn in to this many ranges of a column. Further out, rounding would hide
# which class is nearest. A constant column, whose range is 0, so plays no part.
_QUERY_REACH = 1e6


class KernelDensityClassifier(ClassifierMixin, StoresEstimate):
    """Bayes' rule on a Gaussian kernel density estimate of each class.

    All classes share one kernel. The columns need no scaling.

    Parameters
    ----------
    bandwidth : float, array-like, BandwidthSelector or str, default="auto"
        "auto" shapes the kernel as a shrunken within-class covariance, and draws the
        rows towards their class's mean so that smoothing adds no variance. It chooses
        size and shrinkage by the leave-one-out Brier score. Anything else is as in
        :class:`KernelDensityDerivative`, and gives plain kernel sums. Numbers are in
        the data's units; a selector sees all classes, and the columns that vary.
    priors : array-like of shape (n_classes,), dict or Series, default=None
        The probability of each class, by its label or in the order of `classes_`. None
        means their shares of the weight. The kernel does not depend on them.
    algorithm : {"auto", "exact", "binned"}, default="auto"
        How to compute the sums.
    n_jobs : int or None, default=None
        The joblib workers for the sums. The result does not depend on it.
    verbose : int, default=0
        Above 0, print the progress.
    weight_kind : {"auto", "counts", "relative"}, default="auto"
        What `sample_weight` means. "auto" reads whole numbers as counts.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels.
    priors_ : ndarray of shape (n_classes,)
        The priors in use.
    bandwidth_ : float or ndarray of shape (n_features,)
        The kernel's standard deviation along each feature.
    bandwidth_matrix_ : ndarray of shape (n_features, n_features)
        The kernel's covariance.
    size_ : float or None
        With "auto", the kernel's size in within-class deviations. From 1 on, the rule
        is linear discriminant analysis; near 0, it is the nearest neighbour.
    shrinkage_ : float or None
        With "auto", how far the covariance is shrunk to its diagonal, up to 1.
    selector_ : BandwidthSelector or None
        The fitted clone of the selector, if there is one.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

    References
    ----------
    Habbema and others (1974), Friedman (1989) and Jones (1991); see :doc:`/references`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skkedd import KernelDensityClassifier
    >>> iris = load_iris()
    >>> names = iris.target_names[iris.target]
    >>> classifier = KernelDensityClassifier().fit(iris.data, names)
    >>> classifier.predict([[5.0, 3.4, 1.5, 0.2], [6.9, 3.1, 5.8, 2.2]]).tolist()
    ['setosa', 'virginica']
    """

    _estimate: PlainEstimate  # of all classes together

    def __init__(
        self,
        bandwidth: ArrayLike | BandwidthSelector = "auto",
        *,
        priors: ArrayLike | None = None,
        algorithm: str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        weight_kind: str = "auto",
    ) -> None:
        self.bandwidth = bandwidth
        self.priors = priors
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.weight_kind = weight_kind

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Keep a copy of the data and choose the kernel.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data.
        y : array-like of shape (n_samples,)
            The class of each row.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or relative weights.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        execution = Execution.checked(self.algorithm, self.n_jobs, self.verbose)
        with one_warning_per_kind():
            X, y, sample_weight = in_memory(X, y, sample_weight)
            sample, classes, codes = read_labelled_sample(
                X, y, sample_weight, self.weight_kind
            )
            rows = sample.rows
            totals = np.bincount(codes, rows.weights, len(classes))
            priors = read_priors(self.priors, classes, totals)
            task = Task(sample, GAUSSIAN, 0, execution)
            size: float | None = None
            shrinkage: float | None = None
            selector = None
            if is_auto(self.bandwidth):
                centres, bandwidth, size, shrinkage = best_discriminant(
                    sample, codes, execution
                )
                task = replace(task, sample=replace(sample, rows=rows.moved(centres)))
            else:
                bandwidth, selector = resolve_for_table(
                    self.bandwidth, task, self.weight_kind
                )

        record_features(self, X, rows.X)
        reach = _QUERY_REACH * np.ptp(rows.extent, axis=0) * ~sample.is_constant
        self._limits = rows.extent + np.outer([-1, 1], reach)
        self._estimate = task.estimate(bandwidth)
        self._codes = codes
        self._cache = split_by_class(self._estimate, codes)
        self.classes_ = classes
        self.priors_ = priors
        self.bandwidth_ = bandwidth.public()
        self.selector_ = selector
        self.size_ = size
        self.shrinkage_ = shrinkage
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_estimate" in state:
            self._cache = split_by_class(self._estimate, self._codes)

    @property
    def bandwidth_matrix_(self) -> Array:
        check_is_fitted(self)
        return self._estimate.bandwidth.matrix

    def predict(self, X: ArrayLike) -> Array:
        """Return the likeliest class of each row."""
        codes = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[codes]

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the share of the rows, or of their weight, that is classed rightly."""
        return super().score(*in_memory(X, y, sample_weight))

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probabilities, of shape (n_queries, n_classes)."""
        logs = self.predict_log_proba(X)
        # Only what is impossible gets 0, and not what underflows.
        return np.maximum(np.exp(logs), np.finfo(float).tiny) * (logs > -np.inf)

    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Return their logarithms, which stay finite where they underflow."""
        queries = read_queries(self, X).clip(*self._limits)
        return log_posteriors(self._cache, self.priors_, queries)
