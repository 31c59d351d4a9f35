"""The display of a SiZer map."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.typing import Array
from .._inference.sizer import SiZerMap, sizer
from ._axes import get_axes, label_bandwidths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# For the statuses -1, 0, 1 and 2. Blue and vermilion differ under colour blindness.
_COLOURS = ("#D55E00", "#F7F3E3", "#0072B2", "#B0B0B0")
_SIGNS = {1: ("falling", "rising"), 2: ("concave", "convex")}


class SiZerDisplay:
    """A SiZer map, with locations across and bandwidths upwards.

    Make one with :meth:`from_data`, or from a result of :func:`skkedd.sizer`.

    Parameters
    ----------
    sizer_map : SiZerMap
        The map to draw.

    Attributes
    ----------
    mesh_, ax_, figure_
        The matplotlib mesh, axes and figure.
    """

    def __init__(self, sizer_map: SiZerMap) -> None:
        self.sizer_map = sizer_map

    @classmethod
    def from_data(
        cls, x: ArrayLike, *, ax: "Axes | None" = None, **options: Any
    ) -> Self:
        """Compute a map and draw it. The options go to :func:`skkedd.sizer`."""
        return cls(sizer(x, **options)).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        ax = get_axes(ax)
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        self.ax_ = ax
        self.figure_ = ax.figure
        result = self.sizer_map
        self.mesh_ = ax.pcolormesh(
            _edges(result.grid),
            np.exp(_edges(np.log(result.bandwidths))),
            result.status,
            cmap=ListedColormap(_COLOURS),
            vmin=-1.5,
            vmax=2.5,
        )
        ax.set(yscale="log", xlabel="x", ylabel="Bandwidth $h$")
        label_bandwidths(ax.yaxis)
        negative, positive = _SIGNS.get(result.deriv_order, ("negative", "positive"))
        labels = (negative, "unclear", positive, "too few data")
        handles = [
            Patch(facecolor=colour, edgecolor="0.3", label=label)
            for colour, label in zip(_COLOURS, labels, strict=True)
        ]
        ax.legend(
            handles=handles,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=4,
            frameon=False,
            fontsize="small",
        )
        return self


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return centres[0] + np.array([-0.1, 0.1])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate(
        [2 * centres[:1] - middles[0], middles, 2 * centres[-1:] - middles[-1]]
    )
