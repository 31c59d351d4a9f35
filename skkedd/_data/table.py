"""What raw tables need: a unit for each column, and which repeated rows are copies."""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .points import Points
from .sample import Sample

_FENCE = 3.0  # Tukey's, for values that are far out
# A row that is this many times as common as the common ones is a point mass. So is one
# with this share of many rows, which no outlier has.
_POINT_MASS = 10
_POINT_MASS_SHARE = 0.02
# Dependence and skew make coincidences about this much likelier than the model says.
_CHANCE_MARGIN = 3
_FEWEST_FOR_A_FACTOR = 20  # counts, which are all even by chance once in a million


class Units(NamedTuple):
    spread: Array
    fences: Array  # shape (2, d); values beyond them count as lying on them


def column_units(sample: Sample) -> Units:
    """Winsorised standard deviations, where a value counts by the root of its weight.

    That changes nothing for a continuous column. A rare 1 among zeros would otherwise
    lie sqrt(n) deviations out, and drown every other column.
    """
    rows = sample.rows
    found = []
    for k, column in enumerate(rows.X.T):
        x, index = np.unique(column, return_inverse=True)
        shares = np.sqrt(np.bincount(index, rows.weights))
        shares /= shares.sum()
        # The margin keeps rounding from deciding between two values.
        low, high = x[np.searchsorted(np.cumsum(shares), [0.05 + 1e-9, 0.95 - 1e-9])]
        reach = _FENCE * (high - low) if high > low else math.inf
        offsets = (x.clip(low, high) if high > low else x) - low
        size = np.abs(offsets).max()
        if sample.is_constant[k]:
            # It has no unit of its own, so it gets that of a 0/1 column with one 1.
            spread = max(1.0, 1000 * size) * sample.n**-0.25
        else:
            offsets /= size
            spread = size * math.sqrt(shares @ (offsets - shares @ offsets) ** 2)
        found.append((spread, low - reach, high + reach))
    spread, *fences = np.transpose(found)
    return Units(spread, np.array(fences))


def left_out_weights(distinct: Points, sample: Sample, spread: Array) -> Array:
    """How much of each distinct row's weight leave-one-out should take away.

    That is one draw, with any repeats that it came in, if rows coincide by chance.
    If the columns are too fine for that, the repeats are copies, which a new row will
    not meet, and all of them go. A point mass stays, as new rows do fall on it.
    """
    counts = distinct.weights / distinct.own
    ties = distinct.weights @ counts - 1  # of a typical observation
    if ties < 1e-9:
        return np.minimum(distinct.own, distinct.weights)
    if _chance_ties(sample, spread) * _CHANCE_MARGIN > ties:
        repeats = max(sample.row_dispersion, _common_factor(counts))
        # A remainder of rounding would outweigh the kernels of far rows.
        return np.minimum(distinct.own * repeats * (1 + 1e-14), distinct.weights)
    most = distinct.own * _POINT_MASS * np.quantile(counts, 0.9, method="lower")
    most = most.clip(max=max(_POINT_MASS_SHARE, sample.n**-0.5))
    return np.minimum(np.maximum(most, distinct.own), distinct.weights)


def _common_factor(counts: Array) -> int:
    """How often the whole table was copied. No single column shows that if coarse."""
    whole = np.rint(counts)
    if len(counts) < _FEWEST_FOR_A_FACTOR or not np.allclose(counts, whole):
        return 1
    return int(np.gcd.reduce(whole.astype(np.int64)))


def _chance_ties(sample: Sample, spread: Array) -> float:
    """The ties per row if the columns were independent, normal and rounded."""
    expected = sample.n
    for k in np.flatnonzero(~sample.is_constant):
        step = sample.column(int(k)).ties.resolution
        expected *= min(step / (2 * math.sqrt(math.pi) * spread[k]), 1)
    return expected
