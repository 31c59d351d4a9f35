"""From a fitted estimator to its density, for scorers and plots."""

from typing import Any, Protocol, runtime_checkable

from sklearn.utils.validation import check_is_fitted

from .._core.typing import Array
from .._data.reader import in_memory
from .._data.weights import read_weights
from .density import Density


@runtime_checkable
class HoldsDensity(Protocol):
    """An estimator whose fit keeps a `Density` as its `_estimate`."""

    def _queries(self, X: Any) -> Array:
        """The user's rows, as points for that estimate."""


def fitted_estimate(estimator: Any) -> Density:
    check_is_fitted(estimator)
    return estimator._estimate


def read_queries(estimator: HoldsDensity, X: Any) -> Array:
    return estimator._queries(X)


def read_held_out(
    estimator: Any, X: Any, sample_weight: Any
) -> tuple[Density, Array, Array | None]:
    """Its estimate, with the rows and the weights to score that on."""
    X, sample_weight = in_memory(X, sample_weight)
    queries = read_queries(estimator, X)
    return estimator._estimate, queries, read_weights(sample_weight, len(queries))
