"""What an adaptive estimate answers in its own way. Importing this registers them."""

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtri
from scipy.stats import qmc

from .._model.adaptive import AdaptiveEstimate
from .._model.orders import Partial, highest_order
from .._typing import Array, Seed
from .band import confidence_band
from .distribution import cdf, draw, inner_quantiles
from .risk import first_order_with_boundary_terms, squared_integrals
from .roots import Crossings, crossings

# With several features, this many quasi-random draws give the integral to about 1%.
_N_DRAWS = 2**13
_NOISE = 1e-7  # in units of the typical kernel: above the error of binned sums


@cdf.register
def _cdf(estimate: AdaptiveEstimate, x: Array) -> Array:
    return _mixture_cdf(
        estimate, estimate.forward(estimate.sample.clip(x[:, None]))[:, 0]
    )


def _mixture_cdf(estimate: AdaptiveEstimate, y: Array) -> Array:
    values = np.array([cdf(part, y) for part in estimate.parts])
    return np.where(
        values.min(axis=0) == 1, 1.0, np.minimum(estimate.shares @ values, 1)
    )


@inner_quantiles.register
def _inner_quantiles(estimate: AdaptiveEstimate, q: Array) -> Array:
    ends = np.concatenate([part.extent(38) for part in estimate.parts])
    found = find_root(
        lambda y, q: _mixture_cdf(estimate, y.ravel()).reshape(y.shape) - q,
        (ends.min(), ends.max()),
        args=(q,),
        tolerances={"xatol": 1e-12 * estimate.parts[0].h[0], "fatol": 0},
    )
    return estimate.inverse(found.x[:, None])[:, 0]


@draw.register
def _draw(estimate: AdaptiveEstimate, n_samples: int, rng: Seed) -> Array:
    assert isinstance(rng, np.random.Generator | np.random.RandomState)
    chosen = rng.choice(len(estimate.parts), n_samples, p=estimate.shares)
    Y = np.empty((n_samples, estimate.n_features))
    for k, part in enumerate(estimate.parts):
        Y[chosen == k] = draw(part, int(np.sum(chosen == k)), rng)
    return estimate.inverse(Y)


@confidence_band.register
def _confidence_band(
    estimate: AdaptiveEstimate, *arguments: object
) -> tuple[Array, Array]:
    raise ValueError(
        "An adaptive estimate has no sound confidence band, as its kernels depend on "
        "the same data. Use that of KernelDensityDerivative, on transformed data if "
        "they are skewed, or refit on bootstrap resamples."
    )


def resolving_points(
    estimate: AdaptiveEstimate, per_bandwidth: int, reach: float
) -> Array:
    """For one feature, sorted points that resolve every kernel out to a reach."""
    grids = [part.points_near_data(per_bandwidth, reach) for part in estimate.parts]
    boundary = estimate.parts[0].sample.boundary
    y = np.unique(np.clip(np.concatenate(grids), boundary.low, boundary.high))
    x = estimate.inverse(y[:, None])[:, 0]
    x[y == boundary.low] = estimate.sample.boundary.low
    x[y == boundary.high] = estimate.sample.boundary.high
    return np.unique(x[np.isfinite(x)])


@crossings.register
def _crossings(estimate: AdaptiveEstimate, order: int, method: str) -> Crossings:
    estimate.require_one_feature(method)

    def signed(x: Array) -> Array:
        X = x.reshape(-1, 1)
        units = estimate.kernel_roots(X)[:, 0] / estimate.h
        return (estimate.over_density(X, [(order,)]) * units**order).reshape(x.shape)

    grid = resolving_points(estimate, 8, 3)
    values = signed(grid)
    grid, is_positive = (a[np.abs(values) > _NOISE] for a in (grid, values > 0))
    changes = np.flatnonzero(np.diff(is_positive))
    left = grid[changes]
    right = grid[changes + 1]
    falling = is_positive[changes]
    found = find_root(
        lambda t, left, right: signed(left + t * (right - left)),
        (0.0, 1.0),
        args=(left, right),
        tolerances={"xatol": 1e-7, "fatol": 0},
    ).x
    locations = left + np.nan_to_num(found, nan=0.5) * (right - left)
    if order == 1 and len(grid):  # a bound is a mode if the density falls from it
        boundary = estimate.sample.boundary
        first = [boundary.low] * int(np.isfinite(boundary.low) and not is_positive[0])
        last = [boundary.high] * int(np.isfinite(boundary.high) and is_positive[-1])
        locations = np.r_[first, locations, last]
        falling = np.r_[[True] * len(first), falling, [True] * len(last)].astype(bool)
    return Crossings(locations, falling)


@first_order_with_boundary_terms.register
def _first_order_with_boundary_terms(estimate: AdaptiveEstimate) -> int:
    return 1  # its slope at a bound is free


@squared_integrals.register
def _squared_integrals(estimate: AdaptiveEstimate, wanted: list[Partial]) -> Array:
    d = estimate.n_features
    log_height = estimate.bandwidth.log_height
    if d == 1:
        x = resolving_points(estimate, 16, 6)
        y = estimate.forward(x[:, None])[:, 0]
        sums = estimate.partials_at(x[:, None], wanted)
        slope = estimate.transformations[0].slope((x - estimate.centre) / estimate.h)
        return np.trapezoid(
            sums.values(-log_height / 2) ** 2 / slope[:, None], y, axis=0
        )
    # The mean over the density of the square divided by the density.
    uniform = qmc.Sobol(d + 1, rng=0).random(_N_DRAWS)
    edges = np.cumsum(np.append(0, estimate.shares))
    Y = np.empty((_N_DRAWS, d))
    chosen = (
        np.minimum(np.searchsorted(edges, uniform[:, 0], "right"), len(edges) - 1) - 1
    )
    for k, part in enumerate(estimate.parts):
        some = uniform[chosen == k]
        points = part.sample.rows.sorted
        centres = points.X[
            points.index_at((some[:, 0] - edges[k]) / estimate.shares[k])
        ]
        Y[chosen == k] = part.sample.fold(
            centres + ndtri(some[:, 1:]) @ part.bandwidth.root.T
        )
    higher = wanted if highest_order(estimate.order) else []
    sums = estimate.partials_at(estimate.inverse(Y), [(0,) * d, *higher], relative=True)
    ratios = sums.ratios() if higher else np.ones((_N_DRAWS, 1))
    return np.exp(sums.log() - log_height) @ ratios**2 / _N_DRAWS
