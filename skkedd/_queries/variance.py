"""The sampling variance of an estimate with one feature."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._arrays import batches, concatenated_ranges
from .._data.cells import Cells
from .._data.points import Points, is_uniform
from .._data.sample import Sample
from .._typing import Array
from .._warnings import warn
from ..kernels._profiles import Profile

_MANY_REPEATS = 2.5  # a bootstrap resample has 2, and a well-tuned chain over 3


class MeanAndVariance(NamedTuple):
    """Of the weighted mean of a profile over the sample, at each query."""

    mean: Array
    variance: Array


class GroupedSample:
    """The sample as the centroids of cells that are narrow beside the bandwidth h."""

    def __init__(
        self, sample: Sample, origin: float, width: float, h: float, dispersion: float
    ) -> None:
        points = sample.rows.summary(width)
        cells = Cells.of(points, origin, width, n_moments=3)
        x = np.sort(origin + (cells.position + cells.mean_and_variance()[0]) * width)
        weights = cells.moments[0]
        self.squared_weights = dispersion * cells.squares
        self.points = Points(x[:, None], weights, cells.squares / weights)
        self._h = h
        self._n = max(sample.n / dispersion, 2)
        self._boundary = sample.boundary

    def terms(self, x: Array, profile: Profile) -> Iterator[csr_array]:
        """Blocks of rows of the matrix of each group's term at each query."""
        radius = profile.reach * self._h
        sources = self._boundary.mirror(self.points, radius)
        starts, stops = sources.points.within(x, radius)
        for part in batches(stops - starts + 1, 2**18):
            counts = stops[part] - starts[part]
            index = concatenated_ranges(starts[part], stops[part])
            values = profile(
                (np.repeat(x[part], counts) - sources.points.x[index]) / self._h
            )
            block = csr_array(
                (values, sources.source[index], np.append(0, np.cumsum(counts))),
                shape=(len(counts), len(self.points)),
            )
            block.sum_duplicates()  # a group and its images are one random term
            yield block

    def moments(self, x: Array, profile: Profile) -> MeanAndVariance:
        squared = self.squared_weights
        parts = []
        for terms in self.terms(x, profile):
            mean = terms @ self.points.weights
            # The sum of squared weight times (term - mean)^2, multiplied out.
            spread = terms.power(2) @ squared - 2 * mean * (terms @ squared)
            parts.append((mean, spread + mean**2 / self._n))
        mean, spread = np.concatenate(parts, axis=1)
        return MeanAndVariance(mean, np.maximum(spread, 0) * self._n / (self._n - 1))


def dispersion_with_warning(sample: Sample) -> float:
    """The factor by which repeated rows inflate a variance."""
    dispersion = sample.ties.dispersion
    if dispersion > _MANY_REPEATS and is_uniform(sample.rows.weights):
        warn(
            f"Rows of {sample.column_names[0]} repeat, so {sample.n:.0f} count as "
            f"about {sample.n / dispersion:.0f}. If they come from a Markov chain, "
            "distinct rows depend on each other too, which is not allowed for: thin "
            "the chain."
        )
    return dispersion
