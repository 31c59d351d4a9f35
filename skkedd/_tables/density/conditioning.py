"""Marginals and conditionals of a table's estimate, which are such estimates again."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._core.typing import Array
from ..._data.points import Points
from ..._data.raw_column import RawColumn
from ..._data.sample import LOG_LEAST_SHARE
from ..._density.mixture.components import MixedComponents
from ..._density.mixture.conditioning import (
    Condition,
    conditional_at_any,
    local_bandwidth,
    squared_lengths,
    updated_shares,
    warn_if_far,
)
from .estimate import TabularEstimate

# In scales of a column. Further out, floats could not tell which row is the nearest.
_FARTHEST_CONDITION = 1e4


def tabular_marginal(joint: TabularEstimate, kept: list[int]) -> TabularEstimate:
    """`kept` are places in the user's table, and become the places 0, 1 and so on."""
    places = [k for k in joint.columns if k in kept]
    numbers = _slots(joint.number_slots, places)
    codes = _slots(joint.code_slots, places)
    parts = tuple(
        MixedComponents(
            part.numbers.marginal(numbers),
            part.codes[:, codes],
            tuple(part.transitions[slot] for slot in codes),
        )
        for part in joint.parts
    )
    d = len(joint.transformations)
    X = joint.rows.X[:, [*numbers, *(d + slot for slot in codes)]]
    return TabularEstimate(
        {kept.index(k): joint.columns[k] for k in places},
        tuple(joint.transformations[slot] for slot in numbers),
        parts,
        joint.shares,
        replace(joint.rows, X=X),
    )


def tabular_conditional(
    joint: TabularEstimate, given: Mapping[int, RawColumn], kept: list[int]
) -> TabularEstimate:
    """Each given column has one value. One that is missing is integrated out."""
    positions, codes, is_unseen = _encoded_condition(joint, given)
    known = np.flatnonzero(~np.isnan(positions)).tolist()
    points, weights = joint.cell_points(positions)
    Y = joint.transformed(points).clip(-_FARTHEST_CONDITION, _FARTHEST_CONDITION)
    # The weights are those of positions, and the densities those of their transforms.
    log_weights = np.log(weights)
    for slot in known:
        log_weights += joint.transformations[slot].log_slope(points[:, slot])

    marginal = tabular_marginal(joint, kept)
    places = [k for k in joint.columns if k in kept]
    condition = Condition(known, Y[:, known], _slots(joint.number_slots, places))
    found = [
        conditional_at_any(
            part.numbers, condition, log_weights[:, None] + _log_chances(part, codes)
        )
        for part in joint.parts
    ]
    parts = tuple(
        MixedComponents(new.components, old.codes[new.owners], old.transitions)
        for old, new in zip(marginal.parts, found, strict=True)
    )

    squares = _squared_distances(joint, positions, codes)
    names = [joint.columns[k].title for k in given]
    warn_if_far(squares + (np.inf if is_unseen else 0), len(known), names)
    rows = _rows_near(marginal.rows, squares)
    shares = updated_shares(joint.shares, found)
    return replace(marginal, parts=parts, shares=shares, rows=rows)


def _slots(slots: dict[int, int], places: list[int]) -> list[int]:
    return [slots[k] for k in places if k in slots]


def _encoded_condition(
    joint: TabularEstimate, given: Mapping[int, RawColumn]
) -> tuple[Array, Array, bool]:
    """The positions and codes of a row, and whether a value was never seen."""
    positions = np.full(len(joint.number_slots), np.nan)
    codes = np.full(len(joint.code_slots), np.nan)
    is_unseen = False
    for k, raw in given.items():
        position, code, log_factor = (
            each.item() for each in joint.columns[k].encode(raw)
        )
        if log_factor == -np.inf:
            raise ValueError(
                f"The condition on {raw.title} is outside its bounds, where there is "
                "no probability."
            )
        is_unseen |= bool(np.isnan(code) and not np.isnan(raw.values.item()))
        if k in joint.number_slots:
            positions[joint.number_slots[k]] = position
        if k in joint.code_slots:
            codes[joint.code_slots[k]] = code
    return positions, codes, is_unseen


def _log_chances(part: MixedComponents, codes: Array) -> Array:
    """Each component's log-probability of the codes that are known."""
    logs = np.zeros(len(part.codes))
    for slot in np.flatnonzero(~np.isnan(codes)):
        each = part.transitions[slot]
        level = np.arange(len(each.shares)) == codes[slot]
        logs += np.log(each.chance_of(level, part.codes[:, slot]))
    return logs


def _squared_distances(joint: TabularEstimate, positions: Array, codes: Array) -> Array:
    """In bandwidths. A row with another level, or with none, is infinitely far."""
    row_positions, row_codes = np.hsplit(joint.rows.X, [len(positions)])
    known = np.flatnonzero(~np.isnan(positions)).tolist()
    typical = joint.parts[0].numbers.bandwidth.marginal(known)
    local = local_bandwidth(typical, joint.rows.effective_size)
    offsets = joint.transformed(row_positions) - joint.transformed(positions[None])
    squares = squared_lengths(local, offsets[:, known])
    has_the_levels = np.all((row_codes == codes) | np.isnan(codes), axis=1)
    return np.where(has_the_levels & ~np.isnan(squares), squares, np.inf)


def _rows_near(rows: Points, squares: Array) -> Points:
    if np.isinf(squares).all():
        return rows.take(slice(1)).divided_by(rows.weights[0])  # one row shows nothing
    log_factors = (squares.min() - squares) / 2
    near = np.flatnonzero(log_factors > LOG_LEAST_SHARE)
    factors = np.exp(log_factors[near])
    found = Points(rows.X[near], rows.weights[near] * factors, rows.own[near] * factors)
    return found.divided_by(found.weights.sum())
