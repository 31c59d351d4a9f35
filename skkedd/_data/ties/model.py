"""What the ties in one feature mean.

Squared-error criteria read any tie as a sharp spike, and shrink the bandwidth to draw
it. One model covers all their sources: independent draws, each repeated some number of
times, are rounded onto a lattice, beside a few point masses. Repeats then show as
overdispersion: neighbouring values differ in weight by more than sampling explains.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import dot, weighted_quantiles
from ..._typing import Array
from ..points import Points
from ..rows import LARGE, Rows
from .dispersion import MOST_NOISE, is_sampling_noise, lattice_dispersion
from .float_noise import without_float_noise
from .lattice import find_lattice, usual_weights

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
    heaping: int = 1  # the period of preferred values, in steps
    n_values: int | None = None  # if so few that the feature is discrete
    blur_step: float = 0.0  # of the lattice that ripples as a summary's stand-ins do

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

    def lowest_at(self, x: Array, order: int) -> Array:
        return VISIBLE_RIPPLE * self.floor_at(x, order)


def floor_in_steps(order: int) -> float:
    # The ripple is 2 exp(-a^2 / 2) a^order for a = 2 pi h / step, here 3e-5.
    return math.sqrt((11 + 2 * order) / (2 * math.pi**2))


def find_ties(rows: Rows, weighs_repeats: bool = False) -> Ties:
    """With `weighs_repeats`, `untied` always keeps the number of copies as a weight."""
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
    rest = Points(values.X, weights, np.minimum(values.own, weights))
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
    may_drop_counts = not (is_lattice or weighs_repeats or len(rest) > LARGE)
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
        heaping=heaping,
        n_values=len(values) if is_discrete else None,
    )


def find_point_masses(values: Points, are_some: bool = False) -> tuple[Array, Array]:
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
