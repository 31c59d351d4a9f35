"""The display of all columns and pairs of a frame."""

from itertools import combinations
from textwrap import fill
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._typing import Array
from ..._warnings import held_warnings
from .._axes import pyplot, use_date_axes
from .columns import LevelColumn, NumberColumn, read_frame
from .marks import Contours, MassBars, Panel
from .panels import SHARES, of_one_column, of_two_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# In inches.
_PANEL = 1.6
_LEAST_SIDE = 4.5
_MARGIN = 0.25
_PER_CHARACTER = 0.065  # of a tick's label
_NAME = 0.4  # for that of a column


class Scale(NamedTuple):
    """How a column runs along its panels."""

    name: str
    view: Array  # (2,)
    labels: list[str] | None  # of its levels
    is_date: bool
    top: float  # of the panel on the diagonal
    note: str


class PairDensityDisplay:
    """Every column of a frame and every pair of columns, in one figure.

    Make one with :meth:`from_data`, and see :doc:`/plots`.

    Parameters
    ----------
    scales : list
        For each column, its name, its limits and its labels.
    panels : dict
        From a row and a column of the grid to what that panel shows of each group.
    groups : list of str
        The labels of the groups.
    title : str, default=""
        That of the legend.
    notes : sequence of str, default=()
        Written below the legend.

    Attributes
    ----------
    figure_
        The matplotlib figure.
    axes_ : ndarray of shape (n_columns, n_columns)
        The matplotlib axes. Those above the diagonal are None.
    """

    def __init__(
        self,
        scales: list[Scale],
        panels: dict[tuple[int, int], Panel],
        groups: list[str],
        title: str = "",
        notes: Any = (),
    ) -> None:
        self.scales = scales
        self.panels = panels
        self.groups = groups
        self.title = title
        self.notes = notes

    @classmethod
    def from_data(
        cls,
        frame: Any,
        groups: Any = None,
        *,
        columns: Any = None,
        column_types: Any = "auto",
        sample_weight: ArrayLike | None = None,
        figure: "Figure | None" = None,
    ) -> Self:
        """Draw a frame as it comes, with its categories, dates and missing values.

        The diagonal has a density for each column of numbers, and bars for categories
        and point masses. Below it, two numbers get contours, a number and a category
        get violins, and two categories get squares.

        Parameters
        ----------
        frame : frame or array-like of shape (n_samples, n_features)
            The table. Each panel uses the rows that have values in its columns.
        groups : str, int or array-like of shape (n_samples,), default=None
            A column, or a label for each row. Each group gets a colour.
        columns : list, default=None
            The names or positions to draw, in order. None means all but `groups`.
        column_types : "auto" or dict, default="auto"
            The types of some columns, as in :class:`~skkedd.TabularKernelDensity`.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or relative weights.
        figure : matplotlib Figure, default=None
            Where to draw.

        Returns
        -------
        PairDensityDisplay
            The display.
        """
        data = read_frame(frame, groups, columns, column_types, sample_weight)
        # The bars and the dots show the ties of which the fits would warn.
        with held_warnings():
            alone = [of_one_column(data, column) for column in data.columns]
            panels = {(k, k): each.panel for k, each in enumerate(alone)}
            for across, up in combinations(range(len(alone)), 2):
                view = np.c_[alone[across].view, alone[up].view]
                pair = data.columns[across], data.columns[up]
                panels[up, across] = of_two_columns(data, *pair, view)
        scales = [
            Scale(
                column.name,
                each.view,
                column.labels if isinstance(column, LevelColumn) else None,
                isinstance(column, NumberColumn) and column.is_date,
                each.top,
                each.note,
            )
            for column, each in zip(data.columns, alone, strict=True)
        ]
        return cls(scales, panels, list(data.groups), data.title, data.notes).plot(
            figure
        )

    def plot(self, figure: "Figure | None" = None) -> Self:
        """Draw on `figure`, or on a new one."""
        d = len(self.scales)
        longest = max(len(text) for s in self.scales for text in s.labels or ["000000"])
        edge = _NAME + _PER_CHARACTER * longest
        side = max(d * _PANEL + edge + _MARGIN, _LEAST_SIDE)
        self.figure_ = figure or pyplot().figure(figsize=(side, side))
        # matplotlib's own layout, and shared axes, would take longer than all the fits.
        start = edge / side
        stop = 1 - _MARGIN / side
        grid = self.figure_.add_gridspec(
            d,
            d,
            left=start,
            bottom=start,
            right=stop,
            top=stop,
            wspace=0.08,
            hspace=0.08,
        )
        self.axes_ = np.full((d, d), None)
        for (up, across), panel in sorted(self.panels.items()):
            ax = self.figure_.add_subplot(grid[up, across])
            self.axes_[up, across] = ax
            self._frame(ax, up, across)
            for marks, color in zip(panel, self._colors, strict=True):
                for mark in marks:
                    mark.draw(ax, color)
        self._add_legend()
        return self

    @property
    def _colors(self) -> list[Any]:
        """Those of matplotlib's cycle, unless the groups would have to share them."""
        plt = pyplot()
        if len(self.groups) <= len(plt.rcParams["axes.prop_cycle"]):
            return [f"C{k}" for k in range(len(self.groups))]
        return list(
            map(tuple, plt.get_cmap("turbo")(np.linspace(0, 1, len(self.groups))))
        )

    def _frame(self, ax: "Axes", up: int, across: int) -> None:
        horizontal = self.scales[across]
        vertical = self.scales[up]
        ax.set_xlim(*horizontal.view)
        ax.set_ylim(*(0, vertical.top) if up == across else vertical.view)
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color("0.6")
        has_x = up == len(self.scales) - 1
        has_y = across == 0 < up
        _label_axis(ax.xaxis, horizontal if has_x else None)
        _label_axis(ax.yaxis, vertical if has_y else None)
        use_date_axes(ax, [has_x and horizontal.is_date, has_y and vertical.is_date], 4)
        if up == across:
            ax.spines["left"].set_visible(False)
            ax.text(
                1,
                1,
                f"{vertical.name}",
                size="small",
                weight="bold",
                ha="right",
                va="bottom",
                transform=ax.transAxes,
            )
            ax.text(
                1,
                1,
                vertical.note,
                size="x-small",
                color="0.35",
                ha="right",
                va="top",
                transform=ax.transAxes,
            )

    def _add_legend(self) -> None:
        from matplotlib.patches import Patch

        marks = [m for panel in self.panels.values() for each in panel for m in each]
        notes = list(self.notes)
        if any(isinstance(mark, Contours) for mark in marks):
            *inner, outer = (f"{share:.0%}" for share in sorted(SHARES))
            notes.insert(
                0, f"Contours hold {', '.join(inner)} and {outer} of the rows."
            )
        if any(isinstance(m, MassBars) and len(m.values) for m in marks):
            notes.append("Narrow bars are values that many rows share.")
        text = "\n".join(fill(note, 50) for note in notes)
        style: Any = {"size": "x-small", "color": "0.35", "ha": "right", "va": "top"}
        self.figure_.text(0.99, 0.99, text, **style)
        if self.groups != [""]:
            pairs = zip(self._colors, self.groups, strict=True)
            handles = [Patch(color=color, label=label) for color, label in pairs]
            top = (
                0.98
                - 0.14
                * (text.count("\n") + 1)
                * self.figure_.dpi
                / self.figure_.bbox.height
            )
            self.figure_.legend(
                handles=handles,
                title=self.title or None,
                loc="upper right",
                bbox_to_anchor=(0.99, top),
                frameon=False,
            )


def _label_axis(axis: "Axis", scale: Scale | None) -> None:
    """Only the outer axes have a scale, and so ticks."""
    from matplotlib.ticker import MaxNLocator

    if scale is None:
        axis.set_ticks([])
        return
    axis.set_label_text(scale.name, size="small")
    axis.set_tick_params(labelsize="x-small")
    if scale.labels is None:
        # A label at the far edge would run into that of the next panel.
        low, high = scale.view - [0, np.ptp(scale.view) / 12]
        ticks = MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3).tick_values(
            low, high
        )
        axis.set_ticks([tick for tick in ticks if low <= tick <= high])
        return
    axis.set_ticks(range(len(scale.labels)), scale.labels)
    # Along the bottom, long labels would run into each other.
    widest = max(map(len, scale.labels)) * _PER_CHARACTER
    if axis is axis.axes.xaxis and widest * len(scale.labels) > _PANEL:
        axis.set_tick_params(labelrotation=90)
