"""The limits, ticks and labels of the panels."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._core.typing import Array
from .._axes import as_text, use_date_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# In inches.
PANEL_SIDE = 1.6
_PER_CHARACTER = 0.065  # of a tick's label
_NAME_ROOM = 0.4
_NUMBER_LENGTH = 6  # characters


class PanelScale(NamedTuple):
    """How a column runs along its panels."""

    name: str
    view: Array  # (2,)
    labels: list[str] | None  # of its levels
    zone: str | None  # None unless it has dates
    top: float  # of the panel on the diagonal
    note: str


def label_room(scales: list[PanelScale]) -> float:
    """The inches that ticks and names need, left of the panels and below them."""
    lengths = (len(label) for scale in scales for label in scale.labels or [])
    return _NAME_ROOM + _PER_CHARACTER * max([_NUMBER_LENGTH, *lengths])


def set_up_panel(ax: "Axes", scales: list[PanelScale], up: int, across: int) -> None:
    """`up` and `across` are the indices of its columns. Only outer panels get ticks."""
    horizontal = scales[across]
    vertical = scales[up]
    ax.set_xlim(*horizontal.view)
    ax.set_ylim(*(0, vertical.top) if up == across else vertical.view)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color("0.6")
    is_lowest = up == len(scales) - 1
    is_leftmost = across == 0 and up > 0
    _label_axis(ax.xaxis, horizontal if is_lowest else None)
    _label_axis(ax.yaxis, vertical if is_leftmost else None)
    zones = [
        horizontal.zone if is_lowest else None,
        vertical.zone if is_leftmost else None,
    ]
    use_date_axes(ax, zones, most_ticks=4)
    if up == across:
        ax.spines["left"].set_visible(False)
        corner: Any = {"x": 1, "y": 1, "ha": "right", "transform": ax.transAxes}
        ax.text(
            s=as_text(vertical.name), va="bottom", size="small", weight="bold", **corner
        )
        ax.text(s=vertical.note, va="top", size="x-small", color="0.35", **corner)


def _label_axis(axis: "Axis", scale: PanelScale | None) -> None:
    from matplotlib.ticker import MaxNLocator

    if scale is None:
        axis.set_ticks([])
        return
    axis.set_label_text(as_text(scale.name), size="small")
    axis.set_tick_params(labelsize="x-small")
    if scale.labels is None:
        # A label at the far edge would run into that of the next panel.
        low, high = scale.view - [0, np.ptp(scale.view) / 12]
        locator = MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3)
        ticks = [k for k in locator.tick_values(low, high) if low <= k <= high]
        # Along the bottom, every second one is enough if their labels would touch.
        width = (max(len(f"{k:g}") for k in ticks) + 2) * _PER_CHARACTER
        room = PANEL_SIDE * (ticks[1] - ticks[0]) / np.ptp(scale.view)
        is_crowded = axis is axis.axes.xaxis and width > room
        axis.set_ticks(ticks[:: 2 if is_crowded else 1])
        return
    axis.set_ticks(range(len(scale.labels)), scale.labels)
    # Along the bottom, long labels would run into each other.
    widest = max(map(len, scale.labels)) * _PER_CHARACTER
    if axis is axis.axes.xaxis and widest * len(scale.labels) > PANEL_SIDE:
        axis.set_tick_params(labelrotation=90)
