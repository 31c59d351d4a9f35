"""What the displays share."""

from typing import TYPE_CHECKING

from .._typing import Order

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


def order_label(order: Order) -> str:
    if isinstance(order, tuple):
        return f"Partial derivative {order}"
    names = ("Density", "First derivative", "Second derivative", "Third derivative")
    return names[order] if order < len(names) else f"Derivative of order {order}"
