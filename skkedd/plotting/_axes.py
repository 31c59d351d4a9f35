"""What the displays share."""

from typing import TYPE_CHECKING, Any

from .._core.typing import Array, Order
from .._data.times import zone_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_NOTE_HEIGHT = 9  # points, for a line of extra small type


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with `pip install matplotlib`, or "
            "install skkedd with its `plot` extra."
        ) from error
    return plt


def get_axes(ax: "Axes | None") -> "Axes":
    return pyplot().subplots(layout="constrained")[1] if ax is None else ax


def as_text(text: Any) -> str:
    """A user's name or label, so that matplotlib shows it as it is.

    It would read a formula between dollar signs, and leave a label that starts with an
    underscore out of the legend.
    """
    text = str(text).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def show_legend(ax: "Axes") -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")


def limits_in_use(ax: "Axes") -> list[tuple[float, ...]]:
    """For x and y, the limits that earlier drawings need, here or on a shared axis."""
    shared = ax.get_shared_x_axes(), ax.get_shared_y_axes()
    limits = ax.get_xlim(), ax.get_ylim()
    return [
        ends if any(other.has_data() for other in group.get_siblings(ax)) else ()
        for group, ends in zip(shared, limits, strict=True)
    ]


def show_view(ax: "Axes", view: Array, earlier: list[tuple[float, ...]]) -> None:
    """Set the limits, widened to those that were in use before."""
    for name, wanted, used in zip(["xlim", "ylim"], view.T, earlier, strict=False):
        ends = [*wanted, *used]
        limits = min(ends), max(ends)
        is_inverted = getattr(ax, f"{name[0]}axis").get_inverted()
        ax.update({name: limits[::-1] if is_inverted else limits})


def add_note(ax: "Axes", note: str) -> None:
    """Above the axes and any earlier notes, and below the title."""
    n_notes = sum(text.get_gid() == "note" for text in ax.texts)
    if note:
        ax.annotate(
            as_text(note),
            (1, 1),
            (0, 3 + _NOTE_HEIGHT * n_notes),
            "axes fraction",
            "offset points",
            ha="right",
            color="0.35",
            fontsize="x-small",
            gid="note",
        )
        n_notes += 1
    if n_notes:
        # Only `set_title` moves titles, and it resets their style.
        font = ax.title.get_fontproperties().copy()
        colour = ax.title.get_color()
        ax.set_title(ax.get_title(), loc="center", pad=6 + _NOTE_HEIGHT * n_notes)
        ax.title.set(fontproperties=font, color=colour)


def use_date_axes(ax: "Axes", zones: list[str | None], most_ticks: int = 11) -> None:
    """For the axes whose zone is not None. Places are in UTC, and ticks in the zone."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    for axis, zone in zip((ax.xaxis, ax.yaxis), zones, strict=False):
        if zone is not None:
            tz = zone_of(zone) if zone else None
            axis.axis_date(tz)
            locator = AutoDateLocator(tz, most_ticks // 2, most_ticks + 1)
            axis.set_major_locator(locator)
            axis.set_major_formatter(ConciseDateFormatter(locator, tz))


def use_log_scales(ax: "Axes", log: Array) -> None:
    for name, is_log in zip("xy", log, strict=False):
        if is_log:
            ax.update({f"{name}scale": "log"})
            # Within a decade or two, matplotlib's own labels overprint.
            axis = getattr(ax, f"{name}axis")
            axis.get_minor_formatter().minor_thresholds = (0.6, 0.2)


def label_bandwidths(axis: "Axis") -> None:
    """Plain numbers at 1, 2 and 5, as a range of bandwidths spans few decades."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def order_label(order: Order) -> str:
    if isinstance(order, tuple):
        return f"Partial derivative {order}"
    names = ("Density", "First derivative", "Second derivative", "Third derivative")
    return names[order] if order < len(names) else f"Derivative of order {order}"
