"""The mass of a box, and the level of a region, for the estimate of a table."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from .._data.points import Table
from .._frames.raw import RawColumn
from .._model.boxes import box_masses
from .._model.columns.typed import TypedColumn
from .._model.tabular.estimate import TabularEstimate
from .._model.tabular.line import TabularLine, without_edge_layers
from .._model.tabular.mixture import MixedComponents
from .._typing import Array, Bounds
from ..kernels._gaussian import GAUSSIAN
from .regions import BOX_DRAWS, LEVEL_DRAWS, density_levels


def tabular_probabilities(
    estimate: TabularEstimate, boxes: list[dict[int, Bounds]]
) -> list[float]:
    """A box has closed sides on some numeric columns, by their places."""
    # All boxes that have no formula share one set of draws.
    draws = cache(lambda: estimate.draw(BOX_DRAWS, np.random.default_rng(0)))
    masses = []
    for box in boxes:
        has_formula = len(box.keys() & estimate.number_slots.keys()) <= 2
        masses.append(_exact(estimate, box) if has_formula else _share_in(box, draws()))
    return masses


def _exact(estimate: TabularEstimate, box: dict[int, Bounds]) -> float:
    sides = [k for k in box if k in estimate.number_slots]
    total = 0.0
    # A value lies in its side either as a level, or as a position.
    for choice in product([False, True], repeat=len(sides)):
        smooth = [k for k, is_smooth in zip(sides, choice, strict=True) if is_smooth]
        if all(k in smooth or k in estimate.code_slots for k in box):
            by_part = [_mass(estimate, part, box, smooth) for part in estimate.parts]
            total += float(estimate.shares @ by_part)
    return min(total, 1.0)


def _mass(
    estimate: TabularEstimate,
    part: MixedComponents,
    box: dict[int, Bounds],
    smooth: list[int],
) -> float:
    """That of the rows in the box that have positions in just the `smooth` columns."""
    weights = part.numbers.table.weights
    for k, (low, high) in box.items():
        if (slot := estimate.code_slots.get(k)) is not None:
            column = estimate.columns[k]
            is_inside = (
                (low <= column.levels) & (column.levels <= high) & (k not in smooth)
            )
            wanted = np.append(is_inside, k in smooth)[: column.n_codes]
            chances = part.transitions[slot].chance_of(wanted, part.codes[:, slot])
            weights = weights * chances
    if not smooth:
        return float(weights.sum())
    slots = [estimate.number_slots[k] for k in smooth]
    numbers = part.numbers.marginal(slots)
    numbers = replace(numbers, table=Table(numbers.table.X, weights, weights))
    corners = np.empty((2, 1, len(smooth)))
    for j, (k, slot) in enumerate(zip(smooth, slots, strict=True)):
        axis = estimate.columns[k].axis
        assert axis is not None
        low, high = box[k]
        before = np.ceil(low) - 1 if axis.is_integer else np.nextafter(low, -np.inf)
        edges = axis.edges_above(np.array([before, high]))
        y = estimate.transformations[slot].encode(edges)
        y = np.select(
            [edges <= axis.ends[0], edges >= axis.ends[1]], [-np.inf, np.inf], y
        )
        corners[:, 0, j] = y
    return box_masses(numbers, GAUSSIAN, *corners).item()


def _share_in(box: dict[int, Bounds], drawn: dict[int, RawColumn]) -> float:
    inside = [
        (a <= drawn[k].values) & (drawn[k].values <= b) for k, (a, b) in box.items()
    ]
    return float(np.all(inside, axis=0).mean())


def tabular_levels(estimate: TabularEstimate, shares: Array) -> Array:
    for column in estimate.columns.values():
        if column.axis and not column.axis.is_integer and len(column.levels):
            raise point_mass_error(column, "density_level")
    axis = next(iter(estimate.columns.values())).axis
    if len(estimate.columns) == 1 and axis and not axis.is_integer:
        line = TabularLine(estimate, "density_level").smooth
        return density_levels(without_edge_layers(line), shares)
    drawn = estimate.draw(LEVEL_DRAWS, np.random.default_rng(0))
    return np.exp(np.quantile(estimate.log_density(drawn), 1 - shares, method="lower"))


def point_mass_error(column: TypedColumn, method: str) -> ValueError:
    return ValueError(
        f"{method} has no meaning for {column.title}, as the probability of a point "
        "mass cannot be compared with a density. Use ppf or probability."
    )
