"""Up to format 4, a bounded feature could be transformed by a distribution function."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._adaptive.transformation import Transformation, TransformedColumn
from .._core.typing import Array
from . import stored_as


class Start(NamedTuple):
    """The distribution function of a beta, gamma or truncated normal, times a factor.

    Its argument is (x - origin) / length. `a` and `b` are shapes, or the normal's ends.
    """

    family: str
    origin: float
    length: float
    a: float
    b: float = 1.0
    factor: float = 1.0

    def __call__(self, x: Array) -> Array:
        levels = self._family.cdf((x - self.origin) / self.length, *self._shapes)
        return math.copysign(self.factor, self.length) * levels

    def derivatives(self, x: Array, count: int) -> Array:
        t = self._argument(x).clip(-1e9, 1e9)  # so that its powers do not overflow
        of_log = [self._log_density_derivative(t, k) for k in range(count - 1)]
        # Leibniz's rule, as the density's slope is the density times that of its log.
        by_t = [np.maximum(self._family.pdf(t, *self._shapes), 1e-300)]
        for n in range(count - 1):
            terms = (math.comb(n, k) * of_log[k] * by_t[n - k] for k in range(n + 1))
            by_t.append(sum(terms))
        per_length = self.length ** np.arange(count)[:, None]
        return self.factor / abs(self.length) * np.array(by_t) / per_length

    def log_slope(self, x: Array) -> Array:
        """It goes on falling where the slope itself underflows."""
        log_density = self._family.logpdf(self._argument(x), *self._shapes)
        return log_density + math.log(self.factor / abs(self.length))

    def _argument(self, x: Array) -> Array:
        t = (x - self.origin) / self.length
        if self.family == "normal":
            return t.clip(max(self.a, -1e150), min(self.b, 1e150))
        # A power of t has no derivatives at the bound itself.
        return t.clip(1e-15, 1 - 1e-15 if self.family == "beta" else np.inf)

    def _log_density_derivative(self, t: Array, k: int) -> Array:
        """That of order k + 1."""
        if self.family == "normal":
            return -t if k == 0 else np.full(len(t), -1.0 if k == 1 else 0.0)
        of_power = math.factorial(k) * (1 - self.a) * (-1 / t) ** (k + 1)
        if self.family == "gamma":
            return of_power - (k == 0)
        return of_power - math.factorial(k) * (self.b - 1) / (1 - t) ** (k + 1)

    def inverse(self, y: Array) -> Array:
        levels = np.clip(y / math.copysign(self.factor, self.length), 0, 1)
        return self.origin + self.length * self._family.ppf(levels, *self._shapes)

    @property
    def _family(self) -> Any:
        return getattr(stats, "truncnorm" if self.family == "normal" else self.family)

    @property
    def _shapes(self) -> tuple[float, ...]:
        return (self.a,) if self.family == "gamma" else (self.a, self.b)


class _StartTransformation(Transformation):
    """Its one stage is a `Start`."""

    def log_slope(self, x: Array) -> Array:
        start: Any = self.stages[0]
        return start.log_slope(x)


@stored_as("column with a start")
class ColumnWithStart(TransformedColumn):
    @classmethod
    def from_plain(cls, plain: tuple[Any, ...]) -> TransformedColumn:
        centre, scale, [(_, *values)] = plain
        start: Any = Start(*values)
        return cls(centre, scale, _StartTransformation((start,)))
