"""How KernelDensityDerivative is fitted: at once, or when chunks are next needed."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

from sklearn.base import clone

from .._data.boundary import Boundary
from .._data.points import is_uniform
from .._data.sample import WEIGHT_KINDS, Sample
from .._data.summarised.rows import NeedsRows
from .._data.summarised.stream import Stream
from .._input.fitted import check_like_fit
from .._input.libraries import is_dask
from .._input.names import column_titles
from .._input.numbers import read_table
from .._model.orders import highest_order
from .._model.plain import PlainEstimate
from .._parameters import check_choice, check_order
from .._select.line.coarse import warn_if_too_coarse
from .._select.reference import from_gaussian
from .._select.task import Task
from .._storage.plain_data import boundaries_from_plain, boundaries_to_plain
from .._streaming.chunks import ChunkFormat, stream_of, summarise
from .._sums import Execution
from ..bandwidth import BandwidthSelector
from ..bandwidth._matrix import check_without_data, resolve_matrix
from ..bandwidth._resolve import review_result
from ..kernels import get_kernel
from ..kernels._base import check_kernel_order


class Fitted(NamedTuple):
    estimate: PlainEstimate
    selector: BandwidthSelector | None


class Recipe(NamedTuple):
    """An estimator's parameters, as they were when it was given rows."""

    deriv_order: Any
    kernel: str
    bandwidth: Any
    is_full: bool
    weight_kind: str
    execution: Execution

    @classmethod
    def of(cls, estimator: Any) -> "Recipe":
        kind = check_choice(
            estimator.covariance_type, "covariance_type", ("diag", "full")
        )
        return cls(
            estimator.deriv_order,
            get_kernel(estimator.kernel).name,
            estimator.bandwidth,
            kind == "full",
            check_choice(estimator.weight_kind, "weight_kind", WEIGHT_KINDS),
            Execution.checked(estimator.algorithm, estimator.n_jobs, estimator.verbose),
        )

    def fit(self, sample: Sample, X: Any = None, sample_weight: Any = None) -> Fitted:
        """A selector gets the user's `X` and weights if they are at hand."""
        if X is None:
            X = sample.rows.X
            weights = sample.rows.weights
            sample_weight = None if is_uniform(weights) else weights
        kernel = get_kernel(self.kernel)
        order = check_order(self.deriv_order, sample.n_features)
        check_kernel_order(kernel, highest_order(order))
        task = Task(sample, kernel, order, self.execution)
        bandwidth, selector = resolve_matrix(
            self.bandwidth, task, X, sample_weight, self.weight_kind, self.is_full
        )
        as_gaussian = bandwidth.h[0] / from_gaussian(kernel, 0)
        final = replace(task, sample=sample.for_bandwidth(as_gaussian))
        warn_if_too_coarse(final, bandwidth.h)
        review_result(self.bandwidth, task, bandwidth.h)
        return Fitted(final.estimate(bandwidth), selector)


class Unsettled(NamedTuple):
    """Chunks for which no bandwidth has been chosen yet."""

    stream: Stream
    chunk_format: ChunkFormat
    recipe: Recipe

    @classmethod
    def extended(
        cls,
        so_far: "Unsettled | PlainEstimate | None",
        estimator: Any,
        X: Any,
        sample_weight: Any,
    ) -> "Unsettled":
        recipe = Recipe.of(estimator)
        recipe = recipe._replace(bandwidth=clone(recipe.bandwidth, safe=False))
        if so_far is None:
            d = 1 if is_dask(X) else read_table(X).shape[1]
            stream = Stream()
            column_names = column_titles(X, d)
            earlier = None
        else:
            check_like_fit(estimator, X)
            if isinstance(so_far, PlainEstimate):
                so_far = cls.reopened(so_far.sample, recipe)
            stream = so_far.stream
            earlier = so_far.chunk_format.boundaries
            column_names = list(so_far.chunk_format.column_names)
        check_order(recipe.deriv_order, len(column_names))
        check_without_data(recipe.bandwidth, len(column_names), recipe.is_full)
        chunk_format = ChunkFormat.checked(
            column_names, recipe.weight_kind, estimator.bounds, estimator.boundary
        )
        if earlier not in (None, chunk_format.boundaries):
            raise ValueError(
                "bounds or boundary has changed since the earlier rows were checked. "
                "Set it back, or start anew with fit or a clone."
            )
        read = (
            partial(summarise, chunk_format=chunk_format)
            if is_dask(X)
            else chunk_format.read
        )
        stream = Stream.merged([stream, read(X, sample_weight)])
        if recipe.execution.is_exact and stream.summary and stream.summary.is_blurred:
            raise NeedsRows("algorithm='exact'")
        return cls(stream, chunk_format, recipe)

    @classmethod
    def reopened(cls, sample: Sample, recipe: Recipe) -> "Unsettled":
        # A fit of format 1 without bounds has no boundaries at all.
        boundaries = sample.boundaries or (Boundary(),) * sample.n_features
        chunk_format = ChunkFormat(sample.column_names, boundaries, recipe.weight_kind)
        return cls(stream_of(sample.rows), chunk_format, recipe)

    def fit(self) -> Fitted:
        return self.recipe.fit(self.chunk_format.sample(self.stream))

    def to_plain(self) -> dict[str, Any]:
        return {
            "stream": self.stream.to_plain(),
            "labels": self.chunk_format.column_names,
            "bounds": boundaries_to_plain(self.chunk_format.boundaries),
            "recipe": (*self.recipe[:-1], asdict(self.recipe.execution)),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Unsettled":
        recipe = Recipe._make([*plain["recipe"][:-1], Execution(**plain["recipe"][-1])])
        boundaries = boundaries_from_plain(plain["bounds"])
        chunk_format = ChunkFormat(plain["labels"], boundaries, recipe.weight_kind)
        return cls(Stream.from_plain(plain["stream"]), chunk_format, recipe)
