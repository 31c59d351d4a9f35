"""The display of a selector's criterion."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.parameters import check_bandwidths
from .._core.typing import Array
from .._density.queries import fitted_estimate
from .._storage import StorableDisplay
from ..bandwidth import BandwidthSelector
from ._axes import get_axes, label_bandwidths, show_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CriterionDisplay(StorableDisplay):
    """A criterion against the bandwidth, with the chosen one marked.

    Make one with :meth:`from_selector`.

    Parameters
    ----------
    bandwidths, values : ndarray of shape (n_points,)
        The curve.
    bandwidth, value : float
        The chosen point.
    name : str, default="Criterion"
        The label in the legend.
    fell_back : bool, default=False
        Whether the chosen point is the plug-in bandwidth, for want of an optimum.

    Attributes
    ----------
    line_, marker_, ax_, figure_
        The matplotlib curve, mark, axes and figure.
    """

    def __init__(
        self,
        bandwidths: Array,
        values: Array,
        bandwidth: float,
        value: float,
        *,
        name: str = "Criterion",
        fell_back: bool = False,
    ) -> None:
        self.fell_back = fell_back
        self.bandwidths = bandwidths
        self.values = values
        self.bandwidth = bandwidth
        self.value = value
        self.name = name

    @classmethod
    def from_selector(
        cls,
        selector: BandwidthSelector,
        bandwidths: ArrayLike | None = None,
        *,
        name: str | None = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the criterion of a selector that was fitted on one feature.

        Parameters
        ----------
        selector : BandwidthSelector
            A fitted selector, such as an estimator's ``selector_``.
        bandwidths : array-like, default=None
            Where to evaluate. None means the curve that was searched.
        name : str, default=None
            The label in the legend. None means the selector's class.
        ax : matplotlib Axes, default=None
            Where to draw, to overlay criteria.
        **kwargs
            Passed to matplotlib's ``plot``.

        Returns
        -------
        CriterionDisplay
            The display.
        """
        if not isinstance(selector, BandwidthSelector):
            raise TypeError(
                f"Expected a fitted BandwidthSelector; got {type(selector).__name__}. "
                "An estimator has one as selector_, unless its bandwidth is a number "
                "or a rule."
            )
        fitted_estimate(selector).as_univariate("CriterionDisplay")
        grid = selector.bandwidths_
        values = selector.criterion_values_
        if bandwidths is not None:
            grid = np.unique(check_bandwidths(bandwidths, "bandwidths"))
            values = selector.criterion(grid)
        name = name or name_of(selector)
        chosen = selector.bandwidth_, float(selector.criterion_value_)
        display = cls(grid, values, *chosen, name=name, fell_back=selector.fell_back_)
        return display.plot(ax, **kwargs)

    def plot(self, ax: "Axes | None" = None, **kwargs: Any) -> Self:
        """Draw on `ax`, or on a new figure. Keywords go to matplotlib's ``plot``."""
        ax = get_axes(ax)

        self.ax_ = ax
        self.figure_ = ax.figure
        earlier = ax.get_ylim() if ax.lines else ()
        source = " has no optimum; plug-in" if self.fell_back else ","
        label = f"{self.name}{source} h = {self.bandwidth:.3g}"
        (self.line_,) = ax.plot(
            self.bandwidths, self.values, **{"label": label, **kwargs}
        )
        (self.marker_,) = ax.plot(
            self.bandwidth,
            self.value,
            "x" if self.fell_back else "o",
            color=self.line_.get_color(),
        )
        ax.set(xscale="log", xlabel="Bandwidth $h$", ylabel="Criterion")
        label_bandwidths(ax.xaxis)
        if view := self._view():
            ax.set_ylim(min(view + earlier), max(view + earlier))
        show_legend(ax)
        return self

    def _view(self) -> tuple[float, ...]:
        """Limits that keep the optimum visible if a criterion explodes at small h."""
        finite = np.isfinite(self.values)
        near = np.append(
            self.values[finite & (self.bandwidths >= 0.8 * self.bandwidth)], self.value
        )
        if not np.isfinite(self.value) or np.ptp(near) == 0:
            return ()
        room = 2 * np.ptp(near)
        everything = np.append(self.values[finite], self.value)
        low, high = np.clip(
            [everything.min(), everything.max()], near.min() - room, near.max() + room
        )
        return low - (high - low) / 20, high + (high - low) / 20


def name_of(selector: BandwidthSelector) -> str:
    return f"{type(selector).__name__}{getattr(selector, 'which', '')}"
