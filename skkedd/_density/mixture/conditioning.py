"""Marginals and conditionals of Gaussian components, which are components again."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import chi2

from ..._core.typing import Array
from ..._core.warnings import FewRowsWarning, warn
from ..._data.sample import LOG_LEAST_SHARE
from ..._sums.multivariate.images import images_of_row
from ...kernels._bandwidth import Bandwidth
from .components import IMAGE_REACH, Components, MetCondition

# A condition is far from the data if no kernel would draw a value so far this often.
_FAR_CHANCE = 1e-6


class Condition(NamedTuple):
    given: list[int]  # features
    values: Array  # of those
    kept: list[int]  # the other features


class Conditional(NamedTuple):
    components: Components
    owners: Array  # the joint component that each comes from
    log_density: float  # of the given values


def conditional_components(components: Components, condition: Condition) -> Conditional:
    """Near a bound, the condition is met at each of its mirror images too."""
    known = components.marginal(condition.given)
    reach = IMAGE_REACH * known.all_sizes.max() * known.bandwidth.h + known.overhang
    images = images_of_row(known.support, reach, condition.values)
    return conditional_at_any(components, condition._replace(values=images), 0.0)


def conditional_at_any(
    components: Components, condition: Condition, log_factors: Array | float
) -> Conditional:
    """Given one of several points, whose values have the shape (n_points, n_given).

    At each point, a component is weighted by its density there, and its centre moves
    along its regression line. `log_factors` (n_points, n_components) weight it further.
    """
    given, points, kept = condition
    # (n_points, n_components, n_given)
    offsets = points[:, None] - components.points.X[:, given]
    logs = components.marginal(given).log_terms(offsets) + log_factors
    at, owners = np.nonzero(logs >= logs.max() + LOG_LEAST_SHARE)
    met = MetCondition(
        given, kept, owners, offsets[at, owners], softmax(logs[at, owners])
    )
    return Conditional(components.given(met), owners, logsumexp(logs))


def updated_shares(shares: Array, parts: Sequence[Conditional]) -> Array:
    """By Bayes' rule. A part with no weight left keeps a trace, for its logarithm."""
    logs = np.log(shares) + [part.log_density for part in parts]
    return np.maximum(softmax(logs), math.exp(LOG_LEAST_SHARE))


def local_bandwidth(typical: Bandwidth, n: float) -> Bandwidth:
    """That within which encoded rows, whose scale is 1, lie near a condition.

    The shrinkage lets a kernel be as wide as the data, and a far row then has a say.
    But it does not lie near, so this is at most the bandwidth of Scott's rule.
    """
    scott = n ** (-1 / (len(typical.h) + 4))
    return Bandwidth(np.minimum(typical.h, scott), typical.factor)


def squared_lengths(bandwidth: Bandwidth, offsets: Array) -> Array:
    """Those of rows of offsets, in bandwidths."""
    Z = bandwidth.whiten(offsets)
    return np.vecdot(Z, Z)


def warn_if_far(squares: Array, n_given: int, column_names: Iterable[str]) -> None:
    """`squares` are the rows' squared distances from the condition, in bandwidths."""
    if squares.min(initial=np.inf) > chi2.isf(_FAR_CHANCE, max(n_given, 1)):
        warn_of_far_condition(column_names)


def warn_of_far_condition(column_names: Iterable[str]) -> None:
    warn(
        FewRowsWarning,
        f"No row is near the condition on {' and '.join(column_names)}, so the "
        "conditional is an extrapolation. Choose values within the data, or give fewer "
        "columns.",
    )
