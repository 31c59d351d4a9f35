"""The two sides of a cutoff, as `discontinuity_test` has estimated them."""

from typing import TYPE_CHECKING, Self, TypeAlias

from .._core.typing import Array
from ._axes import get_axes, order_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# Places from the cutoff outwards, the values there, and half the width of their band.
Side: TypeAlias = tuple[Array, Array, Array]


class DiscontinuityDisplay:
    """The curve on each side of a cutoff. Get one from a result's ``plot``.

    Attributes
    ----------
    lines_, bands_
        The matplotlib artists of the left and the right side.
    ax_, figure_
        The axes and the figure.
    """

    def __init__(
        self, sides: tuple[Side, Side], deriv_order: int, pvalue: float
    ) -> None:
        self.sides = sides
        self.deriv_order = deriv_order
        self.pvalue = pvalue

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        self.ax_ = ax = get_axes(ax)
        self.figure_ = ax.figure
        self.lines_ = []
        self.bands_ = []
        for x, values, half_widths in self.sides:
            (line,) = ax.plot(x, values, marker="o", markevery=[0])
            ends = values - half_widths, values + half_widths
            band = ax.fill_between(x, *ends, color=line.get_color(), alpha=0.2, lw=0)
            self.lines_.append(line)
            self.bands_.append(band)
        ax.axvline(self.sides[0][0][0], color="0.5", linestyle="--", linewidth=1)
        ax.set(xlabel="x", ylabel=order_label(self.deriv_order))
        ax.set_title(f"Jump at the cutoff: p = {self.pvalue:.2g}")
        return self
