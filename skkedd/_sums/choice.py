"""Which implementation of the sums to use."""

import math
from dataclasses import dataclass
from typing import Any

from .._parameters import check_choice, check_integer, check_n_jobs
from .binned import PAIR_RESOLUTION, BinnedSums
from .cells import Pyramid
from .exact import ExactSums
from .plane import PlaneSums
from .points import Points
from .workers import Workers

# "auto" bins above these numbers of points. The number of queries plays no part, so
# that a value never depends on the other queries.
_MAX_EXACT_SEARCH = 256
_MAX_EXACT_QUERIES = {1: 1000, 2: 4000}
_MANY_POINTS = 2**16


@dataclass(frozen=True)
class Execution:
    """How to compute: the algorithm, and the workers of exact sums."""

    algorithm: str = "auto"
    n_jobs: int | None = None
    verbose: int = 0

    @classmethod
    def checked(cls, algorithm: Any, n_jobs: Any, verbose: Any = 0) -> "Execution":
        return cls(
            check_choice(algorithm, "algorithm", ("auto", "exact", "binned")),
            check_n_jobs(n_jobs),
            check_integer(
                int(verbose) if isinstance(verbose, bool) else verbose, "verbose"
            ),
        )

    @property
    def workers(self) -> Workers:
        return Workers(self.n_jobs, self.verbose)

    def bins(self, n_points: int, most_exact: int = _MAX_EXACT_SEARCH) -> bool:
        if self.algorithm == "auto":
            return n_points > most_exact
        return self.algorithm == "binned"


def sums_for_search(
    points: Points, centre: float, smallest: float, execution: Execution
) -> ExactSums:
    """Sums over the pairs of one feature, at many bandwidths, most above `smallest`.

    The grid moves and stretches with the data, so that binning respects their units.
    """
    if not execution.bins(len(points)):
        return ExactSums(points, execution.workers)
    first_level = 0 if len(points) > _MANY_POINTS else math.inf
    pyramid = Pyramid(points, centre, smallest / PAIR_RESOLUTION[0], first_level)
    return BinnedSums(pyramid, execution.workers)


def sums_for_queries(points: Points, execution: Execution) -> ExactSums:
    """Sums at one bandwidth."""
    most_exact = _MAX_EXACT_QUERIES.get(points.n_features)
    if most_exact is None or not execution.bins(len(points), most_exact):
        return ExactSums(points, execution.workers)
    if points.n_features == 2:
        return PlaneSums(points, execution.workers)
    # With widths that are powers of two, positions on the grid are exact.
    return BinnedSums(Pyramid(points, 0.0, 1.0), execution.workers)
