"""What the ties in one feature mean.

Squared-error criteria read any tie as a sharp spike, and shrink the bandwidth to draw
it. One model covers all their sources: independent draws, each repeated some number of
times, are rounded onto a lattice, beside a few point masses. Repeats then show as
overdispersion: neighbouring values differ in weight by more than sampling explains.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from ..._arrays import closed_up, dot
from ..._typing import Array
from ..bins import leading_cells
from ..cells import Cells
from ..points import Points
from ..rows import LARGE, Rows
from .lattice import SHORTEST_LATTICE, find_lattice, usual_weights, without_float_noise

# A point mass has this many observations, and outweighs the usual value this much.
# Rounding alone all but never gives a value such a lead.
_ATOM_COUNT = 10
_ATOM_RATIO = 8
# A lighter point mass is common in real columns, and its bump misleads nobody.
_NOTABLE_ATOM = 0.1
# With this many excess ties per observation, UCV's minimum is visibly too low.
_NOTABLE_EXCESS = 0.2
# The noise of cells is known to 3%, and repeated rows matter from 1.35 times it on.
MOST_NOISE = 1.18
# With fewer values in effect, a kernel that hides the rounding is as wide as the data.
_DISCRETE = 3.3
# At this share of the floor, the ripple from the rounding has grown to 1%.
VISIBLE_RIPPLE = 0.7


class Ties(NamedTuple):
    untied: Rows  # without point masses, and counting a repeated row once
    lost_share: float = 0.0  # of its size, to the noise of repeats that it leaves out
    dispersion: float = 1.0  # the factor by which repeats inflate every variance
    excess: float = 0.0  # ties per observation that rounding does not explain
    resolution: float = 0.0  # the step of the lattice around a typical observation
    steps: tuple[Array, Array] = (np.zeros(1), np.zeros(1))  # by location
    atom: tuple[float, float] | None = None  # a heavy point mass: value and weight
    heaping: int = 1  # the period of preferred values, in steps
    n_values: int | None = None  # if so few that the feature is discrete
    blur_step: float = 0.0  # of the lattice that ripples as a summary's stand-ins do

    @property
    def are_notable(self) -> bool:
        return self.excess >= _NOTABLE_EXCESS

    @property
    def has_atoms(self) -> bool:
        return self.excess - (self.dispersion - 1) >= _NOTABLE_EXCESS

    def widening(self, order: int) -> float:
        """From the best bandwidth for `untied` to that for all the rows."""
        return (1 - self.lost_share) ** (-1 / (2 * order + 5))

    def floor(self, order: int) -> float:
        """The Gaussian bandwidth below which a derivative ripples with the rounding."""
        return self.resolution * _floor_in_steps(order)

    def lowest(self, order: int) -> float:
        step = max(self.resolution, self.blur_step)
        return VISIBLE_RIPPLE * step * _floor_in_steps(order)

    def floor_at(self, x: Array, order: int) -> Array:
        return np.interp(x, *self.steps) * _floor_in_steps(order)

    def lowest_at(self, x: Array, order: int) -> Array:
        return VISIBLE_RIPPLE * self.floor_at(x, order)


def _floor_in_steps(order: int) -> float:
    # The ripple is 2 exp(-a^2 / 2) a^order for a = 2 pi h / step, here 3e-5.
    return math.sqrt((11 + 2 * order) / (2 * math.pi**2))


def find_ties(rows: Rows, weighs_repeats: bool = False) -> Ties:
    points = rows.summary()
    if rows.bins and not rows.bins.is_exact:
        if _is_sampling_noise(rows.bins.cells):
            return Ties(rows)
        points = rows.sorted  # only they show what the cells have blurred
    values = without_float_noise(points)
    if len(values) < 2 or np.all(values.weights <= values.own):
        return Ties(rows)

    is_atom, usual = find_atoms(values)
    masses = values.weights * is_atom
    weights = np.where(is_atom, usual, values.weights)
    rest = Points(values.X, weights, np.minimum(values.own, weights))
    rest = rest.divided_by(weights.sum())

    is_lattice, index, steps, cuts = find_lattice(rest)
    dispersion = rest.diagonal / dot(rest.weights, rest.own)
    heaping = 1
    if is_lattice:  # without one, every tie is a repeat
        found, heaping = _dispersion(rest, index, cuts)
        dispersion = min(found, dispersion)
    if rows.n > LARGE and dispersion < MOST_NOISE:  # as if bins had not been in doubt
        dispersion = 1.0
    # Heaps hold only a part of the weight, so they need a lower floor.
    steps = steps * max(VISIBLE_RIPPLE * heaping, 1)
    n = 1 / (dispersion * dot(rest.weights, rest.own))
    untied = Rows(rest.X, rest.weights * n, True)
    lost_share = 0.0
    if dispersion == 1 and not is_atom.any():
        untied = rows
    elif not (is_lattice or weighs_repeats or len(rest) > LARGE) and _are_random(
        rest.weights
    ):
        # Then the distinct values show the density's shape better than all rows do.
        # Many show it well enough either way, and a summary could not single them out.
        untied = Rows(rest.X, np.broadcast_to(1.0, len(rest)), True)
        lost_share = 1 - n / len(rest)
    return Ties(
        untied,
        lost_share,
        dispersion,
        dispersion - 1 + rows.n * dot(masses, masses),
        float(np.quantile(steps, 0.5, weights=rest.weights, method="inverted_cdf")),
        (rest.x, steps),
        heaviest_atom(values.x, masses),
        heaping,
        len(values) if rest.diagonal * _DISCRETE > 1 and rows.n > _ATOM_COUNT else None,
    )


def find_atoms(values: Points, are_some: bool = False) -> tuple[Array, Array]:
    """Which distinct values are point masses, and the usual weight around each.

    If they are only some of the values, those that are missing count as untied.
    """
    usual = np.maximum(usual_weights(values), values.own * are_some)
    is_atom = values.weights > (_ATOM_COUNT - 0.5) * values.own
    is_atom &= (values.weights > _ATOM_RATIO * usual * (1 + 1e-9)) & (usual > 0)
    return is_atom, usual


def least_point_mass(usual: float) -> float:
    """The count from which a value is a point mass, where others have the usual one."""
    return max(_ATOM_COUNT, _ATOM_RATIO * usual)


def heaviest_atom(x: Array, masses: Array) -> tuple[float, float] | None:
    k = masses.argmax()
    return (float(x[k]), float(masses[k])) if masses[k] >= _NOTABLE_ATOM else None


def _are_random(weights: Array) -> bool:
    """Whether weights are unrelated to their order: Kolmogorov's test, at 0.1%."""
    excess = weights - 1 / len(weights)
    return bool(
        np.abs(np.cumsum(excess)).max() <= 1.95 * math.sqrt(dot(excess, excess)) + 1e-9
    )


