"""The base class of the selectors.

A selector is a criterion, `objective(h, problem)`, and a way to minimise it. Most take
the way of `largest_basin`. Several features are treated one at a time, unless the
selector has a joint form.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._core.parameters import (
    check_bandwidths,
    check_order,
    check_per_feature,
    check_width,
    per_feature,
)
from .._core.typing import Array, Order
from .._core.warnings import one_warning_per_kind
from .._data.boundary import Boundary, Tilted
from .._data.dask_input import is_dask_column
from .._data.poles import without_poles
from .._data.reader import column_titles, read_query_numbers, record_features
from .._data.rows import NeedsRows
from .._data.sample import Sample, read_sample
from .._data.streaming.chunks import ChunkFormat, with_summary
from .._density.queries import read_held_out
from .._density.risk import held_out_score
from .._storage import Storable
from .._sums.execution import Execution
from ..kernels import GAUSSIAN, Kernel, get_kernel
from ..kernels._bandwidth import Bandwidth
from ..kernels._base import conversion
from ..kernels._reference import for_dimension, from_gaussian, normal_reference
from ._diagnostics import warn_if_mostly_spikes
from ._docs import with_shared_docs
from ._multivariate.matrix import Shaper, plug_in_shape
from ._multivariate.problem import RAY, JointCriterion, JointSearch
from ._problem import KernelTooRough, SelectionProblem, problem_of
from ._search import Limits, Selection, largest_basin
from ._summaries import warn_if_selection_is_blurred, with_cells_spread

_POLE_DEPTH = 2.0  # in reference bandwidths, within which no estimate can follow a pole
_MOST_FEATURES = 5000  # with which the matrices of a joint search take 2 GB


class Feature(NamedTuple):
    """One feature, as its criterion sees it."""

    problem: SelectionProblem
    # From its bandwidths to the wanted ones, which may be for another kernel, for rows
    # with their repeats, or for several features.
    factor: float


class Search(NamedTuple):
    """What a selector has found."""

    problem: SelectionProblem
    kernel: Kernel  # that the criterion was computed with
    selection: Selection
    value: Any  # of the criterion, at the bandwidth
    is_joint: bool = False


@with_shared_docs
class BandwidthSelector(Storable):
    """Base class of the bandwidth selectors.

    To add a criterion, override :meth:`objective`. The search, weights, bounds, binning
    and several features then work as they do for the built-in ones.

    {parameters}
    {attributes}

    Examples
    --------
    >>> from skkedd import BandwidthSelector
    >>> from skkedd.datasets import marron_wand
    >>> class LeastSquares(BandwidthSelector):
    ...     def objective(self, h, problem):
    ...         pairs = problem.convolution_mean(0, h)
    ...         pairs -= 2 * problem.derivative_mean(0, h)
    ...         return (problem.kernel.roughness() / problem.n + pairs) / h
    >>> x = marron_wand("bimodal").sample(200, random_state=0)
    >>> round(LeastSquares().select(x), 2)
    0.37
    """

    # Defaults for subclasses whose own __init__ leaves some parameters out.
    deriv_order: Order | None = None
    kernel: str | Kernel | None = None
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    tol: float | None = None
    algorithm: str | None = None
    n_jobs: int | None = None
    weight_kind: str = "auto"
    bounds: Any = None
    boundary: Any = "tilted"
    feature_names_in_: Array

    # How a built-in selector differs from the plain search.
    _is_gaussian = False  # it selects with the Gaussian, whatever the kernel is
    _is_for_density = False  # it selects for order 0, whatever the order is
    _unties = False  # it sees no point masses or poles, and each repeated row once
    _bins_few_rows = False  # whether speed matters more than the last digits
    _needs_flat_ends = False  # its terms cancel only if the slope at a bound is 0
    _is_rippled = False  # its criterion has tiny dips even with the Gaussian
    _estimates_error = False  # its criterion is the squared error, up to a constant
    _shaper = staticmethod(plug_in_shape)  # of a full matrix

    def __init__(
        self,
        deriv_order: Order | None = None,
        kernel: str | Kernel | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        tol: float | None = None,
        algorithm: str | None = None,
        n_jobs: int | None = None,
        weight_kind: str = "auto",
        bounds: Any = None,
        boundary: Any = "tilted",
    ) -> None:
        self.deriv_order = deriv_order
        self.kernel = kernel
        self.lower = lower
        self.upper = upper
        self.tol = tol
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.weight_kind = weight_kind
        self.bounds = bounds
        self.boundary = boundary

    def __init_subclass__(cls, **options: Any) -> None:
        """A built-in search relies on its criterion. Another gets the plain search."""
        super().__init_subclass__(**options)
        built_in: Any = next(
            each for each in cls.__mro__ if each.__module__.split(".")[0] == "skkedd"
        )
        if cls.objective is not built_in.objective:
            for name in "_minimise", "_joint_criterion", "_estimates_error":
                setattr(cls, name, getattr(BandwidthSelector, name))

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return the value to minimise, for one feature. Subclasses override this.

        Parameters
        ----------
        h : float
            A bandwidth, in the units of the data.
        problem : SelectionProblem
            The data, kernel and order, with fast means over pairs. If one of those
            needs a derivative that the kernel is too rough for, the search starts
            again with the Gaussian and its result is converted.

        Returns
        -------
        float
            The criterion at `h`; lower is better.
        """
        raise NotImplementedError(
            f"{type(self).__name__} has no criterion. Override objective(h, problem), "
            "or use a built-in selector such as UCV."
        )

    def fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Choose the bandwidth.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data. A dask collection of one column is summarised on its workers.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or relative weights; see `weight_kind`.

        Returns
        -------
        self : object
            The fitted selector.
        """
        return self._fit_input(X, sample_weight, allow_vector=False)

    def select(self, x: ArrayLike, sample_weight: ArrayLike | None = None) -> Any:
        """As :meth:`fit`, but take 1-D data too, and return `bandwidth_`."""
        return self._fit_input(x, sample_weight, allow_vector=True).bandwidth_

    def criterion(self, h: ArrayLike) -> Any:
        """Evaluate the criterion on the fitted data.

        Parameters
        ----------
        h : float or array-like
            Bandwidths for `kernel_`. With several features, the last axis has one
            entry per feature.

        Returns
        -------
        float or ndarray
            A value for each bandwidth, as in `criterion_value_`.
        """
        check_is_fitted(self)
        d = self.n_features_in_
        rows = check_bandwidths(h, "h")
        if d == 1 or rows.ndim == 0:
            rows = np.repeat(rows[..., None], d, axis=-1)
        if rows.shape[-1] != d:
            raise ValueError(
                f"The last axis of h must have {d} entries; got shape {rows.shape}."
            )
        values = np.array([self._cache(row) for row in rows.reshape(-1, d)])
        return values.reshape(rows.shape[:-1] + values.shape[1:])[()]

    def score(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Score the estimate at `bandwidth_` on held-out data; higher is better.

        The arguments and the score are those of :meth:`KernelDensityDerivative.score`.
        """
        return held_out_score(*read_held_out(self, X, sample_weight))

    def _queries(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._estimate.sample.snap(read_query_numbers(self, X))

    # ----------------------------------------------------------------------------------
    # What a built-in selector may override.

    def _minimise(self, problem: SelectionProblem, limits: Limits) -> Selection:
        """For one feature."""
        return largest_basin(
            lambda h: self.objective(h, problem),
            problem,
            limits,
            type(self).__name__,
            rippled=self._is_rippled or problem.kernel is not GAUSSIAN,
            estimates_error=self._estimates_error,
        )

    def _reported(self, values: Array, problem: SelectionProblem) -> Array:
        """From values of the objective to the criterion that users see."""
        return values

    def _joint_criterion(self, problem: SelectionProblem) -> JointCriterion | None:
        """Its form for several features, if it has one."""
        return None

    # ----------------------------------------------------------------------------------
    # The search.

    def _fit_input(self, X: Any, sample_weight: Any, allow_vector: bool) -> Self:
        def search(sample: Sample) -> Search:
            return self._search(SelectionProblem(sample, GAUSSIAN, 0, Execution()))

        options = self.weight_kind, self.bounds, self.boundary
        found = None
        # Warnings come at the end of this block and may be raised, so set nothing yet.
        with one_warning_per_kind():
            if is_dask_column(X, allow_vector) and self.algorithm != "exact":
                chunk_format = ChunkFormat.checked(column_titles(X, 1), *options)
                found = with_summary(search, X, sample_weight, chunk_format)
            if found is None:
                found = search(
                    read_sample(X, sample_weight, *options, allow_vector=allow_vector)
                )
        self._keep(found, X)
        return self

    def _search(self, given: SelectionProblem) -> Search:
        """The selector's own parameters replace those of the problem that is given."""
        sample = given.sample
        order = given.deriv_order if self.deriv_order is None else self.deriv_order
        order = check_order(order, sample.n_features)
        kernel = get_kernel(given.kernel if self.kernel is None else self.kernel)
        kernel.check_order(np.max(order))
        execution = Execution.checked(
            given.execution.algorithm if self.algorithm is None else self.algorithm,
            given.execution.n_jobs if self.n_jobs is None else self.n_jobs,
            given.execution.verbose,
        )
        problem = SelectionProblem(sample, kernel, order, execution)
        limits = Limits.checked(self.lower, self.upper, self.tol, sample.n_features)
        sample.check_selectable()

        if sample.rows.is_blurred:
            problem = with_cells_spread(problem)
        try:
            first_choice = GAUSSIAN if self._is_gaussian else kernel
            found = self._search_with(first_choice, problem, limits)
        except KernelTooRough:
            found = self._search_with(GAUSSIAN, problem, limits)
        if sample.rows.is_blurred:
            warn_if_selection_is_blurred(problem, found.selection)
        return found

    def _search_with(
        self, kernel: Kernel, problem: SelectionProblem, limits: Limits
    ) -> Search:
        """`kernel` is the one to compute the criterion with."""
        d = problem.sample.n_features
        if d == 1:
            feature = self._feature(problem, 0, kernel)
            is_exact = problem.execution.algorithm == "exact"
            in_a_scan = is_exact or self._bins_few_rows
            scanned = feature._replace(
                problem=replace(feature.problem, in_a_scan=in_a_scan)
            )
            selection = self._search_feature(scanned, limits, 0)
            value = self._value(feature if is_exact else scanned, selection.h.item())
            return Search(problem, kernel, selection, float(value))

        advice = " Or give numbers, or 'scott', as the bandwidth."
        check_width(d, _MOST_FEATURES, advice)
        middle = len(RAY) // 2
        if joint := self._joint_search(problem):
            selection = joint.select(limits)
            value = selection.values[middle]
            return Search(problem, GAUSSIAN, selection, value, is_joint=True)
        features = [self._feature(problem, k, kernel) for k in range(d)]
        found = [self._search_feature(features[k], limits, k) for k in range(d)]
        h = np.concatenate([each.h for each in found])
        ray = np.outer(RAY, h)
        values = np.array([self._values(features, row) for row in ray])
        return Search(problem, kernel, Selection(h, ray, values), values[middle])

    def _joint_search(self, problem: SelectionProblem) -> JointSearch | None:
        sample = problem.sample
        if sample.n_features == 1 or sample.support.bounded:
            return None
        order = 0 if self._is_for_density else problem.deriv_order
        criterion = self._joint_criterion(problem)
        if criterion is None:
            return None
        return JointSearch(criterion, problem.kernel, order)

    def _feature(self, problem: SelectionProblem, k: int, kernel: Kernel) -> Feature:
        sample = problem.sample
        d = sample.n_features
        order = 0 if self._is_for_density else problem.deriv_order
        r = order if isinstance(order, int) else order[k]
        column = sample.unrolled(k)
        if self._needs_flat_ends and isinstance(ends := column.boundary, Tilted):
            column = column.within((Boundary(ends.low, ends.high),))
        alone = SelectionProblem(column, kernel, r, problem.execution)
        factor = conversion(kernel, problem.kernel, r)
        if self._unties:
            factor *= alone.sample.ties.widening(r)
            alone = alone.untied
            depth = _POLE_DEPTH * alone.scale * normal_reference(alone.n, r)
            if (level := without_poles(alone.sample, depth)) is not alone.sample:
                alone = replace(alone, sample=level)
        if d > 1:
            factor *= for_dimension(alone.n, r, order, d)
        return Feature(alone, factor)

    def _search_feature(self, feature: Feature, limits: Limits, k: int) -> Selection:
        problem, factor = feature
        own = Limits(limits.lower[k] / factor, limits.upper[k] / factor, limits.tol)
        h, bandwidths, values, is_fallback = self._minimise(problem, own)
        # An edge is returned as the user gave it, to the last bit.
        edges = {own.lower: limits.lower[k], own.upper: limits.upper[k]}
        if h not in edges:
            warn_if_mostly_spikes(problem.sample, h / from_gaussian(problem.kernel, 0))
        chosen = np.array([edges.get(h, h * factor)])
        values = self._reported(values, problem)
        return Selection(chosen, bandwidths * factor, values, is_fallback)

    def _value(self, feature: Feature, h: float) -> Array:
        problem, factor = feature
        return self._reported(np.array(self.objective(h / factor, problem)), problem)

    def _values(self, features: list[Feature], h: Array) -> Array:
        return np.array(list(map(self._value, features, h)))

    def _keep(self, found: Search, X: Any) -> None:
        problem, kernel, selection, value, is_joint = found
        record_features(self, X, problem.sample.rows.X)
        self.__dict__.pop("_cache", None)
        self._fitted_with = {k: v for k, v in vars(self).items() if k == k.strip("_")}
        self._estimate = problem.estimate(Bandwidth(selection.h))
        self.bandwidth_ = per_feature(selection.h)
        self.criterion_value_ = value
        self.bandwidths_ = selection.bandwidths
        self.criterion_values_ = selection.values
        self.deriv_order_ = problem.deriv_order
        self.kernel_ = problem.kernel
        self.selection_kernel_ = kernel
        self.converted_ = kernel is not problem.kernel
        self.fell_back_ = selection.is_fallback
        self.joint_ = is_joint

    @cached_property
    def _cache(self) -> Callable[[Array], Any]:
        """The criterion as it was fitted, even if parameters have been set since."""
        as_fitted = copy.copy(self)
        as_fitted.__dict__.update(self._fitted_with)
        problem = problem_of(self._estimate)
        if joint := as_fitted._joint_search(problem):
            return joint.value
        kernel = self.selection_kernel_
        columns = range(self.n_features_in_)
        features = [as_fitted._feature(problem, k, kernel) for k in columns]
        return lambda h: as_fitted._values(features, h).squeeze()


# --------------------------------------------------------------------------------------
# How an estimator fits its own clone of a selector.


def fit_selector(
    selector: BandwidthSelector,
    problem: SelectionProblem,
    weight_kind: str,
    given: tuple[Any, Any] | None,
) -> Array:
    """Return bandwidths for the problem. `given` are the user's X and weights."""
    d = problem.sample.n_features
    if type(selector).fit is BandwidthSelector.fit:
        found = selector._search(problem)
        selector._keep(found, given[0] if given else problem.sample.rows.X)
        h = found.selection.h
    else:
        _call_own_fit(selector, problem, weight_kind, given)
        name = f"{type(selector).__name__}.bandwidth_"
        h = check_per_feature(getattr(selector, "bandwidth_", None), name, d)
    # A `fit` of the user's own need not set these.
    order = getattr(selector, "deriv_order_", problem.deriv_order)
    kernel = getattr(selector, "kernel_", problem.kernel)
    order = 0 if selector._is_for_density else order
    return h * conversion(kernel, problem.kernel, order, d)


def _call_own_fit(
    selector: BandwidthSelector,
    problem: SelectionProblem,
    weight_kind: str,
    given: tuple[Any, Any] | None,
) -> None:
    """A `fit` takes only the data, so the rest of the problem goes in as parameters."""
    rows = problem.sample.rows
    if rows.is_summary:
        raise NeedsRows(f"{type(selector).__name__}, which has its own fit,")
    inherited = {
        "deriv_order": problem.deriv_order,
        "kernel": problem.kernel,
        "algorithm": problem.execution.algorithm,
        "n_jobs": problem.execution.n_jobs,
    }
    for name, value in inherited.items():
        if getattr(selector, name) is None:
            setattr(selector, name, value)
    selector.weight_kind = weight_kind
    selector.bounds, selector.boundary = problem.sample.support.as_parameters()
    X, sample_weight = given or (rows.X, None if rows.is_unweighted else rows.weights)
    weights = {} if sample_weight is None else {"sample_weight": sample_weight}
    selector.fit(X, **weights)


def shaper_of(selector: BandwidthSelector) -> Shaper:
    """How it finds the shape of a full matrix."""
    if selector.lower is not None or selector.upper is not None:
        raise ValueError(
            "lower and upper limit one bandwidth per feature, and not a full matrix. "
            "Leave them at None, or use covariance_type='diag'."
        )
    return selector._shaper
