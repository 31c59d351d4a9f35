"""From an estimator's `bandwidth` parameter to numbers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from .._model.orders import total_order
from .._parameters import check_choice, check_per_feature
from .._select.line.spikes import (
    warn_if_many_false_modes,
    warn_if_mostly_spikes,
)
from .._select.reference import from_gaussian, normal_reference, rate
from .._select.task import Task
from .._typing import Array
from .._warnings import warn
from ._auto import AutoBandwidth
from ._base import BandwidthSelector, fit_within
from ._cross_validation import BCV, CCV, MCV, TCV
from ._likelihood import MLCV
from ._plugin import AMISE
from ._sheather_jones import SheatherJones
from ._ucv import UCV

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
    bandwidth: Any, task: Task, X: Any, sample_weight: Any, weight_kind: str
) -> tuple[Array, BandwidthSelector | None]:
    """Return one bandwidth per feature, and the fitted selector if there is one."""
    if selector := selector_for(bandwidth):
        return fit_within(selector, task, X, sample_weight, weight_kind), selector
    if isinstance(bandwidth, str):
        return _rule_of_thumb(bandwidth.lower(), task), None
    return check_per_feature(bandwidth, "bandwidth", task.sample.n_features), None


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


def _rule_of_thumb(name: str, task: Task) -> Array:
    sample = task.sample
    d = sample.n_features
    sample.check_selectable()
    factor = sample.n ** -rate(task.order, d)
    if name == "silverman":
        factor = normal_reference(sample.n, task.order, d)
    h = np.empty(d)
    for k in range(d):
        column = sample.column(k).unrolled()
        h[k] = factor * column.scale.scale
        if h[k] < column.ties.lowest(total_order(task.order)):
            warn(
                f"The {name} bandwidth is finer than the rounding of "
                f"{sample.column_names[k]}, so the estimate has a spike at each tied "
                "value. Use bandwidth='auto'.",
                sample.column_names[k],
                "ties",
            )
    return h * from_gaussian(task.kernel, task.order, d)


def review_result(bandwidth: Any, task: Task, h: Array) -> None:
    """Warn if the estimate of any one feature has fallen apart."""
    h = h / from_gaussian(task.kernel, 0)
    sample = task.sample
    if isinstance(bandwidth, str | BandwidthSelector):
        for k in np.flatnonzero(np.ptp(sample.rows.extent, axis=0)):
            warn_if_many_false_modes(sample.column(int(k)).unrolled(), h[k])
    elif sample.n_features == 1:
        warn_if_mostly_spikes(sample, h[0])
