"""How much each column matters to a fitted model."""

from collections.abc import Callable

import numpy as np

from ..._data.points import Table
from ..._data.thinning import thinned
from ..._model.columns.features import Features, Inputs
from ..._typing import Array

_N_PROBES = 200  # rows, which give a share to about a tenth of itself


def importance(
    features: Features, rows: Table, is_used: Array, predict: Callable[[Inputs], Array]
) -> Array:
    """Each column's share in how far predictions move when it is shuffled.

    This is the permutation importance of Breiman (2001), without the true outcomes.
    """
    probes = thinned(rows, _N_PROBES)
    inputs = features.expand(probes.X)
    order = np.random.default_rng(0).permutation(len(probes))
    before = predict(inputs)
    changes = np.zeros(len(features.columns))
    for k in np.unique(features.owners[is_used]):
        is_moved = features.owners == k
        gaps = inputs.gaps.copy()
        gaps[:, k] = gaps[order, k]
        near, linear = (np.where(is_moved, each[order], each) for each in inputs[:2])
        moves = np.abs(predict(Inputs(near, linear, gaps)) - before)
        changes[k] = probes.weights @ moves.mean(axis=1)
    return changes / (changes.sum() or 1)
