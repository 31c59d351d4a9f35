"""The kernel that a finished search gives to any encoded row."""

from typing import NamedTuple

import numpy as np

from ..._data.points import Table
from ..._data.support import Support
from ..._model.bandwidth import Bandwidth
from ..._model.components import Components
from ..._model.tabular.mixture import MixedComponents
from ..._sums import Execution
from ..._typing import Array
from .likelihood import Parameters
from .search import KernelSearch
from .transitions import keeping_shares, level_shares


class RowKernels(NamedTuple):
    search: KernelSearch
    parameters: Parameters  # for all rows of the table
    support: Support
    execution: Execution
    varies_sizes: bool = True

    @property
    def bandwidth(self) -> Bandwidth:
        return Bandwidth.of_matrix(self.parameters.matrix)

    def sizes(self, Y: Array) -> Array:
        if not self.varies_sizes:
            return np.ones(len(Y))
        return self.search.sizes(self.bandwidth, Y)

    def components(self, Y: Array, codes: Array, weights: Array) -> MixedComponents:
        """One for each row. The weights sum to 1."""
        pulled = self.parameters.centres(Y)
        # EM saw only some of the rows. Draws should have the mean and shares of all.
        pulled += weights @ (Y - pulled)
        centres = Table(pulled, weights, weights)
        sizes = self.sizes(Y)
        numbers = Components(
            centres, self.bandwidth, self.support, self.execution, sizes
        )
        transitions = self.parameters.transitions
        shares = level_shares(codes, weights, [len(t.shares) for t in transitions])
        return MixedComponents(
            numbers, codes, tuple(map(keeping_shares, transitions, shares))
        )
