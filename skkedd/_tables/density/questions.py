"""What the estimate of a table says about some of its columns, or about one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ..._adaptive.estimate import UnivariateAdaptive
from ..._core.parameters import (
    check_level,
    check_scalar_order,
    check_shares,
    read_mapping,
)
from ..._core.typing import Array
from ..._data.raw_column import RawColumn
from ..._data.raw_table import RawTable, column_positions
from ..._data.reader import read_vector
from ..._density.regions import highest_intervals
from ..._inference.modes import find_modes
from ..._storage import Storable
from .conditioning import tabular_conditional, tabular_marginal
from .estimate import TabularEstimate
from .one_column import OneColumn, without_edge_layers
from .regions import (
    point_mass_error,
    tabular_levels,
    tabular_probabilities,
    typed_boxes,
)
from .writer import Template


class AnswersTabularQuestions(Storable):
    _estimate: TabularEstimate
    _template: Template
    column_types_: dict[Any, str]
    point_masses_: dict[Any, Array]
    n_features_in_: int

    def marginal(self, columns: Any) -> Self:
        """Return the distribution of some columns, as a fitted estimator.

        `columns` is a name or a position, or a list of them.
        """
        kept = self._places(columns, "columns")
        return self._derived(tabular_marginal(self._estimate, kept), kept)

    def condition(self, values: Mapping[Any, Any]) -> Self:
        """Return the distribution of the other columns, as a fitted estimator.

        `values` is a dict or a Series, from names or positions to values of any type.
        One that is missing is integrated out, unless no other column is left. A
        condition that no row is near gets a warning.
        """
        values = read_mapping(values, "values")
        places = self._places(values, "values")
        columns = self._estimate.columns
        given = {
            k: RawColumn.of_objects(columns[k].title, [value])
            for k, value in zip(places, values.values(), strict=True)
            if k in columns
        }
        kept = [k for k in range(self.n_features_in_) if k not in places]
        if columns.keys().isdisjoint(kept):  # a whole row asks for its missing values
            kept = sorted(k for k in given if np.isnan(given[k].values.item()))
            given = {k: each for k, each in given.items() if k not in kept}
        return self._derived(tabular_conditional(self._estimate, given, kept), kept)

    def probability(self, low: Any, high: Any) -> Any:
        """Return the mass of a box, or of several. Both ends of each side count.

        Parameters
        ----------
        low, high : dict, or array-like of shape (n_features,) or (n_boxes, n_features)
            The corners: dicts from some columns to values, or whole rows. None and
            infinity leave a side open, as that of a column of text must be. With one
            column, a flat array gives several intervals.

        Returns
        -------
        float or ndarray of shape (n_boxes,)
            It is exact, unless a box limits three or more columns that are continuous
            or integer. Then it is simulated with a fixed seed, and has a standard error
            of at most 0.001.
        """
        check_is_fitted(self)
        boxes, is_one = typed_boxes(
            low, high, self._names, self.n_features_in_, self._estimate.columns
        )
        masses = tabular_probabilities(self._estimate, boxes)
        return masses[0] if is_one else np.array(masses)

    def density_level(self, share: ArrayLike) -> Any:
        """Return the likelihood above which a share of the mass lies.

        It is on the scale of ``exp(score_samples)``. Unless the estimate is of one
        continuous column, it is simulated with a fixed seed, and the mass above it has
        a standard error of at most 0.005.
        """
        check_is_fitted(self)
        shares = check_shares(read_vector(share, "share"), "share")
        levels = tabular_levels(self._estimate, shares)
        return levels if np.ndim(share) else float(levels[0])

    def intervals(self, share: float) -> Array:
        """Return the shortest region that holds a share of the mass, for one column.

        It is an array of sorted (low, high) rows. For whole numbers the ends are those
        of the smooth curve through their probabilities, so they are not whole.
        """
        line = self._line("intervals")
        curve = without_edge_layers(line.curve("intervals"))
        if len(line.column.levels):
            raise point_mass_error(line.column, "intervals")
        return _public(line, highest_intervals(curve, share))

    def cdf(self, X: ArrayLike) -> Array:
        """Return the probability of each value or a lower one, for one column."""
        line = self._line("cdf")
        return line.cdf(_read_values(line, X))

    def ppf(self, q: ArrayLike) -> Array:
        """Return the least value at which `cdf` reaches each `q`, for one column."""
        line = self._line("ppf")
        return _public(line, line.quantiles(read_vector(q, "q")))

    def evaluate(self, X: ArrayLike, deriv_order: int = 0) -> Array:
        """Return the density or a derivative of it, for one column.

        Point masses are left out, so its integral is the share of the rest. For whole
        numbers it is the smooth curve through their probabilities.
        """
        line = self._line("evaluate")
        x = _read_values(line, X)[:, None]
        return line.curve("evaluate").derivative(x, check_scalar_order(deriv_order))

    def modes(self, *, level: float | None = 0.95) -> Array:
        """Return the sorted modes of one continuous or integer column.

        Point masses are left out; `point_masses_` has those. Only the modes that a
        valley parts at this level are kept, and None keeps all.
        """
        line = self._line("modes")
        if (axis := line.column.axis) is None:
            raise ValueError(
                f"modes needs a continuous or integer column, and {line.column.title} "
                "has only categories. Use score_samples to compare them."
            )
        level = None if level is None else check_level(level)
        modes = find_modes(without_edge_layers(line.smooth), level)[:, 0]
        return _public(
            line, np.unique(axis.values(modes)) if axis.is_integer else modes
        )

    def _line(self, method: str) -> OneColumn:
        check_is_fitted(self)
        return OneColumn(self._estimate, method)

    @property
    def _names(self) -> list[Any]:
        return (
            []
            if isinstance(self._template.native, np.ndarray)
            else list(self.column_types_)
        )

    def _places(self, keys: Any, parameter: str) -> list[int]:
        check_is_fitted(self)
        return column_positions(keys, self._names, self.n_features_in_, parameter)

    def _derived(self, estimate: TabularEstimate, kept: list[int]) -> Self:
        if not estimate.columns:
            raise ValueError(
                "No column is left but ignored ones. For the likelihood of a whole "
                "row, use score_samples."
            )
        old_keys = [list(self.column_types_)[k] for k in kept]
        new_keys = old_keys if self._names else list(range(len(kept)))
        keys = dict(zip(old_keys, new_keys, strict=True))
        derived = clone(self)
        derived._estimate = estimate
        derived._template = self._template.of_columns(kept)
        derived.n_features_in_ = len(kept)
        if hasattr(self, "feature_names_in_"):
            derived.feature_names_in_ = self.feature_names_in_[kept]
        derived.column_types_ = {new: self.column_types_[k] for k, new in keys.items()}
        derived.point_masses_ = {
            new: self.point_masses_[k]
            for k, new in keys.items()
            if k in self.point_masses_
        }
        # Its parameters must suit its own columns, in case it is fitted anew.
        bounds = {
            new_keys[k]: column.public_bounds()
            for k, column in estimate.columns.items()
            if np.isfinite(column.bounds).any()
        }
        return derived.set_params(
            column_types=dict(derived.column_types_), bounds=bounds or None
        )


_Estimator = TypeVar("_Estimator", bound=AnswersTabularQuestions)


def _read_values(line: OneColumn, X: Any) -> Array:
    table = RawTable(X, allow_vector=True)
    raw = table.column(0)
    if isinstance(X, np.ndarray | np.datetime64) and X.dtype.kind == "M":
        raw = replace(raw, zone=line.column.zone)  # as `ppf` gives them, in UTC
    values = line.column.numbers(raw)
    if table.shape[1] > 1 or np.isnan(values).any():
        raise ValueError(f"X must be values of {line.column.title}, with none missing.")
    return values


def _public(line: OneColumn, values: Array) -> Array:
    """Numbers as they are, and seconds as dates or durations."""
    return line.column.raw_column(values.ravel()).as_array().reshape(values.shape)


def estimator_of_one_column(
    unfitted: _Estimator, estimate: TabularEstimate
) -> _Estimator:
    """Make it the estimator of an array with this one column of numbers."""
    column = estimate.columns[0]
    kind = "categorical"
    if column.axis:
        kind = "integer" if column.axis.is_integer else "continuous"
    unfitted._estimate = estimate
    unfitted._template = Template(np.empty((0, 1)))
    unfitted.n_features_in_ = 1
    unfitted.column_types_ = {0: kind}
    has_masses = column.axis and len(column.levels)
    unfitted.point_masses_ = {0: column.public_levels()} if has_masses else {}
    return unfitted


def curve_to_draw(
    estimator: AnswersTabularQuestions,
) -> tuple[UnivariateAdaptive, Array, Array]:
    """The smooth density of its one column, its point masses, and their shares."""
    check_is_fitted(estimator)
    line = OneColumn(estimator._estimate, "A plot")
    if line.column.kind != "number":
        raise ValueError(
            f"A plot needs numbers, and {line.column.title} has times. Pass its draws "
            "to DensityDerivativeDisplay.from_data."
        )
    return without_edge_layers(line.curve("A plot")), line.column.levels, line.masses
