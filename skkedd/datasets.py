"""Normal mixtures whose derivatives and errors are known exactly."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._core.parameters import (
    check_bandwidths,
    check_choice,
    check_integer,
    check_positive,
    check_scalar_order,
    check_seed,
)
from ._core.typing import Array, Seed
from ._data.reader import read_vector
from ._data.sample import read_sample
from ._sums.execution import Execution
from ._sums.univariate import UnivariateSums
from .kernels._gaussian import GAUSSIAN

__all__ = ["MARRON_WAND_NAMES", "NormalMixture", "marron_wand"]


class NormalMixture:
    """A mixture of normal densities on the line.

    Parameters
    ----------
    weights : array-like of shape (n_components,)
        Positive weights, which are rescaled to sum to 1.
    means : array-like of shape (n_components,)
        The means.
    sds : array-like of shape (n_components,)
        The standard deviations.
    """

    def __init__(self, weights: ArrayLike, means: ArrayLike, sds: ArrayLike) -> None:
        self.weights = check_bandwidths(weights, "weights").ravel()
        self.weights /= self.weights.sum()
        self.means = read_vector(means, "means").copy()
        self.sds = check_bandwidths(sds, "sds").ravel()
        if not len(self.weights) == len(self.means) == len(self.sds):
            raise ValueError("weights, means and sds must have the same length.")

    def __repr__(self) -> str:
        fields = (
            f"{name}={values.round(4).tolist()}" for name, values in vars(self).items()
        )
        return f"NormalMixture({', '.join(fields)})"

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw a 1-D array of `n_samples` values."""
        n_samples = check_integer(n_samples, "n_samples")
        rng = check_seed(random_state)
        component = rng.choice(len(self.weights), n_samples, p=self.weights)
        noise = rng.standard_normal(n_samples)
        return self.means[component] + self.sds[component] * noise

    def pdf(self, x: ArrayLike, deriv_order: int = 0) -> Any:
        """Evaluate the density or a derivative, in the shape of `x`."""
        return self._smoothed(x, deriv_order, 0.0)

    def ise(self, x: ArrayLike, h: ArrayLike, deriv_order: int = 0) -> Any:
        """Return the integrated squared error of a Gaussian kernel estimate.

        The formula is exact. Above 1,000 values its sum over pairs is binned.

        Parameters
        ----------
        x : array-like of shape (n_samples,)
            The sample.
        h : float or array-like
            The bandwidths.
        deriv_order : int, default=0
            The order of the derivative.

        Returns
        -------
        float or ndarray
            The error at each bandwidth.
        """
        r = check_scalar_order(deriv_order)
        sample = read_sample(read_vector(x, "x"), allow_vector=True)
        points = sample.rows.sorted
        sums = UnivariateSums(sample, Execution())

        def error(h: float) -> float:
            total = sums.over_pairs(GAUSSIAN.convolution_profile(r), h)
            square = total / h ** (2 * r + 1)
            cross = points.weights @ self._smoothed(points.x, 2 * r, h)
            return (-1) ** r * (square - 2 * cross) + self._overlap(r, 0.0)

        return np.vectorize(error, otypes=[float])(check_bandwidths(h, "h"))[()]

    def mise(self, n_samples: int, h: ArrayLike, deriv_order: int = 0) -> Any:
        """Return the mean of :meth:`ise` over samples of size `n_samples`."""
        r = check_scalar_order(deriv_order)
        n = check_positive(n_samples, "n_samples")

        def error(h: float) -> float:
            variance = GAUSSIAN.roughness(r) / (n * h ** (2 * r + 1))
            square = (1 - 1 / n) * self._overlap(r, math.sqrt(2) * h)
            return variance + square - 2 * self._overlap(r, h) + self._overlap(r, 0.0)

        return np.vectorize(error, otypes=[float])(check_bandwidths(h, "h"))[()]

    def _smoothed(self, x: ArrayLike, order: int, h: float) -> Any:
        """A derivative of the mixture convolved with a normal of deviation h."""
        x = np.asarray(x, dtype=float)
        parts = zip(self.weights, self.means, np.hypot(self.sds, h), strict=True)
        return sum(
            w * GAUSSIAN.derivative((x - m) / s, order) / s ** (order + 1)
            for w, m, s in parts
        )

    def _overlap(self, order: int, h: float) -> float:
        """The integral of a derivative times the same one smoothed by h."""
        sds = np.sqrt(np.add.outer(self.sds**2, self.sds**2) + h**2)
        u = np.subtract.outer(self.means, self.means) / sds
        terms = GAUSSIAN.derivative(u, 2 * order) / sds ** (2 * order + 1)
        return (-1) ** order * float(self.weights @ terms @ self.weights)


