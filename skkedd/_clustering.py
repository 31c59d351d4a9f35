"""Clustering by the modes of a kernel density estimate."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from sklearn.base import ClusterMixin

from ._data.sample import read_sample
from ._estimate import Estimate
from ._estimate.mean_shift import mean_shift
from ._estimate.storage import StoresEstimate, fitted_estimate, read_queries
from ._input import in_memory, read_table, record_features
from ._parameters import check_positive
from ._selection.problem import Task
from ._sums import Execution
from ._typing import Array
from ._warnings import one_warning_per_kind
from .bandwidth import BandwidthSelector
from .bandwidth._resolve import resolve_bandwidth
from .kernels._gaussian import GAUSSIAN


class ModeClustering(ClusterMixin, StoresEstimate):
    """Gaussian mean shift, with bandwidths chosen for the gradient.

    Each point climbs the estimated density, and points that reach the same mode form a
    cluster. The columns need no scaling. With more than two features, the time grows
    with the square of the number of rows.

    Parameters
    ----------
    bandwidth : float, array-like, BandwidthSelector or str, default="auto"
        As in :class:`KernelDensityDerivative` with ``deriv_order=1``.
    min_cluster_size : float or None, default=None
        A cluster with fewer observations joins the one that is nearest to its mode.
        None means half the square root of the sample size, and at least 3.
    algorithm : {"auto", "exact", "binned"}, default="auto"
        How to compute the sums.
    n_jobs : int or None, default=None
        The joblib workers for exact sums.
    weight_kind : {"auto", "counts", "relative"}, default="auto"
        What `sample_weight` means. "auto" reads whole numbers as counts.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each row. Clusters are numbered from the largest down.
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        The mode of each cluster.
    bandwidth_ : float or ndarray of shape (n_features,)
        The bandwidth in use.
    selector_ : BandwidthSelector or None
        The fitted clone of the selector; None for a number or a rule of thumb.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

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
        min_cluster_size: float | None = None,
        algorithm: str = "auto",
        n_jobs: int | None = None,
        weight_kind: str = "auto",
    ) -> None:
        self.bandwidth = bandwidth
        self.min_cluster_size = min_cluster_size
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.weight_kind = weight_kind

    def fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Find the clusters.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or relative weights. Rows of weight 0 still get a label.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        execution = Execution.checked(self.algorithm, self.n_jobs)
        with one_warning_per_kind():
            X, sample_weight = in_memory(X, sample_weight)
            sample = read_sample(X, sample_weight, self.weight_kind)
            least = max(math.sqrt(sample.n) / 2, 3)
            if self.min_cluster_size is not None:
                least = check_positive(self.min_cluster_size, "min_cluster_size")
            task = Task(sample, GAUSSIAN, 1, execution)
            h, selector = resolve_bandwidth(
                self.bandwidth, task, X, sample_weight, self.weight_kind
            )
        estimate = Estimate(sample, GAUSSIAN, 1, h, execution)

        # Paths that coincide are followed once, so adding the rows costs little.
        n_points, rows = len(sample.rows.sorted), read_table(X)
        modes, reached = mean_shift(
            estimate, np.concatenate([sample.rows.sorted.X, rows])
        )
        kept, mode_labels = _fold_strays(estimate, modes, reached[:n_points], least)

        record_features(self, X, sample.rows.X)
        self._estimate, self._modes, self._mode_labels = estimate, modes, mode_labels
        self.bandwidth_, self.selector_ = estimate.bandwidth.public(), selector
        self.cluster_centers_ = modes[kept]
        self.labels_ = mode_labels[reached[n_points:]]
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return the cluster of the mode that each row of `X` climbs to."""
        estimate = fitted_estimate(self)
        modes, reached = mean_shift(estimate, read_queries(self, X))
        return self._mode_labels[_nearest(self._modes, modes, estimate.h)][reached]


def _fold_strays(
    estimate: Estimate, modes: Array, reached: Array, least: float
) -> tuple[Array, Array]:
    """Return the modes that keep a cluster, largest first, and every mode's label."""
    sample = estimate.sample
    sizes = np.bincount(
        reached, sample.rows.sorted.weights * sample.n, len(modes)
    ).round(6)
    is_kept = sizes >= min(least, sizes.max())
    members = is_kept[reached]
    owner = reached[members][_nearest(sample.rows.sorted.X[members], modes, estimate.h)]
    owner[is_kept] = np.flatnonzero(is_kept)
    kept = np.argsort(-np.bincount(owner, sizes, len(modes)), kind="stable")[
        : is_kept.sum()
    ]
    labels = np.zeros(len(modes), dtype=np.intp)
    labels[kept] = np.arange(len(kept))
    return kept, labels[owner]


def _nearest(known: Array, X: Array, h: Array) -> Array:
    return KDTree((known - known[0]) / h).query((X - known[0]) / h)[1]
