"""The squared-error risk as a `scoring=` argument."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import ClassifierMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from ._base import StoresEstimate, fitted_estimate, read_held_out
from ._queries.risk import negative_risk


class _ISEScorer:
    """Score by minus the held-out squared-error risk, at the estimator's order.

    The score is ``2 (-1)^r mean f^(2r)(X) - integral (f^(r))^2``. That is minus the
    integrated squared error, plus a constant of the true density. It stays finite
    where a compact kernel's log-likelihood is minus infinity.

    Call it as ``ise_scorer(estimator, X, y=None, sample_weight=None)``, or pass it as
    ``scoring=``. The estimator is a :class:`KernelDensityDerivative`, a selector, or a
    Pipeline, search or FrozenEstimator that holds one.
    """

    def __init__(self, request: bool | str | None = True) -> None:
        self._request = request

    def __call__(
        self,
        estimator: Any,
        X: ArrayLike,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        # A classifier's kernels are chosen for the classes, and not as a density.
        while not isinstance(estimator, StoresEstimate) or isinstance(
            estimator, ClassifierMixin
        ):
            if isinstance(estimator, FrozenEstimator):
                estimator = estimator.estimator
            elif isinstance(estimator, Pipeline):
                X = estimator[:-1].transform(X) if len(estimator) > 1 else X
                estimator = estimator[-1]
            elif hasattr(estimator, "best_estimator_"):
                estimator = estimator.best_estimator_
            else:
                raise TypeError(
                    "ise_scorer needs a KernelDensityDerivative, a BandwidthSelector "
                    f"or a Pipeline ending in one; got {type(estimator).__name__}."
                )
        held_out = read_held_out(estimator, X, sample_weight)
        return negative_risk(fitted_estimate(estimator), *held_out)

    def set_score_request(self, *, sample_weight: bool | str | None) -> "_ISEScorer":
        """Return a scorer with this request. `ise_scorer` is shared, so it stays."""
        if not get_config()["enable_metadata_routing"]:
            raise RuntimeError(
                "This method is only available when metadata routing is enabled. Use "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        scorer = _ISEScorer(sample_weight)
        scorer.get_metadata_routing()  # which checks the request
        return scorer

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner="ise_scorer")
        request.score.add_request(param="sample_weight", alias=self._request)
        return request

    def _accept_sample_weight(self) -> bool:
        return True  # scikit-learn asks this of each of several scorers

    def __repr__(self) -> str:
        return "ise_scorer"

    def __reduce__(self) -> str | tuple[type, tuple[Any]]:
        return "ise_scorer" if self is ise_scorer else (_ISEScorer, (self._request,))


ise_scorer = _ISEScorer()
