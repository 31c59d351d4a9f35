"""Whether a density, or its slope, jumps at a cutoff.

A local polynomial on each side gives the limit there, with its standard error (McCrary
2008; Cattaneo, Jansson and Ma 2020).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._core.arrays import mean_and_variance
from .._core.parameters import check_integer, check_level, check_per_feature, is_number
from .._core.typing import Array
from .._core.warnings import held_warnings
from .._data.binning import Cells
from .._data.boundary import Tilted
from .._data.points import SortedPoints
from .._data.sample import Sample, read_sample
from .._sums.execution import Execution
from ..bandwidth._base import BandwidthSelector
from ..bandwidth._problem import SelectionProblem
from ..bandwidth._resolve import resolve_bandwidth
from ..kernels import GAUSSIAN
from ..plotting._discontinuity import DiscontinuityDisplay, Side
from .local_polynomial import coefficients_for, kernel_at, reach_of, window_coefficients
from .observations import observations

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A polynomial of two degrees above the order has so little bias that it can take a
# wider kernel than the next derivative does. Tuned with benchmarks/jumps.py.
_WIDENING = 1.3
_FEWEST_ON_A_SIDE = 5  # observations within two bandwidths, for a normal approximation
_COARSE = 0.05  # in bandwidths, a step of rounding that a continuous window would miss
_N_DRAWN = 60  # points of each side's curve


@dataclass(frozen=True, eq=False)
class DiscontinuityResult:
    """The result of :func:`discontinuity_test`.

    Attributes
    ----------
    statistic : float
        ``right - left``, over its standard error.
    pvalue : float
        The two-sided chance of so large a statistic, if there is no jump.
    left, right : float
        The density, or its derivative, just below the cutoff and just above it.
    confidence_interval : tuple (low, high)
        For ``right - left``.
    bandwidth : float
        The standard deviation of the Gaussian weight on each side.
    """

    statistic: float
    pvalue: float
    left: float
    right: float
    confidence_interval: tuple[float, float]
    bandwidth: float
    _order: int = field(repr=False)
    _sides: tuple[Side, Side] = field(repr=False)

    def plot(self, ax: Axes | None = None) -> DiscontinuityDisplay:
        """Draw the curve on each side of the cutoff, with its band."""
        return DiscontinuityDisplay(self._sides, self._order, self.pvalue).plot(ax)


def discontinuity_test(
    x: ArrayLike,
    cutoff: float,
    *,
    deriv_order: int = 0,
    bandwidth: float | str | BandwidthSelector = "auto",
    sample_weight: ArrayLike | None = None,
    weight_kind: str = "auto",
    level: float = 0.95,
) -> DiscontinuityResult:
    """Test whether the density jumps at a cutoff, or with order 1 its slope.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The data. They may be rounded.
    cutoff : float
        Where to test. A value at the cutoff counts to the right.
    deriv_order : int, default=0
        0 for a jump in the density, and 1 for a kink. At most 3.
    bandwidth : float, str or BandwidthSelector, default="auto"
        A number is used as it is. A selector chooses for the next higher order on each
        side, and the mean of the two is widened a little.
    sample_weight : array-like of shape (n_samples,), default=None
        Counts or relative weights.
    weight_kind : {"auto", "counts", "relative"}, default="auto"
        As in :class:`KernelDensityDerivative`.
    level : float, default=0.95
        That of the confidence interval.

    Returns
    -------
    DiscontinuityResult
        The statistic, the p-value, and both sides' estimates.

    References
    ----------
    See :ref:`inference_sources`.

    Examples
    --------
    >>> import numpy as np
    >>> from skkedd import discontinuity_test
    >>> x = np.random.default_rng(1).normal(size=20_000)
    >>> thinned = np.append(x[x < 0.5], x[x >= 0.5][::2])
    >>> [discontinuity_test(each, 0.5).pvalue < 0.05 for each in (x, thinned)]
    [False, True]
    """
    order = check_integer(deriv_order, "deriv_order", 0, 3)
    z = ndtri((1 + check_level(level)) / 2)
    sample = read_sample(x, sample_weight, weight_kind, allow_vector=True)
    cutoff = _checked_cutoff(sample, cutoff, np.asarray(x).dtype)
    with held_warnings():  # a jump on a lattice can look like repeated rows
        h = _bandwidth(bandwidth, sample, cutoff, order)
        sides = _Sides(sample, cutoff, h, order)
    left, right = (sides.terms(side, np.zeros(1)) for side in (-1, 1))
    values, errors = sides.estimates(np.vstack([left, right, right - left]))
    jump = values[2]
    error = errors[2]
    return DiscontinuityResult(
        float(jump / error),
        float(2 * ndtr(-abs(jump / error))),
        float(values[0]),
        float(values[1]),
        (float(jump - z * error), float(jump + z * error)),
        sides.h,
        order,
        (sides.curve(-1, z), sides.curve(1, z)),
    )


def _checked_cutoff(sample: Sample, cutoff: Any, dtype: np.dtype) -> float:
    if sample.n_features > 1:
        raise ValueError(
            f"discontinuity_test needs one feature; got {sample.n_features}. Pass a "
            "single column."
        )
    least, most = sample.rows.extent[:, 0]
    if not is_number(cutoff) or not least < cutoff <= most:
        raise ValueError(
            f"cutoff must be a number with data on both sides; got {cutoff!r}, and the "
            f"data run from {least:g} to {most:g}."
        )
    # A value that only the rounding of floats puts below the cutoff is on it.
    eps = np.finfo(dtype if dtype.kind == "f" else float).eps
    return float(cutoff) - 4 * float(eps) * abs(float(cutoff))


def _bandwidth(given: Any, sample: Sample, cutoff: float, order: int) -> float:
    """A selector sees each side alone, as a jump or an edge would narrow its choice."""
    if not isinstance(given, str | BandwidthSelector):
        return check_per_feature(given, "bandwidth", 1).item()
    found = []
    for is_right in False, True:
        rows = sample.rows.take((sample.rows.X[:, 0] >= cutoff) == is_right)
        side = Sample(rows, sample.column_names)
        if side.n < _FEWEST_ON_A_SIDE or side.is_constant.any():
            side = sample  # for which `_Sides` says what is lacking
        least, most = side.rows.extent[:, 0].tolist()
        margin = side.ties.resolution / 2
        side = side.within((Tilted(least - margin, most + margin),))
        problem = SelectionProblem(side, GAUSSIAN, order + 1, Execution())
        found.append(resolve_bandwidth(given, problem, "auto")[0].h.item())
    return _WIDENING * math.sqrt(math.prod(found))


class _Sides:
    """The local polynomials below and above the cutoff. Side -1 is below."""

    def __init__(self, sample: Sample, cutoff: float, h: float, order: int) -> None:
        self._order = order
        self._extent = sample.rows.extent[:, 0]
        self._values = values = sample.rows.sorted.merged().x
        after = np.searchsorted(values, cutoff)
        step = float(np.interp(cutoff, *sample.ties.steps))
        self._is_coarse = step > _COARSE * h and step > np.diff(values)[after - 1] / 2
        # Rounded values stand for intervals, and the sides meet where two of those do.
        self._cutoff = values[after - 1 : after + 1].mean() if step else cutoff
        if values[after] - values[after - 1] > 2 * step:
            self._cutoff = cutoff
        self.h = max(h, step) if self._is_coarse else h
        # No cell may hold rows from both sides, and the cells' grid starts at the
        # cutoff.
        points = observations(sample).summary(0)
        cells = Cells.of(points, self._cutoff, self.h / 64)
        self._points = points if self._is_coarse else cells.quadrature_nodes()
        self._n = max(self._points.effective_size, 2)
        self._check_enough_rows(self._points)

    def terms(self, side: int, depths: Array) -> Array:
        """Shape (len(depths), n_points): for the estimates at depths in bandwidths."""
        order = self._order
        degree = order + 2
        x = self._points.x
        queries = self._cutoff + side * depths * self.h
        if self._is_coarse:
            # The polynomial is fitted to the lattice, so its points go back onto that.
            edges = (self._values[1:] + self._values[:-1]) / 2
            x = self._values[np.searchsorted(edges, x)]
            is_own = side * (self._values - self._cutoff) > 0
            nodes = (self._values[is_own] - queries[:, None]) / self.h
            lengths = np.gradient(self._values)[is_own] / self.h
            found = [
                coefficients_for(order, degree, u.clip(-30, 30), lengths) for u in nodes
            ]
            coefficients = np.transpose(found)
        else:
            ends = np.sort([self._cutoff, self._extent[int(side > 0)]])
            starts, stops = (ends[:, None] - queries) / self.h
            coefficients = window_coefficients(order, degree, starts, stops)
        is_near = ((x >= self._cutoff) == (side > 0)) & (
            np.abs(x - self._cutoff) < (depths.max() + reach_of(degree)) * self.h
        )
        terms = np.zeros((len(depths), len(x)))
        terms[:, is_near] = kernel_at(
            (x[is_near] - queries[:, None]) / self.h, coefficients
        )
        return terms / self.h ** (order + 1)

    def estimates(self, terms: Array) -> tuple[Array, Array]:
        """The values and their standard errors."""
        weights = self._points.weights
        values, variances = mean_and_variance(
            terms, weights, weights * self._points.own, self._n
        )
        return values, np.sqrt(variances)

    def curve(self, side: int, z: float) -> Side:
        longest = min(3, abs(self._extent[int(side > 0)] - self._cutoff) / self.h)
        depths = np.linspace(0, longest, _N_DRAWN)
        values, errors = self.estimates(self.terms(side, depths))
        return self._cutoff + side * depths * self.h, values, z * errors

    def _check_enough_rows(self, points: SortedPoints) -> None:
        for side, name in (-1, "below"), (1, "above"):
            depths = side * (points.x - self._cutoff) / self.h
            near = points.take((depths >= 0) & (depths < 2))
            count = near.weights.sum() ** 2 / (near.weights @ near.own + 1e-300)
            n_values = np.count_nonzero(side * (self._values - self._cutoff) >= 0)
            if count < _FEWEST_ON_A_SIDE or n_values < self._order + 3:
                raise ValueError(
                    f"Too few data {name} the cutoff: {n_values} distinct values, and "
                    f"about {count:.0f} independent rows within {2 * self.h:.3g} of "
                    "it. Use more data, or a wider bandwidth."
                )
