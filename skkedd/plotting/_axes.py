"""What the displays share."""

from typing import TYPE_CHECKING

from .._typing import Array, Order

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


def get_axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with `pip install matplotlib`, or "
            "install skkedd with its `plot` extra."
        ) from error
    return plt.subplots(layout="constrained")[1]


def show_legend(ax: "Axes") -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")


def show_view(ax: "Axes", view: Array, earlier: Array | None, note: str) -> None:
    """Set the limits, widened to those of what was drawn before."""
    for k, name in enumerate(["xlim", "ylim"][: view.shape[1]]):
        ends = [*view[:, k], *(() if earlier is None else earlier[:, k])]
        ax.update({name: (min(ends), max(ends))})
    if note:
        n_notes = sum(text.get_gid() == "note" for text in ax.texts)
        ax.annotate(
            note,
            (1, 1),
            (0, 3 + 9 * n_notes),
            "axes fraction",
            "offset points",
            ha="right",
            color="0.35",
            fontsize="x-small",
            gid="note",
        )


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
