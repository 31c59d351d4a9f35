"""Whether one normal cloud explains the rows, as G-means asks of a cluster."""

import numpy as np
from scipy.stats import shapiro

from ..._typing import Array


def looks_normal(X: Array) -> bool:
    """Shapiro and Wilk's test at 5%, on each principal component.

    Bonferroni's bound allows for their number. See Hamerly and Elkan (2003).
    """
    if len(X) < 10:  # too few for the test to have any power
        return False
    scores, sizes, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    chances = shapiro(scores[:, sizes > 1e-8 * sizes[0]], axis=0).pvalue
    return bool(chances.min() * len(chances) > 0.05)
