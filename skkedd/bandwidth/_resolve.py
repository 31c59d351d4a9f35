"""From an estimator's `bandwidth` parameter to numbers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from .._estimate.orders import total_order
from .._parameters import check_choice, check_per_feature
from .._typing import Array
from .._warnings import warn
from ._auto import AutoBandwidth
from ._base import BandwidthSelector
from ._constants import conversion, from_gaussian, normal_reference, rate
from ._cross_validation import BCV, CCV, MCV, TCV, UCV
from ._likelihood import MLCV
from ._plugin import AMISE, SheatherJones
from ._scale import check_selectable, robust_scale
from ._strategies import Task
from ._ties import find_ties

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
}
_RULES = ("scott", "silverman")


def resolve_bandwidth(
    bandwidth: Any, X: Any, task: Task
) -> tuple[Array, BandwidthSelector | None]:
    """Return one bandwidth per feature, and the fitted selector if there is one."""
    d = task.sample.n_features
    if isinstance(bandwidth, str):
        name = check_choice(bandwidth, "A bandwidth name", [*_SELECTORS, *_RULES])
        if name in _RULES:
            return _rule_of_thumb(name, task), None
        selector = _SELECTORS[name]()
    elif isinstance(bandwidth, BandwidthSelector):
        selector = clone(bandwidth)
    elif isinstance(bandwidth, type):
        raise ValueError(
            f"bandwidth must be an instance, not a class: use {bandwidth.__name__}()."
        )
    else:
        return check_per_feature(bandwidth, "bandwidth", d), None
    selector._fit_within(X, task)
    order = selector.deriv_order_ if selector._follows_order else 0
    return selector._estimate.h * conversion(
        selector.kernel_, task.kernel, order, d
    ), selector


def _rule_of_thumb(name: str, task: Task) -> Array:
    sample, d = task.sample, task.sample.n_features
    check_selectable(sample)
    factor = sample.n ** -rate(task.order, d)
    if name == "silverman":
        factor = normal_reference(sample.n, task.order, d)
    h = np.empty(d)
    for k in range(d):
        column = sample.column(k)
        h[k] = factor * robust_scale(column).scale
        if h[k] < 0.7 * find_ties(column).floor(total_order(task.order)):
            warn(
                f"The {name} bandwidth is finer than the rounding of "
                f"{sample.labels[k]}, so the estimate has a spike at each tied value. "
                "Use bandwidth='auto'."
            )
    return h * from_gaussian(task.kernel, task.order, d)
