"""The squared-error risk as a `scoring=` argument."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from ._estimate.risk import negative_risk
from ._estimate.storage import StoresEstimate, fitted_estimate
from ._input import read_queries, read_weights


class _ISEScorer:
    """Score by minus the held-out squared-error risk, at the estimator's order.

    The score is ``2 (-1)^r mean f^(2r)(X) - integral (f^(r))^2``. That is minus the
    integrated squared error, plus a constant of the true density. It stays finite
    where a compact kernel's log-likelihood is minus infinity.

    Call it as ``ise_scorer(estimator, X, y=None, sample_weight=None)``, or pass it as
    ``scoring=``. The estimator is a :class:`KernelDensityDerivative`, a selector, or a
    Pipeline that ends in one.
    """

    def __call__(
        self,
        estimator: Any,
        X: ArrayLike,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
            if isinstance(estimator, Pipeline):
                X = estimator[:-1].transform(X) if len(estimator) > 1 else X
                estimator = estimator[-1]
            else:
                estimator = estimator.best_estimator_
        if not isinstance(estimator, StoresEstimate):
            raise TypeError(
                "ise_scorer needs a KernelDensityDerivative, a BandwidthSelector or a "
                f"Pipeline that ends in one; got {type(estimator).__name__}."
            )
        estimate, queries = fitted_estimate(estimator), read_queries(estimator, X)
        return negative_risk(
            estimate, queries, read_weights(sample_weight, len(queries))
        )

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner="ise_scorer")
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def __repr__(self) -> str:
        return "ise_scorer"

    def __reduce__(self) -> str:
        return "ise_scorer"


ise_scorer = _ISEScorer()
