"""From chunks of the user's data to a stream, and from a stream to a sample."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._core.parameters import check_choice, is_dask
from ..._core.typing import Plain
from ..._storage import stored_as
from ..boundary import (
    Boundary,
    boundaries_from_plain,
    boundaries_to_plain,
    read_boundaries,
)
from ..reader import check_names, feature_names, read_numbers, read_query_numbers
from ..rows import NeedsRows, Rows, copy_rows
from ..sample import Sample, checked_inside
from ..weights import WEIGHT_KINDS, read_weights
from .partitions import NO_ROWS, reduce_partitions, warn_of_collecting
from .summarised import SummarisedRows, SummarisedSample
from .summary import Chunk, Stream

_Fitted = TypeVar("_Fitted")


class ChunkFormat(NamedTuple):
    """What all chunks of one fit share."""

    column_names: tuple[str, ...]
    boundaries: tuple[Boundary, ...]
    weight_kind: str

    @classmethod
    def checked(
        cls,
        column_names: Sequence[str],
        weight_kind: Any,
        bounds: Any = None,
        boundary: Any = "reflect",
    ) -> "ChunkFormat":
        return cls(
            tuple(column_names),
            read_boundaries(bounds, boundary, len(column_names)),
            check_choice(weight_kind, "weight_kind", WEIGHT_KINDS),
        )

    def read(self, X: Any, sample_weight: Any) -> Stream:
        table = read_numbers(X, allow_vector=True)[0]
        weights = read_weights(sample_weight, len(table), allow_all_zero=True)
        if weights is not None and not weights.any():
            return Stream()
        rows = copy_rows(table, weights, self.weight_kind)
        sample = Sample(rows, self.column_names, self.boundaries)
        return stream_of(checked_inside(sample, table.dtype).rows)

    def sample(self, stream: Stream) -> Sample:
        rest = self.column_names, self.boundaries
        declared = self.weight_kind == "counts"
        if stream.summary:
            counted = stream.are_counts and self.weight_kind != "relative"
            rows: Rows = SummarisedRows.of(stream, counted)
            return SummarisedSample(rows, *rest, has_true_counts=declared)
        if not stream.waiting:
            raise ValueError(NO_ROWS)
        X, weights = chunk = Chunk.joined(stream.waiting)
        rows = copy_rows(X, None if chunk.is_unweighted else weights, self.weight_kind)
        return Sample(rows, *rest, has_true_counts=declared)


def stream_of(rows: Rows) -> Stream:
    if isinstance(rows, SummarisedRows):
        return rows.source
    if np.isnan(rows.weight_unit):
        raise ValueError(
            "This estimator is a conditional, or was stored without the scale of its "
            "relative weights, so no rows can be added to it. Fit it anew."
        )
    weights = rows.weights if rows.weight_unit == 1 else rows.weights * rows.weight_unit
    are_counts = rows.counted and rows.weight_unit == 1
    return Stream.merged([Stream((Chunk(rows.X, weights),), None, are_counts)])


def with_summary(
    fit: Callable[[Sample], _Fitted],
    X: Any,
    sample_weight: Any,
    chunk_format: ChunkFormat,
) -> _Fitted | None:
    """Fit on the summary, or warn and return None if that needs the rows after all."""
    try:
        return fit(chunk_format.sample(summarise(X, sample_weight, chunk_format)))
    except NeedsRows as error:
        warn_of_collecting(error)
    return None


def summarise(X: Any, sample_weight: Any, chunk_format: ChunkFormat) -> Stream:
    """The summary of a collection of one column."""
    stream = reduce_partitions(
        lambda part, weights, rng: chunk_format.read(part, weights),
        lambda *streams: Stream.merged(streams),
        X,
        sample_weight,
        finish=Stream.flushed,
    )
    return stream or Stream()


@stored_as("chunks")
class Chunks(NamedTuple):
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
    def from_plain(cls, plain: Plain) -> "Chunks":
        parameters = plain["parameters"]
        boundaries = boundaries_from_plain(plain["bounds"])
        weight_kind = parameters["weight_kind"].lower()
        chunk_format = ChunkFormat(plain["labels"], boundaries, weight_kind)
        return cls(Stream.from_plain(plain["stream"]), chunk_format, parameters)


def check_like_fit(estimator: Any, X: Any) -> None:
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
        read_query_numbers(estimator, X)
