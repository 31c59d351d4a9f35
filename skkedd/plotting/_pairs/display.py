"""The display of all columns and pairs of a frame."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from textwrap import wrap
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._core.warnings import held_warnings
from .._axes import as_text, pyplot
from .columns import LevelColumn, NumberColumn, read_frame
from .marks import Contours, MassBars, Panel
from .panels import CONTOUR_SHARES, diagonal_panel, pair_panel
from .scales import PANEL_SIDE, PanelScale, label_room, set_up_panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In inches.
_LEAST_SIDE = 4.5
_MARGIN = 0.25
_LINE = 0.14  # of a note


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
        Written above the legend.

    Attributes
    ----------
    figure_
        The matplotlib figure.
    axes_ : ndarray of shape (n_columns, n_columns)
        The matplotlib axes. Those above the diagonal are None.
    """

    def __init__(
        self,
        scales: list[PanelScale],
        panels: dict[tuple[int, int], Panel],
        groups: list[str],
        title: str = "",
        notes: Sequence[str] = (),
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
            alone = [diagonal_panel(data, column) for column in data.columns]
            panels = {(k, k): each.panel for k, each in enumerate(alone)}
            for across, up in combinations(range(len(alone)), 2):
                view = np.c_[alone[across].view, alone[up].view]
                pair = data.columns[across], data.columns[up]
                panels[up, across] = pair_panel(data, *pair, view)
        scales = [
            PanelScale(
                column.name,
                each.view,
                column.labels if isinstance(column, LevelColumn) else None,
                column.zone if isinstance(column, NumberColumn) else None,
                each.top,
                each.note,
            )
            for column, each in zip(data.columns, alone, strict=True)
        ]
        display = cls(scales, panels, list(data.groups), data.title, data.notes)
        return display.plot(figure)

    def plot(self, figure: "Figure | None" = None) -> Self:
        """Draw on `figure`, or on a new one."""
        d = len(self.scales)
        room = label_room(self.scales)
        side = max(d * PANEL_SIDE + room + _MARGIN, _LEAST_SIDE)
        self.figure_ = figure or pyplot().figure(figsize=(side, side))
        # matplotlib's own layout, and shared axes, would take longer than all the fits.
        edges = dict.fromkeys(["left", "bottom"], room / side)
        edges |= dict.fromkeys(["right", "top"], 1 - _MARGIN / side)
        grid = self.figure_.add_gridspec(d, d, wspace=0.08, hspace=0.08, **edges)
        colors = self._colors()
        self.axes_ = np.full((d, d), None)
        for (up, across), panel in sorted(self.panels.items()):
            ax = self.figure_.add_subplot(grid[up, across])
            self.axes_[up, across] = ax
            set_up_panel(ax, self.scales, up, across)
            for marks, color in zip(panel, colors, strict=True):
                for mark in marks:
                    mark.draw(ax, color)
        self._add_legend(colors)
        return self

    def _colors(self) -> list[Any]:
        """Those of matplotlib's cycle, unless the groups would have to share them."""
        plt = pyplot()
        count = len(self.groups)
        if count <= len(plt.rcParams["axes.prop_cycle"]):
            return [f"C{k}" for k in range(count)]
        return list(map(tuple, plt.get_cmap("turbo")(np.linspace(0, 1, count))))

    def _add_legend(self, colors: list[Any]) -> None:
        """In the empty corner: the notes, and below them the groups."""
        from matplotlib.patches import Patch

        lines = [line for note in self._all_notes() for line in wrap(note, 50)]
        style: Any = {"size": "x-small", "color": "0.35", "ha": "right", "va": "top"}
        self.figure_.text(0.99, 0.99, as_text("\n".join(lines)), **style)
        if self.groups == [""]:
            return
        inches = self.figure_.bbox.height / self.figure_.dpi
        pairs = zip(colors, self.groups, strict=True)
        self.figure_.legend(
            handles=[
                Patch(color=color, label=as_text(label)) for color, label in pairs
            ],
            title=as_text(self.title) or None,
            loc="upper right",
            bbox_to_anchor=(0.99, 0.98 - _LINE * len(lines) / inches),
            frameon=False,
        )

    def _all_notes(self) -> Iterator[str]:
        marks = [m for panel in self.panels.values() for group in panel for m in group]
        if any(isinstance(mark, Contours) for mark in marks):
            *inner, outer = (f"{share:.0%}" for share in sorted(CONTOUR_SHARES))
            yield f"Contours hold {', '.join(inner)} and {outer} of the rows."
        if any(isinstance(mark, MassBars) and len(mark.values) for mark in marks):
            yield "Narrow bars are values that many rows share."
        yield from self.notes
