"""The display of an estimate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._estimate.band import confidence_band
from .._estimate.core import check_kernel_order
from .._estimate.storage import fitted_estimate, read_queries
from .._methods import DensityEstimator
from .._parameters import check_order
from .._typing import Array, Order
from ._axes import get_axes, order_label, show_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONTOUR_POINTS = 121  # about 4 pixels apart
_ARROW_STEP = 6  # 21 arrows to a side
_MAX_RUG = 2000  # more would only overprint
_NOT_DRAWN: Any = None


class DensityDerivativeDisplay:
    """An estimate: a curve for one feature, contours and arrows for two.

    Make one with :meth:`from_estimator`.

    Parameters
    ----------
    grid : ndarray of shape (m,) or (m, m, 2)
        Where the estimate was evaluated.
    values : ndarray of shape (m,) or (m, m)
        The estimate.
    deriv_order : int or tuple of int, default=0
        The order of `values`.
    name : str or None, default=None
        The label in the legend.
    feature_names : sequence of str, default=("x", "y")
        The labels of the axes.
    true_values : ndarray or None, default=None
        The true curve, shaped as `values`.
    band : tuple of ndarray or None, default=None
        The lower and upper edges of a band.
    modes : ndarray of shape (n_modes, n_features) or None, default=None
        Modes to mark.
    rug : ndarray of shape (n, n_features) or None, default=None
        Data to mark.
    gradient : ndarray of shape (m, m, 2) or None, default=None
        The gradient, for arrows.

    Attributes
    ----------
    ax_, figure_
        The matplotlib axes and figure.
    line_, contour_, true_line_, band_, modes_, rug_, quiver_
        The matplotlib artists; None for those that were not drawn.
    """

    def __init__(
        self,
        grid: Array,
        values: Array,
        deriv_order: Order = 0,
        *,
        name: str | None = None,
        feature_names: Sequence[str] = ("x", "y"),
        true_values: Array | None = None,
        band: tuple[Array, Array] | None = None,
        modes: Array | None = None,
        rug: Array | None = None,
        gradient: Array | None = None,
    ) -> None:
        self.grid, self.values, self.deriv_order = grid, values, deriv_order
        self.name = name
        self.feature_names = feature_names
        self.true_values = true_values
        self.band, self.modes, self.rug, self.gradient = band, modes, rug, gradient

    @classmethod
    def from_estimator(
        cls,
        estimator: DensityEstimator,
        X: ArrayLike | None = None,
        *,
        deriv_order: Order | None = None,
        true_curve: Callable[[Array], ArrayLike] | None = None,
        band: bool | float = False,
        modes: bool = False,
        rug: bool = False,
        gradient: bool = False,
        name: str | None = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Draw an estimator that was fitted on one or two features.

        Parameters
        ----------
        estimator : KernelDensityDerivative or AdaptiveKernelDensity
            A fitted estimator.
        X : array-like, default=None
            The points of the curve; for two features, points that span the box to
            draw. None means the estimator's grid.
        deriv_order : int or tuple of int, default=None
            None means the estimator's. For two features, 1 draws the density's contours
            with gradient arrows, and a tuple the contours of that partial.
        true_curve : callable, default=None
            Maps points to the true values, which are drawn dashed.
        band : bool or float, default=False
            Add the pointwise confidence band, at this level; True means 0.95.
        modes : bool, default=False
            Mark the modes of the density.
        rug : bool, default=False
            Mark the data; of a long sample, 2,000 evenly spaced rows.
        gradient : bool, default=False
            For two features, add gradient arrows.
        name : str, default=None
            The label in the legend. None gives the bandwidth.
        ax : matplotlib Axes, default=None
            Where to draw, to overlay estimates.
        **kwargs
            Passed to matplotlib's ``plot`` or ``contour``.

        Returns
        -------
        DensityDerivativeDisplay
            The display.
        """
        if not isinstance(estimator, DensityEstimator):
            raise TypeError(
                f"Expected a KernelDensityDerivative; got {type(estimator).__name__}. "
                "Pass a Pipeline's last step, or a search's best_estimator_."
            )
        estimate = fitted_estimate(estimator)
        d = estimate.n_features
        order = estimate.order if deriv_order is None else check_order(deriv_order, d)
        if d == 2 and order == 1:
            order, gradient = 0, True
        if d > 2 or (d == 2 and isinstance(order, int) and order > 1):
            raise ValueError(
                "Only one or two features can be drawn, and with two only order 0, "
                "order 1 or a tuple such as deriv_order=(2, 0). Fit fewer columns, or "
                "pass a tuple."
            )
        check_kernel_order(estimate.kernel, order)
        grid = _grid(estimator, X)
        points, shape = grid.reshape(-1, d), grid.shape[:d]
        extras: dict[str, Any] = {}
        if true_curve is not None:
            extras["true_values"] = np.reshape(
                true_curve(points if d == 2 else grid), shape
            )
        if band:
            estimate.require_one_feature("band")
            level = 0.95 if isinstance(band, bool | np.bool_) else band
            extras["band"] = confidence_band(
                replace(estimate, order=order), points, level, False, None
            )
        if modes:
            extras["modes"] = estimator.modes().reshape(-1, d)
        if rug:
            data = estimate.sample.rows.sorted.X
            extras["rug"] = data[
                np.linspace(0, len(data) - 1, min(len(data), _MAX_RUG)).astype(int)
            ]
        if gradient and d == 2:
            check_kernel_order(estimate.kernel, 1)
            extras["gradient"] = estimate.derivative(points, 1).reshape(grid.shape)
        return cls(
            grid,
            estimate.derivative(points, order).reshape(shape),
            order,
            name=name or f"h = {np.ravel(estimator.bandwidth_)[0]:.3g}",
            feature_names=getattr(estimator, "feature_names_in_", ("x", "y")),
            **extras,
        ).plot(ax, **kwargs)

    def plot(self, ax: "Axes | None" = None, **kwargs: Any) -> Self:
        """Draw on `ax`, or on a new figure. Keywords go to ``plot`` or ``contour``."""
        ax = get_axes(ax)
        self.ax_, self.figure_ = ax, ax.figure
        self.line_ = self.contour_ = self.true_line_ = self.band_ = _NOT_DRAWN
        self.modes_ = self.rug_ = self.quiver_ = _NOT_DRAWN
        (self._plot_curve if self.grid.ndim == 1 else self._plot_contours)(ax, kwargs)
        show_legend(ax)
        return self

    def _plot_curve(self, ax: "Axes", kwargs: dict[str, Any]) -> None:
        if self.deriv_order:
            ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        (self.line_,) = ax.plot(
            self.grid, self.values, **{"label": self.name, **kwargs}
        )
        color = self.line_.get_color()
        if self.true_values is not None:
            (self.true_line_,) = ax.plot(
                self.grid, self.true_values, "k--", linewidth=1, label="true"
            )
        if self.band is not None:
            style: Any = {
                "color": color,
                "alpha": 0.2,
                "lw": 0,
                "label": "confidence band",
            }
            self.band_ = ax.fill_between(self.grid, *self.band, **style)
        if self.modes is not None:
            x = self.modes[(self.modes >= self.grid[0]) & (self.modes <= self.grid[-1])]
            heights = np.interp(x, self.grid, self.values)
            (self.modes_,) = ax.plot(
                x, heights, "o", color=color, markeredgecolor="k", label="modes"
            )
        if self.rug is not None:
            style = {
                "color": "0.3",
                "alpha": 0.4,
                "transform": ax.get_xaxis_transform(),
            }
            (self.rug_,) = ax.plot(
                self.rug, np.full(len(self.rug), 0.015), "|", **style
            )
        ax.set(xlabel=self.feature_names[0], ylabel=order_label(self.deriv_order))

    def _plot_contours(self, ax: "Axes", kwargs: dict[str, Any]) -> None:
        x, y = np.moveaxis(self.grid, -1, 0)
        if self.rug is not None:
            (self.rug_,) = ax.plot(
                *self.rug.T, ".", color="0.6", markersize=3, zorder=0
            )
        self.contour_ = ax.contour(x, y, self.values, **kwargs)
        ax.clabel(
            self.contour_, self.contour_.levels[1::2], fontsize="x-small", fmt="%.2g"
        )
        if self.true_values is not None:
            style: Any = {"colors": "k", "linestyles": "--", "linewidths": 0.7}
            levels = self.contour_.levels
            self.true_line_ = ax.contour(x, y, self.true_values, levels, **style)
        if self.gradient is not None:
            # Arrows cross the contours at right angles on screen, whatever the units.
            box = ax.get_window_extent()
            arrows = self.gradient * [np.ptp(x) / box.width, np.ptp(y) / box.height]
            arrows /= np.linalg.norm(arrows, axis=-1).max() or 1.0
            some = (slice(None, None, _ARROW_STEP),) * 2
            style = {"color": "0.25", "scale": 20, "width": 0.003, "minlength": 0}
            u, v = np.moveaxis(arrows[some], -1, 0)
            self.quiver_ = ax.quiver(x[some], y[some], u, v, **style)
        if self.modes is not None:
            (self.modes_,) = ax.plot(*self.modes.T, "w*", ms=12, mec="k", label="modes")
        ax.set(
            xlabel=self.feature_names[0],
            ylabel=self.feature_names[1],
            title=order_label(self.deriv_order),
        )


def _grid(estimator: DensityEstimator, X: ArrayLike | None) -> Array:
    if estimator.n_features_in_ == 1:
        return (
            estimator.grid() if X is None else np.sort(read_queries(estimator, X)[:, 0])
        )
    span = (
        fitted_estimate(estimator).extent(2)
        if X is None
        else read_queries(estimator, X)
    )
    axes = np.linspace(span.min(axis=0), span.max(axis=0), _CONTOUR_POINTS).T
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
