"""The kernels of an encoded table: their sizes, their shape and their shrinkage."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from .._core.typing import Array, Order
from .._data.boundary import Support
from .._data.points import Points
from .._data.thinning import neutral_order
from .._data.ties import VISIBLE_RIPPLE
from .._density.mixture.components import Components, MixedComponents
from .._density.mixture.em import (
    FARTHEST_EM_ROW,
    LEAST_VARIANCE,
    Background,
    Labels,
    LeftOutLikelihood,
    Parameters,
    inlying_moments,
    keeping_shares,
    level_shares,
    no_shrinkage,
)
from .._sums.execution import Execution
from .._sums.multivariate.tiles import GaussianKernels
from ..kernels._bandwidth import Bandwidth, whitening_of
from ..kernels._base import rate
from ..kernels._reference import normal_reference

MOST_EM_ROWS = 3000  # a step of EM then takes about 20 ms
_ADAPTIVITIES = (0.0, 0.5, 1.0)
_FIRST_STEPS = 3  # of EM, to rank two choices
_LAST_STEPS = 10
# Further steps follow while they gain, as they do with categories. A table with fewer
# than `MOST_EM_ROWS` has quicker steps, and so may take more of them.
_FURTHER_STEPS = 15
_MOST_FURTHER_STEPS = 200
_HOPELESS = 1.0  # a lag in mean log-density that no further steps make up
ROWS_PER_FEATURE = 5  # with fewer, correlations are mostly noise
# No kernel is wider than this many deviations of a column. At 1, the likelihood of
# continuous tables starts to fall (benchmarks/adaptive.py).
_WIDEST = 1.5
_NARROWING = 0.05  # EM widens a kernel quickly, so a start may well be too narrow
_MOST_FOR_DETAIL = 100  # columns, all of whose pairs are searched for it


class Freedom(NamedTuple):
    """What is fixed beforehand. None leaves a choice to the data."""

    is_full: bool | None = None
    adaptivity: float | None = None
    shrinks: bool = True


class Rounding(NamedTuple):
    """What keeps kernels from shrinking onto tied values."""

    knots: list[tuple[Array, Array]]  # by column, places and the least bandwidths there
    has_spikes: Array  # for each column, whether its density is infinite somewhere

    def floors(self, Y: Array) -> Array:
        """Shape (n_rows, d): the least bandwidths at encoded rows."""
        floors = np.empty(Y.shape)
        for k, knots in enumerate(self.knots):
            floors[:, k] = np.interp(Y[:, k], *knots)
        return floors


def _column_with_fine_detail(Y: Array) -> int | None:
    """The one along which another swings quickly, as a season does along the time.

    In its order, rows are then far more like the next one than one a little further on.
    """
    n, d = Y.shape
    if not 1 < d <= _MOST_FOR_DETAIL or n < 100:
        return None
    Y = Y[np.random.default_rng(0).permutation(neutral_order(Y))]  # to break ties
    Z = (rankdata(Y, axis=0) / n - 0.5) * 12**0.5  # with a variance of 1
    gains = []
    for k, order in enumerate(np.argsort(Y, axis=0, kind="stable").T):
        rows = np.delete(Z[order], k, axis=1)
        further = np.mean(
            [
                np.vecdot(rows[lag:].T, rows[:-lag].T) / (n - lag)
                for lag in n // np.arange(12, 21)
            ],
            axis=0,
        )
        gains.append(np.max(np.vecdot(rows[1:].T, rows[:-1].T) / n - further))
    return int(np.argmax(gains)) if max(gains) > 0.15 + 3 / n**0.5 else None


def report_step(execution: Execution, number: int, subject: str) -> None:
    execution.report(f"Kernels, step {number} of 4: {subject}")


class KernelSearch:
    """On up to `MOST_EM_ROWS` rows, which stand for n. It starts with a rough fit."""

    def __init__(
        self,
        rows: Points,
        n: float,
        rounding: Rounding,
        freedom: Freedom,
        execution: Execution,
        labels: Labels | None = None,
    ) -> None:
        self._rounding = rounding
        self._freedom = freedom
        self._execution = execution
        d = rows.n_features
        self.is_full = bool(freedom.is_full)
        if freedom.is_full is None:
            self.is_full = n > ROWS_PER_FEATURE * d
        self.adaptivity = 0.5 if freedom.adaptivity is None else freedom.adaptivity

        covariance = inlying_moments(rows)[1]
        self.background = Background.around(rows)
        self.use(rows, labels)

        shape = covariance if self.is_full else np.diag(np.diag(covariance))
        shape = shape * normal_reference(rows.effective_size, 0, d) ** 2
        matrix = self._likelihood.floored(shape)
        self.neighbours = NeighbourSizes(self.rows, matrix, execution)
        start = Parameters.unshrunk(matrix, self.neighbours.sizes(self.adaptivity))
        start = replace(start, transitions=self.labels.first_transitions())
        self.parameters = self._improve(start, _FIRST_STEPS + 1, self.is_full)
        if (column := _column_with_fine_detail(self.rows.X)) is not None:
            self._try_narrow(column)

    def use(self, rows: Points, labels: Labels | None) -> None:
        """Go on with these rows, which differ at most in values that were missing."""
        self.rows = replace(rows, X=rows.X.clip(-FARTHEST_EM_ROW, FARTHEST_EM_ROW))
        least = np.median(self._rounding.floors(self.rows.X), axis=0) ** 2
        noise = least * self._rounding.has_spikes
        self._likelihood = LeftOutLikelihood(
            self.rows, least, self._execution, self.background, noise, labels
        )
        self.labels = self._likelihood.labels

    def score(self, log_jacobians: Array) -> float:
        """The mean log-density of the rows as they were before their transformation.

        `log_jacobians` are those of that transformation, at each row.
        """
        weights = self._likelihood.held_out.weights
        held_rows = self._likelihood.held_rows
        return self.parameters.score + weights @ log_jacobians[held_rows]

    def finish(self, refill: Callable[[], None] = lambda: None) -> None:
        """From the rough fit to the final one. `refill` imputes the rows anew."""
        report_step(self._execution, 2, "how their sizes vary")
        refill()
        self._choose_adaptivity()
        report_step(self._execution, 3, "their shape")
        refill()
        self._choose_shape()

    def _try_narrow(self, column: int) -> None:
        """EM does not find detail that is far finer than the kernel it starts from."""
        factors = np.where(np.arange(self.rows.n_features) == column, _NARROWING, 1)
        matrix = self._likelihood.floored(
            self.parameters.matrix * np.outer(factors, factors)
        )
        start = replace(
            self.parameters, matrix=matrix, shrinkage=no_shrinkage(len(matrix))
        )
        narrow = self._improve(start, _FIRST_STEPS + 1, self.is_full)
        self.parameters = max(self.parameters, narrow, key=lambda each: each.score)

    def _choose_adaptivity(self) -> None:
        self.neighbours = NeighbourSizes(
            self.rows, self.parameters.matrix, self._execution
        )
        if self._freedom.adaptivity is not None:
            sizes = self.neighbours.sizes(self.adaptivity)
            self.parameters = replace(self.parameters, sizes=sizes)
            return
        tried = {}
        for power in _ADAPTIVITIES:
            start = replace(self.parameters, sizes=self.neighbours.sizes(power))
            tried[power] = self._improve(start, _FIRST_STEPS, self.is_full)
        # Sizes that vary are one more parameter, for which Akaike's penalty is this.
        penalty = 1 / self._likelihood.held_out.effective_size
        self.adaptivity = max(tried, key=lambda a: tried[a].score - penalty * bool(a))
        self.parameters = tried[self.adaptivity]

    def _choose_shape(self) -> None:
        """Finish the fit, and keep a full matrix only if it beats a diagonal one."""
        self.parameters = self._improve(self.parameters, _LAST_STEPS, self.is_full)
        # Akaike's penalty, as a leave-one-out score is still fitted to these entries.
        d = self.rows.n_features
        n_entries = d * (d - 1) * (1.5 if self._freedom.shrinks else 0.5)
        n_held = self._likelihood.held_out.effective_size
        penalty = n_entries / n_held
        if self.is_full and not self._freedom.is_full and d > 1:
            self._try_a_diagonal(self.parameters.score - penalty)
        least_gain = max(penalty, 1 / n_held) / _LAST_STEPS
        affordable = _FURTHER_STEPS * MOST_EM_ROWS // len(self.rows)
        for _ in range(min(affordable, _MOST_FURTHER_STEPS)):
            before = self.parameters.score
            self.parameters = self._improve(self.parameters, 1, self.is_full)
            if self.parameters.score - before <= least_gain:
                break  # further steps would mostly fit the noise

    def _try_a_diagonal(self, score_to_beat: float) -> None:
        variances = np.diag(np.diag(self.parameters.matrix))
        start = replace(
            self.parameters, matrix=variances, shrinkage=no_shrinkage(len(variances))
        )
        diagonal = self._improve(start, _FIRST_STEPS, is_full=False)
        if diagonal.score > score_to_beat - _HOPELESS:
            diagonal = self._improve(
                diagonal, _LAST_STEPS - _FIRST_STEPS, is_full=False
            )
        if diagonal.score > score_to_beat:
            self.parameters = diagonal
            self.is_full = False

    def rescaled(self, n: float, order: Order = 0) -> Parameters:
        """From the density of the rows that EM saw, to n rows and this order."""
        d = self.rows.n_features
        change = self.rows.effective_size ** rate(0, d) / n ** rate(order, d)
        matrix = self._likelihood.floored(self.parameters.matrix * change**2)
        # Narrower kernels add less spread, so the shrinkage has less to undo.
        shrinkage = no_shrinkage(d) + min(change**2, 1) * (
            self.parameters.shrinkage - no_shrinkage(d)
        )
        return replace(self.parameters, matrix=matrix, shrinkage=shrinkage)

    def least_variances(self, Y: Array) -> Array:
        """Shape (n_rows, d): under these, a kernel at a row would show the rounding."""
        return np.maximum(self._rounding.floors(Y) ** 2, LEAST_VARIANCE)

    def sizes(self, bandwidth: Bandwidth, Y: Array) -> Array:
        """Those of kernels at any encoded rows."""
        sizes = self.neighbours.sizes(self.adaptivity, Y)
        if not Y.shape[1]:
            return sizes
        # A column's rounding shows in the kernel's spread along it, given the others.
        spreads = bandwidth.given_others
        least = VISIBLE_RIPPLE * np.max(self._rounding.floors(Y) / spreads, axis=1)
        # A size holds for all columns, so no one column may blur the others by it.
        most = _WIDEST * np.min(Y.std(axis=0) / bandwidth.h)
        return sizes.clip(np.minimum(least, 1), max(most, 1))

    def _improve(self, start: Parameters, n_steps: int, is_full: bool) -> Parameters:
        return self._likelihood.improve(start, n_steps, is_full, self._freedom.shrinks)


# --------------------------------------------------------------------------------------
# A kernel size for each row of a table, from the distance to its neighbours.
# This is the variable kernel of Breiman, Meisel and Purcell (1977).


class NeighbourSizes:
    """Distances are to the sqrt(n)-th nearest of n rows, in the metric of a matrix."""

    def __init__(self, rows: Points, matrix: Array, execution: Execution) -> None:
        self._execution = execution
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
        kernels = self._kernels
        place = len(kernels) - 1 - min(round(len(kernels) ** 0.5), len(kernels) - 1)
        Z = Y @ self._whitening

        def of_rows(part: slice) -> Array:
            squares = np.empty(len(Z[part]))
            for rows, log_terms in kernels.log_tiles(Z[part]):
                log_terms.partition(place, axis=1)
                squares[rows] = -2 * log_terms[:, place]
            return squares

        squares = np.concatenate(
            self._execution.over_rows(of_rows, len(Y), len(kernels))
        )
        return np.log(squares.clip(1e-6, 1e100)) / 2


# --------------------------------------------------------------------------------------
# The kernel that a finished search gives to any encoded row.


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
        shrunk = self.parameters.centres(Y)
        # EM saw only some of the rows. Draws should have the mean and shares of all.
        shrunk += weights @ (Y - shrunk)
        centres = Points(shrunk, weights, weights)
        sizes = self.sizes(Y)
        numbers = Components(
            centres, self.bandwidth, self.support, self.execution, sizes
        )
        transitions = self.parameters.transitions
        shares = level_shares(codes, weights, [len(t.shares) for t in transitions])
        return MixedComponents(
            numbers, codes, tuple(map(keeping_shares, transitions, shares))
        )
