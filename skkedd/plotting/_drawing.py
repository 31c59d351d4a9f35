"""Drawing what a DensityDerivativeDisplay holds. The artists are set on it."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.typing import Array
from ._axes import add_note, as_text, order_label
from ._masses import draw_mass_bars, draw_mass_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ARROWS = 20  # to a side


def draw_curve(display: Any, ax: "Axes", kwargs: dict[str, Any]) -> None:
    if display.deriv_order:
        ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    (display.line_,) = ax.plot(
        display.grid, display.values, **{"label": display.name, **kwargs}
    )
    color = display.line_.get_color()
    if display.fill:
        display.fill_ = ax.fill_between(
            display.grid, display.values, color=color, alpha=0.25, lw=0
        )
    if display.true_values is not None:
        (display.true_line_,) = ax.plot(
            display.grid, display.true_values, "k--", linewidth=1, label="true"
        )
    if display.band is not None:
        style: Any = {
            "color": color,
            "alpha": 0.2,
            "lw": 0,
            "label": "confidence band",
        }
        display.band_ = ax.fill_between(display.grid, *display.band, **style)
    if display.modes is not None:
        x = np.ravel(display.modes)
        is_drawn = (x >= display.grid[0]) & (x <= display.grid[-1])
        places = np.array([x, np.interp(x, display.grid, display.values)])[:, is_drawn]
        _mark_modes(display, ax, places, _are_real(display)[is_drawn], color)
    if display.rug is not None:
        style = {
            "color": color,
            "alpha": 0.4,
            "transform": ax.get_xaxis_transform(),
        }
        (display.rug_,) = ax.plot(
            display.rug, np.full(len(display.rug), 0.015), "|", **style
        )
    ax.set(
        xlabel=as_text(display.feature_names[0]),
        ylabel=order_label(display.deriv_order),
    )
    if display.point_masses is not None:
        _add_mass_bars(display, ax, color)


def _add_mass_bars(display: Any, ax: "Axes", color: Any) -> None:
    has_curve = display.values.any()
    place = sum(each.get_gid() == "masses" for each in ax.collections)
    bars = draw_mass_bars(ax, display.point_masses, color, place, not has_curve)
    bars.set_gid("masses")
    display.point_masses_ = bars
    if not any(np.any(line.get_ydata()) for line in ax.lines):
        ax.set(ylim=(0, 1), yticks=[], ylabel="Share of the rows")
    elif not display.deriv_order:
        display.line_.sticky_edges.y.append(0)  # so that the bars start at 0
        ax.autoscale(axis="y")
    if has_curve and not place:
        add_note(ax, "bars: shares of the rows, on a scale of their own")


def draw_contours(display: Any, ax: "Axes", kwargs: dict[str, Any]) -> None:
    x, y = np.moveaxis(display.grid, -1, 0)
    if display.rug is not None:
        (display.rug_,) = ax.plot(
            *display.rug.T, ".", color="0.6", markersize=3, zorder=0
        )
    ax.set(
        xlabel=as_text(display.feature_names[0]),
        ylabel=as_text(display.feature_names[1]),
        title=order_label(display.deriv_order),
    )
    if display.point_masses is not None:
        given = kwargs.get("colors", "C0")
        color = given if isinstance(given, str) else given[-1]
        display.point_masses_ = draw_mass_lines(ax, display.point_masses, color)
        if not display.values.any():
            return
    names: Any = "%.2g"
    if display.levels and "levels" not in kwargs:
        names = {level: f"{100 * share:g}%" for share, level in display.levels.items()}
        kwargs = {"levels": sorted(names), "colors": "C0"} | kwargs
        kwargs["colors"] = None if "cmap" in kwargs else kwargs["colors"]
    display.contour_ = ax.contour(x, y, display.values, **kwargs)
    levels = list(display.contour_.levels)
    color = display.contour_.get_edgecolor()[-1]
    if display.fill:
        shades = [(*color[:3], a) for a in np.linspace(0.1, 0.55, len(levels))]
        display.fill_ = ax.contourf(
            x, y, display.values, [*levels, np.inf], colors=shades, zorder=0.5
        )
    labelled = levels if isinstance(names, dict) else levels[1::2]
    ax.clabel(display.contour_, labelled, fontsize="x-small", fmt=names)
    if display.true_values is not None:
        style: Any = {"colors": "k", "linestyles": "--", "linewidths": 0.7}
        display.true_line_ = ax.contour(x, y, display.true_values, levels, **style)
    if display.gradient is not None:
        # Arrows cross the contours at right angles on screen, whatever the units.
        box = ax.get_window_extent()
        arrows = display.gradient * [np.ptp(x) / box.width, np.ptp(y) / box.height]
        arrows /= np.linalg.norm(arrows, axis=-1).max() or 1.0
        some = (slice(None, None, max(len(x) // _ARROWS, 1)),) * 2
        style = {"color": "0.25", "scale": 20, "width": 0.003, "minlength": 0}
        u, v = np.moveaxis(arrows[some], -1, 0)
        display.quiver_ = ax.quiver(x[some], y[some], u, v, **style)
    if display.modes is not None:
        _mark_modes(display, ax, display.modes.T, _are_real(display), color)


def draw_features(display: Any, ax: "Axes") -> None:
    """The significant regions and the ridge."""
    for name, colour in ("slope", "tab:green"), ("curvature", "tab:orange"):
        if (region := getattr(display, f"{name}_region")) is None:
            continue
        style: Any = {"alpha": 0.35, "zorder": 0.6}
        artist: Any
        if display.grid.ndim == 1:
            style |= {"color": colour, "lw": 0, "transform": ax.get_xaxis_transform()}
            artist = ax.fill_between(display.grid, 0, 1, where=region, **style)
        else:
            x, y = np.moveaxis(display.grid, -1, 0)
            artist = ax.contourf(x, y, region, [0.5, 1.5], colors=colour, **style)
        setattr(display, f"{name}_region_", artist)
        ax.fill([], [], color=colour, alpha=0.35, lw=0, label=f"significant {name}")
    if display.ridge is not None:
        (display.ridge_,) = ax.plot(
            *display.ridge.T, ".", color="tab:red", markersize=3, label="ridge"
        )


def draw_groups(displays: list[Any], ax: "Axes", kwargs: dict[str, Any]) -> None:
    """Each in a colour of its own, and with one entry in the legend."""
    from matplotlib.colors import to_rgba_array

    kwargs = dict(kwargs)
    given = kwargs.pop("colors", kwargs.pop("color", None))
    colours: Any = [f"C{k}" for k in range(len(displays))]
    colours = colours if given is None else list(map(tuple, to_rgba_array(given)))
    for display, colour in zip(displays, cycle(colours)):
        if display.grid.ndim == 1:
            # Without a colour, a curve takes the next one of the axes.
            display.plot(ax, color=None if given is None else colour, **kwargs)
        else:
            display.plot(ax, colors=[colour], **kwargs)
            if display.contour_ is not None:  # a cmap overrides the colour
                colour = display.contour_.get_edgecolor()[-1]
            ax.plot([], [], color=colour, label=display.name)
        for marks in filter(None, (display.modes_, display.significant_modes_)):
            marks.set_label("_")
    if displays[0].modes is not None:
        add_note(ax, "dots mark significant modes")


def _mark_modes(
    display: Any, ax: "Axes", places: Array, is_real: Array, color: Any
) -> None:
    style: Any = {"marker": "o", "linestyle": "", "zorder": 3}
    label = "modes" if display.significant is None or not is_real.all() else "_"
    (display.modes_,) = ax.plot(
        *places, ms=4, mfc="w", color=color, label=label, **style
    )
    if display.significant is not None:
        (display.significant_modes_,) = ax.plot(
            *places[:, is_real], color=color, mec="k", label="significant", **style
        )


def _are_real(display: Any) -> Array:
    is_real = False if display.significant is None else display.significant
    return np.broadcast_to(is_real, len(np.asarray(display.modes)))
