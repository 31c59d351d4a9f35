"""One column, between the user's values and the scale on which kernels are placed."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize.elementwise import find_root

from .._core.typing import Array
from .._data.boundary import Boundary
from .._storage import stored_as


@stored_as("column")
@dataclass(frozen=True)
class TransformedColumn:
    """A value x is encoded as `transformation((x - centre) / scale)`."""

    centre: float
    scale: float
    transformation: Transformation

    def standardise(self, x: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((x - self.centre) / self.scale, -1e150, 1e150)

    def encode(self, x: Array) -> Array:
        return self.transformation(self.standardise(x))

    def decode(self, y: Array) -> Array:
        return self.centre + self.scale * self.transformation.inverse(y)

    def slope(self, x: Array) -> Array:
        """The derivative of the encoded value by the standardised one."""
        return self.transformation.slope(self.standardise(x))

    def log_slope(self, x: Array) -> Array:
        return self.transformation.log_slope(self.standardise(x))

    def to_plain(self) -> tuple[Any, ...]:
        stages = [(type(each).__name__, *each) for each in self.transformation.stages]
        return self.centre, self.scale, stages

    @classmethod
    def from_plain(cls, plain: tuple[Any, ...]) -> TransformedColumn:
        centre, scale, stages = plain
        kinds = {kind.__name__: kind for kind in get_args(Stage)}
        found = tuple(kinds[name](*values) for name, *values in stages)
        return cls(centre, scale, Transformation(found))


def by_column(
    method: Callable[[TransformedColumn, Array], Array],
    columns: Sequence[TransformedColumn],
    X: Array,
) -> Array:
    """Apply a method to each column of X, of shape (n_rows, d)."""
    result = np.empty(X.shape)
    for k, column in enumerate(columns):
        result[:, k] = method(column, X[:, k])
    return result


def log_jacobians(columns: Sequence[TransformedColumn], X: Array) -> Array:
    """At each row, that of the map from standardised values to encoded ones."""
    return by_column(TransformedColumn.log_slope, columns, X).sum(axis=1)


# --------------------------------------------------------------------------------------
# Smooth, increasing maps of one feature, and what they do to a density.


_MOST_NEWTON_STEPS = 30  # even a slope of 1e-100 needs only 11


class Asinh(NamedTuple):
    """A sum of terms asinh((x - centre) / width) and `line * x`, times a factor.

    One term is Johnson's S_U (1949), which spans the identity, the logarithm and heavy
    tails. Two, at the ends of the data, are a logit that goes on smoothly past them.
    The line takes over far from the data, where the inverse of an asinh alone would
    grow exponentially, and blow a kernel's tail up to absurd values.
    """

    centres: tuple[float, ...]
    widths: tuple[float, ...]
    factor: float = 1.0
    line: float = 0.0
    shift: float = 0.0  # added last

    def __call__(self, x: Array) -> Array:
        terms = zip(self.centres, self.widths, strict=True)
        total = np.sum([np.arcsinh((x - a) / b) for a, b in terms], axis=0)
        total = total + self.line * x if self.line else total  # x may be infinite
        return self.factor * total + self.shift

    def derivatives(self, x: Array, count: int) -> Array:
        """Shape (count, len(x)): those of order 1 to `count`, as for every stage."""
        total = np.zeros((count, len(x)))
        for centre, width in zip(self.centres, self.widths, strict=True):
            offset = x - centre
            slope = 1 / np.hypot(offset, width)
            # The recurrence follows from (offset^2 + width^2) y'' + offset y' = 0.
            previous = np.zeros(len(x))
            current = slope
            for k in range(count):
                total[k] += current
                following = (2 * k + 1) * offset * current + k * k * previous
                previous = current
                current = -following * slope * slope
        total[0] += self.line
        return self.factor * total

    def inverse(self, y: Array) -> Array:
        share = (y - self.shift) / (self.factor * len(self.centres))
        # If each term alone made up its share of y, the root would lie at these ends.
        slope = self.line / len(self.centres)
        ends = np.array(
            [
                centre + width * _sinh_root(share - slope * centre, slope * width)
                for centre, width in zip(self.centres, self.widths, strict=True)
            ]
        )
        return ends[0] if len(ends) == 1 else _solve(self, y, ends.min(0), ends.max(0))


def _sinh_root(y: Array, slope: float) -> Array:
    """The t at which asinh(t) + slope * t is y, by Newton's method in u = asinh(t)."""
    size = np.minimum(np.abs(y), 1e150)
    u = np.minimum(size, 500)
    if slope:
        # This start lies above the root of a convex function, so no step overshoots.
        u = np.minimum(u, np.arcsinh(size / slope))
        for _ in range(_MOST_NEWTON_STEPS):
            step = (u + slope * np.sinh(u) - size) / (1 + slope * np.cosh(u))
            u = u - step
            if not np.any(step > 1e-8):  # the next would be its square
                break
    return np.copysign(np.sinh(u), y)


