"""Point masses: values that have a probability of their own, and so no density."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.arrays import weighted_quantiles
from .._core.typing import Array, Bounds
from .._data.raw_column import RawColumn
from .._data.rows import copy_rows
from .._tables.columns.inference import OPEN, type_column
from .._tables.columns.typed import TypedColumn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BAR_WIDTH = 4  # points
FULL_HEIGHT = 0.92  # of the axes, for a share of 1; the rest is for its label
_LEAST_SHARE = 0.03  # of the rows; a lower bar would be a few pixels high
_LEAD = 2  # of a point mass over every value near it
_BEHIND_LABELS = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
_MOST_LABELS = 4  # beside a curve, where more would overprint


class PointMasses(NamedTuple):
    features: Array  # for each, the index of its column
    values: Array
    shares: Array  # of the rows
    spans: Array  # (n, 2): where the middle 90% of its rows lie in the other column

    @classmethod
    def of(cls, X: Array, weights: Array, by_column: list[Array]) -> "PointMasses":
        """Those of the given values that occur in one or two columns."""
        found = []
        for k, values in enumerate(by_column):
            for value in values[np.isin(values, X[:, k])]:
                rows = X[:, k] == value
                span = weighted_quantiles(X[rows, k - 1], [0.05, 0.95], weights[rows])
                found.append([k, value, weights[rows].sum(), *span])
        table = np.reshape(found, (-1, 5))
        return cls(table[:, 0].astype(int), table[:, 1], table[:, 2], table[:, 3:])

    @classmethod
    def as_univariate(cls, values: Array, shares: Array) -> "PointMasses":
        return cls(np.zeros(len(values), int), values, shares, np.c_[values, values])


def typed_numbers(x: Array, weights: Array, weight_kind: str) -> TypedColumn:
    """As the tabular estimate reads them. Its levels are the point masses."""
    rows = copy_rows(np.empty((len(x), 0)), weights, weight_kind)
    raw = RawColumn("X", "number", x)
    column = type_column(raw, rows, None, OPEN, numbers_may_be_keys=False).column
    assert column is not None
    return column


def prominent(x: Array, weights: Array, masses: Array) -> Array:
    """The point masses that stand out in a picture. x has no missing value.

    The others are small, or are heaps among like ones, as round numbers are. A curve
    that left those out would mislead.
    """
    values, index = np.unique(x, return_inverse=True)
    shares = np.bincount(index, weights) / weights.sum()
    reach = np.ptp(np.quantile(values, [0.1, 0.9])) / 10
    kept = []
    for k in np.flatnonzero(np.isin(values, masses) & (shares >= _LEAST_SHARE)):
        is_near = np.abs(values - values[k]) <= reach
        is_near[k] = False
        if shares[k] > _LEAD * shares[is_near].max(initial=0):
            kept.append(values[k])
    return np.array(kept)


def bounds_at_masses(x: Array, masses: Array) -> Bounds:
    """A point mass at an end of the data is a limit, as an income of zero is."""
    low = x.min() if x.min() in masses else -math.inf
    return low, x.max() if x.max() in masses else math.inf


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.005 else "<1%"


def narrow_bars(
    ax: "Axes", x: Array, bottoms: Array, tops: Array, color: Any, transform: Any
) -> Any:
    """Vertical bars at x. They do not change the limits of the axes."""
    from matplotlib.collections import LineCollection

    segments = np.stack([np.c_[x, bottoms], np.c_[x, tops]], axis=1)  # (n, 2, 2)
    bars = LineCollection(
        list(segments), colors=[color], linewidths=BAR_WIDTH, transform=transform
    )
    return ax.add_collection(bars, autolim=False)


def draw_mass_bars(
    ax: "Axes",
    masses: PointMasses,
    color: Any,
    place: float = 0.0,
    is_alone: bool = False,
) -> Any:
    """A bar's height is its share of the height of the axes.

    It stands `place` bars to the right, so that those of groups do not hide each other.
    """
    from matplotlib.transforms import ScaledTranslation

    shift = ScaledTranslation(place * BAR_WIDTH / 72, 0, ax.figure.dpi_scale_trans)
    shifted = ax.get_xaxis_transform() + shift
    heights = FULL_HEIGHT * masses.shares
    bars = narrow_bars(
        ax, masses.values, np.zeros(len(heights)), heights, color, shifted
    )
    labelled = np.argsort(-masses.shares)
    if not is_alone:
        labelled = labelled[masses.shares[labelled] >= _LEAST_SHARE][:_MOST_LABELS]
    for k in labelled:
        ax.annotate(
            percent(masses.shares[k]),
            (masses.values[k], heights[k]),
            (3, 1 + 8 * place),  # so that equal shares of groups do not overprint
            shifted,
            "offset points",
            bbox=_BEHIND_LABELS,
            color=color,
            fontsize="x-small",
        )
    return bars


def draw_mass_lines(ax: "Axes", masses: PointMasses, color: Any) -> Any:
    """In a plane, a point mass of one column is a line along the other."""
    from matplotlib.collections import LineCollection

    along = np.stack([np.c_[masses.values, masses.values], masses.spans], axis=-1)
    segments = np.where(masses.features[:, None, None], along[..., ::-1], along)
    lines = LineCollection(
        list(segments), colors=[color], linewidths=BAR_WIDTH, alpha=0.7
    )
    ax.add_collection(lines)
    # If both columns have a point mass in the same rows, the line is only a point.
    ax.plot(*segments[:, 1].T, "s", color=color, markersize=BAR_WIDTH)
    for k in np.argsort(-masses.shares)[:_MOST_LABELS]:
        ax.annotate(
            percent(masses.shares[k]),
            segments[k, 1],
            (3, 3),
            textcoords="offset points",
            bbox=_BEHIND_LABELS,
            color=color,
            fontsize="x-small",
        )
    return lines
