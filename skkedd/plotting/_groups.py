"""From a user's columns and labels to one adaptive estimate per group."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._adaptive_density import AdaptiveKernelDensity
from .._base import fitted_estimate
from .._data.boundary import read_boundaries
from .._data.sample import MIN_OBSERVATIONS
from .._typing import Array
from ._layout import layout, marked_modes
from ._values import read_groups, read_values


class GroupedData:
    def __init__(self, X: Any, groups: Any, log: Any, bounds: Any) -> None:
        table, self._names, self.is_date = read_values(X)
        self.log = np.broadcast_to(np.asarray(log, dtype=bool), table.shape[1])
        labels, order = read_groups(groups, len(table))
        is_known = np.array([label is not None for label in labels], dtype=bool)
        is_known &= ~np.isnan(table).any(axis=1)
        table = table[is_known]
        labels = labels[is_known]
        if not len(table):
            raise ValueError("X has no row without a missing value. Pass some data.")
        if np.any(self.log & self.is_date):
            raise ValueError("A log axis cannot show dates. Use log=False.")
        if np.any(table[:, self.log] <= 0):
            raise ValueError("A log axis needs positive values. Use log=False.")
        self._notes = []
        if n_missing := np.count_nonzero(~is_known):
            self._notes.append(f"{n_missing:,} with a missing value")
        self._tables = {label: self._to_axes(table[labels == label]) for label in order}
        if groups is not None:
            self._skip_small_groups()
        self._bounds = None
        if boundaries := read_boundaries(bounds, "reflect", table.shape[1]):
            ends = self._to_axes(np.transpose([(b.low, b.high) for b in boundaries]))
            self._bounds = [tuple(pair) for pair in ends.T.tolist()]

    def pictures(
        self, shares: ArrayLike, modes: bool | str
    ) -> dict[Any, dict[str, Any]]:
        """For each group, the arguments of its display."""
        found = {label: self._picture(label, shares, modes) for label in self._tables}
        first = next(iter(found.values()))
        if notes := list(filter(None, [first.get("note"), *self._notes])):
            first["note"] = "; ".join(notes)
        return found

    def _skip_small_groups(self) -> None:
        """Unless none would be left, in which case the fit says what is wrong."""
        kept = {
            label: table
            for label, table in self._tables.items()
            if len(table) >= MIN_OBSERVATIONS and np.ptp(table, axis=0).all()
        }
        skipped = [str(label) for label in self._tables if label not in kept]
        if kept and skipped:
            self._tables = kept
            self._notes.append(f"too few values to draw: {', '.join(skipped)}")

    def _picture(
        self, label: Any, shares: ArrayLike, modes: bool | str
    ) -> dict[str, Any]:
        try:
            fitted = AdaptiveKernelDensity(bounds=self._bounds).fit(self._tables[label])
        except ValueError as error:
            if label == "":
                raise
            raise ValueError(f"In the group {label!r}: {error}") from error
        estimate = fitted_estimate(fitted)
        d = len(self.log)
        parts = layout(estimate, 0, None, shares)
        grid = parts["grid"]
        values = estimate.derivative(grid.reshape(-1, d), 0).reshape(grid.shape[:d])
        parts |= marked_modes(estimate, modes)
        for key in parts.keys() & {"grid", "view", "modes"}:
            parts[key] = np.where(self.log, 10 ** (parts[key] * self.log), parts[key])
        if label != "" and "note" in parts:
            parts["note"] = f"{label}: {parts['note']}"
        name = str(label) or None
        return parts | {"values": values, "name": name, "feature_names": self._names}

    def _to_axes(self, X: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(self.log, np.log10(X.clip(0)), X)
