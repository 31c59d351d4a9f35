"""Warnings about a bandwidth that was found but is doubtful."""

import math

import numpy as np

from .._arrays import dot
from .._typing import Array
from .._warnings import warn
from .pilots import plug_in
from .problem import SelectionProblem
from .reference import for_dimension, from_gaussian, oversmoothed
from .squared_error import is_clear_gain


def _neighbour_distances(problem: SelectionProblem) -> tuple[Array, Array]:
    """Each point's distance to the nearest other observation, and its weight."""
    points = problem.sample.rows.summary()
    gaps = np.diff(points.x, prepend=-np.inf, append=np.inf)
    is_alone = points.weights <= points.own
    return np.where(is_alone, np.minimum(gaps[:-1], gaps[1:]), 0), points.weights


def isolation(problem: SelectionProblem) -> tuple[float, float]:
    """The largest and the root mean square distance to the nearest other point."""
    distances, weights = _neighbour_distances(problem)
    return float(distances.max()), math.sqrt(dot(distances**2, weights))


def warn_if_spiky(h: float, problem: SelectionProblem, name: str) -> None:
    if h > problem.scale / 100:
        return
    distances, weights = _neighbour_distances(problem)
    if (share := weights[distances > 3 * h].sum()) > 1 / 3:
        warn(
            f"The bandwidth fits a very narrow peak in {problem.label}, and leaves "
            f"{share:.0%} of the values as spikes. Transform the data, for example "
            "with a logarithm, or use bandwidth='sj' for the rest."
        )


def warn_if_implausible(h: float, problem: SelectionProblem, name: str) -> None:
    r = problem.deriv_order
    # Terrell's bound (1990) holds as n grows, so it gets a margin for small samples.
    widest = problem.scale * oversmoothed(problem.kernel, problem.n, r)
    if h > 1.75 * widest and not problem.sample.boundary:
        doubt = f"{h / widest:.1f} times the most that any density this wide needs"
    elif h < widest / 4 and h < (anchor := plug_in(problem)) / 4:
        if 2 * r <= problem.kernel.smoothness and is_clear_gain(problem, h, anchor):
            return
        doubt = f"{anchor / h:.1f} times below the plug-in, which noise can explain"
    else:
        return
    warn(
        f"The {name} bandwidth for {problem.label} is {doubt}. The optimum is probably "
        "spurious. Use bandwidth='auto'."
    )


def warn_if_few_points_decide(
    problem: SelectionProblem, h: float, n_features: int = 1
) -> None:
    """If a point has no other in reach, and h is far from the squared error's best."""
    largest = isolation(problem)[0]
    if largest * from_gaussian(problem.kernel, 0) < 2 * h:
        return
    ratio = h / (plug_in(problem) * for_dimension(problem.n, 0, 0, n_features))
    if ratio > 2.5:  # the squared error is then about 8 times its least
        warn(
            f"A few outliers in {problem.label} decide the MLCV bandwidth: one lies "
            f"{largest:.3g} from any other value, and the bandwidth is {ratio:.3g} "
            "times the plug-in one. Drop them, or use bandwidth='auto'."
        )


def warn_of_ties(problem: SelectionProblem, name: str) -> None:
    if problem.ties.are_notable:
        warn(
            f"There are many tied values in {problem.label} (repeated rows or a point "
            f"mass), so the {name} bandwidth is probably too small. Use "
            "bandwidth='auto', or give repeated rows as weights with "
            "weight_kind='relative'."
        )


def warn_of_point_mass(problem: SelectionProblem) -> None:
    if atom := problem.ties.atom:
        warn(
            f"{atom[1]:.0%} of {problem.label} is tied at {atom[0]:g}. A point mass "
            "has no density, so the bandwidth is chosen for the other values. Consider "
            "modelling that value apart."
        )
