"""The kernels of a local polynomial with a Gaussian weight (Fan and Gijbels 1996).

Such a kernel gives a derivative exactly for any density that is a polynomial of its
degree, even where a bound cuts the window short.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermeval, hermevander
from numpy.polynomial.legendre import leggauss
from scipy.linalg import solve_triangular

from .._core.arrays import unique_rows
from .._core.typing import Array

_NODES, _NODE_WEIGHTS = leggauss(80)


def reach_of(degree: int) -> float:
    """In bandwidths, from where a kernel is negligible."""
    return 5 + math.sqrt(2 * degree)


def coefficients_for(order: int, degree: int, u: Array, lengths: Array) -> Array:
    """Those of the kernel in Hermite polynomials, for a window with these nodes.

    u is in bandwidths from the query, and `lengths` are what each node stands for.
    """
    weighted = hermevander(u, degree) * np.sqrt(lengths * np.exp(-u * u / 2))[:, None]
    root = np.linalg.qr(weighted, mode="r")
    # The wanted derivative of each polynomial, at the query.
    at_zero = hermevander(0.0, degree)[0]
    wanted = [math.perm(k, order) * at_zero[k - order] for k in range(degree + 1)]
    return solve_triangular(root, solve_triangular(root, wanted, trans="T"))


def window_coefficients(order: int, degree: int, starts: Array, stops: Array) -> Array:
    """Shape (degree + 1, n_queries), for windows from `starts` to `stops`."""
    reach = reach_of(degree)
    ends = np.clip([starts, stops], -reach, reach).T
    firsts, which = unique_rows(ends)
    found = []
    for start, stop in ends[firsts]:
        half = (stop - start) / 2
        u = start + half * (_NODES + 1)
        found.append(coefficients_for(order, degree, u, half * _NODE_WEIGHTS))
    return np.transpose(found)[:, which]


def kernel_at(u: Array, coefficients: Array) -> Array:
    """For u of shape (n_queries, n_points), and each query's `window_coefficients`."""
    u = np.clip(u, -30, 30)
    return hermeval(u, coefficients[:, :, None], tensor=False) * np.exp(-u * u / 2)
