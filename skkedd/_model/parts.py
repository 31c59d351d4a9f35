"""A mixture of a few parts, such as the kernels of the rows and their guard."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp

from .._typing import Array, Random


def draw_from_parts(
    parts: Sequence[Any], shares: Array, n_samples: int, rng: Random
) -> Array:
    """Shape (n_samples, n_columns). Each part has a `draw(n_samples, rng)`."""
    chosen = rng.choice(len(parts), n_samples, p=shares)
    masks = [chosen == k for k in range(len(parts))]
    drawn = [part.draw(int(masks[k].sum()), rng) for k, part in enumerate(parts)]
    rows = np.empty((n_samples, drawn[0].shape[1]))
    for mask, of_part in zip(masks, drawn, strict=True):
        rows[mask] = of_part
    return rows


def log_density_of_parts(parts: Sequence[Any], shares: Array, X: Array) -> Array:
    """Each part has a `log_density(X)`."""
    by_part = [part.log_density(X) for part in parts]
    return logsumexp(by_part, axis=0, b=shares[:, None])


def shares_with_guard(n: float) -> Array:
    """The shares of the kernels and of the guard, which counts as one observation."""
    return np.array([n, 1]) / (n + 1)