def _dispersion(values: Points, index: Array, cuts: Array) -> tuple[float, int]:
    """How much repeats inflate the variance, and the period of any heaping."""
    weights = np.bincount(index, values.weights)
    squares = np.bincount(index, values.weights * values.own)
    heaping = 1
    while len(weights) >= SHORTEST_LATTICE:
        # Noise is alike at every order. A density's fine shape fades at high ones.
        rough, fine = (_noise_level(weights, squares, order) for order in (2, 6))
        # The standard error of such an estimate without repeats, as it is for Poisson.
        error = math.sqrt(8 * dot(weights[1:], weights[:-1]))
        if fine < 1 + 2.5 * error or rough > 3 * fine:
            break
        if (period := _period(weights, squares, cuts / heaping)) == 1:
            # Shrinking, as in Breiman's garrote (1995), keeps h from jumping.
            return fine - (2.5 * error) ** 2 / (fine - 1), heaping
        blocks = np.arange(len(weights)) // period
        weights = np.bincount(blocks, weights)
        squares = np.bincount(blocks, squares)
        heaping *= period
    return 1.0, heaping


def _noise_level(weights: Array, squares: Array, order: int) -> float:
    """The variance of the weights over that of independent draws.

    It comes from their differences (Gasser, Sroka and Jennen-Steinmetz 1986), as the
    median over stretches of the lattice, so that an edge or a spike does not decide it.
    """
    shares = comb(order, np.arange(order + 1)) ** 2
    expected = np.convolve(squares, shares, "valid")
    is_used = expected > 0
    found = np.diff(weights, order)[is_used] ** 2
    expected = expected[is_used]
    n_parts = int(np.clip(len(found) // 7, 3, 9))
    parts = np.arange(len(found)) * n_parts // len(found)
    # This is the median of a chi-square over its mean (Wilson and Hilferty).
    freedom = max(len(found) / n_parts / math.sqrt(order), 1)
    median = (1 - 2 / (9 * freedom)) ** 3
    return np.median(np.bincount(parts, found) / np.bincount(parts, expected)) / median


def _period(weights: Array, squares: Array, cuts: Array) -> int:
    """The least lag at which heaps recur, or 1 if they do not."""
    changes = (
        np.diff(weights, 2)
        / np.convolve(squares, np.ones(3), "valid").clip(1e-300) ** 0.5
    )
    lags = np.arange(2, min(len(changes) // 3, 100) + 1)
    # Across a cut the lag is unknown, and values between cuts would seem to recur.
    stretch = np.searchsorted(cuts, np.arange(len(changes)) + 1)
    alike = np.array(
        [dot(changes[k:] * (stretch[k:] == stretch[:-k]), changes[:-k]) for k in lags]
    )
    alike /= dot(changes, changes)
    # The differences of noise correlate by 1/6 at most, give or take 4 standard errors.
    least = min(1 / 6 + 5.6 / math.sqrt(len(changes)), 0.65)
    return int(lags[np.argmax(alike > 0.8 * alike.max())]) if alike.max() > least else 1


def cell_noise(cells: Cells) -> tuple[Array, Array]:
    """Second differences of linearly binned weights, and their variance without ties.

    Ties inflate them (Gasser, Sroka and Jennen-Steinmetz 1986), unless they come from
    rounding far finer than a cell.
    """
    totals, shifted, squares = _with_empty_cells(cells)
    changes = np.diff(totals - np.diff(shifted, prepend=0), 2)
    # The mean square of the second difference of a hat, over each of its four cells.
    return changes, np.convolve(squares, [1 / 3, 1, 1, 1 / 3])[2:-3]


def _is_sampling_noise(cells: Cells) -> bool:
    """Whether neighbouring cells differ no more than independent draws explain."""
    changes, variance = cell_noise(cells)
    # The cap, at 5 standard errors, is for sharp edges.
    is_even = np.minimum(changes**2, 25 * variance).sum() < MOST_NOISE * variance.sum()
    return bool(is_even and not leading_cells(*_with_empty_cells(cells)[::2]).any())


def _with_empty_cells(cells: Cells) -> Array:
    """Rows of weights, first moments and squared weights."""
    slots = closed_up(cells.position, 4) + 2
    table = np.zeros((3, slots[-1] + 4))
    table[:, slots] = *cells.moments[:2], cells.squares
    return table
