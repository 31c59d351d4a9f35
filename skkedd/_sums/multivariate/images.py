"""Bounds on several features, by the method of images (Schuster 1985).

A sum inside the bounds is the sum without bounds, taken at the query and at each of its
mirror images. With one feature the rows are mirrored instead, to be binned.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import ScaledSums
from ..._core.typing import Array, Partial
from ..._data.boundary import Mirrors, Support

_MAX_IMAGE_SETS = 3**7  # each is a sum of its own


class Images(NamedTuple):
    """Those of some queries, by one series of reflections."""

    rows: Array  # which queries
    X: Array  # (n_rows, d)
    signs: Array  # of each partial, as a mirror turns an odd derivative round
    mirrors: Mirrors  # the bounds in which they are first images


def sum_over_images(
    support: Support,
    reach: Array,
    X: Array,
    wanted: Sequence[Partial],
    sums_at: Callable[[Images], ScaledSums],
) -> ScaledSums:
    """`reach` is, for each feature, how far beyond a bound an image still counts."""
    if not support.bounded:
        return sums_at(Images(np.arange(len(X)), X, np.ones(len(wanted)), ()))
    result = ScaledSums.empty(len(X), len(wanted))
    for images in image_sets(support, reach, X, wanted):
        mantissas, log_scale = sums_at(images)
        result.add(images.rows, ScaledSums(mantissas * images.signs, log_scale))
    return result


def images_of_row(support: Support, reach: Array, x: Array) -> Array:
    """Shape (n_images, d), with x itself first."""
    found = image_sets(support, reach, x[None], [(0,) * len(x)])
    return np.concatenate([images.X for images in found])


def image_sets(
    support: Support, reach: Array, X: Array, wanted: Sequence[Partial]
) -> list[Images]:
    orders = np.array(wanted)  # (n_partials, d)
    found = [Images(np.arange(len(X)), X, np.ones(len(wanted)), ())]
    for k, boundary in support.bounded:
        so_far = found
        found = []
        for rows, Y, signs, mirrors in so_far:
            for some, y, direction, side in boundary.images_of(Y[:, k], reach[k]):
                if len(some):
                    moved = Y[some]
                    moved[:, k] = y
                    flips = direction ** orders[:, k]
                    more = mirrors if side is None else (*mirrors, (k, side))
                    found.append(Images(rows[some], moved, signs * flips, more))
        if len(found) > _MAX_IMAGE_SETS:
            raise ValueError(
                "The kernel reaches the bounds of too many features at once. Bound "
                "fewer, use a smaller bandwidth, or transform those features."
            )
    return found
