"""The estimator that adapts its kernels to the data."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._base import DensityEstimator
from .._core.orders import total_order
from .._core.parameters import (
    check_choice,
    check_order,
    check_width,
    is_auto,
    is_dask,
    is_number,
    per_feature,
)
from .._core.typing import Array, Order
from .._core.warnings import held_warnings, one_warning_per_kind, warn
from .._data.dask_input import is_partitioned
from .._data.reader import record_features
from .._data.sample import MIN_OBSERVATIONS, read_sample
from .._sums.execution import Execution
from ..bandwidth._base import BandwidthSelector
from ..bandwidth._diagnostics import (
    NOT_CONTINUOUS,
    TIES,
    warn_if_not_continuous,
    warn_of_discrete,
)
from ..bandwidth._problem import SelectionProblem
from ..bandwidth._resolve import resolve_bandwidth
from ..kernels import GAUSSIAN
from ..kernels._bandwidth import Bandwidth
from .families import TRANSFORMATION_NAMES
from .multivariate import fit_multivariate
from .patches.large_table import read_source, table_shape
from .settings import AdaptiveFit, Resolver, Settings
from .standard import StandardColumn
from .univariate import fit_univariate


class AdaptiveKernelDensity(DensityEstimator):
    """An estimate for skewed, heavy-tailed, bounded or correlated data.

    One feature gets a penalised log-density spline, with kernels for the peaks that it
    misses. Several features get Gaussian kernels: the fit chooses a transformation for
    each column, the kernel's shape and a bandwidth for each point. So does one feature,
    if `bandwidth`, `transformation` or `adaptivity` is given, or the order is above 3.

    The result is a true density in the units of the data, and its derivatives are those
    of that density. It has the methods of :class:`KernelDensityDerivative`, except its
    tests of slope and curvature, and `partial_fit`.

    Parameters
    ----------
    deriv_order : int or tuple of int, default=0
        The order of the derivative, as in :class:`KernelDensityDerivative`. Above 0,
        several features also get small Gaussian mixtures, which steady the derivatives.
    bandwidth : float, array-like, BandwidthSelector or str, default="auto"
        As in :class:`KernelDensityDerivative`, but it applies to the transformed data.
        Near the median, those are in the units of `X`. The smoothing bias is corrected
        only if both this and `adaptivity` are "auto".
    transformation : str, None or list of them, default="auto"
        For all columns, or for each: "none" (or None), "log", "asinh" for skew and
        heavy tails, or "two-sided" for values that pile up at both ends. "auto"
        transforms only where that clearly raises the held-out likelihood.
    adaptivity : float, None or "auto", default="auto"
        How much wider the kernels are where the data are sparse. 0 or None gives them
        all one size, and 1 lets them vary the most. See :ref:`adaptive_rules`.
    covariance_type : {"auto", "diag", "full"}, default="auto"
        Whether the kernel may lean along correlations.
    bounds : tuple (low, high), list of them, or None, default=None
        The support: a pair for every feature, or a pair or None for each. At a bound,
        the density can have any height and any slope.
    max_components : int, "auto" or None, default="auto"
        With more rows than this, neighbouring rows share a kernel, so that time and
        memory stay small. "auto" uses up to 4,096 kernels above 20,000 rows, if the
        bandwidth is "auto" and there are three or more features. None keeps a kernel on
        every row. See :doc:`/large_data`.
    algorithm : {"auto", "exact", "binned"}, default="auto"
        How to compute the sums.
    n_jobs : int or None, default=None
        The number of joblib workers. None means 1, except in a
        `joblib.parallel_config` block. The result does not depend on it.
    verbose : int, default=0
        Above 0, the fit and long sums report their progress.
    weight_kind : {"auto", "counts", "relative"}, default="auto"
        What `sample_weight` means. "auto" reads whole numbers as counts.

    Attributes
    ----------
    transformation_ : str or list of str
        The transformation in use, or with several features that of each.
    adaptivity_ : float
        The adaptivity in use.
    covariance_type_ : str
        "diag" or "full".
    bandwidth_ : float or ndarray of shape (n_features,)
        The standard deviations of a typical kernel near the median. For a spline, that
        of the normal reference rule.
    bandwidth_matrix_ : ndarray of shape (n_features, n_features)
        Its covariance.
    selector_ : BandwidthSelector or None
        The selector, fitted on the transformed data, if one was used.
    n_components_ : int
        The number of kernels. A spline counts as one.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

    References
    ----------
    Eilers and Marx (1996), Wand, Marron and Ruppert (1991), Abramson (1982) and
    :ref:`others <adaptive_sources>`.

    Examples
    --------
    >>> import numpy as np
    >>> from skkedd import AdaptiveKernelDensity
    >>> incomes = np.random.default_rng(0).lognormal(10, 1, size=(2000, 1))
    >>> density = AdaptiveKernelDensity().fit(incomes)
    >>> density.ppf([0.5, 0.9]).round(-4)
    array([20000., 80000.])
    """

    def __init__(
        self,
        deriv_order: Order = 0,
        bandwidth: ArrayLike | BandwidthSelector = "auto",
        *,
        transformation: Any = "auto",
        adaptivity: float | str | None = "auto",
        covariance_type: str = "auto",
        bounds: Any = None,
        max_components: int | str | None = "auto",
        algorithm: str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        weight_kind: str = "auto",
    ) -> None:
        self.deriv_order = deriv_order
        self.bandwidth = bandwidth
        self.transformation = transformation
        self.adaptivity = adaptivity
        self.covariance_type = covariance_type
        self.bounds = bounds
        self.max_components = max_components
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.weight_kind = weight_kind

    def fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Choose the kernels. See :meth:`KernelDensityDerivative.fit` for the input."""
        execution = Execution.checked(self.algorithm, self.n_jobs, self.verbose)
        with one_warning_per_kind():
            check_width(table_shape(X)[1])
            limit = self._limit_for(X)
            given = X, sample_weight, self.weight_kind
            X, sample_weight, weight_kind, large = read_source(
                X, sample_weight, self.weight_kind, limit, execution
            )
            sample = read_sample(X, sample_weight, weight_kind, self.bounds)
            d = sample.n_features
            problem = SelectionProblem(
                sample, GAUSSIAN, check_order(self.deriv_order, d), execution
            )

            def resolve(
                problem: SelectionProblem, is_full: bool
            ) -> tuple[Bandwidth, Any]:
                return resolve_bandwidth(
                    self.bandwidth, problem, weight_kind, is_full=is_full
                )

            found = fit_adaptive(
                problem, self._settings(d, resolve)._replace(large=large)
            )

            # Shared kernels forget their rows, at which a gradient is often wanted.
            table = None
            if large and total_order(problem.deriv_order) and not is_dask(given[0]):
                every = read_sample(*given)
                table = every.rows.X, every.weightless

        record_features(self, X, sample.rows.X)
        self._keep(found, table)
        return self

    def _training_rows(self) -> tuple[Array | None, Array | None]:
        return self._table or super()._training_rows()

    def _limit_for(self, X: Any) -> Any:
        """Under "auto", rows share kernels only if that is free to choose, and pays."""
        if not is_auto(self.max_components):
            return self.max_components
        is_on_grid = table_shape(X)[1] < 3 and not is_partitioned(X)
        return "auto" if is_auto(self.bandwidth) and not is_on_grid else None

    @property
    def n_components_(self) -> int:
        check_is_fitted(self)
        return self._estimate.n_components

    def _keep(
        self, found: AdaptiveFit, table: tuple[Array, Array | None] | None = None
    ) -> None:
        self._table = table
        self._estimate = found.estimate
        names = found.transformations
        self.transformation_ = names if len(names) > 1 else names[0]
        self.adaptivity_ = found.adaptivity
        self.selector_ = found.selector
        self.covariance_type_ = "full" if found.is_full else "diag"
        root = found.estimate.kernel_roots(found.estimate.centres[None])[0]
        self.bandwidth_matrix_ = root @ root.T
        self.bandwidth_ = per_feature(np.linalg.norm(root, axis=1))

    def _hand_over(self, derived: Self, estimate: Any, kept: list[int]) -> None:
        names = np.atleast_1d(self.transformation_)[kept].tolist()
        is_full = self.covariance_type_ == "full" and len(kept) > 1
        found = AdaptiveFit(estimate, names, self.adaptivity_, is_full, None)
        derived._keep(found)
        if isinstance(self.transformation, list | tuple):
            derived.set_params(transformation=[self.transformation[k] for k in kept])
        if np.ndim(self.bandwidth):
            derived.set_params(bandwidth=derived.bandwidth_)

    def _settings(self, d: int, resolve: Resolver) -> Settings:
        given = self.transformation
        power = self.adaptivity
        given = list(given) if isinstance(given, list | tuple) else [given] * d
        if len(given) != d:
            raise ValueError(
                f"transformation must be one name, or one for each of {d} feature(s); "
                f"got {self.transformation!r}."
            )
        choices = ("auto", *TRANSFORMATION_NAMES)
        names = [
            check_choice(name or "none", "transformation", choices) for name in given
        ]
        is_free = is_auto(power)
        power = 0.0 if power is None or power is False or is_free else power
        if not (is_number(power) and 0 <= float(power) <= 1):
            raise ValueError(
                f"adaptivity must be 'auto', None or from 0 to 1; got {power!r}."
            )
        kind = check_choice(
            self.covariance_type, "covariance_type", ("auto", "diag", "full")
        )
        return Settings(
            names,
            None if is_free else float(power),
            None if kind == "auto" else kind == "full",
            isinstance(self.bandwidth, str | BandwidthSelector),
            is_auto(self.bandwidth),
            resolve,
        )


