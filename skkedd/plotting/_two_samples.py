"""The display of two samples, in one column or in a pair."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.ndimage import gaussian_filter

from .._core.typing import Array
from .._data.raw_column import RawColumn
from ._axes import as_text, get_axes, show_legend, use_date_axes
from ._values import axis_zone

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = ("X", "Y")
_COLOURS = ("tab:blue", "tab:red")  # the two ends of the colour map
_MOST_LEVELS = 12  # that fit side by side; the rest are drawn as one
_N_RANGES = 5  # of a number beside a label
_GRID_SIZE = 200


class TwoSampleDisplay:
    """Two distributions, coloured where one has more rows than the other.

    Make one with :meth:`skkedd.TwoSampleResult.plot`.

    Parameters
    ----------
    columns : dict
        From the names of one or two columns, to their values in each sample. A result
        passes a summary of those instead.

    Attributes
    ----------
    ax_, figure_
        The matplotlib axes and figure.
    """

    def __init__(self, columns: Any) -> None:
        self.columns = columns

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw it, on new axes unless `ax` is given."""
        ax = get_axes(ax)
        is_raw = isinstance(self.columns, dict)
        titles, heights, ticks, missing = (
            binned_samples(self.columns) if is_raw else self.columns
        )
        if missing is None:
            _draw_shares(ax, heights, ticks)
        else:
            _draw_densities(ax, heights, ticks, missing)
        for axis, title in zip((ax.xaxis, ax.yaxis), titles, strict=False):
            axis.set_label_text(as_text(title))
        show_legend(ax)
        self.ax_ = ax
        self.figure_ = ax.figure
        return self


def binned_samples(by_name: dict[Any, tuple[Array, Array]]) -> tuple[Any, ...]:
    """All that the plot needs, as plain data.

    They are the titles of the axes, the heights of both samples, a grid or the names
    of the cells for each axis, and for densities the shares that are missing.
    """
    columns = [_pooled(both) for both in by_name.values()]
    n_first = len(next(iter(by_name.values()))[0])
    is_first = np.arange(len(columns[0].values)) < n_first
    samples = is_first, ~is_first
    titles = [
        (name if isinstance(name, str) else f"Column {name}")
        + (f" ({column.title})" if column.title else "")
        for name, column in zip(by_name, columns, strict=True)
    ]
    if all(map(_is_smooth, columns)) and _have_rows(columns, samples):
        return titles, *_densities(columns, samples)
    return titles, *_shares(columns, samples), None


def _pooled(both: tuple[Array, Array]) -> RawColumn:
    values = np.concatenate(both)
    read = RawColumn.of_objects if values.dtype == object else RawColumn.of_array
    column = read("", values)
    if column.kind == "duration":  # matplotlib has none; the title keeps the unit
        return RawColumn("days", "number", column.values / 86400)
    return column


def _is_smooth(column: RawColumn) -> bool:
    return column.kind != "label" and len(np.unique(column.values)) > _MOST_LEVELS


def _have_rows(columns: list[RawColumn], samples: tuple[Array, Array]) -> bool:
    is_finite: Any = np.isfinite([each.values for each in columns]).all(axis=0)
    return all(is_finite[rows].any() for rows in samples)


def _densities(
    columns: list[RawColumn], samples: tuple[Array, Array]
) -> tuple[list[Array], list[Array], list[float]]:
    """Binned Gaussian estimates with one bandwidth, so that both are equally smooth.

    Each integrates to the share of its rows that are not missing.
    """
    X = np.column_stack([each.values for each in columns])
    is_finite = np.isfinite(X).all(axis=1)
    n = min(np.sum(rows & is_finite) for rows in samples)
    edges = []
    widths = []  # in cells
    for x in X[is_finite].T:
        low, first, third, high = np.quantile(x, [0.005, 0.25, 0.75, 0.995])
        scale = min(x.std(), (third - first) / 1.35 or np.inf) or 1.0
        h = 0.9 * scale * n ** (-1 / (4 + len(columns)))  # Silverman's rule
        edges.append(np.linspace(low - 3 * h, high + 3 * h, _GRID_SIZE + 1))
        widths.append(h / (edges[-1][1] - edges[-1][0]))
    volume = np.prod([each[1] - each[0] for each in edges])
    densities = [
        gaussian_filter(
            np.histogramdd(X[rows & is_finite], edges)[0], widths, mode="constant"
        )
        / (volume * rows.sum())
        for rows in samples
    ]
    grids = [
        RawColumn("", column.kind, (each[1:] + each[:-1]) / 2).as_array()
        for column, each in zip(columns, edges, strict=True)
    ]
    return densities, grids, [1 - is_finite[rows].mean() for rows in samples]


