"""What the ties in one feature mean.

Squared-error criteria read any tie as a sharp spike, and shrink the bandwidth to draw
it. One model covers all their sources: independent draws, each repeated some number of
times, are rounded onto a lattice, beside a few point masses. Repeats then show as
overdispersion: neighbouring values differ in weight by more than sampling explains.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import rank_filter
from scipy.special import comb

from .._core.arrays import closed_up, dot, weighted_quantiles
from .._core.typing import Array
from .binning import Cells, leading_cells
from .points import SortedPoints
from .rows import LARGE, Rows

# A point mass has this many observations, and outweighs the usual value this much.
# Rounding alone all but never gives a value such a lead.
_POINT_MASS_COUNT = 10
_POINT_MASS_RATIO = 8
# A lighter point mass is common in real columns, and its bump misleads nobody.
_NOTABLE_SHARE = 0.1
# With this many excess ties per observation, UCV's minimum is visibly too low.
_NOTABLE_EXCESS = 0.2
# With fewer values in effect, a kernel that hides the rounding is as wide as the data.
_DISCRETE = 3.3
# At this share of the floor, the ripple from the rounding has grown to 1%.
VISIBLE_RIPPLE = 0.7


class Ties(NamedTuple):
    untied: Rows  # without point masses, and counting a repeated row once
    lost_share: float = 0.0  # how far the rows' effective size falls short of its size
    dispersion: float = 1.0  # the factor by which repeats inflate every variance
    excess: float = 0.0  # ties per observation that rounding does not explain
    resolution: float = 0.0  # the step of the lattice around a typical observation
    steps: tuple[Array, Array] = (np.zeros(1), np.zeros(1))  # by location
    point_mass: tuple[float, float] | None = None  # a heavy one: its value and weight
    masses: SortedPoints | None = (
        None  # all of them, with the weights that `untied` lacks
    )
    heaping: int = 1  # the period of preferred values, in steps
    n_values: int | None = None  # if so few that the feature is discrete
    blur_step: float = 0.0  # of a lattice that ripples as a summary's nodes do

    @property
    def are_notable(self) -> bool:
        return self.excess >= _NOTABLE_EXCESS

    @property
    def has_point_masses(self) -> bool:
        """Of any weight. They are the ties that repeated rows do not explain."""
        return self.excess > self.dispersion - 1 + 1e-9

    def widening(self, order: int) -> float:
        """From the best bandwidth for `untied` to that for all the rows."""
        return (1 - self.lost_share) ** (-1 / (2 * order + 5))

    def floor(self, order: int) -> float:
        """The Gaussian bandwidth below which a derivative ripples with the rounding."""
        return self.resolution * floor_in_steps(order)

    def lowest(self, order: int) -> float:
        step = max(self.resolution, self.blur_step)
        return VISIBLE_RIPPLE * step * floor_in_steps(order)

    def floor_at(self, x: Array, order: int) -> Array:
        return np.interp(x, *self.steps) * floor_in_steps(order)


def floor_in_steps(order: int) -> float:
    # The ripple is 2 exp(-a^2 / 2) a^order for a = 2 pi h / step, here 3e-5.
    return math.sqrt((11 + 2 * order) / (2 * math.pi**2))


def find_ties(rows: Rows) -> Ties:
    points = rows.summary()
    if rows.bins and not rows.bins.is_exact:
        if is_sampling_noise(rows.bins.cells):
            return Ties(rows)
        points = rows.sorted  # the cells are too noisy, and only the rows show why
    values = without_float_noise(points)
    if len(values) < 2 or np.all(values.weights <= values.own):
        return Ties(rows)

    is_point_mass, usual = find_point_masses(values)
    masses = values.weights * is_point_mass
    weights = np.where(is_point_mass, usual, values.weights)
    lost = SortedPoints(values.X, values.weights - weights, values.own)
    rest = SortedPoints(values.X, weights, np.minimum(values.own, weights))
    rest = rest.divided_by(weights.sum())

    is_lattice, index, steps, cuts = find_lattice(rest)
    dispersion = rest.diagonal / dot(rest.weights, rest.own)
    heaping = 1
    if is_lattice:  # without one, every tie is a repeat
        found, heaping = lattice_dispersion(rest, index, cuts)
        dispersion = min(found, dispersion)
    # The bins of a large sample cannot show so slight a dispersion. Ignore it here too,
    # so that the result does not depend on whether the rows had to be sorted.
    if rows.n > LARGE and dispersion < MOST_NOISE:
        dispersion = 1.0
    # A kernel must hide the heaps too. They hold only a part of the weight, so it need
    # not be as wide as if all values were rounded to them.
    steps = steps * max(VISIBLE_RIPPLE * heaping, 1)
    n = 1 / (dispersion * dot(rest.weights, rest.own))
    untied = Rows(rest.X, rest.weights * n, counted=True)
    lost_share = 0.0
    may_drop_counts = not (is_lattice or len(rest) > LARGE)
    if dispersion == 1 and not is_point_mass.any():
        untied = rows
    elif may_drop_counts and _are_random(rest.weights):
        # The numbers of copies are only noise, so the distinct values show the shape
        # best. A large sample shows it either way, and its summary has no such values.
        untied = Rows(rest.X, np.broadcast_to(1.0, len(rest)), counted=True)
        lost_share = 1 - n / len(rest)
    is_discrete = rest.diagonal * _DISCRETE > 1 and rows.n > _POINT_MASS_COUNT
    return Ties(
        untied,
        lost_share,
        dispersion,
        excess=dispersion - 1 + rows.n * dot(masses, masses),
        resolution=float(weighted_quantiles(steps, 0.5, rest.weights)),
        steps=(rest.x, steps),
        point_mass=heaviest_point_mass(values.x, masses),
        masses=lost.take(is_point_mass) if is_point_mass.any() else None,
        heaping=heaping,
        n_values=len(values) if is_discrete else None,
    )


def find_point_masses(
    values: SortedPoints, are_some: bool = False
) -> tuple[Array, Array]:
    """Which distinct values are point masses, and the usual weight around each.

    If they are only some of the values, those that are missing count as untied.
    """
    usual = np.maximum(usual_weights(values), values.own * are_some)
    is_point_mass = values.weights > (_POINT_MASS_COUNT - 0.5) * values.own
    is_point_mass &= values.weights > _POINT_MASS_RATIO * usual * (1 + 1e-9)
    return is_point_mass & (usual > 0), usual


def least_point_mass(usual: float) -> float:
    """The count from which a value is a point mass, where others have the usual one."""
    return max(_POINT_MASS_COUNT, _POINT_MASS_RATIO * usual)


def heaviest_point_mass(x: Array, masses: Array) -> tuple[float, float] | None:
    k = masses.argmax()
    return (float(x[k]), float(masses[k])) if masses[k] >= _NOTABLE_SHARE else None


def _are_random(weights: Array) -> bool:
    """Whether weights are unrelated to their order: Kolmogorov's test, at 0.1%."""
    excess = weights - 1 / len(weights)
    return bool(
        np.abs(np.cumsum(excess)).max() <= 1.95 * math.sqrt(dot(excess, excess)) + 1e-9
    )


