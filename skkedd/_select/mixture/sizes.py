"""A kernel size for each row of a table, from the distance to its neighbours.

This is the variable kernel of Breiman, Meisel and Purcell (1977).
"""

import numpy as np

from ..._data.points import Table
from ..._model.bandwidth import whitening_of
from ..._sums.execution import one_blas_thread
from ..._sums.table.tiles import GaussianKernels
from ..._typing import Array


class NeighbourSizes:
    """Distances are to the sqrt(n)-th nearest of n rows, in the metric of a matrix."""

    def __init__(self, rows: Table, matrix: Array) -> None:
        self._whitening = whitening_of(matrix)
        self._kernels = GaussianKernels.of(rows.X @ self._whitening, np.ones(len(rows)))
        self._of_rows = self._log_distances(rows.X)
        self._typical = rows.weights @ self._of_rows

    def sizes(self, adaptivity: float, Y: Array | None = None) -> Array:
        """Distances over the typical one, to a power. None means at the rows."""
        if Y is not None and not adaptivity:
            return np.ones(len(Y))
        logs = self._of_rows if Y is None else self._log_distances(Y)
        return np.exp(adaptivity * (logs - self._typical))

    def _log_distances(self, Y: Array) -> Array:
        n = len(self._kernels)
        place = n - 1 - min(round(n**0.5), n - 1)
        squares = np.empty(len(Y))
        with one_blas_thread():
            for rows, log_terms in self._kernels.log_tiles(Y @ self._whitening):
                log_terms.partition(place, axis=1)
                squares[rows] = -2 * log_terms[:, place]
        return np.log(squares.clip(1e-6, 1e100)) / 2
