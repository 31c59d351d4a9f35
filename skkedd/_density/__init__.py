"""The kernel density derivative estimator."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._core.orders import check_order, highest_order
from .._core.parameters import check_choice
from .._core.typing import Array, Order, Seed
from .._core.warnings import one_warning_per_kind
from .._data.libraries import in_memory, is_dask
from .._data.reader import record_features
from .._data.sample import Sample, read_sample
from .._estimate.base import fitted_estimate, read_queries
from .._estimate.plain import PlainEstimate
from .._sums.execution import Execution
from .._sums.workers import one_parallel
from ..bandwidth._base import BandwidthSelector
from ..bandwidth._problem import Task
from ..bandwidth._resolve import resolve_bandwidth, warn_if_spiky
from ..kernels import Kernel, get_kernel
from ..kernels._base import check_kernel_order
from .band import confidence_band
from .chunks import FitsChunks, PlainFit
from .significance import are_significant_at


class KernelDensityDerivative(FitsChunks):
    """A kernel estimate of a density or of one of its derivatives.

    Orders go up to 20. Its values are the plain kernel sum; for skewed data, see
    :class:`AdaptiveKernelDensity`. With one feature, every method but `fit` also takes
    1-D input.

    Parameters
    ----------
    deriv_order : int or tuple of int, default=0
        The order of the derivative; 0 is the density. With several features, an
        integer means all partials of that order, and a tuple one mixed partial.
    kernel : str or Kernel, default="gaussian"
        See :func:`skkedd.kernels.get_kernel`.
    bandwidth : float, array-like, BandwidthSelector or str, default="auto"
        The standard deviation of the Gaussian, or the half-width of a compact kernel:
        a number, one per feature, a selector, or one of the names ``auto``, ``ucv``,
        ``bcv``, ``bcv1``, ``bcv2``, ``ccv``, ``mcv``, ``tcv``, ``mlcv``, ``amise``,
        ``sj``, ``isj``, ``scv``, ``score_matching``, ``scott`` and ``silverman``. A
        matrix of shape (n_features, n_features) is the Gaussian's covariance, as in
        scipy and ks.
    bounds : tuple (low, high), list of them, or None, default=None
        The support: a pair for every feature, or a pair or None for each. Either side
        may be None.
    boundary : {"reflect", "periodic"} or list of them, default="reflect"
        Reflection forces the slope to 0 at a bound. "periodic" wraps values around,
        as for angles and times of day.
    covariance_type : {"diag", "full"}, default="diag"
        Whether a selector chooses one bandwidth per feature, or a whole matrix.
    algorithm : {"auto", "exact", "binned"}, default="auto"
        "binned" takes close to linear time. "auto" uses it for all but small samples.
    n_jobs : int or None, default=None
        The number of joblib workers. None means 1, except in a
        `joblib.parallel_config` block. The result does not depend on it.
    verbose : int, default=0
        Above 0, long jobs report their progress; from 10 on, more often.
    weight_kind : {"auto", "counts", "relative"}, default="auto"
        What `sample_weight` means. Counts equal repeating the rows. The scale of
        relative weights does not matter. "auto" reads whole numbers as counts.

    Attributes
    ----------
    bandwidth_ : float or ndarray of shape (n_features,)
        The bandwidth in use; of a matrix, the roots of its diagonal.
    bandwidth_matrix_ : ndarray of shape (n_features, n_features)
        The kernel's covariance.
    selector_ : BandwidthSelector or None
        The fitted clone of the selector; None for a number or a rule of thumb. For a
        full matrix, it saw whitened data.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

    References
    ----------
    :ref:`Guidoum (2020) <guidoum>` for the estimator, Schuster (1985) for bounds, and
    the :ref:`sources of the fast sums <computing_sources>`.

    Examples
    --------
    >>> from skkedd import KernelDensityDerivative
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(1000, random_state=0)
    >>> slope = KernelDensityDerivative(1).fit(x[:, None])
    >>> slope.evaluate([-2.0, -1.0]).round(1)
    array([ 0.4, -0.5])
    >>> slope.modes().round(1)
    array([-1.4,  1.5])
    """

    # For estimators that were stored before these parameters existed.
    boundary: str | Sequence[str] = "reflect"
    covariance_type: str = "diag"
    feature_names_in_: Array
    _estimate: PlainEstimate

    def __init__(
        self,
        deriv_order: Order = 0,
        kernel: str | Kernel = "gaussian",
        bandwidth: ArrayLike | BandwidthSelector = "auto",
        *,
        bounds: Any = None,
        boundary: str | Sequence[str] = "reflect",
        covariance_type: str = "diag",
        algorithm: str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        weight_kind: str = "auto",
    ) -> None:
        self.deriv_order = deriv_order
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.bounds = bounds
        self.boundary = boundary
        self.covariance_type = covariance_type
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.weight_kind = weight_kind

    def fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Keep a copy of the data and settle the bandwidth.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data. A dask collection of one column is summarised on its workers.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or relative weights, for the selector as well as the estimate.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        fit = self._fit_dask if is_dask(X) else self._fit_array
        # Warnings come at the end of this block and may be raised, so set nothing yet.
        with one_warning_per_kind(), one_parallel():
            estimate, selector = fit(X, sample_weight)
        record_features(self, X, estimate.sample.rows.X)
        self._keep(estimate, selector)
        return self

    def confidence_band(
        self,
        X: ArrayLike | None = None,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        random_state: Seed = None,
    ) -> tuple[Array, Array]:
        """Return a confidence band at the estimator's order.

        The band covers the *smoothed* curve, which is the mean of the estimate at this
        bandwidth. It does not cover the true curve, as it ignores the smoothing bias.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features), default=None
            Where to evaluate. None means :meth:`grid`.
        level : float, default=0.95
            The confidence level.
        simultaneous : bool, default=False
            Whether the level holds for all the values at once, or for each alone.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the bootstrap of a simultaneous band.

        Returns
        -------
        lower, upper : ndarray
            On the scale of :meth:`evaluate`, and of its shape.
        """
        estimate = fitted_estimate(self)
        return confidence_band(
            estimate, self._queries_or_grid(X), level, simultaneous, random_state
        )

    def significant_slope(self, X: ArrayLike, level: float = 0.95) -> Array:
        """Test where the gradient of the smoothed density is not zero.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to test.
        level : float, default=0.95
            The confidence level, which holds for all the queries together.

        Returns
        -------
        ndarray of bool of shape (n_queries,)
            False wherever the kernel covers fewer than about five observations.
        """
        queries = read_queries(self, X)
        return are_significant_at(self._estimate, queries, 1, level)

    def significant_curvature(self, X: ArrayLike, level: float = 0.95) -> Array:
        """Test where the smoothed density is curved as a peak is.

        There its Hessian is significantly not zero, and is negative definite. The
        arguments and the result are as in :meth:`significant_slope`.
        """
        queries = read_queries(self, X)
        return are_significant_at(self._estimate, queries, 2, level)

    def _fit_array(self, X: Any, sample_weight: Any) -> PlainFit:
        X, sample_weight = in_memory(X, sample_weight)
        sample = read_sample(
            X, sample_weight, self.weight_kind, self.bounds, self.boundary
        )
        return self._fit_sample(sample, (X, sample_weight))

    def _fit_sample(
        self, sample: Sample, given: tuple[Any, Any] | None = None
    ) -> PlainFit:
        """`given` are the user's X and weights, which a selector's `fit` gets."""
        kernel = get_kernel(self.kernel)
        order = check_order(self.deriv_order, sample.n_features)
        check_kernel_order(kernel, highest_order(order))
        task = Task(sample, kernel, order, self._execution())
        bandwidth, selector = resolve_bandwidth(
            self.bandwidth, task, self.weight_kind, given, self._wants_full_matrix()
        )
        warn_if_spiky(self.bandwidth, task, bandwidth.h)
        return task.estimate(bandwidth), selector

    def _execution(self) -> Execution:
        return Execution.checked(self.algorithm, self.n_jobs, self.verbose)

    def _wants_full_matrix(self) -> bool:
        kinds = "diag", "full"
        return check_choice(self.covariance_type, "covariance_type", kinds) == "full"

    def _keep(
        self, estimate: PlainEstimate, selector: BandwidthSelector | None
    ) -> None:
        self._estimate = estimate
        self.selector_ = selector
        self.bandwidth_ = estimate.bandwidth.public()
        self.__dict__.pop("_unsettled", None)
        # A selector that was fitted on chunks lacks the names. One for a full matrix
        # saw whitened columns, which have none.
        is_named = (
            hasattr(self, "feature_names_in_") and estimate.bandwidth.factor is None
        )
        if is_named and selector is not None:
            selector.feature_names_in_ = self.feature_names_in_

    def _hand_over(self, derived: Self, estimate: Any, kept: list[int]) -> None:
        sides = map(estimate.support.of, range(len(kept)))
        kinds = ["periodic" if side.is_periodic else "reflect" for side in sides]
        derived.set_params(boundary=kinds if "periodic" in kinds else "reflect")
        if np.ndim(self.bandwidth):
            bandwidth = estimate.bandwidth
            is_full = bandwidth.factor is not None
            derived.set_params(
                bandwidth=bandwidth.matrix if is_full else bandwidth.public()
            )
        derived._keep(estimate, None)

    @property
    def bandwidth_matrix_(self) -> Array:
        check_is_fitted(self)
        return self._estimate.bandwidth.matrix * self._estimate.kernel.moment(2)
