"""Telling apart the three sources of ties: rounding, repeated rows and point masses.

Squared-error criteria read any tie as a sharp spike and shrink the bandwidth to draw
it. The remedies differ: a floor for rounding, one heavier observation for a repeated
row, and leaving a point mass out.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._sample import Sample
from .._sums.points import Points, dot
from .._typing import Array
from ._scale import ROUNDING_NOISE, bulk

# A point mass has this many observations, and outweighs its neighbours this much.
_ATOM_COUNT = 10
_ATOM_RATIO = 8
# Rows count as repeated if ties are this much more common than rounding would explain.
_EXCESS_TIES = 3
_NOTABLE_ATOM = 0.1


class Ties(NamedTuple):
    untied: Sample  # without point masses, and with repeated rows as weights
    resolution: float = 0.0  # the usual distance between distinct values, if many tie
    excess: float = 0.0  # ties per observation that rounding does not explain
    atom: tuple[float, float] | None = None  # a heavy point mass: value and weight

    def floor(self, order: int) -> float:
        """The Gaussian bandwidth below which a derivative ripples with the rounding."""
        # The ripple is exp(-a^2 / 2) a^order for a = 2 pi h / resolution.
        return self.resolution * math.sqrt((11 + 2 * order) / (2 * math.pi**2))


def find_ties(sample: Sample) -> Ties:
    points, n = sample.points, sample.n
    is_new = _is_new_value(sample)
    if _are_negligible(sample, is_new):
        return Ties(sample)
    starts = np.flatnonzero(is_new)
    distinct = points.merged(is_new)
    x, weights = distinct.x, distinct.weights
    squares = np.add.reduceat(points.weights * sample.own_weights, starts)

    neighbours = np.maximum(np.append(0, weights[:-1]), np.append(weights[1:], 0))
    is_atom = weights**2 > (_ATOM_COUNT - 0.5) * squares
    is_atom &= weights > _ATOM_RATIO * neighbours * (1 + 1e-9)
    heaviest = int(np.argmax(weights * is_atom))
    atom = None
    if is_atom[heaviest] and weights[heaviest] >= _NOTABLE_ATOM:
        atom = float(x[heaviest]), float(weights[heaviest])
    untied, excess = sample, n * dot(weights[is_atom], weights[is_atom])
    if is_atom.any():
        kept = np.where(is_atom, neighbours / weights, 1.0)
        total = dot(weights, kept)
        squares = np.minimum(squares * kept, (weights * kept) ** 2) / total**2
        weights = weights * kept / total
        untied = replace(
            sample, points=Points(distinct.X, weights), n=1 / squares.sum()
        )

    tied = np.maximum(weights**2 - squares, 0)
    gaps, adjacent = np.diff(x), weights[1:] * weights[:-1]
    # On a lattice the small gaps are as long as the typical one. Between continuous
    # values they are far shorter, and so rounding explains few ties.
    small, typical = np.quantile(
        gaps, [0.1, 0.6], weights=adjacent, method="inverted_cdf"
    )
    if tied.sum() > _EXCESS_TIES * adjacent.sum() * small / typical:
        excess += tied.sum() / squares.sum()
        untied = sample.with_relative_weights(Points(distinct.X, weights))
    resolution = float(typical if tied.sum() > squares.sum() else small)
    return Ties(untied, resolution, excess, atom)


def _is_new_value(sample: Sample) -> Array:
    """As Points.is_new_row, but 0.1 + 0.2 ties with 0.3."""
    x, is_new = sample.points.x, sample.points.is_new_row()
    rows = bulk(sample)
    noise = ROUNDING_NOISE * (x[rows.stop - 1] - x[rows.start])
    probe = x[:: max(len(x) // 1024, 1)] if len(x) > 2**16 else x
    following = x[np.minimum(x.searchsorted(probe, "right"), len(x) - 1)]
    gaps = following - probe
    if np.count_nonzero((gaps > 0) & (gaps <= noise)) > len(probe) / 100:
        gaps = np.diff(x)
        clear = gaps[gaps > noise]
        # Noise is far below all other gaps. The details of far clusters are not.
        if len(clear) >= 4 and clear.min() > 1000 * noise:
            return np.append(True, gaps > noise)
    return is_new


def _are_negligible(sample: Sample, is_new: Array) -> bool:
    """Whether there are only a few short ties, as float32 leaves in a long sample."""
    points = sample.points
    if sample.counted and sample.n > len(points):
        return False
    if is_new.all():
        return True
    few = np.count_nonzero(is_new) > 0.95 * len(points) and len(points) > 2**16
    return bool(few and not np.any(points.x[8:] == points.x[:-8]))
