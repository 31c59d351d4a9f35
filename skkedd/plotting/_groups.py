"""From a user's columns and labels to one adaptive estimate per group."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._adaptive_density import AdaptiveKernelDensity
from .._base import fitted_estimate
from .._data.boundary import read_boundaries
from .._typing import Array
from ._layout import layout, marked_modes


class GroupedData:
    def __init__(self, X: Any, groups: Any, log: Any, bounds: Any) -> None:
        names = list(getattr(X, "columns", [getattr(X, "name", None)]))
        table = _numbers(X)
        self.log = np.broadcast_to(np.asarray(log, dtype=bool), table.shape[1])
        if not all(isinstance(name, str) for name in names):
            names = ["x", "y"]
        labels = _labels(groups, len(table))
        is_known = np.array([v is not None for v in labels], dtype=bool)
        is_known &= ~np.isnan(table).any(axis=1)
        table = table[is_known]
        labels = labels[is_known]
        if not len(table):
            raise ValueError("X has no row without a missing value. Pass some data.")
        if np.any(table[:, self.log] <= 0):
            raise ValueError("A log axis needs positive values. Use log=False.")
        self._names = names
        self._n_missing = np.count_nonzero(~is_known)
        self._tables = {
            label: self._to_axes(table[labels == label])
            for label in sorted(set(labels), key=lambda v: (isinstance(v, str), v))
        }
        self._bounds = None
        if boundaries := read_boundaries(bounds, "reflect", table.shape[1]):
            ends = self._to_axes(np.transpose([(b.low, b.high) for b in boundaries]))
            self._bounds = [tuple(pair) for pair in ends.T.tolist()]

    def pictures(
        self, shares: ArrayLike, modes: bool | str
    ) -> dict[Any, dict[str, Any]]:
        """For each group, the arguments of its display."""
        found = {label: self._picture(label, shares, modes) for label in self._tables}
        if self._n_missing:
            first = next(iter(found.values()))
            notes = first.get("note"), f"{self._n_missing:,} with a missing value"
            first["note"] = "; ".join(filter(None, notes))
        return found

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


def _numbers(X: Any) -> Array:
    try:
        # pandas needs telling that its own missing value is NaN.
        is_pandas = hasattr(X, "iloc")
        table = (
            X.to_numpy(float, na_value=np.nan) if is_pandas else np.asarray(X, float)
        )
    except (TypeError, ValueError) as error:
        raise ValueError("X must hold numbers. Pass text labels as groups.") from error
    if table.ndim not in (1, 2) or table.shape[1:] not in ((), (1,), (2,)):
        raise ValueError(f"Pass a vector, or two columns; X has shape {table.shape}.")
    return table[:, None] if table.ndim == 1 else table


def _labels(groups: Any, n_rows: int) -> Array:
    """None where one is missing."""
    if groups is None:
        return np.full(n_rows, "", dtype=object)
    labels = np.array(groups, dtype=object)
    if labels.shape != (n_rows,):
        raise ValueError(
            f"groups needs one label for each of the {n_rows} rows; got the shape "
            f"{labels.shape}."
        )
    is_pandas = hasattr(groups, "isna")
    labels[np.asarray(groups.isna()) if is_pandas else labels != labels] = None
    return labels
