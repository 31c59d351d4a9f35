"""Whether the rows show a valley along the line between two groups of them.

With many features, a kernel covers too few rows to show a valley, while a projection
counts them all. Only the rows in a convex region around the line take part. A normal,
uniform or other log-concave cloud then gives a projection with one mode (Prékopa 1973).
The two groups alone could give two modes by their mere shape.
"""

import numpy as np

from ..._data.points import Table
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._typing import Array
from ..peaks.merge_tree import Meeting
from ..peaks.valleys import bounded_intervals

# The test of a valley is made for flat densities, and a projection is far from flat. So
# this chance splits about 1 single cloud in 50 (benchmarks/clustering.py).
_CHANCE = 0.2
_FEWEST_IN_A_BASIN = 6  # rows; fewer cannot show a valley
_SHARE_INSIDE = 0.9  # of the two groups, so that no stray row widens the cylinder


def are_apart(table: Table, steps: Array, meeting: Meeting) -> bool:
    """`steps` are those of each column's rounding."""
    groups = meeting.groups
    first = np.flatnonzero(groups == meeting.low)
    second = np.flatnonzero(groups == meeting.high)
    if min(len(first), len(second)) < 2:
        return False
    start = _mean(table, first)
    axis = _mean(table, second) - start
    length = np.linalg.norm(axis)
    if not length:
        return False
    centred = Table(table.X - start, table.weights, table.own)
    is_inside = _near_the_line(centred, axis, groups, np.append(first, second))
    if is_inside.sum() < 4:
        return False

    # A difference of mean squared distances is a projection onto the line.
    places = (_mean_squares(table, first) - _mean_squares(table, second)) / (2 * length)
    # Rounded columns would show their lattice as valleys, so each place is blurred.
    blur = np.linalg.norm(steps * axis) / length
    places += blur * np.random.default_rng(0).uniform(-0.5, 0.5, len(places))

    # Bonferroni's bound allows for all basins, and for all places of so small a group.
    n_basins = np.count_nonzero(np.bincount(meeting.basins) >= _FEWEST_IN_A_BASIN)
    share = min(table.weights[first].sum(), table.weights[second].sum())
    level = 1 - _CHANCE / max(n_basins, 1 / share)
    rows = Rows(places[is_inside, None], table.weights[is_inside], counted=False)
    intervals = bounded_intervals(Sample(rows, ("",)), level)
    low = np.median(places[first])
    high = np.median(places[second])
    return intervals.show_valley(low, high, np.inf)


def _near_the_line(table: Table, axis: Array, groups: Array, members: Array) -> Array:
    """Which rows lie in a cylinder about the line from 0 to `axis`.

    Third groups would fill the valley, so each is cut off halfway to the line.
    """
    X = table.X  # (n_rows, d)
    across = np.vecdot(X, X) - (X @ axis) ** 2 / (axis @ axis)
    is_in_cylinder = across <= np.quantile(across[members], _SHARE_INSIDE) + 1e-9
    thirds = np.setdiff1d(groups, groups[members])
    weights = (groups == thirds[:, None]) * table.weights  # (n_thirds, n_rows)
    means = weights @ X / weights.sum(axis=1, keepdims=True)  # (n_thirds, d)
    on_line = np.outer(np.clip(means @ axis / (axis @ axis), 0, 1), axis)
    halfway = np.vecdot(means - on_line, means + on_line) / 2
    return is_in_cylinder & np.all(halfway >= X @ (means - on_line).T, axis=1)


def _mean(table: Table, group: Array) -> Array:
    return np.average(table.X[group], axis=0, weights=table.weights[group])


def _mean_squares(table: Table, group: Array) -> Array:
    """Each row's mean squared distance from the other rows of a group."""
    offsets = table.X - _mean(table, group)
    squares = np.vecdot(offsets, offsets)
    weights = table.weights[group]
    squares += np.average(squares[group], weights=weights)
    # A row that counted its own distance of 0 would pull the line its way.
    squares[group] *= weights.sum() / (weights.sum() - weights)
    return squares
