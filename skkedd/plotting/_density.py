"""The display of an estimate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._adaptive_density import AdaptiveKernelDensity
from .._base import fitted_estimate, read_queries
from .._data.thinning import thinned
from .._density import KernelDensityDerivative
from .._input import read_vector
from .._methods import DensityEstimator
from .._model.density import Density
from .._model.orders import highest_order
from .._parameters import check_order
from .._queries.band import confidence_band
from .._tabular_density import TabularKernelDensity
from .._tabular_questions import curve_to_draw
from .._typing import Array, Order
from ..kernels._base import check_kernel_order
from ._axes import (
    add_note,
    get_axes,
    limits_in_use,
    show_legend,
    show_view,
    use_date_axes,
    use_log_scales,
)
from ._drawing import draw_contours, draw_curve, draw_groups
from ._groups import GroupedData
from ._layout import SHARES, are_worth_showing, layout, marked_modes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_RUG = 2000  # more would only overprint
_NOT_DRAWN: Any = None


class DensityDerivativeDisplay:
    """An estimate: a curve for one feature, contours and arrows for two.

    Make one with :meth:`from_data` or :meth:`from_estimator`.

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
    significant : ndarray of shape (n_modes,) or None, default=None
        Which modes to mark as significant.
    view : ndarray of shape (2, n_features) or None, default=None
        The lower and upper limits of the axes.
    note : str, default=""
        Written in a corner, to say which rows are not shown.
    levels : dict or None, default=None
        For each share of the mass, the density whose contour encloses it.
    fill : bool, default=False
        Whether to fill the curve or the contours.

    Attributes
    ----------
    ax_, figure_
        The matplotlib axes and figure.
    line_, contour_, fill_, true_line_, band_, modes_, significant_modes_, rug_, quiver_
        The matplotlib artists; None for those that were not drawn.
    groups_ : dict
        From :meth:`from_data`, the display of each group.
    """

    groups_: dict[Any, Any]
    # For displays that were stored before these existed.
    significant = view = levels = _NOT_DRAWN
    note = ""
    fill = False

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
        significant: Array | None = None,
        view: Array | None = None,
        note: str = "",
        levels: dict[float, float] | None = None,
        fill: bool = False,
    ) -> None:
        self.significant = significant
        self.view = view
        self.note = note
        self.levels = levels
        self.fill = fill
        self.grid = grid
        self.values = values
        self.deriv_order = deriv_order
        self.name = name
        self.feature_names = feature_names
        self.true_values = true_values
        self.band = band
        self.modes = modes
        self.rug = rug
        self.gradient = gradient

    @classmethod
    def from_estimator(
        cls,
        estimator: DensityEstimator | TabularKernelDensity,
        X: ArrayLike | None = None,
        *,
        deriv_order: Order | None = None,
        true_curve: Callable[[Array], ArrayLike] | None = None,
        band: bool | float = False,
        modes: bool | str = False,
        rug: bool = False,
        gradient: bool = False,
        fill: bool = False,
        shares: ArrayLike = SHARES,
        name: str | None = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Draw an estimator that was fitted on one or two features.

        Parameters
        ----------
        estimator : estimator
            A fitted density. A :class:`~skkedd.TabularKernelDensity` must have one
            numeric column, and its point masses are named in a note.
        X : array-like, default=None
            The points of the curve; for two features, points that span the box to
            draw. None means points that resolve every peak, and a view of the bulk.
        deriv_order : int or tuple of int, default=None
            None means the estimator's. For two features, 1 draws the density's contours
            with gradient arrows, and a tuple the contours of that partial.
        true_curve : callable, default=None
            Maps points to the true values, which are drawn dashed.
        band : bool or float, default=False
            Add the pointwise confidence band, at this level; True means 0.95.
        modes : bool or "significant", default=False
            Mark the modes of the density, and fill those that are significant at 0.95.
            "significant" marks only those, as True does with `groups`.
        rug : bool, default=False
            Mark the data; of a long sample, 2,000 evenly spaced rows.
        gradient : bool, default=False
            For two features, add gradient arrows.
        fill : bool, default=False
            Fill the curve, or the contours.
        shares : array-like, default=(0.25, 0.5, 0.75, 0.95)
            The shares of the mass that the contours of a density enclose.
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
        estimate, read, label, note = _subject(estimator)
        d = estimate.n_features
        order = estimate.order if deriv_order is None else check_order(deriv_order, d)
        if d == 2 and order == 1:
            order = 0
            gradient = True
        if d > 2 or (d == 2 and isinstance(order, int) and order > 1):
            raise ValueError(
                "Only one or two features can be drawn, and with two only order 0, "
                "order 1 or a tuple such as deriv_order=(2, 0). Fit fewer columns, or "
                "pass a tuple."
            )
        check_kernel_order(estimate.kernel, highest_order(order))
        queries = None if X is None else read(X)
        extras = layout(estimate, order, queries, shares)
        extras["note"] = "; ".join(filter(None, [note, extras.get("note")]))
        points = extras["grid"].reshape(-1, d)
        shape = extras["grid"].shape[:d]
        if true_curve is not None:
            extras["true_values"] = np.reshape(
                true_curve(points if d == 2 else points[:, 0]), shape
            )
        if band:
            line = estimate.on_a_line("band")
            level = 0.95 if isinstance(band, bool | np.bool_) else band
            extras["band"] = confidence_band(
                replace(line, order=order), points, level, False, None
            )
        extras |= marked_modes(estimate, modes)
        if rug:
            rows = estimate.sample.rows
            if not (is_shown := are_worth_showing(rows)).all():
                rows = rows.take(is_shown)
            extras["rug"] = thinned(rows.sorted, _MAX_RUG).X
        if gradient and d == 2:
            check_kernel_order(estimate.kernel, 1)
            extras["gradient"] = estimate.derivative(points, 1).reshape(*shape, 2)
        return cls(
            values=estimate.derivative(points, order).reshape(shape),
            deriv_order=order,
            fill=fill,
            name=name or label,
            feature_names=getattr(estimator, "feature_names_in_", ("x", "y")),
            **extras,
        ).plot(ax, **kwargs)

    @classmethod
    def from_data(
        cls,
        X: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        fill: bool = False,
        log: bool | Sequence[bool] = False,
        modes: bool | str = True,
        bounds: Any = None,
        shares: ArrayLike = SHARES,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Fit :class:`~skkedd.AdaptiveKernelDensity`, and draw its density.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, 2)
            Numbers, dates or durations. Rows with a missing value are left out, with a
            note.
        groups : array-like of shape (n_samples,), default=None
            Labels. Each group gets a density of its own, which integrates to 1. A group
            with too few values is left out, with a note.
        fill : bool, default=False
            Fill the curve, or the contours.
        log : bool or pair of bool, default=False
            Use a logarithmic axis, and draw the density per decade.
        modes : bool or "significant", default=True
            Mark the modes, and fill those that are significant at 0.95.
            "significant" marks only those, as True does with `groups`.
        bounds : default=None
            As for the estimator, in the units of the data.
        shares : array-like, default=(0.25, 0.5, 0.75, 0.95)
            The shares of the mass that the contours enclose.
        ax : matplotlib Axes, default=None
            Where to draw.
        **kwargs
            Passed to matplotlib's ``plot`` or ``contour``. With `groups`, ``colors``
            has one colour for all, or one for each.

        Returns
        -------
        DensityDerivativeDisplay
            That of the first group; ``groups_`` has them all.
        """
        _refuse_estimator_parameters(kwargs)
        data = GroupedData(X, groups, log, bounds)
        if groups is not None and modes is True:
            modes = "significant"  # every ripple of every group would be too many marks
        displays = {
            label: cls(**parts, fill=fill)
            for label, parts in data.pictures(shares, modes).items()
        }
        ax = get_axes(ax)
        use_log_scales(ax, data.log)
        if groups is None:
            displays[""].plot(ax, **kwargs)
        else:
            draw_groups(list(displays.values()), ax, kwargs)
        use_date_axes(ax, data.is_date)
        if data.log.tolist() == [True]:
            ax.set_ylabel("Density per decade")
        if data.is_date == [True]:
            ax.set_ylabel("Density per day")
        show_legend(ax)
        first = next(iter(displays.values()))
        first.groups_ = displays
        return first

    def plot(self, ax: "Axes | None" = None, **kwargs: Any) -> Self:
        """Draw on `ax`, or on a new figure. Keywords go to ``plot`` or ``contour``."""
        ax = get_axes(ax)
        self.ax_ = ax
        self.figure_ = ax.figure
        self.line_ = self.contour_ = self.true_line_ = self.band_ = _NOT_DRAWN
        self.modes_ = self.significant_modes_ = self.rug_ = _NOT_DRAWN
        self.quiver_ = self.fill_ = _NOT_DRAWN
        earlier = limits_in_use(ax)
        (draw_curve if self.grid.ndim == 1 else draw_contours)(self, ax, kwargs)
        if self.view is not None:
            show_view(ax, self.view, earlier)
        add_note(ax, self.note)
        show_legend(ax)
        return self


