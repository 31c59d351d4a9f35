"""What a fitted density says about some columns, boxes and regions."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._base import StoresEstimate, fitted_estimate
from .._input.names import column_positions
from .._input.numbers import read_vector
from .._model.conditioning import Condition
from .._model.density import Density
from .._parameters import check_order, check_shares, is_number
from .._queries.regions import density_levels, highest_intervals, probabilities
from .._typing import Array, Order
from .corners import numeric_boxes

# In spans of the data. Further out, floats could not tell which row is the nearest.
_FARTHEST_CONDITION = 1e3


class AnswersQuestions(StoresEstimate):
    n_features_in_: int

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
        values : dict
            From names or positions to numbers. A condition that no row is near gets a
            warning.

        Returns
        -------
        estimator
            A fitted one of the same class. Its significant modes and its bands rest
            only on the rows near the condition.
        """
        estimate = fitted_estimate(self)
        if not isinstance(values, Mapping):
            raise TypeError(
                f"values must be a dict from columns to numbers; got {values!r}."
            )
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
        return highest_intervals(fitted_estimate(self).on_a_line("intervals"), share)

    def _positions(self, keys: Any, parameter: str) -> list[int]:
        names = list(getattr(self, "feature_names_in_", []))
        return column_positions(keys, names, self.n_features_in_, parameter)

    def _derived(self, estimate: Density, kept: list[int]) -> Self:
        """An estimator with this estimate, and with the parameters of its features."""
        derived = clone(self)
        boundaries = list(map(estimate.support.of, range(len(kept))))
        bounds = [(each.low, each.high) for each in boundaries]
        derived.set_params(
            deriv_order=estimate.order, bounds=bounds if any(boundaries) else None
        )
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
