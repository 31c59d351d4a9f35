"""An estimate that is a mixture of fixed-bandwidth ones, of transformed features."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._sums.interface import ScaledSums
from .._typing import Array
from .orders import Partial
from .plain import Estimate
from .transformation import Transformation

# In bandwidths, a Gaussian is below 1e-16 of its peak from here on, up to order 20.
_REACH = 12.5
# Below this, a sum to which far parts add nothing has lost its relative accuracy.
_TRUSTED = 1e-7


@dataclass(frozen=True, eq=False, kw_only=True)
class AdaptiveEstimate(Estimate):
    """f(x) = g(T(u)) T'(u) / h, with u = (x - centre) / h and g the sum of the parts.

    So `h` is here only each feature's unit. The first part has the typical kernel.
    """

    centre: Array
    transformations: tuple[Transformation, ...]
    parts: tuple[Estimate, ...]
    shares: Array

    def forward(self, X: Array) -> Array:
        pairs = zip(self.transformations, self._standard(X).T, strict=True)
        return np.column_stack([transformation(u) for transformation, u in pairs])

    def inverse(self, Y: Array) -> Array:
        pairs = zip(self.transformations, Y.T, strict=True)
        U = np.column_stack([transformation.inverse(y) for transformation, y in pairs])
        return self.sample.clip(self.centre + self.h * U)

    def kernel_coordinates(self, X: Array) -> Array:
        return self.parts[0].kernel_coordinates(self.forward(X))

    def kernel_roots(self, X: Array) -> Array:
        pairs = zip(self.transformations, self._standard(X).T, strict=True)
        slopes = np.column_stack(
            [transformation.slope(u) for transformation, u in pairs]
        )
        return (self.h / slopes.clip(1e-100))[:, :, None] * self.parts[0].bandwidth.root

    def extent(self, margin: float) -> Array:
        # A logarithm stretches a margin without end, so it is kept to the data's span.
        ends = self.sample.rows.extent
        wider = self.forward(ends) + np.outer([-margin, margin], self.parts[0].h)
        span = np.maximum(np.ptp(ends, axis=0), self.h * self.parts[0].h)
        return self.inverse(self.parts[0].sample.clip(wider)).clip(
            *ends + np.outer([-margin, margin], span) / 4
        )

    def partials_at(
        self,
        X: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        exact: bool = False,
    ) -> ScaledSums:
        highest = np.max(wanted, axis=0)
        terms = zip(self.transformations, self._standard(X).T, highest, strict=True)
        slopes, rules = zip(
            *(t.chain_rule(u, order) for t, u, order in terms), strict=True
        )
        lower = [list(product(*(range(k + 1) for k in partial))) for partial in wanted]
        needed = sorted({partial for some in lower for partial in some})
        sums = self._mixture(self.forward(X), needed, relative or exact, exact)
        columns = dict(zip(needed, sums.mantissas.T, strict=True))
        result = ScaledSums.zeros(len(X), len(wanted))
        for total, partial, some in zip(result.mantissas.T, wanted, lower, strict=True):
            for inner in some:
                factors = (rules[k][:, m, inner[k]] for k, m in enumerate(partial) if m)
                total += math.prod(factors, start=columns[inner])
        result.log_scale[:] = sums.log_scale + np.log(slopes).sum(axis=0)
        return result

    def _mixture(
        self, Y: Array, wanted: Sequence[Partial], relative: bool, exact: bool
    ) -> ScaledSums:
        if self.n_features > 1 or exact:
            return self._sum_of_parts(Y, wanted, relative, exact, math.inf)
        result = self._sum_of_parts(Y, wanted, False, False, _REACH)
        if relative and (far := result.log() < math.log(_TRUSTED)).any():
            result.put(far, self._sum_of_parts(Y[far], wanted, True, False, math.inf))
        return result

    def _sum_of_parts(
        self,
        Y: Array,
        wanted: Sequence[Partial],
        relative: bool,
        exact: bool,
        reach: float,
    ) -> ScaledSums:
        result = ScaledSums.empty(len(Y), len(wanted))
        for part, share in zip(self.parts, self.shares, strict=True):
            rows = np.arange(len(Y))
            if reach < math.inf:
                starts, stops = part.sample.rows.sorted.within(
                    Y[:, 0], reach * part.h[0]
                )
                rows = rows[stops > starts]
            if len(rows):
                mantissas, log_scale = part.partials_at(
                    Y[rows], wanted, relative, exact
                )
                log_scale += math.log(share) - part.bandwidth.log_determinant
                mantissas *= np.exp(-np.array(wanted) @ np.log(part.h))
                result.add(rows, ScaledSums(mantissas, log_scale))
        return result

    def _standard(self, X: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((X - self.centre) / self.h, -1e150, 1e150)
