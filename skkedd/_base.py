"""The base classes of every estimator that keeps a fitted density."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ._input.fitted import read_query_table
from ._input.lazy import in_memory
from ._input.numbers import read_weights
from ._model.density import Density
from ._storage import from_stored, to_stored
from ._typing import Array


class Storable(BaseEstimator):
    """Its pickle holds plain data, and a format number."""

    def __getstate__(self) -> dict[str, Any]:
        return to_stored(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(from_stored(state))


class StoresEstimate(Storable):
    _estimate: Density

    def _queries(self, X: Any) -> Array:
        """The user's rows, as points for the estimate."""
        return read_queries(self, X)


def fitted_estimate(estimator: StoresEstimate) -> Density:
    check_is_fitted(estimator)
    return estimator._estimate


def read_queries(estimator: StoresEstimate, X: Any) -> Array:
    """Points for a fitted estimator, as floats."""
    return fitted_estimate(estimator).sample.snap(read_query_table(estimator, X))


def read_held_out(
    estimator: StoresEstimate, X: Any, sample_weight: Any
) -> tuple[Array, Array | None]:
    X, sample_weight = in_memory(X, sample_weight)
    queries = estimator._queries(X)
    return queries, read_weights(sample_weight, len(queries))
