"""Classification by Bayes' rule on a kernel density estimate of each class."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from ..._adaptive.patches.large_table import AUTO_PATCHES, ComponentLimit
from ..._core.parameters import check_max_components, is_auto
from ..._core.typing import Array
from ..._core.warnings import one_warning_per_kind
from ..._data.reader import in_memory
from ..._density.mixture.components import Components
from ..._sums.execution import Execution
from ...bandwidth._base import BandwidthSelector
from ...bandwidth._problem import SelectionProblem
from ...kernels import GAUSSIAN
from ..columns.numeric_view import TakesRawTables, ViewedTable, resolve_for_table
from ..columns.table import NumberPolicy, read_typed_queries
from ..conditional.levels import LevelModel
from .classes import (
    log_posteriors,
    pooled_log_posteriors,
    read_labels,
    read_priors,
    split_by_class,
)
from .fit import learn_classes, patches_by_class, thinned_classes

# Queries are drawn in to this many ranges of a column. Further out, rounding would hide
# which class is nearest. A constant column, whose range is 0, so plays no part.
_QUERY_REACH = 1e6
_MOST_CLASSES = 500  # of which each adds about 30 ms to the search


class KernelDensityClassifier(ClassifierMixin, TakesRawTables):
    """Class probabilities from kernel estimates, for a table as it comes.

    `X` may have text, categories, dates and missing values, and needs no scaling. The
    fit learns how much each column matters. See :doc:`/regression`.

    Parameters
    ----------
    bandwidth : float, array-like, BandwidthSelector or str, default="auto"
        "auto" combines three estimates: a kernel discriminant, a Gaussian process, and
        the classes of near rows. It also takes the other values that
        :class:`KernelDensityDerivative` does. They give Bayes' rule on plain kernel
        sums, in which every column counts. Numbers are in the data's units.
    column_types : "auto" or dict, default="auto"
        The types of some columns, as in :class:`TabularKernelDensity`.
    max_components : int, "auto" or None, default="auto"
        With more rows than this, neighbouring rows of a class share a kernel. "auto"
        does so above 20,000 rows, if the bandwidth is "auto" too. None never does.
    priors : array-like of shape (n_classes,), dict or Series, default=None
        The probability of each class, by its label or in the order of `classes_`. None
        means their shares of the weight. The kernel does not depend on them.
    algorithm : {"auto", "exact", "binned"}, default="auto"
        How to compute the sums.
    n_jobs : int or None, default=None
        The number of joblib workers. None means 1, except in a
        `joblib.parallel_config` block. The result does not depend on it.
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
        The standard deviation of the discriminant's kernel along each column, or NaN if
        the column is ignored. A label has a 0/1 column for each level, and gets the
        value of the last.
    bandwidth_matrix_ : ndarray of shape (n_features, n_features)
        The covariance of that kernel.
    size_ : float or None
        With "auto", the size of that kernel, in units of the spread within a class. A
        size of 1 or more gives linear discriminant analysis, and one near 0 gives the
        class of the nearest row.
    shrinkage_ : float or None
        With "auto", how far that kernel's correlations are shrunk. At 1 it has none.
    selector_ : BandwidthSelector or None
        The fitted clone of the selector, if there is one.
    relevance_ : ndarray of shape (n_features,) or None
        With "auto", how much each column matters. Each is shuffled in turn, and gets a
        share in proportion to how far that moves the Gaussian process's and the near
        rows' chances of the classes.
    column_types_ : dict
        The type of every column, by its name, or for an array by its position.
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

    _policy = NumberPolicy.NEVER_KEYS  # a running number may be a time
    _model: LevelModel | None  # with "auto"
    _patches: dict[int, Components] | None  # by class, for a large table

    def __init__(
        self,
        bandwidth: ArrayLike | BandwidthSelector = "auto",
        *,
        column_types: Any = "auto",
        max_components: int | str | None = "auto",
        priors: ArrayLike | None = None,
        algorithm: str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        weight_kind: str = "auto",
    ) -> None:
        self.bandwidth = bandwidth
        self.column_types = column_types
        self.max_components = max_components
        self.priors = priors
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.weight_kind = weight_kind

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Choose the kernels.

        Parameters
        ----------
        X : frame or array-like of shape (n_samples, n_features)
            The table. Any value may be missing.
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
        check_max_components(self.max_components, AUTO_PATCHES)
        with one_warning_per_kind():
            X, y, sample_weight = in_memory(X, y, sample_weight)
            data = self._typed(X, sample_weight, self.weight_kind)
            classes, codes = read_labels(y, data.table.shape[0])
            if is_auto(self.bandwidth) and len(classes) > _MOST_CLASSES:
                raise ValueError(
                    f"y has {len(classes):,} classes, and the limit is "
                    f"{_MOST_CLASSES}. Join the rare ones, or pass bandwidth='scott', "
                    "which has no limit. For a number, use ConditionalKernelDensity."
                )
            codes = codes[data.kept]
            totals = np.bincount(codes, data.weights.weights, len(classes))
            priors = read_priors(self.priors, classes, totals)
            table = ViewedTable.of(data)
            sample = table.sample()
            problem = SelectionProblem(sample, GAUSSIAN, 0, execution)
            learned = None
            selector = None
            if is_auto(self.bandwidth):
                learned = learn_classes(
                    table.view.features, table.values, problem, codes
                )
                estimate = learned.kernels
            else:
                bandwidth, selector = resolve_for_table(
                    table.for_view(self.bandwidth), problem, self.weight_kind
                )
                estimate = problem.estimate(bandwidth)
            patches = None
            if most := self._most_patches(len(codes), sample.n_features):
                patches = patches_by_class(estimate, codes, most)
                estimate, codes = thinned_classes(estimate, codes, most)

        data.record(self, X)
        extent = sample.rows.extent
        reach = _QUERY_REACH * np.ptp(extent, axis=0) * ~sample.is_constant
        self._limits = extent + np.outer([-1, 1], reach)
        self._view = table.view
        self._model = learned.model if learned else None
        self._estimate = estimate
        self._patches = patches
        self._codes = codes
        self._cache = patches or split_by_class(estimate, codes)
        self.classes_ = classes
        self.priors_ = priors
        self.bandwidth_ = self._public_bandwidth(estimate.bandwidth.h)
        self.selector_ = selector
        self.size_ = learned.discriminant.size if learned else None
        self.shrinkage_ = learned.discriminant.shrinkage if learned else None
        self.relevance_ = data.by_column(learned.relevance) if learned else None
        return self

    def _most_patches(self, n_rows: int, d: int) -> int | None:
        """None if each row should get a kernel."""
        # A given bandwidth asks for the plain sum, and two features are binned.
        if is_auto(self.max_components) and (not is_auto(self.bandwidth) or d < 3):
            return None
        limit = ComponentLimit.of(self.max_components, d)
        return limit.patches if n_rows > limit.single_rows else None

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_estimate" in state:
            self._cache = self._patches or split_by_class(self._estimate, self._codes)

    @property
    def bandwidth_matrix_(self) -> Array:
        check_is_fitted(self)
        d = self.n_features_in_
        columns = self._view.by_column(self._estimate.bandwidth.matrix, d)
        return self._view.by_column(columns.T, d)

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
        check_is_fitted(self)
        raw = read_typed_queries(self, X, self._view.features.columns)
        queries = self._view.matrix(self._view.features.values(raw)).clip(*self._limits)
        if self._model is None:
            return log_posteriors(self._cache, self.priors_, queries)
        execution = self._estimate.execution
        return pooled_log_posteriors(
            self._model,
            self._cache,
            self.priors_,
            self._model.process.features.values(raw),
            queries,
            execution,
        )
