"""Scores on held-out data."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from .._core.arrays import ScaledSums, dot
from .._core.orders import highest_order, multiplicity, partials, total_order
from .._core.typing import Array, Partial
from .._core.warnings import DataWarning, one_warning_per_kind, warn
from .._data.sample import Sample
from ..kernels._one_sided import one_sided_kernel
from ..kernels._reference import from_gaussian, normal_reference
from .density import Density

# In bandwidths. A smaller step has less bias and a noisier score.
_DIFFERENCE_STEP = 0.25
# Ties win a search at its narrowest bandwidths. Few densities need one that is this
# many times below the normal reference.
_FAR_BELOW = 4


def held_out_score(estimate: Density, X: Array, weights: Array | None) -> float:
    """The total log-likelihood at order 0, and minus the risk above it."""
    if highest_order(estimate.order) > 0:
        return negative_risk(estimate, X, weights)
    if weights is None:
        return float(estimate.checked_log_density(X).sum())
    return dot(weights[weights > 0], estimate.checked_log_density(X[weights > 0]))


def negative_risk(estimate: Density, X: Array, weights: Array | None) -> float:
    """2 (-1)^r mean f^(2r)(X) - integral (f^(r))^2, summed over the partials."""
    _check_no_boundary_terms(estimate, highest_order(estimate.order))
    X, weights = _held_out(estimate, X, weights, total_order(estimate.order))
    sign = (-1) ** total_order(estimate.order)
    wanted = partials(estimate.order, estimate.n_features)
    terms = 2 * sign * weights @ _doubled_derivatives(estimate, X, wanted)
    terms += [2 * sign * _boundary_terms(estimate, X, weights, p) for p in wanted]
    terms -= estimate.squared_integrals(wanted)
    terms *= [multiplicity(partial, estimate.order) for partial in wanted]
    doubled = [tuple(2 * k for k in partial) for partial in wanted]
    terms = estimate.in_data_units(
        ScaledSums(terms[None], np.full(1, estimate.log_kernel_peak)), doubled
    )
    return sum(terms[0].tolist())


def hyvarinen_loss(estimate: Density, X: Array, weights: Array | None) -> float:
    """The mean of Laplacian f / f - |gradient f / f|^2 / 2."""
    if estimate.kernel.is_compact:
        raise ValueError(
            "Hyvärinen's loss needs a density that is nowhere zero. Use "
            f"kernel='gaussian' in place of {estimate.kernel.name!r}."
        )
    X, weights = _held_out(estimate, X, weights, 1)
    firsts = partials(1, estimate.n_features)
    seconds = [tuple(2 * k for k in partial) for partial in firsts]
    slopes, curvatures = np.hsplit(estimate.over_density(X, firsts + seconds), 2)
    by_feature = weights @ (curvatures - slopes**2 / 2)
    for k, partial in enumerate(firsts):
        for on_bound, shares in _at_bounds(estimate, X, weights, k):
            by_feature[k] += shares @ estimate.over_density(on_bound, [partial])[:, 0]
    return float(np.sum(by_feature / estimate.units / estimate.units))


def _held_out(
    estimate: Density, X: Array, weights: Array | None, r: int
) -> tuple[Array, Array]:
    """The rows inside the bounds that have weight, and their shares of all the weight.

    A rounded value that equals a fitted one would reward ever narrower kernels. Under
    kernels that show the rounding, the values are spread over their steps.
    """
    weights = np.ones(len(X)) if weights is None else weights / weights.max()
    inside, X = estimate.support.inside(X)
    weights = weights[inside] / weights.sum()
    X = X[weights > 0]
    if (bandwidth := estimate.shared_bandwidth) is None:
        return X, weights[weights > 0]
    h = bandwidth.h / from_gaussian(estimate.kernel, r)
    with one_warning_per_kind():
        for k in np.flatnonzero(~estimate.sample.is_constant).tolist():
            column = estimate.sample.column(k).unrolled()
            _warn_if_copies_decide(column, r, h[k], bandwidth.h[k] / h[k])
            if h[k] < column.ties.floor(r):
                # Multiples of the golden ratio cover a step more evenly than draws do.
                ranks = np.argsort(np.argsort(X[:, k], kind="stable"))
                offsets = ranks * (math.sqrt(5) - 1) / 2 % 1 - 0.5
                X[:, k] += offsets * np.interp(X[:, k], *column.ties.steps)
    return estimate.support.fold(X), weights[weights > 0]


def _warn_if_copies_decide(column: Sample, r: int, h: float, factor: float) -> None:
    """h is the Gaussian's bandwidth, and `factor` converts it to the kernel's."""
    if not column.ties.are_notable:
        return
    least = column.scale.scale * normal_reference(column.n, r) / _FAR_BELOW
    if h < least:
        name = column.column_names[0]
        warn(
            DataWarning,
            f"Tied values in {name} (repeated rows or a point mass) inflate the score "
            f"of bandwidths below about {factor * least:.2g}, so a search may pick a "
            "row of spikes. Leave those out of it, or use bandwidth='auto'.",
            name,
        )


def _at_bounds(
    estimate: Density, X: Array, weights: Array, k: int
) -> Iterator[tuple[Array, Array]]:
    """For each bound of a feature: rows moved onto it, and signed shares for them.

    The shares estimate the true density there. Their kernel does not depend on h, so
    that all bandwidths of a search are scored alike.
    """
    boundary = estimate.support.of(k)
    sample = estimate.sample
    for bound, sign in (boundary.low, 1), (boundary.high, -1):
        if math.isfinite(bound) and not (boundary.is_periodic or sample.is_constant[k]):
            width = sample.column(k).scale.scale * normal_reference(sample.n, 0)
            depths = np.abs(X[:, k] - bound) / width
            is_near = depths < 6
            on_bound = X[is_near]
            on_bound[:, k] = bound
            heights = one_sided_kernel(depths[is_near], 0, degree=2) / width
            yield on_bound, sign * weights[is_near] * heights * estimate.units[k]


def _boundary_terms(
    estimate: Density, X: Array, weights: Array, partial: Partial
) -> float:
    """What integration by parts leaves at the bounds, where a slope is not 0.

    Those at corners, which only a mixed partial has, are of a smaller order.
    """
    total = 0.0
    for k in np.flatnonzero(np.equal(partial, 1)).tolist():
        inward = tuple(2 * order - (j == k) for j, order in enumerate(partial))
        for on_bound, shares in _at_bounds(estimate, X, weights, k):
            total += shares @ _partials_at(estimate, on_bound, [inward])[:, 0]
    return total


def _check_no_boundary_terms(estimate: Density, r: int) -> None:
    """The risk comes from integration by parts, which leaves terms at a bound.

    From order 2 on they hold the true density's slope there, which held-out rows show
    too poorly. The test ignores h, so that a grid search gets all its scores or none.
    """
    sample = estimate.sample
    if r < 2:
        return
    for k, boundary in sample.support.bounded:
        least, most = sample.rows.extent[:, k]
        gap = min(least - boundary.low, boundary.high - most)
        # A density that rises from the bound as x^(r - 1) leaves this gap, or less.
        usual_gap = (most - least) * sample.n ** (-1 / r)
        if not boundary.is_periodic and gap <= usual_gap:
            raise ValueError(
                f"The squared error of order {r} cannot be scored where the data reach "
                "bounds: it depends on the true density there. Score order 0 or 1, "
                "transform the data to need no bounds, or use a selector."
            )


def _partials_at(estimate: Density, X: Array, wanted: list[Partial]) -> Array:
    return estimate.partials_at(X, wanted).values(-estimate.log_kernel_peak)


def _doubled_derivatives(estimate: Density, X: Array, wanted: list[Partial]) -> Array:
    """Sums of K^(2r) at held-out points, one column per partial.

    Where the kernel is too rough, K^(2r) has spikes that the pointwise formula drops.
    Finite differences of a lower derivative keep them. This is the same as smoothing
    the held-out points with a narrow fourth-order kernel.
    """
    h = estimate.units
    smoothness = estimate.kernel.smoothness
    if 2 * highest_order(estimate.order) <= smoothness:
        doubled = [tuple(2 * k for k in partial) for partial in wanted]
        return _partials_at(estimate, X, doubled)
    values = np.zeros((len(X), len(wanted)))
    for column, partial in zip(values.T, wanted, strict=True):
        lower = tuple(int(min(2 * k, max(k, smoothness))) for k in partial)
        stencils = [
            _stencil(2 * k - low) for k, low in zip(partial, lower, strict=True)
        ]
        for steps in product(*stencils):
            shifts, coefficients = zip(*steps, strict=True)
            shifted = _partials_at(
                estimate, estimate.support.fold(X + h * shifts), [lower]
            )
            shifted *= _flips(estimate, X + h * shifts, lower)
            column += math.prod(coefficients) * shifted[:, 0]
    return values


def _flips(estimate: Density, X: Array, partial: Partial) -> Array:
    """Beyond a mirror, an odd derivative has the other sign."""
    is_mirrored = np.zeros(X.shape, dtype=bool)
    for k, boundary in estimate.support.bounded:
        is_mirrored[:, k] = ~(boundary.contains(X[:, k]) | boundary.is_periodic)
    return (-1) ** (is_mirrored @ np.array(partial))[:, None]


def _stencil(order: int) -> list[tuple[float, float]]:
    """Shifts and coefficients of a central difference with a fourth-order error."""
    if order == 0:
        return [(0.0, 1.0)]
    plain = [(-1) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
    coefficients = np.convolve(plain, [-order / 24, 1 + order / 12, -order / 24])
    shifts = (np.arange(order + 3) - (order + 2) / 2) * _DIFFERENCE_STEP
    return list(zip(shifts, coefficients / _DIFFERENCE_STEP**order, strict=True))
