"""Whether one normal cloud explains the rows, as G-means asks of a cluster."""

import math

import numpy as np
from scipy.special import chdtrc, ndtri
from scipy.stats import shapiro

from ..._typing import Array

_LEADING = 3  # components; in many more, every radius is alike


def looks_normal(X: Array) -> bool:
    """Shapiro and Wilk's test at 5%, with Bonferroni's bound (Hamerly and Elkan 2003).

    It runs on each principal component, and on the radius in the first few.
    """
    if len(X) < 10:  # too few for the test to have any power
        return False
    scores, sizes, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    scores = scores[:, sizes > 1e-8 * sizes[0]] * math.sqrt(len(X))
    leading = scores[:, :_LEADING]
    tails = chdtrc(leading.shape[1], np.sum(leading**2, axis=1)).clip(1e-15, 1 - 1e-15)
    chances = shapiro(np.c_[scores, ndtri(tails)], axis=0).pvalue
    return bool(chances.min() * len(chances) > 0.05)
