"""SiZer: where a derivative is significantly not zero, across bandwidths."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._core.parameters import (
    MAX_DERIV_ORDER,
    check_bandwidths,
    check_integer,
    check_level,
    check_output_size,
)
from .._core.typing import Array
from .._core.warnings import SmoothingWarning, warn
from .._data.points import robust_scale
from .._data.reader import read_vector
from .._data.sample import Sample, read_sample
from .signs import SignTest

_N_POINTS = 401  # as in Chaudhuri and Marron's maps
_N_BANDWIDTHS = 31  # about five to a doubling


@dataclass(frozen=True, eq=False)
class SiZerMap:
    """The result of :func:`sizer`. Its tables have a row for each bandwidth.

    Attributes
    ----------
    grid : ndarray of shape (n_points,)
        The locations.
    bandwidths : ndarray of shape (n_bandwidths,)
        The Gaussian bandwidths, in increasing order.
    status : ndarray of shape (n_bandwidths, n_points)
        ``POSITIVE`` (1), ``NEGATIVE`` (-1), ``UNCLEAR`` (0) or ``SPARSE`` (2, too few
        data to tell). The names are attributes of this class.
    estimate, standard_error : ndarray of shape (n_bandwidths, n_points)
        The derivative, from binned data, and its standard error.
    deriv_order : int
        The order of the derivative.
    level : float
        The confidence level, which holds along each row.
    closed_ends : tuple of bool
        Whether the grid starts, and whether it ends, where the data meet a bound.
    """

    POSITIVE: ClassVar[int] = 1
    NEGATIVE: ClassVar[int] = -1
    UNCLEAR: ClassVar[int] = 0
    SPARSE: ClassVar[int] = 2

    grid: Array
    bandwidths: Array
    status: Array
    estimate: Array
    standard_error: Array
    deriv_order: int
    level: float
    closed_ends: tuple[bool, bool] = (False, False)

    def __repr__(self) -> str:
        return (
            f"SiZerMap(order {self.deriv_order}, level {self.level:g}, "
            f"{len(self.bandwidths)} bandwidths from {self.bandwidths[0]:.3g} to "
            f"{self.bandwidths[-1]:.3g}, {len(self.grid)} locations)"
        )

    def n_modes(self) -> Array:
        """Count the significant rises that a significant fall follows, in each row.

        A fall from a bound, or a rise to one, is a mode too.
        """
        if self.deriv_order != 1:
            raise ValueError(
                "Modes show in the slope. Make the map with deriv_order=1."
            )
        first = [self.POSITIVE] if self.closed_ends[0] else []
        last = [self.NEGATIVE] if self.closed_ends[1] else []
        signs = (row[np.abs(row) == 1].tolist() for row in self.status)
        return np.array(
            [np.sum(np.diff(first + s + last) < 0) if s else 0 for s in signs]
        )


def sizer(
    x: ArrayLike,
    bandwidths: ArrayLike | None = None,
    deriv_order: int = 1,
    level: float = 0.95,
    *,
    grid: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    weight_kind: str = "auto",
    bounds: tuple[float | None, float | None] | None = None,
) -> SiZerMap:
    """Map where the smoothed slope or curvature is significantly positive or negative.

    This is the SiZer of Chaudhuri and Marron (1999), with the Gaussian kernel and for
    one feature. A significant rise followed by a significant fall is a real mode.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The data.
    bandwidths : float or array-like, default=None
        None means 31 values from two steps of the grid, or the rounding of the data,
        to a quarter of the grid's span.
    deriv_order : int, default=1
        1 for the slope, 2 for the curvature.
    level : float, default=0.95
        The confidence level. It holds for all locations at once, at each bandwidth.
    grid : array-like, default=None
        The locations. None means 401 across the data, without far outliers.
    sample_weight : array-like of shape (n_samples,), default=None
        Counts or relative weights.
    weight_kind : {"auto", "counts", "relative"}, default="auto"
        As in :class:`KernelDensityDerivative`.
    bounds : tuple (low, high) or None, default=None
        As in :class:`KernelDensityDerivative`.

    Returns
    -------
    SiZerMap
        Draw it with :class:`skkedd.plotting.SiZerDisplay`.

    References
    ----------
    See :ref:`inference_sources`.

    Examples
    --------
    >>> from skkedd import sizer
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("claw").sample(5000, random_state=0)
    >>> sizer(x, bandwidths=[0.07, 0.5]).n_modes()
    array([5, 1])
    """
    order = check_integer(deriv_order, "deriv_order", 1, MAX_DERIV_ORDER)
    level = check_level(level)
    sample = read_sample(x, sample_weight, weight_kind, bounds, allow_vector=True)
    if sample.n_features > 1:
        raise ValueError(
            f"sizer needs one feature; got {sample.n_features}. Pass a single column."
        )
    sample.check_selectable()
    locations = _locations(sample, grid)
    widths = _bandwidths(sample, bandwidths, locations, order)
    check_output_size(
        len(widths) * len(locations), "Use fewer bandwidths or locations."
    )

    test = SignTest(sample, order)
    signs, is_sparse, estimate, error = np.stack(
        [test.at(locations, h, level) for h in widths], 1
    )
    status = np.where(is_sparse, SiZerMap.SPARSE, signs)
    boundary = sample.boundary
    least, most = sample.rows.extent[:, 0]
    closed_ends = (
        bool(math.isfinite(boundary.low) and locations[0] <= least + widths[0]),
        bool(math.isfinite(boundary.high) and locations[-1] >= most - widths[0]),
    )
    return SiZerMap(
        locations,
        widths,
        status.astype(int),
        estimate,
        error,
        order,
        level,
        closed_ends,
    )


def _locations(sample: Sample, grid: ArrayLike | None) -> Array:
    if grid is None:
        points = sample.rows.summary()
        least, most = sample.rows.extent[:, 0]
        ends = robust_scale(points, sample.n).inner.x[[0, -1]]
        ends = np.where(ends == points.x[[0, -1]], [least, most], ends)
        return np.linspace(ends[0], ends[1], _N_POINTS)
    locations = np.unique(read_vector(grid, "grid"))
    if len(locations) < 2 or not sample.boundary.contains(locations).all():
        raise ValueError(
            "grid must have at least two distinct points, all inside any bounds."
        )
    return locations


def _bandwidths(
    sample: Sample, given: ArrayLike | None, grid: Array, order: int
) -> Array:
    ties = sample.ties
    span = np.ptp(grid)
    floor = ties.floor(order)
    if given is None:
        smallest = max(2 * span / (len(grid) - 1), floor)
        return np.geomspace(smallest, max(span / 4, 4 * smallest), _N_BANDWIDTHS)
    widths = np.unique(check_bandwidths(given, "bandwidths"))
    if widths[0] < ties.lowest(order):
        warn(
            SmoothingWarning,
            f"Bandwidths below {floor:.3g} resolve the rounding of the data, so their "
            "rows of the map say nothing. Use larger ones.",
        )
    return widths
