"""From a user's columns and labels to one estimate for each group."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._adaptive import AdaptiveKernelDensity
from .._core.typing import Array
from .._data.boundary import read_boundaries
from .._data.sample import MIN_OBSERVATIONS
from .._data.weights import read_weights
from .._tables.density import TabularKernelDensity
from ._axes import as_text
from ._masses import PointMasses, bounds_at_masses, prominent, typed_numbers
from ._picture import Wishes, picture, picture_of_masses, subject_of
from ._values import read_groups, read_values


class Group(NamedTuple):
    X: Array  # in the units of the axes, so after any logarithm
    weights: Array
    is_smooth: Array  # for each row, whether it has no point mass

    @property
    def can_be_fitted(self) -> bool:
        X = self.X[self.is_smooth]
        return len(X) >= MIN_OBSERVATIONS and bool(np.ptp(X, axis=0).all())


class GroupedData:
    def __init__(
        self,
        X: Any,
        groups: Any,
        sample_weight: Any,
        log: Any,
        bounds: Any,
        estimator: Any,
    ) -> None:
        table, self._names, self.zones = read_values(X)
        self.is_date = [zone is not None for zone in self.zones]
        self.log = np.broadcast_to(np.asarray(log, dtype=bool), table.shape[1])
        labels, order = read_groups(groups, len(table))
        weights = read_weights(sample_weight, len(table))
        self._is_weighted = weights is not None
        weights = np.ones(len(table)) if weights is None else weights
        is_known = np.array([label is not None for label in labels], dtype=bool)
        is_known &= ~np.isnan(table).any(axis=1)
        self._notes = []
        if n_missing := np.count_nonzero(~is_known):
            self._notes.append(f"{n_missing:,} with a missing value")
        rows = is_known & (weights > 0)
        table = self._checked(table[rows])
        labels = labels[rows]
        weights = weights[rows]

        self._estimator = AdaptiveKernelDensity() if estimator is None else estimator
        self._masses = self._find_masses(table, weights, estimator is None)
        pairs = zip(table.T, self._masses, strict=True)
        is_smooth = ~np.any([np.isin(x, masses) for x, masses in pairs], axis=0)
        table = self._to_axes(table)
        self._groups = {
            label: Group(table[members], weights[members], is_smooth[members])
            for label in order
            if (members := labels == label).any()
        }
        if groups is not None:
            self._skip_small_groups()
        self._bounds = self._find_bounds(bounds, table, estimator is None)

    def pictures(self, wishes: Wishes) -> dict[Any, dict[str, Any]]:
        """For each group, the arguments of its display."""
        found = {label: self._picture(label, wishes) for label in self._groups}
        first = next(iter(found.values()))
        if notes := list(filter(None, [first.get("note"), *self._notes])):
            first["note"] = "; ".join(notes)
        return found

    def _checked(self, table: Array) -> Array:
        if not len(table):
            raise ValueError("X has no row without a missing value. Pass some data.")
        if np.isinf(table).any():
            raise ValueError("There is an infinity in X. Drop those rows.")
        if np.any(self.log & self.is_date):
            raise ValueError("A log axis cannot show dates. Use log=False.")
        if np.any(table[:, self.log] <= 0):
            raise ValueError("A log axis needs positive values. Use log=False.")
        return table

    def _find_masses(self, table: Array, weights: Array, is_free: bool) -> list[Array]:
        """Those of all groups together, for each column."""
        if isinstance(self._estimator, TabularKernelDensity):
            return [np.empty(0)] * table.shape[1]  # it finds its own
        kind = getattr(self._estimator, "weight_kind", "auto")
        columns = [typed_numbers(x, weights, kind) for x in table.T]
        # A column of a few values is all bars, unless that would leave no contours, or
        # ignore the user's estimator.
        may_be_bars = is_free and len(columns) == 1
        found = []
        for x, column in zip(table.T, columns, strict=True):
            if column.axis:
                found.append(prominent(x, weights, column.levels))
            else:
                has_repeats = len(column.levels) < len(x)
                found.append(column.levels if may_be_bars and has_repeats else x[:0])
        return found

    def _find_bounds(self, bounds: Any, table: Array, is_free: bool) -> Any:
        """In the units of the axes. None leaves those of the estimator."""
        if bounds is not None:
            boundaries = read_boundaries(bounds, "reflect", table.shape[1])
            ends = self._to_axes(np.transpose([(b.low, b.high) for b in boundaries]))
            return [tuple(pair) for pair in ends.T.tolist()]
        if not is_free or not any(map(len, self._masses)):
            return None
        return list(map(bounds_at_masses, table.T, self._masses_on_axes))

    @property
    def _masses_on_axes(self) -> list[Array]:
        pairs = zip(self._masses, self.log, strict=True)
        return [np.log10(values) if is_log else values for values, is_log in pairs]

    def _skip_small_groups(self) -> None:
        """Unless none would be left, in which case the fit says what is wrong."""
        kept = {
            label: group
            for label, group in self._groups.items()
            if group.can_be_fitted or not group.is_smooth.all()
        }
        skipped = [str(label) for label in self._groups if label not in kept]
        if kept and skipped:
            self._groups = kept
            self._notes.append(f"too few values to draw: {', '.join(skipped)}")

    def _picture(self, label: Any, wishes: Wishes) -> dict[str, Any]:
        group = self._groups[label]
        shares = group.weights / group.weights.sum()
        masses = PointMasses.of(group.X, shares, self._masses_on_axes)
        if group.can_be_fitted or group.is_smooth.all():
            subject = subject_of(self._fitted(label))
            if len(masses.values):
                share = shares @ group.is_smooth
                subject = subject._replace(masses=masses, smooth_share=share)
            parts = picture(subject, wishes)
        else:
            parts = picture_of_masses(masses, group.X)
        for key in parts.keys() & {"grid", "view", "modes", "rug"}:
            parts[key] = _from_axes(parts[key], self.log)
        if "point_masses" in parts:
            masses = parts["point_masses"]
            values = _from_axes(masses.values, self.log[masses.features])
            spans = _from_axes(masses.spans, self.log[masses.features - 1, None])
            parts["point_masses"] = masses._replace(values=values, spans=spans)
        if label != "" and parts.get("note"):
            parts["note"] = f"{label}: {parts['note']}"
        return parts | {"name": as_text(label) or None, "feature_names": self._names}

    def _fitted(self, label: Any) -> Any:
        X, weights, is_smooth = self._groups[label]
        estimator = clone(self._estimator)
        if self._bounds:
            estimator.set_params(bounds=self._bounds)
        given = weights[is_smooth] if self._is_weighted else None
        try:
            return estimator.fit(X[is_smooth], sample_weight=given)
        except ValueError as error:
            if label == "":
                raise
            raise ValueError(f"In the group {label!r}: {error}") from error

    def _to_axes(self, X: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(self.log, np.log10(X.clip(0)), X)


def _from_axes(values: Array, is_log: Array) -> Array:
    return np.where(is_log, 10 ** (values * is_log), values)
