"""The boxes that users give to `probability`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._frames.raw import RawColumn
from .._frames.reading import RawTable
from .._input.names import column_positions
from .._model.columns.typed import TypedColumn
from .._parameters import is_number
from .._typing import Array, Bounds


def numeric_boxes(
    low: Any, high: Any, names: list[Any], d: int
) -> tuple[Array, Array, bool]:
    """Corners of shape (n_boxes, d), and whether the user gave just one box.

    `names` is empty for an array.
    """
    lows, highs, is_one = _paired_corners(low, high, names, d)
    try:
        lows = np.where(np.equal(lows, np.array(None)), -np.inf, lows).astype(float)
        highs = np.where(np.equal(highs, np.array(None)), np.inf, highs).astype(float)
        is_valid = bool(np.all(lows <= highs))
    except (TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise ValueError(
            "low and high must be numbers with low <= high, and None or infinity for "
            f"an open side; got {low!r} and {high!r}."
        )
    return lows, highs, is_one


def typed_boxes(
    low: Any, high: Any, names: list[Any], d: int, columns: dict[int, TypedColumn]
) -> tuple[list[dict[int, Bounds]], bool]:
    """The same for a table, with each box as closed sides on some of its columns."""
    lows, highs, is_one = _paired_corners(low, high, names, d)
    pairs = zip(lows, highs, strict=True)
    return [_box(a, b, names, columns) for a, b in pairs], is_one


def _paired_corners(
    low: Any, high: Any, names: list[Any], d: int
) -> tuple[Array, Array, bool]:
    lows, is_one_low = _corners(low, names, d)
    highs, is_one_high = _corners(high, names, d)
    if len(lows) != len(highs) and 1 not in (len(lows), len(highs)):
        raise ValueError(f"low has {len(lows)} rows, and high has {len(highs)}.")
    lows, highs = np.broadcast_arrays(lows, highs)
    return lows, highs, is_one_low and is_one_high


def _corners(corner: Any, names: list[Any], d: int) -> tuple[Array, bool]:
    """Objects of shape (n_boxes, d), and whether that was one corner."""
    if hasattr(corner, "to_dict") and np.ndim(corner) == 1 and d > 1:
        corner = corner.to_dict()  # a row of a frame
    if isinstance(corner, Mapping):
        row = np.full((1, d), None)
        places = column_positions(corner, names, d, "A corner")
        for k, value in zip(places, corner.values(), strict=True):
            row[0, k] = value
        return row, True
    if names and hasattr(corner, "columns") and RawTable(corner).names != names:
        raise ValueError(f"A frame of corners must have the columns {names}.")
    if isinstance(corner, np.ndarray) and corner.dtype.kind in "Mm":
        # As objects, nanoseconds would become plain integers.
        corner = corner.astype(f"{corner.dtype.kind}8[us]")
    rows = np.asarray(corner, dtype=object)
    is_one = rows.ndim <= (d > 1)
    if rows.ndim == 0:
        rows = np.broadcast_to(rows, (1, d))
    elif rows.ndim == 1:
        rows = rows[None] if is_one else rows[:, None]
    if rows.shape[1:] != (d,):
        raise ValueError(
            f"low and high must each be a dict, or have the shape ({d},) or "
            f"(n_boxes, {d}); got {np.shape(corner)}."
        )
    return rows, is_one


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
