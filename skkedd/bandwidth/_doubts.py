"""Warnings about a bandwidth that was found but is doubtful."""

from collections.abc import Iterator

import numpy as np

from .._sums.points import chunks, dot
from .._typing import Array
from .._warnings import warn
from ._constants import for_dimension, from_gaussian
from ._pilots import plug_in
from ._problem import SelectionProblem
from ._search import Limits

# With this many excess ties per observation, a criterion is visibly biased.
NOTABLE_TIES = 0.2


def _neighbour_distances(problem: SelectionProblem) -> Iterator[tuple[Array, Array]]:
    """In chunks, each row's distance to the nearest other point, and its weight."""
    x, weights, own = problem.x, problem.weights, problem._sample.own_weights
    for part in chunks(len(x)):
        before = x[part.start - 1] if part.start else -np.inf
        after = x[part.stop] if part.stop < len(x) else np.inf
        gaps = np.diff(x[part], prepend=before, append=after)
        is_alone = weights[part] <= own[part]
        yield np.minimum(gaps[:-1], gaps[1:]) * is_alone, weights[part]


def isolation(problem: SelectionProblem) -> tuple[float, float]:
    """The largest and the root mean square distance to the nearest other point."""
    parts = [(d.max(), dot(d * d, w)) for d, w in _neighbour_distances(problem)]
    largest, squares = np.transpose(parts)
    return float(largest.max()), float(np.sqrt(squares.sum()))


def warn_if_spiky(problem: SelectionProblem, h: float) -> None:
    if h > problem.scale / 100:
        return
    share = sum(w[d > 3 * h].sum() for d, w in _neighbour_distances(problem))
    if share > 1 / 3:
        warn(
            f"The bandwidth fits a very narrow peak in {problem._sample.labels[0]}, "
            f"and leaves {share:.0%} of the values as spikes. Transform the "
            "data, for example with a logarithm, or use bandwidth='sj' for the rest."
        )


def warn_if_few_points_decide(
    problem: SelectionProblem, h: float, largest: float, n_features: int = 1
) -> None:
    """`largest` is the first value of `isolation`."""
    if largest * from_gaussian(problem.kernel, 0) < 2 * h:
        return
    if (
        ratio := h / (plug_in(problem) * for_dimension(problem.n, 0, 0, n_features))
    ) > 2.5:
        warn(
            f"A few outliers in {problem._sample.labels[0]} decide the MLCV bandwidth: "
            f"one lies {largest:.3g} from any other value, and the bandwidth is "
            f"{ratio:.3g} times the plug-in one. Drop them, or use bandwidth='auto'."
        )


def warn_of_ties(problem: SelectionProblem, name: str) -> None:
    if problem._ties.excess >= NOTABLE_TIES:
        warn(
            f"There are many tied values in {problem._sample.labels[0]} (repeated rows "
            f"or a point mass), so the {name} bandwidth is probably too small. Use "
            "bandwidth='auto', or give repeated rows as weights with "
            "weight_kind='relative'."
        )


def warn_of_point_mass(problem: SelectionProblem) -> None:
    if atom := problem._ties.atom:
        warn(
            f"{atom[1]:.0%} of {problem._sample.labels[0]} is tied at {atom[0]:g}. A "
            "point mass has no density, so the bandwidth is chosen for the other "
            "values. Consider modelling that value apart."
        )


def clip_with_warning(h: float, limits: Limits, name: str) -> float:
    if (clipped := limits.clip(h)) != h:
        side = "below `lower`" if clipped > h else "above `upper`"
        warn(
            f"The {name} bandwidth lies {side}, "
            "so that edge is used. Widen the range, or leave lower and upper at None."
        )
    return clipped
