"""The probability of each class or point mass, given the other columns.

Several opinions are multiplied, each to a power: a logarithmic opinion pool (Genest and
Zidek 1986). An opinion is a probability over the level's share of all rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from ..._typing import Array
from ..columns.features import Inputs
from .neighbours import Neighbours
from .trend import Trend

# The least opinions, so that none has a veto (benchmarks/classification.py). That of a
# trend is higher, as it is fitted to indicators by least squares, and so is rough at 0.
_LEAST_OF_A_TREND = 0.1
_LEAST_OF_OTHERS = 0.003


@dataclass(frozen=True, eq=False)
class LevelModel:
    shares: Array  # (n_levels,)
    trend: Trend  # of the indicators of the levels
    neighbours: Neighbours
    powers: Array  # for the trend, the neighbours and any further opinions

    def log_chances(self, inputs: Inputs, further: Sequence[Array] = ()) -> Array:
        """Shape (n_rows, n_levels). `further` are probabilities of that shape."""
        opinions = log_opinions(
            self.shares,
            self.trend.at(inputs)[0],
            [self.neighbours.chances(inputs.near), *further],
        )
        return pooled(self.shares, opinions, self.powers[: 2 + len(further)])

    @property
    def is_used(self) -> Array:
        return self.trend.covariance.is_used | (self.neighbours.factors > 0)


def log_opinions(shares: Array, trend: Array, others: Sequence[Array]) -> Array:
    """Shape (n_rows, n_levels, n_opinions)."""
    of_trend = np.maximum(trend, 0) / shares + _LEAST_OF_A_TREND
    of_others = [chances / shares + _LEAST_OF_OTHERS for chances in others]
    return np.log(np.stack([of_trend, *of_others], axis=2))


def pooled(shares: Array, opinions: Array, powers: Array) -> Array:
    return log_softmax(np.log(shares) + opinions @ powers, axis=1)