class Tilt(NamedTuple):
    """A map whose slope is 1 + excess at a bound, and fades to 1 within `length`.

    It takes the density's slope out there, so that reflection, which forces a slope of
    0, is right (Marron and Ruppert 1994). `length` is negative for an upper bound.
    """

    bound: float
    length: float
    excess: float

    def __call__(self, x: Array) -> Array:
        return x - self.excess * self.length * np.expm1(-self._depth(x))

    def derivatives(self, x: Array, count: int) -> Array:
        powers = (-1 / self.length) ** np.arange(count)
        found = np.outer(powers, self.excess * np.exp(-self._depth(x)))
        found[0] += 1
        return found

    def inverse(self, y: Array) -> Array:
        other = y - self.excess * self.length
        return _solve(self, y, np.minimum(y, other), np.maximum(y, other))

    def _depth(self, x: Array) -> Array:
        return np.maximum((x - self.bound) / self.length, 0)


class Barrier(NamedTuple):
    """The inverse of the softplus, which sends a bound to infinity.

    A few lengths inside, it is the identity. No kernel can then leak past the bound,
    and unlike reflection this needs no mirror images. `length` is negative for an upper
    bound.
    """

    bound: float
    length: float

    def __call__(self, x: Array) -> Array:
        return x + self.length * np.log(-np.expm1(-self._depth(x)))

    def derivatives(self, x: Array, count: int) -> Array:
        # Each is a polynomial in the slope u, as u' = u (1 - u) / length.
        slope = -1 / np.expm1(-self._depth(x))
        found = [Polynomial([0, 1])]
        for _ in range(count - 1):
            found.append(found[-1].deriv() * Polynomial([0, 1, -1]) / self.length)
        return np.array([polynomial(slope) for polynomial in found])

    def inverse(self, y: Array) -> Array:
        depth = (y - self.bound) / self.length
        # Each form keeps its digits on its own side of the bound.
        start = np.where(depth > 0, y, self.bound)
        return start + self.length * np.log1p(np.exp(-np.abs(depth)))

    def _depth(self, x: Array) -> Array:
        return np.maximum((x - self.bound) / self.length, 1e-16)  # for rounding


def _solve(stage: Stage, y: Array, low: Array, high: Array) -> Array:
    margin = 1e-9 * (np.abs(low) + np.abs(high)) + 1e-300
    return find_root(
        lambda x, y: stage(x) - y, (low - margin, high + margin), args=(y,)
    ).x


Stage = Asinh | Barrier | Tilt


@dataclass(frozen=True)
class Transformation:
    """Its stages are applied in turn. Without any, it is the identity."""

    stages: tuple[Stage, ...] = ()

    def __call__(self, x: Array) -> Array:
        for stage in self.stages:
            x = stage(x)
        return x

    def inverse(self, y: Array) -> Array:
        for stage in reversed(self.stages):
            y = stage.inverse(y)
        return y

    def slope(self, x: Array) -> Array:
        return np.exp(self.log_slope(x))

    def log_slope(self, x: Array) -> Array:
        total = np.zeros(len(x))
        for stage in self.stages:
            total += np.log(stage.derivatives(x, 1)[0])
            x = stage(x)
        return total

    def of_boundary(self, boundary: Boundary) -> Boundary:
        return Boundary(*self(np.array([boundary.low, boundary.high])).tolist())

    def chain_rule(self, x: Array, order: int) -> Array:
        """How the derivatives of a density g(T) T' follow from those of g.

        The shape is (len(x), order + 1, order + 1). It is the C for which the m-th
        derivative is T' times the sum of C[m, j] g^(j)(T).
        """
        rule = np.tile(np.eye(order + 1), (len(x), 1, 1))
        for stage in self.stages if order else ():
            derivatives = stage.derivatives(x, order + 1)
            x = stage(x)
            rule = rule @ (bell_polynomials(derivatives) / derivatives[0]).transpose(
                2, 0, 1
            )
        return rule


def bell_polynomials(derivatives: Sequence[Array] | Array) -> Array:
    """The partial Bell polynomials of Faà di Bruno's formula, from B[1, 1] on."""
    size = len(derivatives) + 1
    bell = np.zeros((size, size, len(derivatives[0])))
    bell[0, 0] = 1
    for n in range(1, size):
        for i in range(1, n + 1):
            bell[n, 1:] += (
                math.comb(n - 1, i - 1) * derivatives[i - 1] * bell[n - i, :-1]
            )
    return bell[1:, 1:]
