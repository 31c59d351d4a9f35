"""The plain estimate of rows that come in chunks, from partial_fit or from dask."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._core.orders import check_order
from .._core.parameters import check_per_feature, is_matrix
from .._core.storage import stored_as
from .._core.typing import Order, Plain
from .._core.warnings import one_warning_per_kind
from .._data.boundary import Boundary, boundaries_from_plain, boundaries_to_plain
from .._data.libraries import in_memory, is_dask, is_dask_column
from .._data.reader import (
    RawTable,
    check_names,
    column_titles,
    feature_names,
    read_query_table,
    record_features,
)
from .._data.rows import NeedsRows
from .._data.sample import Sample
from .._estimate.methods import DensityEstimator
from .._estimate.plain import PlainEstimate
from .._streaming.chunks import ChunkFormat, stream_of, summarise, with_summary
from .._streaming.summary import Stream
from .._sums.execution import Execution
from .._sums.workers import one_parallel
from ..bandwidth._base import BandwidthSelector
from ..bandwidth._multivariate.matrix import checked_matrix
from ..bandwidth._problem import Task
from ..bandwidth._resolve import selector_for
from ..bandwidth._summaries import warn_if_too_coarse
from ..kernels import get_kernel
from ..kernels._reference import from_gaussian

PlainFit: TypeAlias = tuple[PlainEstimate, BandwidthSelector | None]

_SETTLED = ("_estimate", "bandwidth_", "selector_")


class FitsChunks(DensityEstimator):
    """It keeps a `Stream`, and chooses the bandwidth only when that is needed."""

    deriv_order: Order
    kernel: Any
    bandwidth: Any
    bounds: Any
    boundary: Any
    weight_kind: str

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
        for name in _SETTLED:
            self.__dict__.pop(name, None)
        self._unsettled = chunks
        return self

    def __getattr__(self, name: str) -> Any:
        """Choose the bandwidth for the chunks so far, when it is first asked for."""
        chunks = vars(self).get("_unsettled")
        if chunks and name in _SETTLED:
            as_it_was = clone(self).set_params(**chunks.parameters)
            with one_warning_per_kind(), one_parallel():
                sample = chunks.chunk_format.sample(chunks.stream)
                fitted = as_it_was._fit_summary(sample)
            self._keep(*fitted)
        return object.__getattribute__(self, name)

    def __dir__(self) -> list[str]:
        """Without the matrix while no bandwidth is chosen.

        A notebook's display reads every listed attribute, which would choose one.
        """
        if "_unsettled" not in vars(self):
            return super().__dir__()
        return [name for name in object.__dir__(self) if name != "bandwidth_matrix_"]

    def _fit_dask(self, X: Any, sample_weight: Any) -> PlainFit:
        """One column is summarised on its workers. Anything else is collected."""
        if is_dask_column(X) and not self._execution().is_exact:
            chunk_format = self._chunk_format(column_titles(X, 1))
            fitted = with_summary(self._fit_summary, X, sample_weight, chunk_format)
            if fitted is not None:
                return fitted
        return self._fit_array(*in_memory(X, sample_weight))

    def _fit_summary(self, sample: Sample) -> PlainFit:
        """The sample may have lost detail that the bandwidth would show."""
        estimate, selector = self._fit_sample(sample)
        h = estimate.bandwidth.h
        as_gaussian = h[0] / from_gaussian(estimate.kernel, 0)
        estimate = replace(estimate, sample=sample.for_bandwidth(as_gaussian))
        warn_if_too_coarse(Task.of(estimate), h)
        return estimate, selector

    def _earlier_chunks(self, X: Any) -> _Chunks | None:
        """Those that X adds to. The rows of an earlier `fit` count as one chunk."""
        if not vars(self).keys() & {"_unsettled", "_estimate"}:
            return None
        _check_like_fit(self, X)
        if chunks := vars(self).get("_unsettled"):
            return chunks
        sample = self._estimate.sample
        # A fit of format 1 without bounds has no boundaries at all.
        boundaries = sample.boundaries or (Boundary(),) * sample.n_features
        chunk_format = ChunkFormat(sample.column_names, boundaries, self.weight_kind)
        return _Chunks(stream_of(sample.rows), chunk_format, {})

    def _with_chunk(
        self, earlier: _Chunks | None, X: Any, sample_weight: Any
    ) -> _Chunks:
        if earlier is None:
            d = 1 if is_dask(X) else RawTable(X).shape[1]
            chunk_format = self._chunk_format(column_titles(X, d))
            earlier = _Chunks(Stream(), chunk_format, {})
        chunk_format = self._chunk_format(earlier.chunk_format.column_names)
        if chunk_format.boundaries != earlier.chunk_format.boundaries:
            raise ValueError(
                "bounds or boundary has changed since the earlier rows were checked. "
                "Set it back, or start anew with fit or a clone."
            )
        # What no later rows could mend is refused now, and not when it is needed.
        d = len(chunk_format.column_names)
        is_exact = self._execution().is_exact
        get_kernel(self.kernel)
        check_order(self.deriv_order, d)
        _check_without_data(self.bandwidth, d, self._wants_full_matrix())

        if is_dask(X):
            new = summarise(X, sample_weight, chunk_format)
        else:
            new = chunk_format.read(X, sample_weight)
        stream = Stream.merged([earlier.stream, new])
        if is_exact and stream.summary and stream.summary.is_blurred:
            raise NeedsRows("algorithm='exact'")
        return _Chunks(stream, chunk_format, clone(self).get_params(deep=False))

    def _chunk_format(self, column_names: Sequence[str]) -> ChunkFormat:
        return ChunkFormat.checked(
            column_names, self.weight_kind, self.bounds, self.boundary
        )

    # The estimator supplies these.

    def _fit_array(self, X: Any, sample_weight: Any) -> PlainFit:
        raise NotImplementedError

    def _fit_sample(self, sample: Sample) -> PlainFit:
        raise NotImplementedError

    def _keep(
        self, estimate: PlainEstimate, selector: BandwidthSelector | None
    ) -> None:
        raise NotImplementedError

    def _execution(self) -> Execution:
        raise NotImplementedError

    def _wants_full_matrix(self) -> bool:
        raise NotImplementedError


@stored_as("chunks")
class _Chunks(NamedTuple):
    """Chunks for which no bandwidth has been chosen yet."""

    stream: Stream
    chunk_format: ChunkFormat
    parameters: dict[str, Any]  # of the estimator, when it got the last one

    def to_plain(self) -> Plain:
        return {
            "stream": self.stream.to_plain(),
            "labels": self.chunk_format.column_names,
            "bounds": boundaries_to_plain(self.chunk_format.boundaries),
            "parameters": self.parameters,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> _Chunks:
        parameters = plain["parameters"]
        boundaries = boundaries_from_plain(plain["bounds"])
        weight_kind = parameters["weight_kind"].lower()
        chunk_format = ChunkFormat(plain["labels"], boundaries, weight_kind)
        return cls(Stream.from_plain(plain["stream"]), chunk_format, parameters)


def _check_like_fit(estimator: Any, X: Any) -> None:
    """Refuse other columns than those of the fit. A dask column is not computed."""
    if is_dask(X):
        names = feature_names(X)
        fitted = list(getattr(estimator, "feature_names_in_", names))
        if estimator.n_features_in_ != 1 or (names and names != fitted):
            raise ValueError(
                "The column of X is not the one that the earlier rows had."
            )
    elif hasattr(X, "columns"):
        check_names(estimator, X)
    else:
        read_query_table(estimator, X)


def _check_without_data(bandwidth: Any, d: int, is_full: bool) -> None:
    """Refuse what no data could make a bandwidth of."""
    if is_matrix(bandwidth):
        checked_matrix(bandwidth, d, is_full)
    elif selector_for(bandwidth) is None and not isinstance(bandwidth, str):
        check_per_feature(bandwidth, "bandwidth", d)
