"""From rows to the modes above them, for any Gaussian estimate.

Cheap steps first bring many rows together on a few paths. Newton's method in a trust
region (Nocedal and Wright 2006, chapter 4) then takes each path to its top. Lengths are
in units of the local kernel.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._core.arrays import chunks, roots_of, unique_rows
from .._core.orders import partials
from .._core.typing import Array
from .._core.warnings import PrecisionWarning, warn
from .._density.density import Density
from .._density.log_derivatives import gradient_and_hessian
from .._density.plain import PlainEstimate
from .._sums.execution import SUMS_PER_SEARCH
from .merge_tree import N_NEIGHBOURS

_LATTICE = 1 / 16  # no basin is as narrow
_MAX_SHIFTS = 60  # paths that still crawl are left to Newton's method
_SAME_MODE = 0.02  # closer maxima differ by under 1e-8 from the valley between them
_LONGEST_STEP = 0.25  # a longer one could leap a shallow valley
_MAX_NEWTON_STEPS = 300  # enough to cross 75 bandwidths
_FEW_ROWS = 500  # their ascents are quick, so they take no step longer than a kernel
_MOST_NEWTON_FEATURES = 32  # with more, a Hessian costs over 500 sums


def climb(estimate: Density, X: Array) -> tuple[Array, Array]:
    """The sorted modes that the rows lead to, and the index of each row's mode."""
    execution = estimate.execution
    rough = estimate.for_many_sums()  # only the last steps need exact ones
    if estimate.n_features > 2:
        execution.announce(len(X), len(estimate.sample.rows.X), SUMS_PER_SEARCH)
    ends = X
    reached = np.arange(len(X))
    if isinstance(rough, PlainEstimate):  # where kernels vary, its steps need not rise
        ends, reached = _mean_shift(rough, X, execution.report)
    for density, is_final in (rough, False), (estimate, True):
        execution.report(f"Refining {len(ends):,} mode(s), pass {1 + is_final} of 2")
        ends, same = _merge(estimate, _newton(density, ends, is_final))
        reached = same[reached]
    order = np.lexsort(ends.T[::-1])
    return ends[order], np.argsort(order)[reached]


def round_coordinates(estimate: Density, X: Array) -> Array:
    """The kernel's coordinates, with each periodic feature bent into a circle."""
    coordinates = estimate.kernel_coordinates(X)
    for k, boundary in estimate.support.bounded:
        if boundary.is_periodic:
            radius = (boundary.high - boundary.low) / (2 * np.pi * estimate.units[k])
            angle = coordinates[:, k] / radius
            coordinates[:, k] = radius * np.cos(angle)
            coordinates = np.c_[coordinates, radius * np.sin(angle)]
    return coordinates


