"""The display of a kernel."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._core.typing import Array
from ..kernels import Kernel, get_kernel
from ._axes import get_axes, show_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class KernelDisplay:
    """A kernel's derivative, or the convolution of one with itself.

    Make one with :meth:`from_kernel`.

    Parameters
    ----------
    u, values : ndarray of shape (n_points,)
        The curve.
    deriv_order : int, default=0
        The order of the derivative.
    convolution : bool, default=False
        Whether the curve is the convolution.
    name : str or None, default=None
        The label in the legend.

    Attributes
    ----------
    line_, ax_, figure_
        The matplotlib curve, axes and figure.
    """

    def __init__(
        self,
        u: Array,
        values: Array,
        deriv_order: int = 0,
        *,
        convolution: bool = False,
        name: str | None = None,
    ) -> None:
        self.u = u
        self.values = values
        self.deriv_order = deriv_order
        self.convolution = convolution
        self.name = name

    @classmethod
    def from_kernel(
        cls,
        kernel: str | Kernel = "gaussian",
        deriv_order: int = 0,
        *,
        convolution: bool = False,
        name: str | None = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Draw a kernel, given as an object or by name.

        Pass `ax` to overlay. Other keywords go to matplotlib's ``plot``.
        """
        kernel = get_kernel(kernel)
        extent = min(1.2 * kernel.support[1], 4.0) * (1.8 if convolution else 1)
        u = np.linspace(-extent, extent, 1001)
        values = (kernel.convolution if convolution else kernel.derivative)(
            u, deriv_order
        )
        display = cls(
            u, values, deriv_order, convolution=convolution, name=name or kernel.name
        )
        return display.plot(ax, **kwargs)

    def plot(self, ax: "Axes | None" = None, **kwargs: Any) -> Self:
        """Draw on `ax`, or on a new figure. Keywords go to matplotlib's ``plot``."""
        ax = get_axes(ax)
        self.ax_ = ax
        self.figure_ = ax.figure
        (self.line_,) = ax.plot(self.u, self.values, **{"label": self.name, **kwargs})
        symbol = f"K^{{({self.deriv_order})}}" if self.deriv_order else "K"
        symbol = rf"({symbol} \ast {symbol})" if self.convolution else symbol
        ax.set(xlabel="$u$", ylabel=f"${symbol}(u)$")
        show_legend(ax)
        return self
