"""The cut that parts sorted values into the two most unlike groups (Otsu 1979)."""

from typing import NamedTuple

import numpy as np

from .._typing import Array


class Split(NamedTuple):
    last: int  # the index of the last value below the cut
    low: float  # the mean of the values below it
    high: float  # and of those above it
    between: float  # the variance between the two groups


def best_split(offsets: Array, weights: Array) -> Split:
    """The `offsets` are sorted, and have a mean of 0. Equal ones stay together."""
    below = np.cumsum(weights)[:-1]
    above = np.cumsum(weights[::-1])[-2::-1]
    moments = np.cumsum(weights * offsets)[:-1]
    between = moments**2 / (below * above)
    k = int(np.argmax(between * (offsets[1:] > offsets[:-1])))
    return Split(k, moments[k] / below[k], -moments[k] / above[k], between[k])
