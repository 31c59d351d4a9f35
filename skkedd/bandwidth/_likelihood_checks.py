"""How isolated points bear on likelihood cross-validation."""

import numpy as np

from .._sums.points import chunks
from .._warnings import warn
from ._constants import for_dimension, from_gaussian
from ._pilots import plug_in
from ._problem import SelectionProblem


def isolation(problem: SelectionProblem) -> tuple[float, float]:
    """The largest and the root mean square distance to the nearest other point."""
    x, weights, own = problem.x, problem.weights, problem._sample.own_weights
    largest = squares = 0.0
    for part in chunks(len(x)):
        before = x[part.start - 1] if part.start else -np.inf
        after = x[part.stop] if part.stop < len(x) else np.inf
        gaps = np.diff(x[part], prepend=before, append=after)
        nearest = np.minimum(gaps[:-1], gaps[1:]) * (weights[part] <= own[part])
        largest = max(largest, nearest.max())
        squares += np.einsum("i,i,i", weights[part], nearest, nearest)
    return float(largest), float(np.sqrt(squares))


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
