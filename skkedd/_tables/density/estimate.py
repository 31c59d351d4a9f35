"""The joint distribution of typed columns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from ..._adaptive.transformation import TransformedColumn, by_column
from ..._core.arrays import QUERIES_AT_ONCE, chunks
from ..._core.typing import Array, Random
from ..._data.points import Points
from ..._data.raw_column import RawColumn
from ..._density.mixture.components import (
    MixedComponents,
    draw_from_parts,
    log_density_of_parts,
    shares_to_draw,
)
from ..._storage import stored_as
from ..columns.typed import Axis, EncodedValues, TypedColumn

# A cell that is wider than a kernel is integrated at this many points of a Latin
# hypercube (McKay, Beckman and Conover 1979). Cells then sum to 1 within 2%.
_POINTS_PER_CELL = 12


def encode_rows(
    columns: Mapping[int, TypedColumn], raw: Mapping[int, RawColumn]
) -> EncodedValues:
    """Both are by the column's position in the user's table.

    The positions (n_rows, d) are of the columns that have an axis, and the codes
    (n_rows, c) of those that have levels.
    """
    pairs = [(column, column.encode(raw[k])) for k, column in columns.items()]
    log_factors = np.sum([values.log_factors for _, values in pairs], axis=0)
    none = np.empty((len(log_factors), 0))
    return EncodedValues(
        np.column_stack([none, *(values.positions for c, values in pairs if c.axis)]),
        np.column_stack([none, *(values.codes for c, values in pairs if c.n_codes)]),
        log_factors,
    )


@stored_as("tabular")
@dataclass(frozen=True, eq=False)
class TabularEstimate:
    """A mixture over the transformed positions and the codes of the columns."""

    columns: dict[int, TypedColumn]  # by their place in the user's table
    transformations: tuple[
        TransformedColumn, ...
    ]  # for those with an axis, in the same order
    parts: tuple[MixedComponents, ...]  # the first has the typical kernel
    shares: Array
    # The positions and codes of the training rows, with NaN for missing values. They
    # say how many rows lie near a condition, and whether those show a valley.
    rows: Points

    @cached_property
    def number_slots(self) -> dict[int, int]:
        """From a column's place to its index among the numbers, if it has an axis."""
        places = (k for k, column in self.columns.items() if column.axis)
        return {k: slot for slot, k in enumerate(places)}

    @cached_property
    def code_slots(self) -> dict[int, int]:
        """The same among the codes, if it has levels."""
        places = (k for k, column in self.columns.items() if column.n_codes)
        return {k: slot for slot, k in enumerate(places)}

    def log_density(self, raw: Mapping[int, RawColumn]) -> Array:
        logs = np.empty(len(raw[min(self.columns)].values))
        kernels = self.parts[0].numbers
        kernels.execution.announce(len(logs), len(kernels.points))
        for rows in chunks(len(logs), QUERIES_AT_ONCE):
            some = {k: raw[k].take(rows) for k in self.columns}
            positions, codes, log_factors = encode_rows(self.columns, some)
            logs[rows] = log_factors + self._over_cells(positions, codes)
        return logs

    def draw(self, n_samples: int, rng: Random) -> dict[int, RawColumn]:
        shares = self.shares
        if len(self.parts) > 1:
            shares = shares_to_draw(shares, self.rows.effective_size)
        rows = draw_from_parts(self.parts, shares, n_samples, rng)
        d = len(self.transformations)
        positions = map(TransformedColumn.decode, self.transformations, rows[:, :d].T)
        codes = iter(rows[:, d:].T.astype(np.intp))
        zeros = np.zeros(n_samples, dtype=np.intp)
        return {
            k: column.decode(
                next(codes) if column.n_codes else zeros,
                next(positions) if column.axis else zeros,
            )
            for k, column in self.columns.items()
        }

    def nearest_seen(self, k: int, raw: RawColumn) -> RawColumn:
        """A number that is neither a level nor on the axis moves to the nearest row's.

        As a condition it would otherwise say nothing.
        """
        column = self.columns[k]
        is_lost = np.isnan(column.encode(raw).codes) & ~np.isnan(raw.values)
        if column.kind == "label" or not is_lost.any():
            return raw
        seen = column.levels
        if column.axis:
            x = self.rows.X[:, self.number_slots[k]]
            seen = np.union1d(seen, column.axis.values(x[~np.isnan(x)]))
        values = column.numbers(raw)
        values[is_lost] = seen[
            np.searchsorted((seen[1:] + seen[:-1]) / 2, values[is_lost])
        ]
        return column.raw_column(values)

    def cell_points(self, positions: Array) -> tuple[Array, Array]:
        """For one row: points (n_points, d) that stand for its cells, and weights."""
        is_wide = self._are_wide(positions[None])
        if not is_wide.any():
            return positions[None], np.ones(1)
        points, weights = self._cell_points(positions[None], is_wide)
        return points[:, 0], weights[:, 0]

    def transformed(self, positions: Array) -> Array:
        """NaN stays as it is."""
        Y = by_column(TransformedColumn.encode, self.transformations, positions)
        return Y.clip(-1e50, 1e50)

    def _over_cells(self, positions: Array, codes: Array) -> Array:
        """A narrow cell has the density at its middle. A wide one has its mean."""
        is_wide = self._are_wide(positions)  # (n_rows, d)
        wide = is_wide.any(axis=1)
        spread, weights = self._cell_points(positions[wide], is_wide[wide])
        logs = self._at_positions(
            np.concatenate([positions[~wide], *spread]),
            np.concatenate([codes[~wide], *[codes[wide]] * _POINTS_PER_CELL]),
        )
        at_middles, at_points = np.split(logs, [np.count_nonzero(~wide)])
        result = np.empty(len(positions))
        result[~wide] = at_middles
        if wide.any():
            result[wide] = logsumexp(at_points.reshape(weights.shape), 0, weights)
        return result

    def _cell_points(self, middles: Array, is_wide: Array) -> tuple[Array, Array]:
        """Points of shape (points, n_rows, d) in each cell, and their weights."""
        low, high = np.reshape([axis.ends for axis in self._axes], (-1, 2)).T
        u = self._hypercube[:, None]
        # The density changes fastest next to a bound, so the points crowd there.
        is_first = is_wide & (middles - 1 < low)
        is_last = is_wide & (middles + 1 > high)
        offsets = np.select([is_first, is_last], [u**2, 1 - u**2], u) - 0.5
        weights = np.where(is_first | is_last, u, 1).prod(axis=2)
        return middles + is_wide * offsets, weights / weights.sum(axis=0)

    def _at_positions(self, positions: Array, codes: Array) -> Array:
        log_jacobians = np.zeros(len(positions))
        for x, column in zip(positions.T, self.transformations, strict=True):
            known = ~np.isnan(x)
            log_jacobians[known] += column.log_slope(x[known]) - math.log(column.scale)
        X = np.hstack([self.transformed(positions), codes])
        return log_density_of_parts(self.parts, self.shares, X) + log_jacobians

    def _are_wide(self, positions: Array) -> Array:
        """Whether a whole number's cell is wider than a kernel, given the others."""
        resolution = self.parts[0].numbers.resolution
        is_wide = np.zeros(positions.shape, dtype=bool)
        for k, column in enumerate(self.transformations):
            if self._axes[k].is_integer:
                x = positions[:, k]
                widths = column.encode(x + 0.5) - column.encode(x - 0.5)
                is_wide[:, k] = widths > resolution[k]
        return is_wide

    @cached_property
    def _axes(self) -> list[Axis]:
        return [column.axis for column in self.columns.values() if column.axis]

    @cached_property
    def _hypercube(self) -> Array:
        """Shape (points, d): each column has the midpoints of equal parts of (0, 1)."""
        middles = (np.arange(_POINTS_PER_CELL) + 0.5) / _POINTS_PER_CELL
        offsets = np.tile(middles[:, None], len(self._axes))
        return np.random.default_rng(0).permuted(offsets, axis=0)
