"""From an estimator's `bandwidth` parameter to numbers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from .._core.orders import total_order
from .._core.parameters import check_choice, check_per_feature, is_matrix
from .._core.typing import Array
from .._core.warnings import SmoothingWarning, warn
from ..kernels._bandwidth import Bandwidth
from ..kernels._base import rate
from ..kernels._reference import from_gaussian, normal_reference
from ._auto import AutoBandwidth
from ._base import BandwidthSelector, fit_selector, shaper_of
from ._cross_validation import BCV, CCV, MCV, TCV, UCV
from ._diagnostics import TIES, warn_if_many_false_modes, warn_if_mostly_spikes
from ._likelihood import MLCV
from ._multivariate.matrix import check_gaussian, checked_matrix, full_matrix
from ._plugin import AMISE
from ._problem import SelectionProblem
from ._score_matching import ScoreMatching
from ._scv import SCV
from ._sheather_jones import ImprovedSheatherJones, SheatherJones

_SELECTORS: dict[str, Callable[[], BandwidthSelector]] = {
    "auto": AutoBandwidth,
    "ucv": UCV,
    "bcv": BCV,
    "bcv1": BCV,
    "bcv2": partial(BCV, which=2),
    "ccv": CCV,
    "mcv": MCV,
    "tcv": TCV,
    "mlcv": MLCV,
    "amise": AMISE,
    "sj": SheatherJones,
    "isj": ImprovedSheatherJones,
    "scv": SCV,
    "score_matching": ScoreMatching,
}
_RULES = ("scott", "silverman")


def resolve_bandwidth(
    bandwidth: Any,
    problem: SelectionProblem,
    weight_kind: str,
    given: tuple[Any, Any] | None = None,
    is_full: bool = False,
) -> tuple[Bandwidth, BandwidthSelector | None]:
    """The bandwidth for a problem, and the fitted selector if there is one.

    `given` are the X and the weights that the problem's sample was read from.
    """
    d = problem.sample.n_features
    selector = selector_for(bandwidth)
    if selector is not None:
        if is_full and d > 1:
            choose = partial(
                fit_selector, selector, weight_kind=weight_kind, given=None
            )
            return full_matrix(problem, shaper_of(selector), choose), selector
        h = fit_selector(selector, problem, weight_kind, given)
        is_auto = isinstance(bandwidth, str) and isinstance(selector, AutoBandwidth)
        return Bandwidth(h, is_auto=is_auto), selector
    if isinstance(bandwidth, str):
        rule = partial(_rule_of_thumb, bandwidth.lower())
        if is_full and d > 1:
            return full_matrix(problem, None, rule), None
        return Bandwidth(rule(problem)), None
    if is_matrix(bandwidth):
        check_gaussian(problem.kernel)
        return Bandwidth.of_matrix(checked_matrix(bandwidth, d, is_full)), None
    return Bandwidth(check_per_feature(bandwidth, "bandwidth", d)), None


def selector_for(bandwidth: Any) -> BandwidthSelector | None:
    """A new selector; None for numbers and rules of thumb."""
    if isinstance(bandwidth, str):
        name = check_choice(bandwidth, "A bandwidth name", [*_SELECTORS, *_RULES])
        return None if name in _RULES else _SELECTORS[name]()
    if isinstance(bandwidth, type):
        raise ValueError(
            f"bandwidth must be an instance, not a class: use {bandwidth.__name__}()."
        )
    return clone(bandwidth) if isinstance(bandwidth, BandwidthSelector) else None


def check_without_data(bandwidth: Any, d: int, is_full: bool) -> None:
    """Refuse what no data could make a bandwidth of."""
    if is_matrix(bandwidth):
        checked_matrix(bandwidth, d, is_full)
    elif selector_for(bandwidth) is None and not isinstance(bandwidth, str):
        check_per_feature(bandwidth, "bandwidth", d)


def _rule_of_thumb(name: str, problem: SelectionProblem) -> Array:
    sample = problem.sample
    d = sample.n_features
    sample.check_selectable()
    factor = sample.n ** -rate(problem.deriv_order, d)
    if name == "silverman":
        factor = normal_reference(sample.n, problem.deriv_order, d)
    h = np.empty(d)
    for k in range(d):
        column = sample.unrolled(k)
        h[k] = factor * column.scale.scale
        if h[k] < column.ties.lowest(total_order(problem.deriv_order)):
            warn(
                SmoothingWarning,
                f"The {name} bandwidth is finer than the rounding of "
                f"{sample.column_names[k]}, so the estimate has a spike at each tied "
                "value. Use bandwidth='auto'.",
                sample.column_names[k],
                TIES,
            )
    return h * from_gaussian(problem.kernel, problem.deriv_order, d)


def warn_if_spiky(bandwidth: Any, problem: SelectionProblem, h: Array) -> None:
    """Warn if the estimate of any one feature has fallen apart."""
    h = h / from_gaussian(problem.kernel, 0)
    sample = problem.sample
    if isinstance(bandwidth, str | BandwidthSelector):
        for k in np.flatnonzero(np.ptp(sample.rows.extent, axis=0)):
            warn_if_many_false_modes(sample.unrolled(int(k)), h[k])
    elif sample.n_features == 1:
        warn_if_mostly_spikes(sample, h[0])