def fit_adaptive(problem: SelectionProblem, settings: Settings) -> AdaptiveFit:
    sample = problem.sample
    if settings.chooses_bandwidth:
        sample.check_selectable()
    elif sample.n < MIN_OBSERVATIONS * (1 - 1e-9):
        raise ValueError(
            f"Too few data: the adaptive estimate needs at least {MIN_OBSERVATIONS} "
            f"samples; got n_samples={sample.n:.3g}. Use KernelDensityDerivative."
        )
    columns = [StandardColumn(sample.column(k)) for k in range(sample.n_features)]
    fit = (
        fit_univariate
        if sample.n_features == 1 and not settings.large
        else fit_multivariate
    )
    with held_warnings() as doubts:
        found = fit(problem, columns, settings)
    kinds = {doubt.kind for doubt in doubts}
    for doubt in doubts:
        # A selector saw the encoded values, which the user would not recognise.
        if doubt.kind != NOT_CONTINUOUS:
            warn(*doubt)
    if settings.chooses_bandwidth and TIES not in kinds:
        # Only the first column's message is given in full, and a share says the most.
        for column in sorted(columns, key=lambda column: not column.ties.point_mass):
            _warn_of_ties(column, is_alone=sample.n_features == 1)
    return found


def _warn_of_ties(column: StandardColumn, is_alone: bool) -> None:
    if column.is_discrete and not column.ties.point_mass:
        n_values = len(column.sample.rows.sorted.merged())
        warn_of_discrete(column.sample.column_names[0], n_values)
    elif is_alone or column.ties.point_mass:  # in a table, heaps call for no action
        warn_if_not_continuous(column.ties, column.untied)
