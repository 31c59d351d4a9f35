"""The base class of every estimator that keeps a fitted density."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.storage import Storable
from .._core.typing import Array
from .._data.libraries import in_memory
from .._data.reader import read_query_table, read_weights
from .density import Density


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
    sample = fitted_estimate(estimator).sample
    return sample.snap(read_query_table(estimator, X).numbers(limit=np.inf))


def read_held_out(
    estimator: StoresEstimate, X: Any, sample_weight: Any
) -> tuple[Array, Array | None]:
    X, sample_weight = in_memory(X, sample_weight)
    queries = estimator._queries(X)
    return queries, read_weights(sample_weight, len(queries))
