"""The kernel estimate of a density's derivative (Guidoum 2020).

    f^(r)(x) = 1 / (n h^(r + 1)) * sum over the rows of K^(r)((x - X_i) / h)

A fit reads the rows and chooses h. `_density/plain.py` then sums the kernels.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ._base import DensityEstimator
from ._core.parameters import check_choice, check_order, is_dask, per_feature
from ._core.typing import Array, Order
from ._core.warnings import one_warning_per_kind
from ._data.dask_input import is_dask_column
from ._data.raw_table import RawTable
from ._data.reader import column_titles, in_memory, record_features
from ._data.rows import NeedsRows
from ._data.sample import Sample, read_sample
from ._data.streaming.chunks import (
    ChunkFormat,
    Chunks,
    check_like_fit,
    stream_of,
    summarise,
    with_summary,
)
from ._data.streaming.summary import Stream
from ._density.plain import PlainEstimate
from ._inference.significance import are_significant_at
from ._sums.execution import Execution
from .bandwidth._base import BandwidthSelector
from .bandwidth._problem import SelectionProblem, problem_of
from .bandwidth._resolve import check_without_data, resolve_bandwidth, warn_if_spiky
from .bandwidth._summaries import warn_if_too_coarse
from .kernels import Kernel, get_kernel
from .kernels._base import check_kernel_order
from .kernels._reference import from_gaussian

PlainFit: TypeAlias = tuple[PlainEstimate, BandwidthSelector | None]

_SHAPES = ("diag", "full")  # of the kernel's covariance
# What `partial_fit` leaves open, until it is first needed.
_LEFT_OPEN = ("_estimate", "bandwidth_", "bandwidth_matrix_", "selector_")


class KernelDensityDerivative(DensityEstimator):
    """A kernel estimate of a density or of one of its derivatives.

    Orders go up to 20. Its values are the plain kernel sum; for skewed data, see
    :class:`AdaptiveKernelDensity`. With one feature, every method but `fit` also takes
    1-D input.

    Parameters
    ----------
    deriv_order : int or tuple of int, default=0
        The order of the derivative; 0 is the density. With several features, an
        integer means all partials of that order, and a tuple one mixed partial.
    kernel : str or Kernel, default="gaussian"
        See :func:`skkedd.kernels.get_kernel`.
    bandwidth : float, array-like, BandwidthSelector or str, default="auto"
        The standard deviation of the Gaussian, or the half-width of a compact kernel:
        a number, one per feature, a selector, or one of the names ``auto``, ``ucv``,
        ``bcv``, ``bcv1``, ``bcv2``, ``ccv``, ``mcv``, ``tcv``, ``mlcv``, ``amise``,
        ``sj``, ``isj``, ``scv``, ``score_matching``, ``scott`` and ``silverman``. A
        matrix of shape (n_features, n_features) is the Gaussian's covariance, as in
        scipy and ks.
    bounds : tuple (low, high), list of them, or None, default=None
        The support: a pair for every feature, or a pair or None for each. Either side
        may be None.
    boundary : {"tilted", "reflect", "periodic"} or list of them, default="tilted"
        "tilted" mirrors the rows in each bound, and weights the images so that the
        slope there is free. "reflect" forces that slope to 0, as a full matrix always
        does. "periodic" wraps values around, as for angles and times of day.
    covariance_type : {"diag", "full"}, default="diag"
        Whether a selector chooses one bandwidth per feature, or a whole matrix.
    algorithm : {"auto", "exact", "binned"}, default="auto"
        "binned" takes close to linear time. "auto" uses it for all but small samples.
    n_jobs : int or None, default=None
        The number of joblib workers. None means 1, except in a
        `joblib.parallel_config` block. The result does not depend on it.
    verbose : int, default=0
        Above 0, long jobs report their progress; from 10 on, more often.
    weight_kind : {"auto", "counts", "relative"}, default="auto"
        What `sample_weight` means. Counts equal repeating the rows. The scale of
        relative weights does not matter. "auto" reads whole numbers as counts, but
        bands and tests do so only in a frequency table. See :ref:`observations`.

    Attributes
    ----------
    bandwidth_ : float or ndarray of shape (n_features,)
        The bandwidth in use; of a matrix, the roots of its diagonal.
    bandwidth_matrix_ : ndarray of shape (n_features, n_features)
        The kernel's covariance.
    selector_ : BandwidthSelector or None
        The fitted clone of the selector; None for a number or a rule of thumb. For a
        full matrix, it saw whitened data.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

    References
    ----------
    :ref:`Guidoum (2020) <guidoum>` for the estimator, Schuster (1985) for bounds, and
    the :ref:`sources of the fast sums <computing_sources>`.

    Examples
    --------
    >>> from skkedd import KernelDensityDerivative
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(1000, random_state=0)
    >>> slope = KernelDensityDerivative(1).fit(x[:, None])
    >>> slope.evaluate([-2.0, -1.0]).round(1)
    array([ 0.4, -0.5])
    >>> slope.modes().round(1)
    array([-1.4,  1.5])
    """

    feature_names_in_: Array

    def __init__(
        self,
        deriv_order: Order = 0,
        kernel: str | Kernel = "gaussian",
        bandwidth: ArrayLike | BandwidthSelector = "auto",
        *,
        bounds: Any = None,
        boundary: str | Sequence[str] = "tilted",
        covariance_type: str = "diag",
        algorithm: str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        weight_kind: str = "auto",
    ) -> None:
        self.deriv_order = deriv_order
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.bounds = bounds
        self.boundary = boundary
        self.covariance_type = covariance_type
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.weight_kind = weight_kind

    def fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Keep a copy of the data and settle the bandwidth.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The data. A dask collection of one column is summarised on its workers.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or relative weights, for the selector as well as the estimate.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        # Warnings come at the end of this block and may be raised, so set nothing yet.
        with one_warning_per_kind():
            fitted = self._fit_dask(X, sample_weight) if is_dask(X) else None
            if fitted is None:
                X, sample_weight = in_memory(X, sample_weight)
                sample = read_sample(
                    X, sample_weight, self.weight_kind, self.bounds, self.boundary
                )
                fitted = self._fit_sample(sample, given=(X, sample_weight))
        estimate, selector = fitted
        record_features(self, X, estimate.sample.rows.X)
        self._keep(estimate, selector)
        return self

    def partial_fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add rows, as if one `fit` had seen all rows so far.

        With one feature, only a summary of under 5 MB is kept. With several, the rows
        are. The bandwidth is chosen when it is next needed, so its errors and warnings
        come then. A chunk that is refused leaves the estimator as it was.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The next chunk.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            In the same unit for every chunk. None means 1.

        Returns
        -------
        self : object
            The estimator.
        """
        with one_warning_per_kind():
            if not is_dask_column(X):
                X, sample_weight = in_memory(X, sample_weight)
            earlier = self._earlier_chunks(X)
            chunks = self._with_chunk(earlier, X, sample_weight)
        if earlier is None:
            n_features = len(chunks.chunk_format.column_names)
            record_features(self, X, np.empty((1, n_features)))
        for name in _LEFT_OPEN:
            self.__dict__.pop(name, None)
        self._unsettled = chunks
        return self

    def significant_slope(self, X: ArrayLike, level: float = 0.95) -> Array:
        """Test where the gradient of the smoothed density is not zero.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to test.
        level : float, default=0.95
            The confidence level, which holds for all the queries together.

        Returns
        -------
        ndarray of bool of shape (n_queries,)
            False wherever the kernel covers fewer than about five observations.
        """
        queries = self._queries(X)
        return are_significant_at(self._estimate, queries, 1, level)

    def significant_curvature(self, X: ArrayLike, level: float = 0.95) -> Array:
        """Test where the smoothed density is curved as a peak is.

        There its Hessian is significantly not zero, and is negative definite. The
        arguments and the result are as in :meth:`significant_slope`.
        """
        queries = self._queries(X)
        return are_significant_at(self._estimate, queries, 2, level)

    @property
    def bandwidth_matrix_(self) -> Array:
        check_is_fitted(self)
        return self._estimate.bandwidth.matrix * self._estimate.kernel.variance

    def _fit_sample(
        self, sample: Sample, given: tuple[Any, Any] | None = None
    ) -> PlainFit:
        """Choose h. `given` are the user's X and weights, for a selector's `fit`."""
        kernel = get_kernel(self.kernel)
        order = check_order(self.deriv_order, sample.n_features)
        check_kernel_order(kernel, order)
        execution = Execution.checked(self.algorithm, self.n_jobs, self.verbose)
        shape = check_choice(self.covariance_type, "covariance_type", _SHAPES)

        problem = SelectionProblem(sample, kernel, order, execution)
        bandwidth, selector = resolve_bandwidth(
            self.bandwidth, problem, self.weight_kind, given, is_full=shape == "full"
        )
        warn_if_spiky(self.bandwidth, problem, bandwidth.h)
        return problem.estimate(bandwidth), selector

    def _keep(
        self, estimate: PlainEstimate, selector: BandwidthSelector | None
    ) -> None:
        self._estimate = estimate
        self.bandwidth_ = per_feature(estimate.bandwidth.h)
        self.selector_ = selector
        self.__dict__.pop("_unsettled", None)
        # A selector that was fitted on chunks lacks the names. One for a full matrix
        # saw whitened columns, which have none.
        is_named = hasattr(self, "feature_names_in_")
        if is_named and selector is not None and estimate.bandwidth.factor is None:
            selector.feature_names_in_ = self.feature_names_in_

    def _hand_over(self, derived: Self, estimate: Any, kept: list[int]) -> None:
        if estimate.support.bounded or self.boundary not in ("tilted", "reflect"):
            derived.set_params(boundary=estimate.support.as_parameters()[1])
        if np.ndim(self.bandwidth):
            bandwidth = estimate.bandwidth
            is_full = bandwidth.factor is not None
            given = bandwidth.matrix if is_full else per_feature(bandwidth.h)
            derived.set_params(bandwidth=given)
        derived._keep(estimate, None)

    # ----------------------------------------------------------------------------------
    # Rows that come in chunks, from `partial_fit` or from dask.

    # `fit` sets these three itself. A search after each chunk would take far longer
    # than adding the chunk does, so after `partial_fit` they are found when first read.

    @cached_property
    def _estimate(self) -> PlainEstimate:
        return self._fit_chunks()._estimate

    @cached_property
    def bandwidth_(self) -> Any:
        return self._fit_chunks().bandwidth_

    @cached_property
    def selector_(self) -> BandwidthSelector | None:
        return self._fit_chunks().selector_

    def __dir__(self) -> list[str]:
        """A notebook's display reads each listed attribute, but must not search."""
        if "_unsettled" not in vars(self):
            return super().__dir__()
        return [name for name in object.__dir__(self) if name not in _LEFT_OPEN]

    def _fit_chunks(self) -> Self:
        check_is_fitted(self)
        stream, chunk_format, parameters = self._unsettled
        as_it_was = clone(self).set_params(**parameters)
        with one_warning_per_kind():
            fitted = as_it_was._fit_summary(chunk_format.sample(stream))
        self._keep(*fitted)
        return self

    def _fit_dask(self, X: Any, sample_weight: Any) -> PlainFit | None:
        """One column is summarised on its workers. None asks for X in memory."""
        if (
            not is_dask_column(X)
            or Execution.checked(self.algorithm).algorithm == "exact"
        ):
            return None
        chunk_format = self._chunk_format(column_titles(X, 1))
        return with_summary(self._fit_summary, X, sample_weight, chunk_format)

    def _fit_summary(self, sample: Sample) -> PlainFit:
        """The sample may have lost detail that the bandwidth would show."""
        estimate, selector = self._fit_sample(sample)
        h = estimate.bandwidth.h
        spread = sample.for_bandwidth(h[0] / from_gaussian(estimate.kernel, 0))
        problem = replace(problem_of(estimate), sample=spread)
        warn_if_too_coarse(problem, h)
        return problem.estimate(estimate.bandwidth), selector

    def _earlier_chunks(self, X: Any) -> Chunks | None:
        """Those that X adds to. The rows of an earlier `fit` count as one chunk."""
        if not hasattr(self, "n_features_in_"):
            return None
        check_like_fit(self, X)
        if hasattr(self, "_unsettled"):
            return self._unsettled
        sample = self._estimate.sample
        names = sample.column_names
        chunk_format = ChunkFormat(names, sample.boundaries, self.weight_kind)
        return Chunks(stream_of(sample.rows), chunk_format, {})

    def _with_chunk(self, earlier: Chunks | None, X: Any, sample_weight: Any) -> Chunks:
        if earlier is None:
            d = 1 if is_dask(X) else RawTable(X).shape[1]
            earlier = Chunks(Stream(), self._chunk_format(column_titles(X, d)), {})
        chunk_format = self._chunk_format(earlier.chunk_format.column_names)
        if chunk_format.boundaries != earlier.chunk_format.boundaries:
            raise ValueError(
                "bounds or boundary has changed since the earlier rows were checked. "
                "Set it back, or start anew with fit or a clone."
            )
        # What no later rows could mend is refused now, and not when it is needed.
        d = len(chunk_format.column_names)
        execution = Execution.checked(self.algorithm, self.n_jobs, self.verbose)
        get_kernel(self.kernel)
        check_order(self.deriv_order, d)
        shape = check_choice(self.covariance_type, "covariance_type", _SHAPES)
        check_without_data(self.bandwidth, d, is_full=shape == "full")

        if is_dask(X):
            new = summarise(X, sample_weight, chunk_format)
        else:
            new = chunk_format.read(X, sample_weight)
        stream = Stream.merged([earlier.stream, new])
        if (
            execution.algorithm == "exact"
            and stream.summary
            and stream.summary.is_blurred
        ):
            raise NeedsRows("algorithm='exact'")
        return Chunks(stream, chunk_format, clone(self).get_params(deep=False))

    def _chunk_format(self, column_names: Sequence[str]) -> ChunkFormat:
        return ChunkFormat.checked(
            column_names, self.weight_kind, self.bounds, self.boundary
        )
