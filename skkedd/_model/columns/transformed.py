"""One column, between the user's values and the scale on which kernels are placed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .transformation import Transformation


@dataclass(frozen=True)
class Column:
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


def by_column(
    method: Callable[[Column, Array], Array], columns: Sequence[Column], X: Array
) -> Array:
    """A method of `Column`, applied to each column of X, of shape (n_rows, d)."""
    result = np.empty(X.shape)
    for k, column in enumerate(columns):
        result[:, k] = method(column, X[:, k])
    return result