def _mean_shift(
    estimate: PlainEstimate, X: Array, report: Callable[[str], None]
) -> tuple[Array, Array]:
    """Mean shift (Fukunaga and Hostetler 1975), with steps rounded to a fine lattice.

    Paths that meet are followed only once. The lattice is fixed by the sample, so that
    no path depends on the others. Return the ends, and the index of each row's end.
    """
    bandwidth = estimate.bandwidth
    points = estimate.sample.rows.sorted
    origin = points.X[len(points) // 2]

    def place(nodes: Array) -> Array:
        return estimate.support.clip(origin + bandwidth.colour(_LATTICE * nodes))

    # From a million bandwidths away, the nearest row wins alone, so starts are drawn
    # in to there. Their offsets are halved, as whole ones could overflow.
    reach = np.ptp(estimate.extent(1e6), axis=0)
    halves = X / 2 - origin / 2
    halves /= np.maximum(np.abs(halves / reach).max(axis=1, keepdims=True), 1)
    nodes = np.rint(bandwidth.whiten(2 * halves) / _LATTICE)

    reached = np.arange(len(X))
    is_moving = np.ones(len(X), dtype=bool)
    for _ in range(_MAX_SHIFTS):
        first, same = unique_rows(nodes)
        nodes = nodes[first]
        reached = same[reached]
        is_moving = is_moving[first]
        report(f"{np.sum(~is_moving[reached]):,} of {len(X):,} rows have neared a mode")
        if not is_moving.any():
            break
        shifts = estimate.mean_shifts(place(nodes[is_moving]))
        steps = np.rint(shifts / _LATTICE)
        nodes[is_moving] += steps
        is_moving[is_moving] = steps.any(axis=1)
    return place(nodes), reached


def quick_shift(estimate: Density, X: Array) -> tuple[Array, Array]:
    """Each row steps to its highest neighbour (Vedaldi and Soatto 2008).

    It takes three sums, where an ascent takes dozens. Return the rows that are left,
    and the index among them that each row leads to.
    """
    coordinates = estimate.kernel_coordinates(X)
    rows = np.arange(len(X))
    longest = 1.0 if len(X) <= _FEW_ROWS else np.inf
    # (n_rows, n_neighbours), where len(X) stands for a neighbour that is missing
    tree = KDTree(coordinates)
    lengths, near = tree.query(coordinates, N_NEIGHBOURS, distance_upper_bound=longest)
    heights = np.append(estimate.log_density(X), -np.inf)
    best = heights[near].argmax(axis=1)
    highest = near[rows, best]
    rises = heights[highest] > heights[rows]
    # A long step that dips on the way would leave a mode behind.
    for share in (0.5, 0.2):
        long = np.flatnonzero(rises & (lengths[rows, best] > 1))
        on_the_way = (1 - share) * X[long] + share * X[highest[long]]
        rises[long] = estimate.log_density(on_the_way) > heights[long]
    tops, reached = np.unique(
        roots_of(np.where(rises, highest, rows)), return_inverse=True
    )
    return X[tops], reached


def _newton(estimate: Density, X: Array, is_final: bool) -> Array:
    """Unlike mean shift, it does not crawl on a flat top."""
    tolerance = 1e-8 if is_final else 1e-3
    X = X.copy()
    heights = np.full(len(X), -np.inf)
    steps = np.zeros(X.shape)
    lengths = np.zeros(len(X))
    radii = np.full(len(X), _LONGEST_STEP)
    moving = np.arange(len(X))
    for _ in range(_MAX_NEWTON_STEPS):
        trials = estimate.support.clip(X[moving] + steps[moving])
        found, next_steps, next_lengths = _proposals(
            estimate, trials, radii[moving], is_final
        )
        # A short step gains less than the error of a height, and is taken on trust.
        is_better = (found >= heights[moving]) | (lengths[moving] < _SAME_MODE / 4)
        better = moving[is_better]
        X[better] = trials[is_better]
        heights[better] = found[is_better]
        steps[better] = next_steps[is_better]
        lengths[better] = next_lengths[is_better]
        radii[better] = np.minimum(2 * radii[better], _LONGEST_STEP)
        worse = moving[~is_better]
        steps[worse] /= 4
        lengths[worse] /= 4
        radii[worse] = lengths[worse]

        can_move = np.abs(steps[moving]) > 4 * np.spacing(np.abs(X[moving]))
        moving = moving[(lengths[moving] > tolerance) & can_move.any(axis=1)]
        if not len(moving):
            return estimate.support.clip(X + steps)
    if is_final:
        warn(
            PrecisionWarning,
            f"{len(moving)} mode(s) did not converge, as the density is nearly flat "
            "there. Their locations are rough. Try another bandwidth.",
        )
    return X


def _proposals(
    estimate: Density, X: Array, radii: Array, direct: bool
) -> tuple[Array, ...]:
    """At each row: the log-density, the next step, and its length in kernels."""
    d = estimate.n_features
    if d > _MOST_NEWTON_FEATURES and isinstance(estimate, PlainEstimate):
        # Mean shift needs no Hessian, and no heights, as its steps always rise.
        shifts = estimate.mean_shifts(X)
        moves = estimate.bandwidth.colour(shifts)
        return np.full(len(X), np.inf), moves, np.abs(shifts).max(axis=1)
    parts = chunks(len(X), 2**20 // d**2)  # which bounds the memory of the matrices
    found = [_newton_steps(estimate, X[rows], radii[rows], direct) for rows in parts]
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _newton_steps(
    estimate: Density, X: Array, radii: Array, direct: bool
) -> tuple[Array, Array, Array]:
    d = estimate.n_features
    wanted = partials(0, d) + partials(1, d) + partials(2, d)
    sums = estimate.partials_at(X, wanted, relative=True, direct=direct)
    gradient, hessian = gradient_and_hessian(sums.ratios(), d)

    roots = _free_roots(estimate, X, gradient)
    basis = roots / estimate.units[:, None]
    curvatures, axes = np.linalg.eigh(basis.mT @ hessian @ basis)
    slopes = np.einsum("ni,nij->nj", gradient, basis @ axes)  # along each axis
    # Where the top is too far or does not exist, the step stops at the radius.
    damping = np.maximum(-curvatures, np.abs(slopes) / radii[:, None])
    steps = slopes / np.maximum(damping, 1e-6)
    on_saddle = (curvatures[:, -1] > 1e-4) & (np.abs(steps[:, -1]) < _SAME_MODE)
    steps[on_saddle, -1] = np.copysign(_SAME_MODE, slopes[on_saddle, -1])
    moves = np.einsum("nij,nj->ni", roots @ axes, steps)
    return sums.log(), moves, np.abs(steps).max(axis=1)


def _free_roots(estimate: Density, X: Array, gradient: Array) -> Array:
    """The kernel's roots, without the features that the slope holds at a bound."""
    roots = estimate.kernel_roots(X)
    uphill = estimate.support.clip(X + estimate.units * np.sign(gradient))
    is_held = (uphill == X) & (np.abs(gradient) > 1e-9)
    for row in np.flatnonzero(is_held.any(axis=1)):
        roots[row] = np.diag(np.linalg.norm(roots[row], axis=1) * ~is_held[row])
    return roots


def _merge(estimate: Density, X: Array) -> tuple[Array, Array]:
    """One row for each group of close ones, and the index of each row's group."""
    coordinates = round_coordinates(estimate, X)
    # Most ends coincide, so drop those before listing the close pairs.
    cells = np.rint(coordinates * 4 / _SAME_MODE)
    kept, twin = unique_rows(cells)
    pairs = KDTree(coordinates[kept]).query_pairs(_SAME_MODE, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(kept),) * 2)
    groups = connected_components(graph, directed=False)[1]
    return X[kept[np.unique(groups, return_index=True)[1]]], groups[twin]
