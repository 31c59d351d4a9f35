"""The change of variables from a mixture over encoded columns to the user's density."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Generic, TypeVar

import numpy as np

from ..._sums.scaled import ScaledSums
from ..._typing import Array, Partial, Random
from ..columns.transformed import Column, by_column
from ..components import Components
from ..density import Density
from ..parts import draw_from_parts
from ..plain import PlainLine

_Part = TypeVar("_Part", bound=PlainLine | Components)


@dataclass(frozen=True, eq=False)
class AdaptiveEstimate(Density, Generic[_Part]):
    """f(x) = g(y) dy/dx, where y is the encoded x, and g is the mixture of the parts.

    The bandwidth of the first part is that of the typical kernel.
    """

    columns: tuple[Column, ...]
    parts: tuple[_Part, ...]
    shares: Array  # of the parts; they sum to 1
    has_guard: bool = False  # whether the last part is one wide kernel for stray rows

    has_flat_ends = False

    @property
    def units(self) -> Array:
        return np.array([column.scale for column in self.columns])

    @property
    def shared_bandwidth(self) -> None:
        return None

    @property
    def n_components(self) -> int:
        """Without the guard."""
        return sum(
            len(part.table if isinstance(part, Components) else part.sample.rows.X)
            for part in (self.parts[:-1] if self.has_guard else self.parts)
        )

    def encode(self, X: Array) -> Array:
        return by_column(Column.encode, self.columns, X)

    def decode(self, Y: Array) -> Array:
        return self.support.clip(by_column(Column.decode, self.columns, Y))

    def kernel_coordinates(self, X: Array) -> Array:
        return self.parts[0].kernel_coordinates(self.encode(X))

    def kernel_roots(self, X: Array) -> Array:
        slopes = by_column(Column.slope, self.columns, X)
        stretch = self.units / slopes.clip(1e-100)  # (n_queries, d): dx/dy
        return stretch[:, :, None] * self.parts[0].bandwidth.root

    def extent(self, margin: float) -> Array:
        typical = self.parts[0]
        ends = self.sample.rows.extent
        encoded = self.encode(ends) + np.outer([-margin, margin], typical.bandwidth.h)
        wider = self.decode(typical.support.clip(encoded))
        # A logarithm stretches a margin without end, so it is kept to the data's span.
        span = np.maximum(np.ptp(ends, axis=0), self.units * typical.bandwidth.h)
        return wider.clip(*ends + np.outer([-margin, margin], span) / 4)

    def grid_lines(self, low: Array, high: Array, count: int) -> Array:
        """Half of them follow the transformation, and so crowd where the data do."""
        start, stop = self.encode(self.support.clip(np.array([low, high])))
        bent = self.decode(np.linspace(start, stop, count // 2 + 2)[1:-1])
        even = np.linspace(low, high, count)[::2]
        return np.sort(np.concatenate([even, bent]), axis=0)

    def draw(self, n_samples: int, rng: Random) -> Array:
        return self.decode(draw_from_parts(self.parts, self.shares, n_samples, rng))

    def partials_at(
        self,
        X: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        """By the chain rule, each is a sum of the partials of g up to its own."""
        log_jacobian = np.zeros(len(X))
        rules = []  # by feature, of shape (n_queries, order + 1, order + 1)
        highest = np.max(wanted, axis=0)
        for column, x, order in zip(self.columns, X.T, highest, strict=True):
            log_jacobian += column.log_slope(x)
            rules.append(column.transformation.chain_rule(column.standardise(x), order))

        lower = [list(product(*(range(r + 1) for r in partial))) for partial in wanted]
        needed = sorted({partial for some in lower for partial in some})
        sums = self._mixture_at(self.encode(X), needed, relative, direct)
        of_g = dict(zip(needed, sums.mantissas.T, strict=True))

        mantissas = np.zeros((len(X), len(wanted)))
        for total, outer, some in zip(mantissas.T, wanted, lower, strict=True):
            for inner in some:
                factors = (rules[k][:, r, inner[k]] for k, r in enumerate(outer) if r)
                total += math.prod(factors, start=of_g[inner])
        return ScaledSums(mantissas, sums.log_scale + log_jacobian)

    def _mixture_at(
        self,
        Y: Array,
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        """The partials of g."""
        every_row = [np.arange(len(Y))] * len(self.parts)
        return self._sum_of_parts(Y, every_row, wanted, relative, direct)

    def _sum_of_parts(
        self,
        Y: Array,
        rows_by_part: Sequence[Array],
        wanted: Sequence[Partial],
        relative: bool = False,
        direct: bool = False,
    ) -> ScaledSums:
        result = ScaledSums.empty(len(Y), len(wanted))
        by_part = zip(self.parts, self.shares, rows_by_part, strict=True)
        for part, share, rows in by_part:
            if len(rows):
                mantissas, log_scale = part.partials_at(
                    Y[rows], wanted, relative, direct
                )
                # Each part answers in units of its own bandwidth.
                log_h = np.log(part.bandwidth.h)
                log_scale += math.log(share) - log_h.sum()
                mantissas *= np.exp(-np.array(wanted) @ log_h)
                result.add(rows, ScaledSums(mantissas, log_scale))
        return result
