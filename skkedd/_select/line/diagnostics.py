"""Warnings about a bandwidth that was found but is doubtful."""

import math

from ..._arrays import dot
from ..._data.sample import Sample
from ..._data.ties.model import VISIBLE_RIPPLE, Ties
from ..._warnings import warn
from ..reference import for_dimension, from_gaussian, normal_reference, oversmoothed
from .pilots import plug_in, yardstick
from .problem import SelectionProblem
from .spikes import NOT_CONTINUOUS, neighbour_distances
from .squared_error import is_clear_gain

# At this multiple of the best bandwidth, the squared bias is 20 times its best value.
_FAR_ABOVE = 2.1


def isolation(problem: SelectionProblem) -> tuple[float, float]:
    """The largest and the root mean square distance to the nearest other point."""
    points = problem.sample.rows.summary()
    distances = neighbour_distances(points)
    return float(distances.max()), math.sqrt(dot(distances**2, points.weights))


def warn_if_implausible(h: float, problem: SelectionProblem, name: str) -> None:
    r = problem.deriv_order
    anchor = yardstick(problem)
    can_compare = 2 * r <= problem.kernel.smoothness
    # Terrell's bound (1990) holds as n grows, so it gets a margin for small samples.
    widest = problem.scale * oversmoothed(problem.kernel, problem.n, r)
    if h > 1.75 * widest and not problem.sample.boundary:
        doubt = f"{h / widest:.1f} times the most that any density this wide needs"
    elif h > _FAR_ABOVE * anchor and can_compare and is_clear_gain(problem, anchor, h):
        doubt = f"{h / anchor:.1f} times the plug-in, and smooths real detail away"
    elif h < min(widest, anchor) / 4 and not (
        can_compare and is_clear_gain(problem, h, anchor)
    ):
        doubt = f"{anchor / h:.1f} times below the plug-in, which noise can explain"
    else:
        return
    warn(
        f"The {name} bandwidth for {problem.column_name} is {doubt}. The optimum is "
        "probably spurious. Use bandwidth='auto'.",
        problem.column_name,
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
            f"A few outliers in {problem.column_name} decide the MLCV bandwidth: one "
            f"lies {largest:.3g} from any other value, and the bandwidth is "
            f"{ratio:.3g} times the plug-in one. Drop them, or use bandwidth='auto'.",
            problem.column_name,
        )


def warn_of_ties(problem: SelectionProblem, name: str) -> None:
    """For a criterion that takes every row for an independent draw."""
    if problem.ties.are_notable:
        warn(
            f"There are many tied values in {problem.column_name} (repeated rows or a "
            f"point mass), so the {name} bandwidth is probably too small. Use "
            "bandwidth='auto', or give repeated rows as weights with "
            "weight_kind='relative'.",
            problem.column_name,
            "ties",
        )
    else:
        warn_if_not_continuous(problem.ties, problem.sample)


def warn_if_not_continuous(ties: Ties, sample: Sample) -> None:
    """The sample may be the untied one, so its ties are given apart."""
    column_name = sample.column_names[0]
    if ties.point_mass:
        value, share = ties.point_mass
        digits = max(0, math.ceil(-math.log10(max(1 - share, 1e-12)) - 2 + 1e-9))
        message = (
            f"{share:.{digits}%} of {column_name} is tied at {value:g}. A point mass "
            "has no density, so the bandwidth is chosen for the other values. "
            "TabularKernelDensity gives that value a probability of its own."
        )
    elif ties.n_values:
        warn_of_discrete(column_name, ties.n_values)
        return
    elif ties.heaping > 1 and ties.floor(0) > _usual_bandwidth(sample):
        period = ties.resolution / VISIBLE_RIPPLE
        message = (
            f"There is heaping in {column_name}, as if some values were rounded to "
            f"multiples of {period:.3g}. Hiding the heaps takes a wide bandwidth, "
            "which blurs finer detail too. To see that detail and the heaps, pass a "
            f"number below {ties.floor(0):.2g} as the bandwidth."
        )
    else:
        return
    warn(message, column_name, NOT_CONTINUOUS)


def warn_of_discrete(column_name: str, n_values: int) -> None:
    warn(
        f"The data in {column_name} are discrete: they are tied at only {n_values} "
        "values, which have no density. TabularKernelDensity gives each a probability.",
        column_name,
        NOT_CONTINUOUS,
    )


def _usual_bandwidth(sample: Sample) -> float:
    return sample.scale.scale * normal_reference(sample.n, 0)
