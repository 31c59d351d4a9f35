"""Telling apart the three sources of ties: rounding, repeated rows and point masses.

Squared-error criteria read any tie as a sharp spike and shrink the bandwidth to draw
it. The remedies differ: a floor for rounding, one heavier observation for a repeated
row, and leaving a point mass out.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import closed_up, dot
from .._typing import Array
from .cells import Cells
from .points import Points
from .rows import Rows
from .scale import ROUNDING_NOISE, bulk

# A point mass has this many observations, and outweighs its neighbours this much.
# Chance gives a value on a lattice such a lead about once in a million.
_ATOM_COUNT = 10
_ATOM_RATIO = 8
# Rows count as repeated if ties are this much more common than rounding would explain,
# which is a third of a tie per observation in otherwise continuous data.
_EXCESS_TIES = 3
# A lighter point mass is common in real columns, and its bump misleads nobody.
_NOTABLE_ATOM = 0.1
# With this many excess ties per observation, UCV's variance term is off by a half.
_NOTABLE_EXCESS = 0.2


class Ties(NamedTuple):
    untied: Rows  # without point masses, and with repeated rows as weights
    resolution: float = 0.0  # the usual distance between distinct values, if many tie
    excess: float = 0.0  # ties per observation that rounding does not explain
    atom: tuple[float, float] | None = None  # a heavy point mass: value and weight

    @property
    def are_notable(self) -> bool:
        return self.excess >= _NOTABLE_EXCESS

    def floor(self, order: int) -> float:
        """The Gaussian bandwidth below which a derivative ripples with the rounding."""
        # The ripple is exp(-a^2 / 2) a^order for a = 2 pi h / resolution.
        return self.resolution * math.sqrt((11 + 2 * order) / (2 * math.pi**2))

    def lowest(self, order: int) -> float:
        """Where that ripple has grown to 1%, and the rounding starts to show."""
        return 0.7 * self.floor(order)


def find_ties(rows: Rows) -> Ties:
    points = rows.summary()
    if rows.bins and not rows.bins.is_exact:
        if _is_sampling_noise(rows.bins.cells):
            return Ties(rows)
        points = rows.sorted  # only they show what the cells have blurred
    distinct = points.merged(_is_new_value(points, rows.n))
    x, weights, squares = distinct.x, distinct.weights, distinct.weights * distinct.own
    if np.all(weights <= distinct.own):
        return Ties(rows)

    neighbours = np.maximum(np.append(0, weights[:-1]), np.append(weights[1:], 0))
    is_atom = weights**2 > (_ATOM_COUNT - 0.5) * squares
    is_atom &= weights > _ATOM_RATIO * neighbours * (1 + 1e-9)
    heaviest = int(np.argmax(weights * is_atom))
    atom = None
    if is_atom[heaviest] and weights[heaviest] >= _NOTABLE_ATOM:
        atom = float(x[heaviest]), float(weights[heaviest])
    untied, excess = rows, rows.n * dot(weights[is_atom], weights[is_atom])
    if is_atom.any():
        kept = np.where(is_atom, neighbours / weights, 1.0)
        total = dot(weights, kept)
        squares = np.minimum(squares * kept, (weights * kept) ** 2) / total**2
        weights = weights * kept / total
        untied = Rows(distinct.X, weights / squares.sum(), True)

    tied = np.maximum(weights**2 - squares, 0)
    gaps, adjacent = np.diff(x), weights[1:] * weights[:-1]
    # On a lattice the small gaps are as long as the typical one. Between continuous
    # values they are far shorter, and so rounding explains few ties.
    small, typical = np.quantile(
        gaps, [0.1, 0.6], weights=adjacent, method="inverted_cdf"
    )
    if tied.sum() > _EXCESS_TIES * adjacent.sum() * small / typical:
        excess += tied.sum() / squares.sum()
        untied = Rows(distinct.X, weights, False)
    resolution = float(typical if tied.sum() > squares.sum() else small)
    return Ties(untied, resolution, excess, atom)


def _is_sampling_noise(cells: Cells) -> bool:
    """Whether neighbouring cells differ no more than independent draws explain.

    Ties inflate the second differences of the linearly binned weights (Gasser, Sroka
    and Jennen-Steinmetz 1986), unless they come from rounding far finer than a cell.
    """
    slots = closed_up(cells.position, 4) + 2
    totals, shifted, squares = table = np.zeros((3, slots[-1] + 4))
    table[:, slots] = *cells.moments[:2], cells.squares
    changes = np.diff(totals - np.diff(shifted, prepend=0), 2)
    # The mean square of the second difference of a hat, over each of its four cells.
    variance = np.convolve(squares, [1 / 3, 1, 1, 1 / 3])[2:-3]
    # The ratio has a standard error of 3%, and repeated rows matter from 1.35 on. The
    # cap, at 5 standard errors, is for sharp edges.
    is_even = np.minimum(changes**2, 25 * variance).sum() < 1.18 * variance.sum()
    lead = np.maximum(totals[1:-1] - np.maximum(totals[:-2], totals[2:]), 0)
    allowed = (_ATOM_COUNT - 1) * squares[1:-1] + 16 * (squares[:-2] + squares[2:])
    return bool(is_even and np.all(lead**2 <= allowed))


def _is_new_value(points: Points, n: float) -> Array:
    """Whether each value differs from the last, where 0.1 + 0.2 ties with 0.3."""
    gaps, noise = np.diff(points.x), ROUNDING_NOISE * np.ptp(bulk(points, n).x)
    clear = gaps[gaps > noise]
    # Noise is far below all other gaps. The details of far clusters are not.
    is_noise = len(clear) >= 4 and clear.min() > 1000 * noise
    return np.append(True, gaps > noise * is_noise)
