"""The kernel density derivative estimator."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._data.sample import read_sample
from ._input.fitted import record_features
from ._input.lazy import in_memory
from ._input.libraries import is_dask_column
from ._input.names import column_titles
from ._interface.density import DensityEstimator
from ._interface.plain_fit import Fitted, Recipe, Unsettled
from ._model.plain import PlainEstimate
from ._streaming.chunks import ChunkFormat, with_summary
from ._typing import Array, Order
from ._warnings import one_warning_per_kind
from .bandwidth import BandwidthSelector
from .kernels import Kernel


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
        recipe = Recipe.of(self)
        with one_warning_per_kind():
            fitted = None
            if is_dask_column(X) and not recipe.execution.is_exact:
                chunk_format = ChunkFormat.checked(
                    column_titles(X, 1), self.weight_kind, self.bounds, self.boundary
                )
                fitted = with_summary(recipe.fit, X, sample_weight, chunk_format)
            if fitted is None:
                X, sample_weight = in_memory(X, sample_weight)
                sample = read_sample(
                    X, sample_weight, self.weight_kind, self.bounds, self.boundary
                )
                fitted = recipe.fit(sample, X, sample_weight)
        record_features(self, X, fitted.estimate.sample.rows.X)
        self._keep(fitted)
        return self

    def partial_fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add rows, as if one `fit` had seen all rows so far.

        With one feature, only a summary of under 5 MB is kept. With several, the rows
        are. The bandwidth is chosen when it is next needed, so its errors and warnings
        come then. A chunk that is refused leaves the estimator as it was.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The next chunk.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            In the same unit for every chunk. None means 1.

        Returns
        -------
        self : object
            The estimator.
        """
        with one_warning_per_kind():
            so_far = vars(self).get("_unsettled") or vars(self).get("_estimate")
            if not is_dask_column(X):
                X, sample_weight = in_memory(X, sample_weight)
            unsettled = Unsettled.extended(so_far, self, X, sample_weight)
        if so_far is None:
            record_features(
                self, X, np.empty((1, len(unsettled.chunk_format.column_names)))
            )
        for name in ("_estimate", "bandwidth_", "selector_"):
            self.__dict__.pop(name, None)
        self._unsettled = unsettled
        return self

    def __getattr__(self, name: str) -> Any:
        """Choose the bandwidth for the chunks so far, when it is first asked for."""
        unsettled = vars(self).get("_unsettled")
        if unsettled and name in ("_estimate", "bandwidth_", "selector_"):
            with one_warning_per_kind():
                fitted = unsettled.fit()
            self._keep(fitted)
        return object.__getattribute__(self, name)

    def __dir__(self) -> list[str]:
        """Without the matrix while no bandwidth is chosen.

        A notebook's display reads every listed attribute, which would choose one.
        """
        if "_unsettled" not in vars(self):
            return super().__dir__()
        return [name for name in object.__dir__(self) if name != "bandwidth_matrix_"]

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_unsettled" in state:
            state["_unsettled"] = state["_unsettled"].to_plain()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_unsettled" in state:
            self._unsettled = Unsettled.from_plain(vars(self)["_unsettled"])

    def _keep(self, fitted: Fitted) -> None:
        self._estimate, self.selector_ = fitted
        self.bandwidth_ = fitted.estimate.bandwidth.public()
        self.__dict__.pop("_unsettled", None)
        # A selector that was fitted on chunks lacks the names. One for a full matrix
        # saw whitened columns, which have none.
        is_named = (
            hasattr(self, "feature_names_in_")
            and fitted.estimate.bandwidth.factor is None
        )
        if is_named and fitted.selector is not None:
            fitted.selector.feature_names_in_ = self.feature_names_in_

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
        derived._keep(Fitted(estimate, None))

    @property
    def bandwidth_matrix_(self) -> Array:
        check_is_fitted(self)
        return self._estimate.bandwidth.matrix * self._estimate.kernel.moment(2)
