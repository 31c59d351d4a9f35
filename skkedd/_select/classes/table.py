"""Labelled rows, as the search for a classifier's kernel sees them."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._arrays import run_starts
from ..._data.column_scales import ColumnScales
from ..._data.points import Table
from ..._data.repeats import independent_rows
from ..._data.sample import Sample
from ..._data.thinning import FEWEST_PER_GROUP, thinned_with_index
from ..._typing import Array

_MOST_CORRELATED = 1000  # features; the cost of a full matrix grows as their cube
# The search sums over about this many rows, at half of them. That ranks the kernels
# well enough, and at 20,000 rows it costs less than predicting 5,000.
_MOST_ROWS = 2000


class ClassRows(NamedTuple):
    """The rows of one class that the search uses."""

    kernels: Table  # those that get a kernel
    held_out: Array  # which of them are also scored
    held_weights: Array  # the weights of those in the score
    held_rows: Array  # where those are in the whole table


class ClassTable:
    """The distinct rows in standard units, sorted by class, and their moments."""

    def __init__(self, sample: Sample, codes: Array, most: int = _MOST_ROWS) -> None:
        self._most = most
        self.sample = sample
        self.codes = np.unique(codes, return_inverse=True)[1]  # without empty classes
        columns = ColumnScales(sample)
        self.scales = columns.scale
        fences = columns.fences
        labelled = sample.rows.moved(np.c_[self.codes, sample.rows.X]).sorted.merged()
        labelled = independent_rows(sample, labelled)
        X = labelled.X[:, 1:]
        self.origin = X[0].clip(*fences)
        self.rows = Table(self._standardised(X), labelled.weights, labelled.own)
        self.classes = labelled.x.astype(np.intp)

        # The moments take a value that is far out to lie on its fence.
        fenced = self._standardised(X.clip(*fences))  # (n_rows, d)
        starts = run_starts(self.classes)
        weights = self.rows.weights[:, None]
        self.totals = np.add.reduceat(self.rows.weights, starts)  # (n_classes,)
        self.means = np.add.reduceat(fenced * weights, starts) / self.totals[:, None]
        self.residuals = fenced - self.means[self.classes]
        weighted = self.residuals * weights
        # One row's worth of the total variance, for columns that a class leaves fixed.
        self._variances = np.vecdot(weighted.T, self.residuals.T) + 1 / sample.n
        self.is_diagonal = not 1 < sample.n_features <= _MOST_CORRELATED
        self._covariance = 0.0 if self.is_diagonal else weighted.T @ self.residuals

        edges = pairwise([*starts, len(self.rows)])
        self.by_class = [self._class_rows(start, stop) for start, stop in edges]

    def root(self, shrinkage: float) -> Array:
        """The Cholesky factor of the shrunken covariance; if diagonal, as a vector."""
        if shrinkage == 1:
            return np.sqrt(self._variances)
        target = np.diag(shrinkage * self._variances)
        return np.linalg.cholesky((1 - shrinkage) * self._covariance + target)

    def _standardised(self, X: Array) -> Array:
        # The squares of larger values would drown the other columns.
        Z = ((X - self.origin) / self.scales).clip(-1e6, 1e6)
        return Z * ~self.sample.is_constant

    def _class_rows(self, start: int, stop: int) -> ClassRows:
        quota = math.ceil(self._most * (stop - start) / len(self.rows))
        whole = self.rows.take(slice(start, stop))
        kernels, rows = thinned_with_index(whole, max(quota, FEWEST_PER_GROUP))
        is_thinned = len(kernels) < len(whole)
        held, held_out = thinned_with_index(kernels, len(kernels) // (1 + is_thinned))
        return ClassRows(kernels, held_out, held.weights, start + rows[held_out])