# --------------------------------------------------------------------------------------
# Values that differ only by the rounding of floats, as 0.1 + 0.2 and 0.3 do.
# Such noise splits a value into a clump, whose gaps are far below all other gaps. But
# a real cluster can be as tight, so clumps are merged only if they also look like
# rounding.


def without_float_noise(points: SortedPoints) -> SortedPoints:
    """The distinct values, with each clump of noise as one."""
    distinct = points.merged()
    gaps = np.diff(distinct.x)
    for cut in _cuts_below_a_void(distinct, gaps):
        merged = distinct.merged(np.append(True, gaps >= cut))
        if _are_few_variants(distinct, merged, gaps, cut):
            return merged
        if len(merged) >= SHORTEST_LATTICE and _are_specks(gaps, cut):
            # Nothing but noise puts many tiny clumps on a lattice.
            return merged if find_lattice(merged).is_clear else distinct
    return distinct


def _cuts_below_a_void(distinct: SortedPoints, gaps: Array) -> list[float]:
    """Lengths, from long to short, with many gaps below and few just above."""
    edges = np.unique(distinct.index_at(np.linspace(0.02, 0.98, 17)))
    if len(edges) < 4:
        return []
    # The third longest among the longest gaps of 16 slices is one between true values,
    # as neither outliers nor two far clusters can decide it.
    true_gap = np.sort(np.maximum.reduceat(gaps[: edges[-1]], edges[:-1]))[-3]
    cuts = true_gap * 10.0 ** -np.arange(1, 10)
    below = np.array([np.count_nonzero(gaps < cut) for cut in cuts])
    # Continuous values have nine times as many gaps in the decade above as below.
    return cuts[1:][below[1:] > 3 * (below[:-1] - below[1:])].tolist()


def _are_few_variants(
    distinct: SortedPoints, merged: SortedPoints, gaps: Array, cut: float
) -> bool:
    """Floats leave only a few variants of a value, so many rows tie exactly."""
    has_ties = distinct.weights @ (distinct.weights > distinct.own) > 0.25
    are_few = len(distinct) - len(merged) < NEARBY * len(merged)
    # Narrow peaks beside wide ones have gaps of every size, also around the cut.
    around_the_cut = np.count_nonzero((gaps > cut / 2) & (gaps < 2 * cut))
    return bool(has_ties and are_few and around_the_cut < len(merged) / 5)


def _are_specks(gaps: Array, cut: float) -> bool:
    """Whether every clump is far narrower than the gaps between clumps."""
    is_noise = gaps < cut
    widths = np.bincount(np.cumsum(~is_noise), gaps * is_noise)
    return bool(widths.max() < gaps[~is_noise].min() / 10)


# --------------------------------------------------------------------------------------
# The grid, even or not, onto which distinct values were rounded.


