"""The transformations of the asinh family that make a column most normal."""

from collections.abc import Callable

import numpy as np

from ..._data.boundary import Boundary
from ..._model.columns.transformation import Asinh
from ..._typing import Array

_N_QUANTILES = 400  # they leave out no more than the farthest outliers


class AsinhFits:
    """For sorted values. Each parameter is searched as a position from 0 to 1.

    `line` is the slope of the linear term, which is not fitted.
    """

    def __init__(self, draws: Array, line: float) -> None:
        self._line = line
        picked = np.linspace(0, len(draws) - 1, _N_QUANTILES).round().astype(int)
        self._values = values = draws[np.unique(picked)]
        # Widths run from the gaps at the ends or in the middle, which are the finest
        # detail to draw out, to where the map is as good as linear.
        span = max(np.ptp(values), 1e-9)
        places = values[:4], values[-4:], values[len(values) // 2 - 1 :][:4]
        self._narrowest = max(min(map(np.ptp, places)) / 3, 1e-12 * span)
        self._widest = 10 * span
        # Centres run through the quantiles, and in growing steps beyond both ends.
        outside = np.geomspace(self._narrowest, self._widest, 12)
        inside = np.quantile(values, np.linspace(0, 1, 13))
        self._centres = np.r_[values[0] - outside[::-1], inside, values[-1] + outside]

    def one_sided(self) -> Asinh:
        """For skew and heavy tails."""
        s, t = self._best(lambda s, t: self._term(self._centre(s), t))
        return Asinh(
            (float(self._centre(s)),), (float(self._width(t)),), 1.0, self._line
        )

    def two_sided(self, boundary: Boundary) -> Asinh:
        """For values that pile up at both ends."""
        bounds = np.array([boundary.low, boundary.high])
        low, high = np.where(
            np.isfinite(bounds), bounds, self._values[[0, -1]]
        ).tolist()
        found = self._best(lambda s, t: self._term(low, s) + self._term(high, t))
        return Asinh((low, high), tuple(self._width(found).tolist()), 1.0, self._line)

    def _best(self, terms: Callable[[Array, Array], Array]) -> Array:
        return _most_normal(lambda s, t: terms(s, t) + self._line * self._values)

    def _width(self, position: Array) -> Array:
        return self._narrowest * (self._widest / self._narrowest) ** position

    def _centre(self, position: Array) -> Array:
        return np.interp(position, np.linspace(0, 1, len(self._centres)), self._centres)

    def _term(self, centre: Array | float, width_position: Array) -> Array:
        return np.arcsinh((self._values - centre) / self._width(width_position))


def _most_normal(transformed: Callable[[Array, Array], Array]) -> Array:
    """The two parameters in [0, 1] that make sorted values most normal.

    It is the maximum product of spacings (Cheng and Amin 1983), which unlike the
    likelihood is bounded. Nested grids find it, and find the same in any units.
    """
    best = np.full(2, 0.5)
    reach = 0.5
    for size in (19, 7, 7):
        s, t = np.clip(best[:, None] + reach * np.linspace(-1, 1, size), 0, 1)
        y = transformed(s[:, None, None], t[:, None])  # (size, size, n_values)
        fit = np.log(np.diff(y) / y.std(axis=-1, keepdims=True) + 1e-300).mean(axis=-1)
        row, column = np.unravel_index(np.argmax(fit.round(9)), fit.shape)
        best = np.array([s[row], t[column]])
        reach = 2 * reach / (size - 1)
    return best
