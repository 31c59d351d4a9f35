"""The estimate and its derivatives at given points."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.sample import Sample
from .._data.summarised.rows import SummarisedRows
from .._parameters import check_integer, check_output_size
from .._sums import Execution, Sums
from .._sums.interface import ScaledSums
from .._typing import Array, Order
from .._warnings import warn
from ..kernels._base import Kernel, smooth_enough
from .bandwidth import Bandwidth
from .orders import Partial, as_tensor, check_tensor_size, highest_order, partials

# In bandwidths. An image from further away adds under 1e-8 of a kernel's peak.
_IMAGE_REACH = 6.2
_MAX_IMAGE_SETS = 3**7  # each is a sum of its own


def check_kernel_order(kernel: Kernel, order: Order) -> None:
    """Refuse a derivative that the kernel lacks; warn of one that is not a true one."""
    highest = kernel.check_order(highest_order(order))
    if highest > kernel.smoothness:
        warn(
            f"The {kernel.name} kernel is not smooth enough for order {highest}: its "
            "pointwise derivative drops the jumps at the edges, so the estimate is "
            f"wrong at every sample size. Use {smooth_enough(highest)}."
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    """Everything that a fit decides. `h` has one entry per feature."""

    sample: Sample
    kernel: Kernel
    order: Order
    h: Array
    execution: Execution
    factor: Array | None = None  # of a full matrix; see `Bandwidth`

    @property
    def n_features(self) -> int:
        return self.sample.n_features

    @cached_property
    def bandwidth(self) -> Bandwidth:
        height = self.kernel.derivative_profile(0).at_zero
        return Bandwidth(self.h, self.factor, self.n_features * math.log(height))

    @cached_property
    def sums(self) -> Sums:
        if self.factor is None:
            return Sums(self.sample, self.execution)
        rows = self.sample.rows
        rows = rows.moved(self.kernel_coordinates(rows.X))
        return Sums(Sample(rows, self.sample.labels), self.execution)

    def kernel_coordinates(self, X: Array) -> Array:
        """In which a typical kernel is round and of size 1."""
        offsets = X - self._origin
        return (
            offsets / self.h if self.factor is None else self.bandwidth.whiten(offsets)
        )

    def kernel_roots(self, X: Array) -> Array:
        """For each row, what turns those coordinates into the data's around it."""
        return np.tile(self.bandwidth.root, (len(X), 1, 1))

    @cached_property
    def _origin(self) -> Array:
        return np.median(self.sample.rows.X, axis=0)

    def partials_at(
        self,
        X: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        exact: bool = False,
    ) -> ScaledSums:
        """In units of h, inside the bounds. See `Sums.at` for `relative`."""
        return self.folded(
            X, wanted, lambda Y: self._unbounded(Y, wanted, relative, exact)
        )

    def folded(
        self,
        X: Array,
        wanted: Sequence[Partial],
        sums_at: Callable[[Array], ScaledSums],
    ) -> ScaledSums:
        """Add the sums at the images of X. With one feature, sums include them."""
        if self.n_features == 1 or not self.sample.bounded:
            return sums_at(X)
        result = ScaledSums.empty(len(X), len(wanted))
        images = [(np.arange(len(X)), X, np.ones(len(wanted)))]
        reach = (
            self.kernel.convolution_profile(0).reach
            if self.kernel.support[1] == 1
            else _IMAGE_REACH
        )
        for k, boundary in self.sample.bounded:
            images = [
                (
                    rows[some],
                    np.c_[Y[some, :k], y, Y[some, k + 1 :]],
                    signs * sign ** np.array(wanted)[:, k],
                )
                for rows, Y, signs in images
                for some, y, sign in boundary.images_of(Y[:, k], reach * self.h[k])
                if len(some)
            ]
            if len(images) > _MAX_IMAGE_SETS:
                raise ValueError(
                    "The kernel reaches the bounds of too many features at once. Bound "
                    "fewer, use a smaller bandwidth, or transform those features."
                )
        for rows, Y, signs in images:
            mantissas, log_scale = sums_at(Y)
            result.add(rows, ScaledSums(mantissas * signs, log_scale))
        return result

    def _unbounded(
        self, X: Array, wanted: Sequence[Partial], relative: bool, exact: bool
    ) -> ScaledSums:
        h = self.h
        needed = wanted
        if self.factor is not None:
            X = self.kernel_coordinates(X)
            h = np.ones(len(h))
            needed = [
                p for r in sorted(set(map(sum, wanted))) for p in partials(r, len(h))
            ]
        profiles = {k: self.kernel.derivative_profile(k) for k in set().union(*needed)}
        products = [[profiles[k] for k in partial] for partial in needed]
        if exact:
            sums = self.sums.direct(products[-1][0], h).at(X, h, products)
        else:
            sums = self.sums.at(X, h, products, relative)
        return sums if self.factor is None else self.bandwidth.unwhiten(sums, wanted)

    def inside(self, X: Array) -> tuple[Array, Array]:
        """Which rows lie inside the bounds, and those rows, with periods taken off."""
        is_inside = np.ones(len(X), dtype=bool)
        for k, boundary in self.sample.bounded:
            is_inside &= boundary.contains(X[:, k]) | boundary.is_periodic
        return is_inside, self.sample.clip(X[is_inside])

    def extent(self, margin: float) -> Array:
        """Shape (2, d): `margin` bandwidths beyond the data, but inside any bounds."""
        ends = self.sample.rows.extent + np.outer([-margin, margin], self.h)
        for k, boundary in self.sample.bounded:
            whole = boundary.low, boundary.high
            ends[:, k] = whole if boundary.is_periodic else boundary.clip(ends[:, k])
        return ends

    def grid(self, n_points: int) -> Array:
        """Shape (n_points^d, d), with the last feature varying fastest."""
        d = self.n_features
        check_output_size(
            d * check_integer(n_points, "n_points", low=2) ** min(d, 40),
            "A grid has n_points to the power of n_features rows. Use a smaller "
            "n_points, or pass points of your own.",
        )
        low, high = self.extent(4)
        axes = np.linspace(low, high, n_points).T
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, d)

    def points_near_data(self, per_bandwidth: int, reach: float) -> Array:
        """For one feature, a lattice that goes `reach` bandwidths beyond each row."""
        # Steps that are powers of two let several estimates share their points.
        step = 2.0 ** math.floor(math.log2(self.h[0] / per_bandwidth))
        count = math.ceil(reach * self.h[0] / step)
        cells = np.unique(np.round(self.sample.rows.sorted.x / step / count))
        offsets = np.arange(-2 * count, 2 * count)
        return step * np.unique(np.add.outer(cells * count, offsets))

    def derivative(self, X: Array, order: Order) -> Array:
        check_tensor_size(len(X), order, self.n_features)
        wanted = partials(order, self.n_features)
        values = np.zeros((len(X), len(wanted)))
        inside, X = self.inside(X)
        sums = self.partials_at(X, wanted)
        values[inside] = self.bandwidth.pull_back(sums, wanted)
        if highest_order(order) == 0:
            np.maximum(values, 0, out=values)
        return as_tensor(values, order, self.n_features)

    def log_density(self, X: Array) -> Array:
        wanted = partials(0, self.n_features)
        values = np.full(len(X), -np.inf)
        inside, X = self.inside(X)
        sums = self.partials_at(X, wanted, relative=True)
        values[inside] = sums.log() - self.bandwidth.log_determinant
        return values

    def checked_log_density(self, X: Array) -> Array:
        """With a warning where a summary of the rows cannot give it."""
        if isinstance(rows := self.sample.rows, SummarisedRows):
            rows.warn_if_coarse_at(self.inside(X)[1][:, 0], self.h[0])
        return self.log_density(X)

    def over_density(
        self, X: Array, wanted: Sequence[Partial], exact: bool = False
    ) -> Array:
        """Partials divided by the density, in units of h. Stable far into the tails."""
        return self.partials_at(
            X, [(0,) * self.n_features, *wanted], True, exact
        ).ratios()

    def log_density_gradient(self, X: Array) -> Array:
        values = np.full(X.shape, np.nan)
        inside, X = self.inside(X)
        values[inside] = self.over_density(X, partials(1, self.n_features))
        if np.isnan(values).any():
            warn(
                "The density is zero at some points, so the gradient of its logarithm "
                "is NaN there. Use kernel='gaussian', and stay inside any bounds."
            )
        return values / self.h

    def require_one_feature(self, method: str) -> None:
        if self.n_features > 1:
            raise ValueError(
                f"{method} needs one feature, and the estimator was fitted on "
                f"{self.n_features}. Fit it on a single column. With several, use "
                "evaluate, gradient, hessian, modes or sample."
            )