# (weight, mean, standard deviation) of each component: Marron and Wand (1992), table 1.
_MARRON_WAND: dict[str, list[tuple[float, float, float]]] = {
    "gaussian": [(1, 0, 1)],
    "skewed_unimodal": [(1 / 5, 0, 1), (1 / 5, 1 / 2, 2 / 3), (3 / 5, 13 / 12, 5 / 9)],
    "strongly_skewed": [
        (1 / 8, 3 * ((2 / 3) ** k - 1), (2 / 3) ** k) for k in range(8)
    ],
    "kurtotic_unimodal": [(2 / 3, 0, 1), (1 / 3, 0, 1 / 10)],
    "outlier": [(1 / 10, 0, 1), (9 / 10, 0, 1 / 10)],
    "bimodal": [(1 / 2, -1, 2 / 3), (1 / 2, 1, 2 / 3)],
    "separated_bimodal": [(1 / 2, -3 / 2, 1 / 2), (1 / 2, 3 / 2, 1 / 2)],
    "skewed_bimodal": [(3 / 4, 0, 1), (1 / 4, 3 / 2, 1 / 3)],
    "trimodal": [(9 / 20, -6 / 5, 3 / 5), (9 / 20, 6 / 5, 3 / 5), (1 / 10, 0, 1 / 4)],
    "claw": [(1 / 2, 0, 1)] + [(1 / 10, k / 2 - 1, 1 / 10) for k in range(5)],
    "double_claw": [(49 / 100, -1, 2 / 3), (49 / 100, 1, 2 / 3)]
    + [(1 / 350, (k - 3) / 2, 1 / 100) for k in range(7)],
    "asymmetric_claw": [(1 / 2, 0, 1)]
    + [(2 ** (1 - k) / 31, k + 1 / 2, 2**-k / 10) for k in range(-2, 3)],
    "asymmetric_double_claw": [(46 / 100, 2 * k - 1, 2 / 3) for k in range(2)]
    + [(1 / 300, -k / 2, 1 / 100) for k in range(1, 4)]
    + [(7 / 300, k / 2, 7 / 100) for k in range(1, 4)],
    "smooth_comb": [
        (2 ** (5 - k) / 63, (65 - 96 / 2**k) / 21, 32 / 63 / 2**k) for k in range(6)
    ],
    "discrete_comb": [(2 / 7, (12 * k - 15) / 7, 2 / 7) for k in range(3)]
    + [(1 / 21, 2 * k / 7, 1 / 21) for k in range(8, 11)],
}
MARRON_WAND_NAMES = tuple(_MARRON_WAND)


def marron_wand(k: int | str) -> NormalMixture:
    """Return one of the 15 test densities of Marron and Wand (1992).

    kedd's samples ``bimodal``, ``claw``, ``kurtotic``, ``outlier`` and ``trimodal`` are
    draws from numbers 7, 10, 4, 5 and 9. The name ``bimodal`` here is number 6.

    Parameters
    ----------
    k : int or str
        A number from 1 to 15, or a name from ``MARRON_WAND_NAMES``. Case is ignored,
        and spaces or hyphens may stand for underscores.

    Returns
    -------
    NormalMixture
        The density.

    Examples
    --------
    >>> from skkedd.datasets import marron_wand
    >>> marron_wand(7)
    NormalMixture(weights=[0.5, 0.5], means=[-1.5, 1.5], sds=[0.5, 0.5])
    >>> marron_wand("claw").sample(100, random_state=0).shape
    (100,)
    """
    if isinstance(k, str):
        name = k.lower().replace(" ", "_").replace("-", "_")
        name = check_choice(
            {"kurtotic": "kurtotic_unimodal"}.get(name, name), "The name", _MARRON_WAND
        )
    else:
        name = MARRON_WAND_NAMES[check_integer(k, "k", 1, 15) - 1]
    return NormalMixture(*np.transpose(_MARRON_WAND[name]))
