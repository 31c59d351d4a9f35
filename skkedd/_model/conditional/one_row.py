"""The prediction for one row, as the estimate of a table with one column."""

import numpy as np

from ..._data.points import Table
from ..._data.support import Support
from ..._sums import Execution
from ..._sums.table.levels import Transitions
from ..._typing import Array
from ..bandwidth import Bandwidth
from ..columns.features import Inputs
from ..components import Components
from ..tabular.estimate import TabularEstimate
from ..tabular.mixture import MixedComponents
from .estimate import ConditionalEstimate
from .numbers import Positions


def as_tabular(
    estimate: ConditionalEstimate, row: Inputs, execution: Execution
) -> TabularEstimate:
    target, chances, positions = estimate.at(row)
    numbers = Components(
        Table.of_one_row([]), Bandwidth(np.empty(0)), Support(), execution
    )
    rows = numbers.table
    if positions:
        numbers = _components(positions, execution)
        rows = _moved_neighbours(positions, row)

    # The code is independent of the position, so its kernel never keeps a level.
    transitions = (Transitions(chances[0], stay=0.0),) if target.n_codes else ()

    def last_codes(n_rows: int) -> Array:
        return np.full((n_rows, len(transitions)), target.n_codes - 1)

    return TabularEstimate(
        {0: target},
        (positions.model.transformation,) if positions else (),
        (MixedComponents(numbers, last_codes(len(numbers.table)), transitions),),
        np.ones(1),
        Table(np.hstack([rows.X, last_codes(len(rows))]), rows.weights, rows.own),
    )


def _components(positions: Positions, execution: Execution) -> Components:
    kernels = positions.model.kernels
    weights = positions.weights[0]
    table = Table(positions.transformed(kernels.centres).T, weights, weights)
    typical = np.exp(weights @ np.log(kernels.widths))
    bandwidth = Bandwidth(typical * positions.spreads)
    return Components(table, bandwidth, Support(), execution, kernels.widths / typical)


def _moved_neighbours(positions: Positions, row: Inputs) -> Table:
    """The rows that the estimate rests on. They say whether a valley is significant."""
    model = positions.model
    features = model.location.with_trend(row, positions.means)
    weights = model.neighbours.row_weights(features)[0]
    centres = model.transformation.decode(
        positions.transformed(model.kernels.centres)[0]
    )
    return Table(centres[model.neighbours.outcomes, None], weights, weights)
