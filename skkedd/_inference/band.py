"""Confidence bands for the smoothed curve.

A simultaneous band takes the distribution of its largest error from the Gaussian
multiplier bootstrap (Chernozhukov, Chetverikov and Kato 2014).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.special import ndtri

from .._core.arrays import (
    ScaledSums,
    batches,
    chunks,
    concatenated_ranges,
    mean_and_variance,
)
from .._core.orders import as_tensor, highest_order, partials
from .._core.parameters import check_level, check_seed
from .._core.typing import Array, Random, Seed
from .._core.warnings import warn
from .._data.binning import Cells
from .._data.points import SortedPoints, is_uniform
from .._data.sample import Sample
from .._density.density import Density, no_band_error
from .._density.plain import PlainEstimate
from ..kernels import GAUSSIAN
from ..kernels._profiles import Profile
from .multivariate_errors import MultivariateErrors

_N_DRAWS = 2000  # the level is then good to half a percent


def confidence_band(
    estimate: Density,
    X: Array,
    level: float,
    simultaneous: bool,
    random_state: Seed,
) -> tuple[Array, Array]:
    if not isinstance(estimate, PlainEstimate):
        raise no_band_error()
    level = check_level(level)
    order = estimate.order
    d = estimate.n_features
    if (n := estimate.sample.n) < 2:
        raise ValueError(f"A band needs at least 2 observations; got {n:.3g}.")
    centre = estimate.derivative(X, order)
    inside, within = estimate.support.inside(X)
    half_width = np.zeros(centre.shape)
    if inside.any():
        spread = (_UnivariateErrors if d == 1 else MultivariateErrors)(estimate, within)
        z = ndtri((1 + level) / 2)
        if simultaneous:
            maxima = spread.maxima(_N_DRAWS, check_seed(random_state))
            z = max(np.quantile(maxima, level), z)
        errors = estimate.in_data_units(spread.standard_errors(z), partials(order, d))
        errors = as_tensor(errors, order, d)
        half_width[inside] = z * errors
        if simultaneous and highest_order(order) == 0:
            # A low density estimate has a low standard error too, which matters at so
            # large a z. This is Cornish and Fisher's shift for that skew, with a cap.
            skew = errors / np.maximum(centre[inside], errors)
            centre[inside] += errors * np.minimum(skew * (2 * z**2 + 1) / 6, z / 4)
    lower = centre - half_width
    return lower if highest_order(order) else np.maximum(lower, 0), centre + half_width


class _UnivariateErrors:
    """The sampling errors at some queries, in the units of `partials_at`."""

    def __init__(self, estimate: PlainEstimate, X: Array) -> None:
        self._estimate = estimate
        self._x = X[:, 0]
        sample = estimate.sample
        kernel = estimate.kernel
        self._profile = kernel.derivative_profile(highest_order(estimate.order))
        grouped = self._grouped(32 if kernel is GAUSSIAN else 256)  # for 1% or better
        variance = grouped.moments(self._x, self._profile).variance
        # Where few points fell, their variance understates the truth. As in Agresti and
        # Coull's interval (1998), allow for one that could have fallen there.
        peak = np.abs(self._profile(np.linspace(0, 4, 401))).max()
        variance += (peak * dispersion_with_warning(sample) / sample.n) ** 2
        self._errors = np.sqrt(variance)[:, None]

    def standard_errors(self, z: float) -> ScaledSums:
        """With one feature, the same ones serve a band of any width."""
        return ScaledSums(self._errors, np.zeros(len(self._errors)))

    def maxima(self, n_draws: int, rng: Random) -> Array:
        """Draws of the largest standardised error over the queries."""
        x = self._x
        resolution = 8 if self._estimate.kernel is GAUSSIAN else 64
        grouped = self._grouped(resolution)
        # Queries in one cell have all but the same error.
        cells = np.floor((x - x[0]) * resolution / self._estimate.units[0])
        kept = np.unique(cells, return_index=True)[1]
        errors = self._errors[kept]
        terms = vstack(list(grouped.terms(x[kept], self._profile)), format="csr")
        if math.prod(terms.shape) <= 2**20:
            terms = terms.toarray()  # many times faster to multiply
        # Shapes: terms (n_kept, n_groups), and noise (n_groups, n_draws).
        mean = terms @ grouped.points.weights
        spread = np.sqrt(grouped.squared_weights)[:, None]
        maxima = np.empty(n_draws)
        for part in chunks(n_draws, 2**20 // max(terms.shape)):
            noise = spread * rng.standard_normal((len(spread), len(maxima[part])))
            deviations = terms @ noise - np.outer(mean, noise.sum(axis=0))
            maxima[part] = np.max(np.abs(deviations) / errors, axis=0)
        return maxima

    def _grouped(self, resolution: int) -> GroupedSample:
        sample = self._estimate.sample
        h = self._estimate.units[0]
        origin = sample.rows.extent[0, 0]
        return GroupedSample(sample, origin, h / resolution, h, sample.ties.dispersion)


# --------------------------------------------------------------------------------------
# The sampling variance of an estimate with one feature.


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
        self.points = SortedPoints(x[:, None], weights, cells.squares / weights)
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
        parts = [
            mean_and_variance(terms, self.points.weights, self.squared_weights, self._n)
            for terms in self.terms(x, profile)
        ]
        return MeanAndVariance(*np.concatenate(parts, axis=1))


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
