"""The mass of a box, and the level of a region, for the estimate of a table."""

import math
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from ..._core.parameters import is_number
from ..._core.typing import Array, Bounds
from ..._data.points import Points
from ..._data.raw_column import RawColumn
from ..._density.mixture.boxes import box_masses
from ..._density.mixture.components import MixedComponents
from ..._density.regions import BOX_DRAWS, LEVEL_DRAWS, density_levels, paired_corners
from ...kernels import GAUSSIAN
from ..columns.typed import TypedColumn
from .estimate import TabularEstimate
from .one_column import OneColumn, without_edge_layers


def tabular_probabilities(
    estimate: TabularEstimate, boxes: list[dict[int, Bounds]]
) -> list[float]:
    """A box has closed sides on some numeric columns, by their places."""
    # All boxes that have no formula share one set of draws.
    draws = cache(lambda: estimate.draw(BOX_DRAWS, np.random.default_rng(0)))
    masses = []
    for box in boxes:
        has_formula = len(box.keys() & estimate.number_slots.keys()) <= 2
        masses.append(
            _exact(estimate, box) if has_formula else _share_in(estimate, box, draws())
        )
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
    weights = part.numbers.points.weights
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
    numbers = replace(numbers, points=Points(numbers.points.X, weights, weights))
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


def _share_in(
    estimate: TabularEstimate, box: dict[int, Bounds], drawn: dict[int, RawColumn]
) -> float:
    values = {k: estimate.columns[k].numbers(drawn[k]) for k in box}
    inside = [(a <= values[k]) & (values[k] <= b) for k, (a, b) in box.items()]
    return float(np.all(inside, axis=0).mean())


def tabular_levels(estimate: TabularEstimate, shares: Array) -> Array:
    for column in estimate.columns.values():
        if column.axis and not column.axis.is_integer and len(column.levels):
            raise point_mass_error(column, "density_level")
    axis = next(iter(estimate.columns.values())).axis
    if len(estimate.columns) == 1 and axis and not axis.is_integer:
        line = OneColumn(estimate, "density_level").smooth
        return density_levels(without_edge_layers(line), shares)
    drawn = estimate.draw(LEVEL_DRAWS, np.random.default_rng(0))
    return np.exp(np.quantile(estimate.log_density(drawn), 1 - shares, method="lower"))


def point_mass_error(column: TypedColumn, method: str) -> ValueError:
    return ValueError(
        f"{method} has no meaning for {column.title}, as the probability of a point "
        "mass cannot be compared with a density. Use ppf or probability."
    )


def typed_boxes(
    low: Any, high: Any, names: list[Any], d: int, columns: dict[int, TypedColumn]
) -> tuple[list[dict[int, Bounds]], bool]:
    """The same for a table, with each box as closed sides on some of its columns."""
    lows, highs, is_one = paired_corners(low, high, names, d)
    pairs = zip(lows, highs, strict=True)
    return [_box(a, b, names, columns) for a, b in pairs], is_one


def _box(
    low: Array, high: Array, names: list[Any], columns: dict[int, TypedColumn]
) -> dict[int, Bounds]:
    box = {}
    for k in range(len(low)):
        pairs = (low[k], -math.inf), (high[k], math.inf)
        limits = [None if is_number(v) and v == end else v for v, end in pairs]
        raw = RawColumn.of_objects(
            f"column {(names[k] if names else k)!r} of X", limits
        )
        if np.isnan(raw.values).all():
            continue
        if (column := columns.get(k)) is None:
            raise ValueError(
                f"A box cannot limit {raw.title}, which is ignored. Leave it open, or "
                "give it a type in column_types."
            )
        if column.kind == "label":
            raise ValueError(
                f"A box cannot limit {column.title}, whose labels have no order. Use "
                "condition, or score_samples of its marginal."
            )
        ends = column.numbers(raw)
        start, stop = np.where(np.isnan(ends), [-math.inf, math.inf], ends).tolist()
        if start > stop:
            raise ValueError(f"For {column.title}, low must not exceed high.")
        box[k] = start, stop
    return box