def _subject(estimator: Any) -> tuple[Density, Callable[[Any], Array], str | None, str]:
    """Its density, a reader of points for it, its default label, and a note."""
    if isinstance(estimator, TabularKernelDensity):
        curve, note = curve_to_draw(estimator)
        return curve, lambda X: read_vector(X, "X")[:, None], None, note
    if not isinstance(estimator, DensityEstimator):
        raise TypeError(
            f"Expected a KernelDensityDerivative; got {type(estimator).__name__}. "
            "Pass a Pipeline's last step, or a search's best_estimator_."
        )
    estimate = fitted_estimate(estimator)
    label = f"h = {np.ravel(estimator.bandwidth_)[0]:.3g}"
    return estimate, partial(read_queries, estimator), label, ""


def _refuse_estimator_parameters(kwargs: dict[str, Any]) -> None:
    """matplotlib would only say that it does not know them."""
    for kind in AdaptiveKernelDensity, KernelDensityDerivative:
        for name in sorted(kwargs.keys() & kind().get_params().keys()):
            raise TypeError(
                f"{name} is a parameter of the estimator, and from_data passes its "
                "keywords to matplotlib. Use DensityDerivativeDisplay.from_estimator("
                f"{kind.__name__}({name}={kwargs[name]!r}).fit(X))."
            )
