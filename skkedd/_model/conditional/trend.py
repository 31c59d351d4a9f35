"""The smooth part of a relation: the mean of a Gaussian process.

Its covariance is an exponential of the distance plus a linear term, with a weight for
each feature in both (Rasmussen and Williams 2006).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..columns.features import Features, Inputs

# Added to each squared distance, as the root would magnify rounding errors near 0.
_SOFTENING = 1e-6


@dataclass(frozen=True, eq=False)
class Covariance:
    near: Array  # (p,): what each feature is multiplied by in a distance
    linear: Array  # (p,): the prior deviation of its slope
    height: float  # the variance of the curved part
    noise: float  # the variance of one observation

    @property
    def is_used(self) -> Array:
        """Shape (p,): whether each feature plays a part."""
        return (self.near > 0) | (self.linear > 0)

    def distances(self, a: Inputs, b: Inputs) -> Array:
        """Shape (len(a), len(b)), as for all matrices here."""
        A = _scaled(a.near, self.near)
        B = _scaled(b.near, self.near)
        left = np.column_stack([-2 * A, np.vecdot(A, A) + _SOFTENING, np.ones(len(A))])
        right = np.column_stack([B, np.ones(len(B)), np.vecdot(B, B)])
        squares = left @ right.T
        return np.sqrt(squares.clip(_SOFTENING / 2, 1e4, out=squares), out=squares)

    def curved(self, distances: Array) -> Array:
        return np.exp(math.log(self.height) - distances)

    def straight(self, a: Inputs, b: Inputs) -> Array:
        """The linear part, with 1 for the intercept."""
        products = _scaled(a.linear, self.linear) @ _scaled(b.linear, self.linear).T
        return np.add(products, 1, out=products)

    def between(self, a: Inputs, b: Inputs) -> Array:
        return self.curved(self.distances(a, b)) + self.straight(a, b)

    def variances(self, a: Inputs) -> Array:
        slopes = _scaled(a.linear, self.linear)
        curved = self.height * math.exp(-math.sqrt(_SOFTENING))
        return curved + np.vecdot(slopes, slopes) + 1

    def variances_given_one(self, distances: Array) -> Array:
        """Of an observation, if the curved part were known only that far away."""
        return self.noise - self.height * np.expm1(-2 * distances)


def _scaled(features: Array, factors: Array) -> Array:
    is_used = factors > 0
    return features[:, is_used] * factors[is_used]


@dataclass(frozen=True, eq=False)
class Trend:
    """Of k targets, as a sum of covariances with some of the rows, its landmarks."""

    features: Features
    covariance: Covariance  # of targets in units of `scale`
    landmarks: Array  # (m, n_columns)
    coefficients: Array  # (m, k)
    origin: Array  # (k,)
    scale: float

    def at(self, inputs: Inputs) -> tuple[Array, Array]:
        """The means (n_rows, k), and a variance that grows away from the landmarks."""
        distances = self.covariance.distances(inputs, self.landmark_inputs)
        terms = self.covariance.curved(distances)
        terms += self.covariance.straight(inputs, self.landmark_inputs)
        means = self.origin + self.scale * (terms @ self.coefficients)
        variances = self.covariance.variances_given_one(distances.min(axis=1))
        return means, self.scale**2 * variances

    @cached_property
    def landmark_inputs(self) -> Inputs:
        return self.features.expand(self.landmarks)
