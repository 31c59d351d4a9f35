"""From a fitted estimator to the arguments of its DensityDerivativeDisplay."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import DensityEstimator
from .._core.parameters import check_order
from .._core.typing import Array, Order
from .._data.reader import read_vector
from .._data.thinning import thinned
from .._density.density import Density
from .._density.plain import PlainEstimate
from .._density.queries import fitted_estimate, read_queries
from .._density.regions import density_levels
from .._inference.band import confidence_band
from .._inference.ridges import project_to_ridge
from .._inference.significance import are_significant_at
from .._tables.density import TabularKernelDensity
from .._tables.density.questions import curve_to_draw
from ..kernels._base import check_kernel_order
from ._criterion import name_of
from ._layout import are_worth_showing, layout, marked_modes
from ._masses import PointMasses

_MAX_RUG = 2000  # more would only overprint
_RIDGE_SHARE = 0.9  # of the mass, within whose contour a ridge is drawn
_MARGIN = 0.03  # of the view, so that the frame does not hide a point mass


class Subject(NamedTuple):
    estimate: Density
    read: Callable[[Any], Array]  # from the user's points to queries
    label: str | None
    masses: PointMasses | None = None
    smooth_share: float = 1.0  # by which the estimate is multiplied


class Wishes(NamedTuple):
    """The arguments of `from_estimator` that say what to compute."""

    shares: ArrayLike
    modes: bool | str
    rug: bool
    X: ArrayLike | None = None
    deriv_order: Order | None = None
    true_curve: Callable[[Array], ArrayLike] | None = None
    band: bool | float = False
    gradient: bool = False
    significant_slope: bool = False
    significant_curvature: bool = False
    ridge: bool = False


def subject_of(estimator: Any) -> Subject:
    if isinstance(estimator, TabularKernelDensity):
        curve, values, shares = curve_to_draw(estimator)
        masses = PointMasses.as_univariate(values, shares) if len(values) else None
        return Subject(curve, lambda X: read_vector(X, "X")[:, None], None, masses)
    check_is_density(estimator)
    estimate = fitted_estimate(estimator)
    label = f"h = {np.ravel(estimator.bandwidth_)[0]:.3g}"
    if (selector := getattr(estimator, "selector_", None)) is not None:
        label = f"{name_of(selector)}, {label}"
    if estimate.shared_bandwidth is None:
        label = "adaptive"
    return Subject(estimate, partial(read_queries, estimator), label)


def check_is_density(estimator: Any) -> None:
    if not isinstance(estimator, DensityEstimator | TabularKernelDensity):
        raise TypeError(
            "Expected a KernelDensityDerivative, an AdaptiveKernelDensity or a "
            f"TabularKernelDensity; got {type(estimator).__name__}. Pass a Pipeline's "
            "last step, or a search's best_estimator_."
        )


def picture(subject: Subject, wishes: Wishes) -> dict[str, Any]:
    estimate = subject.estimate
    d = estimate.n_features
    order, has_arrows = _what_to_draw(estimate, wishes)
    queries = None if wishes.X is None else subject.read(wishes.X)
    parts = layout(estimate, order, queries, wishes.shares)
    points = parts["grid"].reshape(-1, d)
    shape = parts["grid"].shape[:d]
    # Contours enclose shares of the smooth rows, so only a curve is scaled.
    scale = subject.smooth_share if d == 1 else 1.0
    parts["values"] = scale * estimate.derivative(points, order).reshape(shape)
    parts["deriv_order"] = order
    if wishes.true_curve is not None:
        true_values = wishes.true_curve(points if d == 2 else points[:, 0])
        parts["true_values"] = np.reshape(true_values, shape)
    if wishes.band:
        line = replace(estimate.as_univariate("band"), order=order)
        level = 0.95 if isinstance(wishes.band, bool | np.bool_) else wishes.band
        parts["band"] = confidence_band(
            line, points, level, simultaneous=False, random_state=None
        )
    if wishes.rug:
        rows = estimate.sample.rows
        if not (is_shown := are_worth_showing(rows)).all():
            rows = rows.take(is_shown)
        parts["rug"] = thinned(rows.sorted, _MAX_RUG).X
    if has_arrows:
        check_kernel_order(estimate.kernel, 1)
        parts["gradient"] = estimate.derivative(points, 1).reshape(*shape, 2)
    if wishes.significant_slope:
        parts["slope_region"] = _region(estimate, points, 1).reshape(shape)
    if wishes.significant_curvature:
        parts["curvature_region"] = _region(estimate, points, 2).reshape(shape)
    if wishes.ridge:
        parts["ridge"] = _ridge(estimate)
    if subject.masses:
        parts["point_masses"] = subject.masses
        if "view" in parts:
            parts["view"] = view_with(subject.masses, parts["view"])
    return parts | marked_modes(estimate, wishes.modes)


def _region(estimate: Density, points: Array, order: int) -> Array:
    if not isinstance(estimate, PlainEstimate):
        raise ValueError(
            "An adaptive estimate has no test of its slope or curvature, as its "
            "kernels depend on the same data. Use KernelDensityDerivative."
        )
    return are_significant_at(estimate, points, order, 0.95)


def _ridge(estimate: Density) -> Array:
    """Where the rows lead to, without the sparse tails, whose ridges are noise."""
    if estimate.n_features != 2:
        raise ValueError("A ridge needs two features. With one, use modes=True.")
    X = thinned(estimate.sample.rows.sorted, _MAX_RUG).X
    least = np.log(density_levels(estimate, np.array([_RIDGE_SHARE]))[0])
    return project_to_ridge(estimate, X[estimate.log_density(X) >= least], 1)


def picture_of_masses(masses: PointMasses, X: Array) -> dict[str, Any]:
    """For rows that leave too few others for a density."""
    d = X.shape[1]
    view = view_with(masses, np.array([X.min(axis=0), X.max(axis=0)]))
    grid = np.stack(np.meshgrid(*view.T, indexing="ij"), axis=-1)
    return {
        "grid": view[:, 0] if d == 1 else grid,
        "values": np.zeros((2,) * d),
        "view": view,
        "point_masses": masses,
    }


def view_with(masses: PointMasses, view: Array) -> Array:
    """A view of shape (2, d), widened to show the point masses."""
    view = view.copy()
    for k, ends in enumerate(view.T):
        values = masses.values[(masses.features == k) & np.isfinite(masses.values)]
        margin = _MARGIN * np.ptp([*ends, *values]) or 0.5
        ends[0] = np.min(values - margin, initial=ends[0])
        ends[1] = np.max(values + 2 * margin, initial=ends[1])  # with room for a label
    return view


def _what_to_draw(estimate: Density, wishes: Wishes) -> tuple[Order, bool]:
    """The order of the curve or the contours, and whether to add arrows."""
    d = estimate.n_features
    asked = wishes.deriv_order
    order = estimate.order if asked is None else check_order(asked, d)
    if d == 2 and order == 1:
        return 0, True
    if d > 2 or (d == 2 and isinstance(order, int) and order > 1):
        raise ValueError(
            "Only one or two features can be drawn, and with two only order 0, order 1 "
            "or a tuple such as deriv_order=(2, 0). Use marginal or "
            "PairDensityDisplay for more columns, or pass a tuple."
        )
    check_kernel_order(estimate.kernel, order)
    return order, wishes.gradient and d == 2