def _draw_densities(
    ax: "Axes", densities: list[Array], grids: list[Array], missing: list[float]
) -> None:
    excess = densities[0] - densities[1]
    for k, density in enumerate(densities):
        label = _NAMES[k] + (f" ({missing[k]:.0%} missing)" if missing[k] else "")
        if len(grids) == 1:
            ax.plot(grids[0], density, color=_COLOURS[k], label=label)
            is_higher = (-1) ** k * excess > 0
            ax.fill_between(
                grids[0],
                densities[0],
                densities[1],
                is_higher,
                color=_COLOURS[k],
                alpha=0.25,
                lw=0,
            )
            ax.set_ylabel("Density")
        else:
            levels = np.array([0.1, 0.5]) * np.max(densities)
            ax.contour(*grids, density.T, levels, colors=_COLOURS[k], linewidths=1)
            ax.plot([], [], color=_COLOURS[k], label=label)
    zones = [axis_zone(RawColumn.of_array("", grid)) for grid in grids]
    use_date_axes(ax, zones, most_ticks=8)
    if len(grids) == 2:
        _draw_excess(ax, grids, excess, "Density of X, less that of Y")


def _shares(
    columns: list[RawColumn], samples: tuple[Array, Array]
) -> tuple[list[Array], tuple[list[str], ...]]:
    cells, names = zip(*map(_cells, columns), strict=True)
    shape = tuple(map(len, names))
    index = np.ravel_multi_index(cells, shape)
    shares = [
        np.bincount(index[rows], minlength=np.prod(shape)).reshape(shape) / rows.sum()
        for rows in samples
    ]
    return shares, names


def _draw_shares(ax: "Axes", shares: list[Array], names: list[list[str]]) -> None:
    shape = shares[0].shape
    places = list(map(np.arange, shape))
    ax.set_xticks(places[0], names[0], rotation=30, ha="right", rotation_mode="anchor")
    if len(names) == 1:
        for k, share in enumerate(shares):
            at = places[0] + 0.4 * k - 0.2
            ax.bar(at, share, 0.4, color=_COLOURS[k], label=_NAMES[k])
        ax.set_ylabel("Share of the rows")
        return
    ax.set_yticks(places[1], names[1])
    _draw_excess(ax, places, shares[0] - shares[1], "Share of X, less that of Y")
    for cell in np.ndindex(shape):
        text = f"X {shares[0][cell]:.0%}\nY {shares[1][cell]:.0%}"
        ax.text(cell[0], cell[1], text, ha="center", va="center", fontsize="x-small")


def _draw_excess(ax: "Axes", grids: list[Array], excess: Array, label: str) -> None:
    # The darkest colours stay unused, so that lines and text show on the others.
    limit = 1.6 * np.abs(excess).max() or 1
    mesh = ax.pcolormesh(
        *grids, excess.T, cmap="RdBu", vmin=-limit, vmax=limit, zorder=0
    )
    ax.figure.colorbar(mesh, ax=ax, label=label)


def _cells(column: RawColumn) -> tuple[Array, list[str]]:
    """For each row one of a few cells, and their names."""
    x = column.values
    is_known = ~np.isnan(x)
    if _is_smooth(column):
        shares = np.arange(_N_RANGES) / _N_RANGES
        values = np.unique(np.quantile(x[is_known], shares, method="lower"))
        cells = np.searchsorted(values, x, "right") - 1
        names = [f"from {name}" for name in _names(column, values)]
    else:
        values, counts = np.unique(x[is_known], return_counts=True)
        values = np.sort(values[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]])
        cells = np.where(np.isin(x, values), np.searchsorted(values, x), len(values))
        names = _names(column, values) + ["others"] * (len(counts) > len(values))
    cells[~is_known] = len(names)
    return cells, names + ["missing"] * (not is_known.all())


def _names(column: RawColumn, values: Array) -> list[str]:
    shown = RawColumn("", column.kind, values, column.labels).as_array()
    if column.kind == "date":
        return np.datetime_as_string(shown, "auto").tolist()
    if column.kind == "number":
        return [f"{value:.4g}" for value in shown]
    return list(map(as_text, shown))
