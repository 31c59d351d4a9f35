"""The kernel density derivative estimator."""

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from ._data.sample import read_sample
from ._estimate import Estimate
from ._estimate.bandwidth import split_matrix
from ._estimate.core import check_kernel_order
from ._estimate.storage import (
    fitted_estimate,
)
from ._input import in_memory, record_features
from ._methods import DensityEstimator
from ._parameters import check_choice, check_order
from ._selection.problem import Task
from ._sums import Execution
from ._typing import Array, Order
from ._warnings import one_warning_per_kind
from .bandwidth import BandwidthSelector
from .bandwidth._matrix import resolve_matrix
from .bandwidth._resolve import review_result
from .kernels import Kernel, get_kernel


class KernelDensityDerivative(DensityEstimator):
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
        ``sj``, ``scott`` and ``silverman``. A matrix of shape (n_features, n_features)
        is the Gaussian's covariance, as in scipy and ks.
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
        The joblib workers for exact sums. The result does not depend on it.
    verbose : int, default=0
        Above 0, long exact sums report their progress; from 10 on, block by block.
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
            The data.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or relative weights, for the selector as well as the estimate.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        kernel = get_kernel(self.kernel)
        execution = Execution.checked(self.algorithm, self.n_jobs, self.verbose)
        kind = check_choice(self.covariance_type, "covariance_type", ("diag", "full"))
        with one_warning_per_kind():
            X, sample_weight = in_memory(X, sample_weight)
            sample = read_sample(
                X, sample_weight, self.weight_kind, self.bounds, self.boundary
            )
            order = check_order(self.deriv_order, sample.n_features)
            check_kernel_order(kernel, order)
            task = Task(sample, kernel, order, execution)
            h, selector = resolve_matrix(
                self.bandwidth, kind == "full", task, X, sample_weight, self.weight_kind
            )
            h, factor = split_matrix(h) if h.ndim == 2 else (h, None)
            factor = factor if len(h) > 1 else None
            review_result(self.bandwidth, task, h)

        record_features(self, X, sample.rows.X)
        self._estimate = Estimate(sample, kernel, order, h, execution, factor)
        self.bandwidth_ = self._estimate.bandwidth.public()
        self.selector_ = selector
        return self

    @property
    def bandwidth_matrix_(self) -> Array:
        estimate = fitted_estimate(self)
        return (
            estimate.bandwidth.root
            @ estimate.bandwidth.root.T
            * estimate.kernel.moment(2)
        )
