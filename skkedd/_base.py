"""What every density estimator answers, once it is fitted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ._core.orders import highest_order
from ._core.parameters import (
    check_level,
    check_n_samples,
    check_order,
    check_seed,
    check_shares,
    is_number,
    read_mapping,
)
from ._core.typing import Array, Order, Seed
from ._data.raw_table import column_positions
from ._data.reader import read_query_numbers, read_vector
from ._density.density import Density
from ._density.log_derivatives import log_derivative
from ._density.mixture.conditioning import Condition
from ._density.queries import fitted_estimate, read_held_out
from ._density.regions import (
    density_levels,
    highest_intervals,
    numeric_boxes,
    probabilities,
)
from ._density.risk import held_out_score
from ._inference.band import confidence_band
from ._inference.modes import (
    describe_all_modes,
    describe_valleys,
    find_antimodes,
    find_inflection_points,
    find_modes,
)
from ._inference.ridges import project_to_ridge
from ._storage import Storable
from .kernels._base import check_kernel_order

# In spans of the data. Further out, floats could not tell which row is the nearest.
_FARTHEST_CONDITION = 1e3


class DensityEstimator(Storable):
    """A method reads its input, and hands it to the `Density` or a function."""

    _estimate: Any
    n_features_in_: int

    def evaluate(
        self, X: ArrayLike | None = None, deriv_order: Order | None = None
    ) -> Array:
        """Evaluate the estimate on its own scale, at any order.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features), default=None
            Where to evaluate. None means :meth:`grid`.
        deriv_order : int or tuple of int, default=None
            None means the estimator's. The bandwidth stays the fitted one.

        Returns
        -------
        ndarray
            Of shape (n_queries,); for an integer order r and d > 1 features,
            ``(n_queries,) + (d,) * r``.
        """
        check_is_fitted(self)
        estimate = self._estimate
        queries = estimate.grid(512) if X is None else self._queries(X)
        if deriv_order is None:
            return estimate.derivative(queries, estimate.order)
        order = check_order(deriv_order, estimate.n_features)
        check_kernel_order(estimate.kernel, order)
        return estimate.derivative(queries, order)

    def grid(self, n_points: int = 512) -> Array:
        """Return equally spaced points that reach 4 bandwidths beyond the data.

        Parameters
        ----------
        n_points : int, default=512
            The number of points along each feature.

        Returns
        -------
        ndarray
            Of shape (n_points,); with d > 1 features, (n_points**d, d), the last
            varying fastest. The grid stops at any bounds.
        """
        grid = fitted_estimate(self).grid(n_points)
        return grid[:, 0] if grid.shape[1] == 1 else grid

    def score_samples(self, X: ArrayLike) -> Array:
        """Return the log-density at order 0, and the derivative at higher orders.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to evaluate.

        Returns
        -------
        ndarray
            Shaped as by :meth:`evaluate`. The log-density stays finite in a Gaussian's
            tails, and is minus infinity outside a compact kernel's support.
        """
        estimate = fitted_estimate(self)
        queries = self._queries(X)
        if highest_order(estimate.order) == 0:
            return estimate.checked_log_density(queries)
        return estimate.derivative(queries, estimate.order)

    def score(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Score the estimate on held-out data; higher is better.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Held-out data.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_queries,), default=None
            Their weights.

        Returns
        -------
        float
            At order 0, the total log-likelihood. At higher orders, the value of
            :data:`ise_scorer`, which rises as the integrated squared error falls.
        """
        return held_out_score(*read_held_out(self, X, sample_weight))

    def confidence_band(
        self,
        X: ArrayLike | None = None,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        random_state: Seed = None,
    ) -> tuple[Array, Array]:
        """Return a confidence band at the estimator's order.

        It covers the true curve, and always holds the estimate. An adaptive estimate
        has one only for a single feature.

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
        queries = estimate.grid(512) if X is None else self._queries(X)
        return confidence_band(estimate, queries, level, simultaneous, random_state)

    def gradient(self, X: ArrayLike) -> Array:
        """Return the gradient of the density, of shape (n_queries, n_features)."""
        return self.evaluate(X, 1).reshape(-1, self.n_features_in_)

    def hessian(self, X: ArrayLike) -> Array:
        """Return the Hessian, of shape (n_queries, n_features, n_features)."""
        return self.evaluate(X, 2).reshape(-1, self.n_features_in_, self.n_features_in_)

    def log_density_gradient(self, X: ArrayLike | None = None) -> Array:
        """Return the gradient of the log-density, which is also called the score.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features), default=None
            Where to evaluate. None means the training rows, in their order, each
            without its own kernel. Passing them as `X` keeps those kernels, which with
            many features draw the gradient to zero. A row of weight 0 is not kept, and
            gets NaN.

        Returns
        -------
        ndarray of shape (n_queries, n_features)
            It stays accurate where a Gaussian estimate underflows. Where the density is
            exactly zero it is NaN, with a warning.
        """
        return self._log_derivative(X, 1)

    def log_density_hessian(self, X: ArrayLike | None = None) -> Array:
        """Return the Hessian of the log-density.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features), default=None
            As in :meth:`log_density_gradient`.

        Returns
        -------
        ndarray of shape (n_queries, n_features, n_features)
            The second partial derivatives.
        """
        return self._log_derivative(X, 2)

    def project_to_ridge(self, X: ArrayLike, dim: int = 1) -> Array:
        """Move each row uphill onto a ridge of the density.

        On a ridge, the log-density is at a maximum along the directions in which it
        curves down the most. Directions are taken in the units of the data, so
        standardise columns whose units differ.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The rows to move.
        dim : int, default=1
            The dimension of the ridge: 1 for curves, 2 for surfaces. 0 takes each row
            to its mode.

        Returns
        -------
        ndarray of shape (n_queries, n_features)
            The moved rows. Any that do not converge get a warning.
        """
        return project_to_ridge(fitted_estimate(self), self._queries(X), dim)

    def modes(self, *, level: float | None = 0.95) -> Array:
        """Find the peaks of the density that the data confirm.

        Parameters
        ----------
        level : float or None, default=0.95
            The highest peak always counts. Another does if a valley that is significant
            at this level parts it from each higher one. None gives every local maximum.

        Returns
        -------
        ndarray
            Sorted locations. With several features, of shape (n_modes, n_features):
            the modes that an ascent reaches from the data.
        """
        estimate = fitted_estimate(self)
        level = None if level is None else check_level(level)
        modes = find_modes(estimate, level)
        return modes[:, 0] if estimate.n_features == 1 else modes

    def antimodes(self, *, level: float | None = 0.95) -> Array:
        """Return the sorted valleys of the density, for one feature.

        Each is the lowest point between two of the :meth:`modes` at this level. Where a
        compact kernel leaves a gap, it is the middle of the gap.
        """
        estimate = fitted_estimate(self)
        level = None if level is None else check_level(level)
        return find_antimodes(estimate, level)

    def describe_modes(self, level: float = 0.95) -> dict[str, Array]:
        """Describe every mode, in columns that are ready for a DataFrame.

        Parameters
        ----------
        level : float, default=0.95
            As in :meth:`modes`.

        Returns
        -------
        dict of ndarray of shape (n_modes,)
            ``location``, ``density``, the ``mass`` of its basin, and whether it is
            ``significant``. With one feature, ``low`` and ``high`` are the ends of the
            basin, and ``location_low`` and ``location_high`` those of a confidence
            interval for the true mode.
            With several, each location is an array, and the mass is the share
            of the rows that climb to it.
        """
        return describe_all_modes(fitted_estimate(self), check_level(level))

    def describe_antimodes(self, level: float = 0.95) -> dict[str, Array]:
        """Describe the significant valleys of one feature, as columns for a DataFrame.

        Parameters
        ----------
        level : float, default=0.95
            That of the test in :meth:`modes`, and of each interval.

        Returns
        -------
        dict of ndarray of shape (n_antimodes,)
            ``location``, ``density``, and the ends of a confidence interval for the
            place of the true valley, ``location_low`` and ``location_high``.
        """
        return describe_valleys(fitted_estimate(self), check_level(level))

    def inflection_points(self, *, level: float | None = 0.95) -> Array:
        """Return the sorted sign changes of the curvature, for one feature.

        They are those that are significant at the level. None gives all of them.
        """
        estimate = fitted_estimate(self)
        level = None if level is None else check_level(level)
        return find_inflection_points(estimate, level)

    def cdf(self, X: ArrayLike) -> Array:
        """Return the distribution function, of shape (n_queries,), for one feature."""
        estimate = fitted_estimate(self).as_univariate("cdf")
        return estimate.cdf(self._queries(X)[:, 0])

    def ppf(self, q: ArrayLike) -> Array:
        """Return the quantiles at probabilities `q`, as an array, for one feature."""
        estimate = fitted_estimate(self).as_univariate("ppf")
        return estimate.quantiles(read_vector(q, "q"))

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw from the estimated density, whatever the estimator's order.

        Parameters
        ----------
        n_samples : int, default=1
            How many to draw.
        random_state : int, RandomState, Generator or None, default=None
            The seed.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The draws.
        """
        estimate = fitted_estimate(self)
        n_samples = check_n_samples(n_samples, estimate.n_features)
        return estimate.draw(n_samples, check_seed(random_state))

    def marginal(self, columns: Any) -> Self:
        """Return the density of some columns, with the others integrated out.

        Parameters
        ----------
        columns : str, int or list of them
            Their names or positions, in the order that the result should have.

        Returns
        -------
        estimator
            A fitted one of the same class. It keeps the kernels of the joint fit, which
            are wider than a new fit to these columns would choose.
        """
        estimate = fitted_estimate(self)
        kept = self._positions(columns, "columns")
        if not kept:
            raise ValueError("columns is empty. Give at least one name or position.")
        return self._derived(estimate.marginal(kept, _order_of(estimate, kept)), kept)

    def condition(self, values: Mapping[Any, float]) -> Self:
        """Return the density of the other columns, given the values of some.

        Parameters
        ----------
        values : dict or Series
            From names or positions to numbers. A condition that no row is near gets a
            warning.

        Returns
        -------
        estimator
            A fitted one of the same class. Its significant modes and its bands rest
            only on the rows near the condition.
        """
        estimate = fitted_estimate(self)
        values = read_mapping(values, "values")
        given = self._positions(values, "values")
        kept = [k for k in range(estimate.n_features) if k not in given]
        if not kept:
            raise ValueError(
                "The condition gives every column, so none is left. For the density at "
                "that row, use evaluate."
            )
        if not given:
            return self.marginal(kept)
        x = _read_condition(estimate, given, list(values.values()))
        found = estimate.conditional(
            Condition(given, x, kept), _order_of(estimate, kept)
        )
        return self._derived(found, kept)

    def probability(self, low: Any, high: Any) -> Any:
        """Return the mass of a box, or of several.

        Parameters
        ----------
        low, high : dict, or array-like of shape (n_features,) or (n_boxes, n_features)
            The corners: dicts from some columns to numbers, or whole rows. None and
            infinity leave a side open. One number stands for all features. With one
            feature, a flat array gives several intervals.

        Returns
        -------
        float or ndarray of shape (n_boxes,)
            It is exact, unless a box limits three or more features of a full matrix.
            Then it is simulated with a fixed seed, and has a standard error of at most
            0.001.
        """
        estimate = fitted_estimate(self)
        names = list(getattr(self, "feature_names_in_", []))
        lows, highs, is_one = numeric_boxes(low, high, names, estimate.n_features)
        masses = probabilities(estimate, lows, highs)
        return float(masses[0]) if is_one else masses

    def density_level(self, share: ArrayLike) -> Any:
        """Return the density above which a share of the mass lies.

        Parameters
        ----------
        share : float or array-like of shape (n_shares,)
            Between 0 and 1.

        Returns
        -------
        float or ndarray of shape (n_shares,)
            With several features it is simulated with a fixed seed, and the mass above
            it has a standard error of at most 0.005.
        """
        estimate = fitted_estimate(self)
        shares = check_shares(read_vector(share, "share"), "share")
        levels = density_levels(estimate, shares)
        return levels if np.ndim(share) else float(levels[0])

    def intervals(self, share: float) -> Array:
        """Return the shortest region that holds a share of the mass, for one feature.

        Parameters
        ----------
        share : float
            Between 0 and 1.

        Returns
        -------
        ndarray of shape (n_intervals, 2)
            The sorted intervals (low, high) in which the density is highest.
        """
        return highest_intervals(
            fitted_estimate(self).as_univariate("intervals"), share
        )

    def _queries(self, X: Any) -> Array:
        """The user's rows, as points for the estimate."""
        check_is_fitted(self)
        X = read_query_numbers(self, X)
        sample = self._estimate.sample
        return sample.snap(X) if sample.boundaries else X.astype(float, copy=False)

    def _log_derivative(self, X: Any, order: int) -> Array:
        if X is not None:
            queries = self._queries(X)
            return log_derivative(self._estimate, queries, order)
        estimate = fitted_estimate(self)
        rows, weightless = self._training_rows()
        found = log_derivative(estimate, rows, order)
        if weightless is None:
            return found
        return np.insert(found, weightless - np.arange(len(weightless)), np.nan, axis=0)

    def _training_rows(self) -> tuple[Array | None, Array | None]:
        """Those that have weight, and the places of the others.

        None leaves the rows to the estimate, which takes each one's kernel out.
        """
        return None, self._estimate.sample.weightless

    def _positions(self, keys: Any, parameter: str) -> list[int]:
        names = list(getattr(self, "feature_names_in_", []))
        return column_positions(keys, names, self.n_features_in_, parameter)

    def _derived(self, estimate: Density, kept: list[int]) -> Self:
        """An estimator with this estimate, and with the parameters of its features."""
        derived = clone(self)
        bounds, _ = estimate.support.as_parameters()
        derived.set_params(deriv_order=estimate.order, bounds=bounds)
        derived.n_features_in_ = len(kept)
        if hasattr(self, "feature_names_in_"):
            derived.feature_names_in_ = self.feature_names_in_[kept]
        self._hand_over(derived, estimate, kept)
        return derived

    def _hand_over(self, derived: Self, estimate: Any, kept: list[int]) -> None:
        """Give it the estimate, and the attributes and parameters of this class."""
        raise NotImplementedError


def _order_of(estimate: Density, kept: list[int]) -> Order:
    order = estimate.order
    return check_order(
        [order[k] for k in kept] if isinstance(order, tuple) else order, len(kept)
    )


def _read_condition(estimate: Density, given: list[int], values: list[Any]) -> Array:
    x = np.empty(len(given))
    for j, (k, value) in enumerate(zip(given, values, strict=True)):
        name = estimate.sample.column_names[k]
        is_numeric = is_number(value) or isinstance(value, bool | np.bool_)
        if not (is_numeric and np.isfinite(value)):
            raise ValueError(
                f"The condition on {name} must be one finite number; got {value!r}. To "
                "leave a column out, use marginal."
            )
        boundary = estimate.support.of(k)
        if not (boundary.is_periodic or boundary.contains(value)):
            raise ValueError(
                f"The condition {value:g} on {name} is outside its bounds "
                f"{boundary.low, boundary.high}, where there is no density."
            )
        low, high = estimate.extent(1)[:, k]
        margin = _FARTHEST_CONDITION * (high - low)
        x[j] = boundary.clip(np.array(value, float)).clip(low - margin, high + margin)
    return x
