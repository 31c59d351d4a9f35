"""What the displays share."""

from typing import TYPE_CHECKING, Any

from .._core.typing import Array, Order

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
        ax.update({name: (min(ends), max(ends))})


def add_note(ax: "Axes", note: str) -> None:
    """Above the axes and any earlier notes, and below the title."""
    n_notes = sum(text.get_gid() == "note" for text in ax.texts)
    if note:
        ax.annotate(
            note,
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
        ax.set_title(ax.get_title(), pad=6 + _NOTE_HEIGHT * n_notes)


def use_date_axes(ax: "Axes", is_date: list[bool], most_ticks: int = 11) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    for axis, has_dates in zip((ax.xaxis, ax.yaxis), is_date, strict=False):
        if has_dates:
            axis.axis_date()
            locator = AutoDateLocator(minticks=most_ticks // 2, maxticks=most_ticks + 1)
            axis.set_major_locator(locator)
            axis.set_major_formatter(ConciseDateFormatter(locator))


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
