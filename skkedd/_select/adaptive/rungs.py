"""Kernel sizes rounded to a few values, for sums on a grid.

A grid sums in linear time, but for one bandwidth only. So a single feature, and a large
table of two, get a part of the mixture for each size. Other tables need no rounding.
"""

from collections.abc import Iterator

import numpy as np

from ..._typing import Array

_RUNGS_PER_DOUBLING = 3  # a kernel is then within 12% of its size


def rungs(sizes: Array) -> Iterator[tuple[float, Array]]:
    """Yield each rounded size and its rows. The size that is nearest to 1 is first."""
    steps = np.rint(_RUNGS_PER_DOUBLING * np.log2(sizes))
    for step in sorted(np.unique(steps), key=abs):
        yield 2 ** (step / _RUNGS_PER_DOUBLING), np.flatnonzero(steps == step)
