"""The display of an estimate."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from .._adaptive import AdaptiveKernelDensity
from .._base import DensityEstimator
from .._core.typing import Array, Order
from .._kde import KernelDensityDerivative
from .._storage import StorableDisplay
from .._tables.density import TabularKernelDensity
from ._axes import (
    add_note,
    get_axes,
    limits_in_use,
    show_legend,
    show_view,
    use_date_axes,
    use_log_scales,
)
from ._drawing import draw_contours, draw_curve, draw_features, draw_groups
from ._groups import GroupedData
from ._layout import SHARES
from ._masses import PointMasses
from ._picture import Wishes, check_is_density, picture, subject_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOT_DRAWN: Any = None


class DensityDerivativeDisplay(StorableDisplay):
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
    point_masses : tuple of ndarray or None, default=None
        The values with a probability of their own. It has the arrays ``features``,
        ``values``, ``shares`` and, for two features, ``spans`` along the other one.
    slope_region, curvature_region : ndarray of bool or None, default=None
        Shaped as `values`: where the slope or the curvature is significant.
    ridge : ndarray of shape (n, 2) or None, default=None
        Points on the ridges.

    Attributes
    ----------
    ax_, figure_
        The matplotlib axes and figure.
    line_, contour_, fill_, true_line_, band_, modes_, significant_modes_, rug_, quiver_
        The matplotlib artists; None for those that were not drawn.
    slope_region_, curvature_region_, ridge_
        The shaded regions and the points of the ridges, or None.
    point_masses_
        The bars or lines of the point masses, or None.
    groups_ : dict
        From :meth:`from_data`, the display of each group.
    """

    groups_: dict[Any, Any]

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
        point_masses: PointMasses | None = None,
        slope_region: Array | None = None,
        curvature_region: Array | None = None,
        ridge: Array | None = None,
    ) -> None:
        self.slope_region = slope_region
        self.curvature_region = curvature_region
        self.ridge = ridge
        self.point_masses = point_masses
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
        significant_slope: bool = False,
        significant_curvature: bool = False,
        ridge: bool = False,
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
            numeric column, and its point masses are drawn as bars.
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
        modes : bool, "significant" or "all", default=False
            Mark the modes of the density that are significant at 0.95. "all" adds the
            others, as hollow marks.
        rug : bool, default=False
            Mark the data; of a long sample, 2,000 evenly spaced rows.
        gradient : bool, default=False
            For two features, add gradient arrows.
        significant_slope, significant_curvature : bool, default=False
            Shade where the estimator's methods of these names say True, at 0.95.
        ridge : bool, default=False
            For two features, mark where `project_to_ridge` takes the rows that lie
            within the contour of 90% of the mass.
        fill : bool, default=False
            Fill the curve, or the contours.
        shares : array-like, default=(0.25, 0.5, 0.75, 0.95)
            The shares of the mass that the contours of a density enclose.
        name : str, default=None
            The label in the legend. None gives the selector and the bandwidth.
        ax : matplotlib Axes, default=None
            Where to draw, to overlay estimates.
        **kwargs
            Passed to matplotlib's ``plot`` or ``contour``.

        Returns
        -------
        DensityDerivativeDisplay
            The display.
        """
        subject = subject_of(estimator)
        wishes = Wishes(
            shares,
            modes,
            rug,
            X,
            deriv_order,
            true_curve,
            band,
            gradient,
            significant_slope,
            significant_curvature,
            ridge,
        )
        return cls(
            **picture(subject, wishes),
            fill=fill,
            name=name or subject.label,
            feature_names=getattr(estimator, "feature_names_in_", ("x", "y")),
        ).plot(ax, **kwargs)

    @classmethod
    def from_data(
        cls,
        X: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        estimator: DensityEstimator | TabularKernelDensity | None = None,
        sample_weight: ArrayLike | None = None,
        rug: bool = False,
        fill: bool = False,
        log: bool | Sequence[bool] = False,
        modes: bool | str = True,
        bounds: Any = None,
        shares: ArrayLike = SHARES,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Fit a density to one or two columns, and draw it.

        A value that many rows share, such as an income of zero, is drawn as a bar with
        its share of the rows. The curve then holds the rest of the mass.

        Parameters
        ----------
        X : array-like of shape (n_samples,) or (n_samples, 2)
            Numbers, dates or durations. Rows with a missing value are left out, with a
            note.
        groups : array-like of shape (n_samples,), default=None
            Labels. Each group gets a density of its own, which integrates to 1. A group
            with too few values is left out, with a note.
        estimator : estimator, default=None
            It is cloned and fitted for each group, and drawn at its ``deriv_order``.
            With `log`, it sees logarithms to the base 10. None means
            :class:`~skkedd.AdaptiveKernelDensity`.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or relative weights.
        rug : bool, default=False
            Mark the data; of a long sample, 2,000 rows.
        fill : bool, default=False
            Fill the curve, or the contours.
        log : bool or pair of bool, default=False
            Use a logarithmic axis, and draw the density per decade.
        modes : bool, "significant" or "all", default=True
            As in :meth:`from_estimator`.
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
        if estimator is not None:
            check_is_density(estimator)
        data = GroupedData(X, groups, sample_weight, log, bounds, estimator)
        displays = {
            label: cls(**parts, fill=fill)
            for label, parts in data.pictures(Wishes(shares, modes, rug)).items()
        }
        ax = get_axes(ax)
        use_log_scales(ax, data.log)
        if groups is None:
            displays[""].plot(ax, **kwargs)
        else:
            draw_groups(list(displays.values()), ax, kwargs)
        use_date_axes(ax, data.zones)
        if data.log.tolist() == [True]:
            ax.set_ylabel(f"{ax.get_ylabel()} per decade")
        if data.is_date == [True]:
            ax.set_ylabel(f"{ax.get_ylabel()} per day")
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
        self.quiver_ = self.fill_ = self.point_masses_ = _NOT_DRAWN
        self.slope_region_ = self.curvature_region_ = self.ridge_ = _NOT_DRAWN
        earlier = limits_in_use(ax)
        (draw_curve if self.grid.ndim == 1 else draw_contours)(self, ax, kwargs)
        draw_features(self, ax)
        if self.view is not None:
            show_view(ax, self.view, earlier)
        add_note(ax, self.note)
        show_legend(ax)
        return self


def _refuse_estimator_parameters(kwargs: dict[str, Any]) -> None:
    """matplotlib would only say that it does not know them."""
    for kind in AdaptiveKernelDensity, KernelDensityDerivative:
        for name in sorted(kwargs.keys() & kind().get_params().keys()):
            raise TypeError(
                f"{name} is a parameter of the estimator, and from_data passes its "
                "keywords to matplotlib. Pass "
                f"estimator={kind.__name__}({name}={kwargs[name]!r})."
            )
