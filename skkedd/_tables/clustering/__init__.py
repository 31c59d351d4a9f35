"""Clustering by the modes of a kernel density estimate."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClusterMixin
from sklearn.neighbors import NearestNeighbors

from ..._core.parameters import check_per_feature, check_positive, is_auto, is_matrix
from ..._core.typing import Array
from ..._core.warnings import one_warning_per_kind
from ..._data.reader import in_memory
from ..._data.sample import Sample
from ..._sums.execution import Execution
from ...bandwidth._base import BandwidthSelector
from ...bandwidth._problem import SelectionProblem
from ...bandwidth._resolve import resolve_bandwidth
from ...kernels import GAUSSIAN
from ...kernels._bandwidth import Bandwidth
from ..columns.numeric_view import TakesRawTables, ViewedTable
from .labelling import by_mean_shift, locate, on_a_graph, on_a_line
from .scale import best_partition


class ModeClustering(ClusterMixin, TakesRawTables):
    """Clusters as the peaks of a density that real valleys part.

    Each point climbs the estimated density. Peaks are joined unless the valley between
    them is more than chance explains. The columns need no scaling, and may have
    missing values. Labels, such as text and booleans, only help to fill those missing
    values, unless the table has nothing else. See :ref:`clustering`.

    Parameters
    ----------
    bandwidth : float, array-like, BandwidthSelector or str, default="auto"
        As in :class:`KernelDensityDerivative` with ``deriv_order=1``. With several
        features, though, "auto" follows the distance to each row's neighbours. Numbers
        give plain mean shift, in which every mode is a cluster.
    column_types : "auto" or dict, default="auto"
        The types of some columns, as in :class:`TabularKernelDensity`.
    min_cluster_size : float or None, default=None
        A cluster with fewer observations joins the one that is nearest to its mode.
        None means half the square root of the sample size, and at least 3. But a group
        that lies far beyond all other rows then needs only about 15.
    algorithm : {"auto", "exact", "binned"}, default="auto"
        How to compute the sums.
    n_jobs : int or None, default=None
        The number of joblib workers. None means 1, except in a
        `joblib.parallel_config` block. The result does not depend on it.
    weight_kind : {"auto", "counts", "relative"}, default="auto"
        What `sample_weight` means. "auto" reads whole numbers as counts.
    verbose : int, default=0
        Above 0, print the progress.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each row. Clusters are numbered from the largest down.
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        The mode of each cluster, or its densest row if the mode lies in another one.
        Dates are in seconds, and a column that plays no part has NaN.
    bandwidth_ : float or ndarray of shape (n_features,)
        The bandwidth in use, or a typical one; NaN for a column that plays no part.
    selector_ : BandwidthSelector or None
        The fitted clone of the selector. It is None for a number or a rule of thumb,
        and for "auto" with several features.
    column_types_ : dict
        The type of every column, by its name, or for an array by its position.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

    References
    ----------
    Fukunaga and Hostetler (1975), Chazal and others (2013); see
    :ref:`inference_sources`.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from skkedd import ModeClustering
    >>> X, _ = make_blobs([200, 100], centers=[[0, 0], [6, 6]], random_state=0)
    >>> clustering = ModeClustering().fit(X * [1, 100])
    >>> clustering.predict([[0.5, 20.0], [5.5, 640.0]])
    array([0, 1])
    """

    def __init__(
        self,
        bandwidth: ArrayLike | BandwidthSelector = "auto",
        *,
        column_types: Any = "auto",
        min_cluster_size: float | None = None,
        algorithm: str = "auto",
        n_jobs: int | None = None,
        weight_kind: str = "auto",
        verbose: int = 0,
    ) -> None:
        self.bandwidth = bandwidth
        self.column_types = column_types
        self.min_cluster_size = min_cluster_size
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.weight_kind = weight_kind
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Find the clusters.

        Parameters
        ----------
        X : frame or array-like of shape (n_samples, n_features)
            The table. Any value may be missing.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or relative weights. Rows of weight 0 still get a label.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        execution = Execution.checked(self.algorithm, self.n_jobs, self.verbose)
        with one_warning_per_kind():
            X, sample_weight = in_memory(X, sample_weight)
            data = self._typed(X, sample_weight, self.weight_kind)
            viewed = ViewedTable.of(data, wants_labels=False)
            sample = _with_gaps_as_copies(viewed)
            every = viewed.whole(X, sample_weight, self.weight_kind)[0]
            table = viewed.view.matrix(every)
            if (least := self.min_cluster_size) is not None:
                least = check_positive(least, "min_cluster_size")
            problem = SelectionProblem(sample, GAUSSIAN, 1, execution)
            bandwidth = viewed.for_view(self.bandwidth)
            is_univariate = sample.n_features == 1 and np.ptp(sample.rows.extent) > 0
            if is_matrix(bandwidth):
                check_per_feature(bandwidth, "bandwidth", sample.n_features)
            partition = None
            selector = None
            if is_auto(bandwidth) and not is_univariate:
                h, partition = best_partition(sample, execution)
                resolved = Bandwidth(h)
            else:
                given = X if viewed.is_as_given else table, sample_weight
                resolved, selector = resolve_bandwidth(
                    bandwidth, problem, self.weight_kind, given
                )
            estimate = problem.estimate(resolved)
            if selector is None and not isinstance(bandwidth, str):
                found = by_mean_shift(estimate, table, least)
            elif is_univariate:
                found = on_a_line(estimate, table, least)
            else:
                found = on_a_graph(estimate, table, least, partition)

        data.record(self, X)
        self._view = viewed.view
        self._estimate = estimate
        self._rule = found.rule
        self._modes = found.anchors
        self._mode_labels = found.anchor_labels
        self.bandwidth_ = self._public_bandwidth(resolved.h)
        self.selector_ = selector
        self.cluster_centers_ = viewed.view.by_column(
            found.centres, self.n_features_in_
        )
        self.labels_ = found.labels
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return the cluster of each row of `X`."""
        queries = self._queries(X)
        anchors = locate(self._rule, self._estimate, self._modes, queries)
        return self._mode_labels[anchors]


def _with_gaps_as_copies(table: ViewedTable) -> Sample:
    """A filled row that lies unusually near a complete one is only a copy of it.

    It took a value from there, and such pairs would pass for small clusters.
    """
    sample = table.sample()
    has_gaps = np.isnan(table.values[:, table.view.owners]).any(axis=1)
    if not has_gaps.any():
        return sample
    complete = np.unique(sample.rows.X[~has_gaps], axis=0)
    if len(complete) < 2:
        return sample
    X = sample.rows.X.copy()
    scales = sample.column_scales
    search = NearestNeighbors(n_neighbors=1).fit(complete / scales)
    distances, nearest = search.kneighbors(X[has_gaps] / scales)  # (n_filled, 1)
    is_copy = distances < search.kneighbors()[0][nearest, 0]
    X[has_gaps] = np.where(is_copy, complete[nearest[:, 0]], X[has_gaps])
    return replace(sample, rows=sample.rows.moved(X))
