"""What a panel shows of one group. Each mark is computed once, and draws itself."""

from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from ..._core.typing import Array
from .._masses import FULL_HEIGHT, narrow_bars, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DensityCurve(NamedTuple):
    x: Array
    density: Array

    def draw(self, ax: "Axes", color: Any) -> None:
        ax.plot(self.x, self.density, color=color, linewidth=1.2)
        ax.fill_between(self.x, self.density, color=color, alpha=0.2, linewidth=0)


class MassBars(NamedTuple):
    """As `Bars`, but narrow, and with their shares as parts of the panel's height."""

    values: Array
    bottoms: Array
    shares: Array
    is_labelled: bool

    def draw(self, ax: "Axes", color: Any) -> None:
        bottoms = FULL_HEIGHT * self.bottoms
        tops = bottoms + FULL_HEIGHT * self.shares
        scale = ax.get_xaxis_transform()
        narrow_bars(ax, self.values, bottoms, tops, color, scale).set_zorder(3)
        if self.is_labelled:
            for place in zip(self.values, tops, strict=True):
                label = percent(place[1] / FULL_HEIGHT)
                ax.annotate(
                    label, place, (-2, 2), scale, "offset points", size="x-small"
                )


class Bars(NamedTuple):
    """One for each level. Those of the last group carry the totals as labels."""

    bottoms: Array
    shares: Array
    is_labelled: bool

    def draw(self, ax: "Axes", color: Any) -> None:
        places = np.arange(len(self.shares))
        ax.bar(places, self.shares, 0.7, self.bottoms, color=color, alpha=0.8)
        if self.is_labelled:
            size = "x-small" if len(places) < 7 else 5
            for place, top in enumerate(self.bottoms + self.shares):
                ax.text(place, top, percent(top), ha="center", va="bottom", size=size)


class Contours(NamedTuple):
    grid: Array  # (m, m, 2)
    density: Array  # (m, m)
    levels: Array  # rising

    def draw(self, ax: "Axes", color: Any) -> None:
        x, y = np.moveaxis(self.grid, -1, 0)
        widths = np.linspace(0.6, 1.4, len(self.levels))
        ax.contour(x, y, self.density, self.levels, colors=[color], linewidths=widths)


class Dots(NamedTuple):
    rows: Array  # (n, 2)

    def draw(self, ax: "Axes", color: Any) -> None:
        style: Any = {"markersize": 2, "markeredgewidth": 0, "zorder": 1}
        alpha = np.clip(60 / max(len(self.rows), 1), 0.2, 0.8)  # many would hide lines
        ax.plot(*self.rows.T, "o", color=color, alpha=alpha, **style)


class Shapes(NamedTuple):
    outlines: list[Array]  # each of shape (n_corners, 2)
    alpha: float

    def draw(self, ax: "Axes", color: Any) -> None:
        from matplotlib.collections import PolyCollection

        shapes = PolyCollection(self.outlines, color=color, alpha=self.alpha, lw=0.4)
        ax.add_collection(shapes, autolim=False)


Mark: TypeAlias = DensityCurve | MassBars | Bars | Contours | Dots | Shapes
Panel: TypeAlias = list[list[Mark]]  # the marks of each group
