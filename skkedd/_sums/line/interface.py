"""What every way of summing on a line offers."""

import math
from collections.abc import Sequence
from typing import Protocol

from ..._typing import Array
from ...kernels._profiles import Profile
from ..scaled import ScaledSums


class QuerySums(Protocol):
    def at(self, x: Array, h: float, profiles: Sequence[Profile]) -> ScaledSums:
        """Sum each profile at each x. An answer that is not trusted is NaN."""


def image_margin(profile: Profile, h: float) -> float:
    """How far mirror images must go: a power of two, so that a search shares them.

    A function of unlimited reach gets 40 bandwidths. Finite differences and scans for
    roots look up to 3 beyond a bound.
    """
    return 2.0 ** math.ceil(math.log2((min(profile.reach, 40) + 3) * h))
