"""The chance that each patch gives to each level of a categorical column."""

from typing import Any

import numpy as np

from ..._sums.table.levels import LevelKernel, SparseLevels, Transitions
from ..._typing import Array
from ..mixture.transitions import keeping_shares

_MOST_LEVELS = 16  # that a patch keeps of a column with many; they take 0.8 MB in all


def patch_levels(
    kernel: Transitions, totals: Any, smoothed: Array, least: float
) -> LevelKernel:
    """`totals` is sparse, and has the weight of each level in each patch.

    A patch draws the level of one of its rows. With the chance `smoothed`, that then
    passes through the `kernel`. A level without rows gets the share `least`.
    """
    weights = totals.sum(axis=1)
    if kernel.table is None:
        return _sparse(totals, weights, 1 - smoothed * (1 - kernel.stay), least)
    own = totals.toarray() / weights[:, None]  # (n_patches, n_levels)
    drawn = own @ keeping_shares(kernel, _shares(weights * smoothed @ own, least)).table
    table = own + smoothed[:, None] * (drawn - own)
    return Transitions(_shares(weights @ own, least), 0.0, table)


def _shares(totals: Array, least: float) -> Array:
    """No level is impossible, though all its rows may be held out."""
    shares = np.where(totals > 0, totals / totals.sum(), least)
    return shares / shares.sum()


def _sparse(totals: Any, weights: Array, stays: Array, least: float) -> SparseLevels:
    entries = totals.tocoo()
    order = np.lexsort([-entries.data, entries.row])  # the commonest levels first
    patches = entries.row[order]
    places = np.arange(len(patches)) - np.searchsorted(patches, patches)
    is_kept = places < _MOST_LEVELS
    at = patches[is_kept], places[is_kept]
    levels = np.zeros((len(weights), at[1].max() + 1), dtype=np.int32)
    levels[at] = entries.col[order[is_kept]]
    kept = np.zeros(levels.shape)
    kept[at] = entries.data[order[is_kept]] * stays[at[0]]
    # The other draws make up for what is not kept, so that each level keeps its share.
    kept_by_level = np.bincount(levels.ravel(), kept.ravel(), totals.shape[1])
    rest = totals.sum(axis=0) - kept_by_level
    return SparseLevels(_shares(rest, least), levels, kept / weights[:, None])
