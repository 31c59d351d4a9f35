"""A number for each row that looks random, and is the same for equal rows."""

import numpy as np

from ..._typing import Array, Random


def row_lots(values: Array) -> Array:
    """From 0 to 1, by the mixing steps of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = np.zeros(len(values), dtype=np.uint64)
    for column in values.T:
        # All gaps get the same bits, and adding 0 turns -0 into 0.
        bits = np.where(np.isnan(column), np.nan, column + 0.0).view(np.uint64)
        state += bits + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
        state ^= state >> 31
    return (state >> 11) / 2.0**53


def held_out_lots(values: Array, are_copies: bool, rng: Random) -> Array:
    """Copies of one draw must not vouch for each other, but chance ties may."""
    return row_lots(values) if are_copies else rng.random(len(values))
