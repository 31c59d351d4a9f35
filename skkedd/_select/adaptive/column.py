"""One column in standard units, as the choice of its transformation sees it."""

from dataclasses import replace

import numpy as np

from ..._data.boundary import Boundary
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._data.ties.lattice import SHORTEST_LATTICE
from ..._model.adaptive.transformation import Transformation
from ..._sums import Execution
from ..._typing import Array
from ...kernels._gaussian import GAUSSIAN
from ..line.problem import SelectionProblem

_MOST_DRAWS = 4000  # enough to fix two parameters far more finely than they matter


class StandardColumn:
    """`draws` are sorted and equally weighted, with no ties of any kind."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.ties = sample.ties
        untied = sample.ties.untied
        self.untied = sample if untied is sample.rows else replace(sample, rows=untied)
        self.centre, self.scale, _ = self.untied.scale
        ends = self.standard(np.array([sample.boundary.low, sample.boundary.high]))
        self.boundary = Boundary(*ends.tolist())
        self.is_rich = len(untied.summary()) >= SHORTEST_LATTICE
        self.draws = np.sort(self.boundary.fold(self.standard(self._draws())))

    def standard(self, x: Array) -> Array:
        return (x - self.centre) / self.scale

    def problem(self, transformation: Transformation) -> SelectionProblem:
        y = transformation(self.draws)
        rows = Rows(y[:, None], np.broadcast_to(1.0, len(y)), True)
        sample = Sample(
            rows, self.sample.column_names, (transformation.of_boundary(self.boundary),)
        )
        return SelectionProblem(sample, GAUSSIAN, 0, Execution("binned"))

    def _draws(self) -> Array:
        rows = self.untied.rows
        rng = np.random.default_rng(0)
        size = int(np.clip(rows.n, 3, _MOST_DRAWS))
        levels = (np.arange(size) + 0.5) / size
        if rows.n > 2 * size:  # even steps would hide the noise that scores need
            levels = rng.random(size)
        x = rows.sorted.x[rows.sorted.index_at(levels)]
        steps = np.interp(x, *self.ties.steps)
        return x + steps * rng.uniform(-0.5, 0.5, size) if steps.any() else np.unique(x)