# A value is judged beside this many distinct ones on each side.
NEARBY = 16
# From one gap to the next, the log of the step may drift by this much. A step is then
# the least of some 40 gaps.
_DRIFT = 0.05
# A log gap that bends less than this is on a smooth trend, as with log(1), log(2), ...
_SMOOTH_BEND = 0.2
# On a shorter lattice, noise cannot be told from the shape of the density.
SHORTEST_LATTICE = 20
_LONGEST_GAP = 7  # steps; differences of the sixth order span no more


class Lattice(NamedTuple):
    is_clear: bool  # whether more gaps are one step than continuous values would have
    position: Array  # of each value, in whole steps; long empty stretches are shortened
    step: Array  # around each value
    cuts: Array  # the positions at which a stretch was shortened


def usual_weights(values: SortedPoints) -> Array:
    """The third largest nearby, which a point mass or two does not move."""
    is_tied = values.weights > values.own
    usual = _largest_nearby(values.weights, 3)
    if values.weights @ is_tied < 1 / 3:
        return usual
    # Unrounded values between those of a lattice must not hide them from each other.
    of_tied = _largest_nearby(values.weights[is_tied], 8)
    return np.maximum(usual, np.interp(values.x, values.x[is_tied], of_tied))


def _largest_nearby(weights: Array, rank: int) -> Array:
    size = 2 * NEARBY + 1
    # scipy 1.15.0 corrupts memory if the window is longer than the input.
    return rank_filter(np.pad(weights, size), size - rank, size)[size:-size]


def find_lattice(values: SortedPoints) -> Lattice:
    """The step is the lower envelope of the gaps between values of ordinary weight.

    So stray unrounded values do not set it, and continuous ones lie many steps apart.
    """
    anchors = values.x[values.weights >= usual_weights(values) / 10]
    gaps = np.diff(anchors)
    steps = np.exp(_lower_envelope(np.log(gaps)))
    n_steps = np.rint(np.minimum(gaps / steps, _LONGEST_GAP))
    index = np.cumsum(np.append(0, n_steps))
    # Of continuous gaps, 4% pass for one step. Allow twice that, and more if few.
    is_clear = np.mean(n_steps == 1) > min(2 * 0.04 + 6 / len(gaps), 0.6)
    is_shortened = gaps > (_LONGEST_GAP + 0.5) * steps
    position = np.rint(np.interp(values.x, anchors, index, -1, index[-1] + 1)) + 1
    return Lattice(
        bool(is_clear),
        position.astype(np.intp),
        np.interp(values.x, (anchors[1:] + anchors[:-1]) / 2, steps),
        index[:-1][is_shortened] + 1 + _LONGEST_GAP / 2,
    )


def _lower_envelope(logs: Array) -> Array:
    """The highest curve below the log gaps that only drifts or follows a trend."""
    slopes = np.diff(logs)
    is_smooth = np.abs(np.diff(slopes)) < _SMOOTH_BEND
    process = np.zeros(len(slopes))
    if len(is_smooth):
        is_smooth = np.pad(is_smooth, 1, mode="edge")
        process = np.abs(slopes) * (is_smooth[1:] & is_smooth[:-1])
    allowed = np.cumsum(np.append(0, _DRIFT + process))
    from_left = np.minimum.accumulate(logs - allowed) + allowed
    from_right = np.minimum.accumulate((logs + allowed)[::-1])[::-1] - allowed
    return np.minimum(from_left, from_right)


# --------------------------------------------------------------------------------------
# Whether neighbouring values differ in weight by more than sampling explains.
# Repeated rows make them do so, by a factor that is called the dispersion. So does
# heaping, in which some values of a lattice are preferred at a regular period.


# The noise of cells is known to 3%, and repeated rows matter from 1.35 times it on.
MOST_NOISE = 1.18


def lattice_dispersion(
    values: SortedPoints, index: Array, cuts: Array
) -> tuple[float, int]:
    """The dispersion, and the period of any heaping, in steps.

    `index` and `cuts` are the positions and the cuts of the values' `Lattice`.
    """
    weights = np.bincount(index, values.weights)
    squares = np.bincount(index, values.weights * values.own)
    heaping = 1
    while len(weights) >= SHORTEST_LATTICE:
        # Noise is alike at every order. A density's fine shape fades at high ones.
        rough = _noise_level(weights, squares, order=2)
        fine = _noise_level(weights, squares, order=6)
        # The standard error of such an estimate without repeats, as it is for Poisson.
        error = math.sqrt(8 * dot(weights[1:], weights[:-1]))
        if fine < 1 + 2.5 * error or rough > 3 * fine:
            break
        if (period := _period(weights, squares, cuts / heaping)) == 1:
            # Shrinking, as in Breiman's garrote (1995), keeps h from jumping.
            return fine - (2.5 * error) ** 2 / (fine - 1), heaping
        # Heaps are no repeats. Add up each period, and look again.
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


def is_sampling_noise(cells: Cells) -> bool:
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
