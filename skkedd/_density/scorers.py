"""Held-out scores of a density, as `scoring=` arguments."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import ClassifierMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from .._data.reader import in_memory
from .._data.weights import read_weights
from .queries import HoldsDensity, read_held_out
from .risk import hyvarinen_loss, negative_risk


def before_last_step(pipeline: Pipeline, X: Any) -> Any:
    """A slice of the pipeline passes for unfitted if it ends in a stateless step."""
    for _, step in pipeline.steps[:-1]:
        if step not in (None, "passthrough"):
            X = step.transform(X)
    return X


class _Scorer(ABC):
    """It looks into pipelines and searches, and takes part in metadata routing."""

    _name: ClassVar[str]  # of the shared instance in this module
    _needs: ClassVar[str]

    def __init__(self, request: bool | str | None = True) -> None:
        self._request = request
        self.__module__ = "skkedd"  # so that pickles name it by its public path

    def __call__(
        self,
        estimator: Any,
        X: ArrayLike,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        while not self._can_score(estimator):
            if isinstance(estimator, FrozenEstimator):
                estimator = estimator.estimator
            elif isinstance(estimator, Pipeline):
                X = before_last_step(estimator, X)
                estimator = estimator[-1]
            elif hasattr(estimator, "best_estimator_"):
                estimator = estimator.best_estimator_
            else:
                raise TypeError(
                    f"{self._name} needs {self._needs} or a Pipeline ending in one; "
                    f"got {type(estimator).__name__}."
                )
        return self._score(estimator, X, y, sample_weight)

    @abstractmethod
    def _can_score(self, estimator: Any) -> bool: ...

    @abstractmethod
    def _score(self, estimator: Any, X: Any, y: Any, sample_weight: Any) -> float: ...

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Return a scorer with this request. This one is shared, so it stays."""
        if not get_config()["enable_metadata_routing"]:
            raise RuntimeError(
                "This method is only available when metadata routing is enabled. Use "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        scorer = type(self)(sample_weight)
        scorer.get_metadata_routing()  # which checks the request
        return scorer

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=self._name)
        request.score.add_request(param="sample_weight", alias=self._request)
        return request

    def _accept_sample_weight(self) -> bool:
        # A search with several scorers and weights asks this of each, unless metadata
        # routing is on. scikit-learn has no public way to answer, and fails without it.
        return True

    def __repr__(self) -> str:
        return self._name

    def __reduce__(self) -> str | tuple[type, tuple[Any]]:
        is_shared = self is globals()[self._name]
        return self._name if is_shared else (type(self), (self._request,))


class _ISEScorer(_Scorer):
    """Score by minus the held-out squared-error risk, at the estimator's order.

    The score is ``2 (-1)^r mean f^(2r)(X) - integral (f^(r))^2``. That is minus the
    integrated squared error, plus a constant of the true density. It stays finite
    where a compact kernel's log-likelihood is minus infinity.

    Call it as ``ise_scorer(estimator, X, y=None, sample_weight=None)``, or pass it as
    ``scoring=``. The estimator is a :class:`KernelDensityDerivative`, a selector, or a
    Pipeline, search or FrozenEstimator that holds one.
    """

    _name = "ise_scorer"
    _needs = "a KernelDensityDerivative, a BandwidthSelector"

    def _can_score(self, estimator: Any) -> bool:
        # A classifier's kernels are chosen for the classes, and not as a density.
        is_classifier = isinstance(estimator, ClassifierMixin)
        return isinstance(estimator, HoldsDensity) and not is_classifier

    def _score(self, estimator: Any, X: Any, y: Any, sample_weight: Any) -> float:
        return negative_risk(*read_held_out(estimator, X, sample_weight))


class _HyvarinenScorer(_ISEScorer):
    """Score the gradient of the log-density by minus the loss of Hyvärinen (2005).

    The loss is the held-out mean of ``Laplacian log f + |gradient log f|^2 / 2``. That
    is half the mean squared error of the gradient, plus a constant of the true density.
    It takes the same arguments as :data:`ise_scorer`, and needs the Gaussian kernel.
    """

    _name = "hyvarinen_scorer"

    def _score(self, estimator: Any, X: Any, y: Any, sample_weight: Any) -> float:
        return -hyvarinen_loss(*read_held_out(estimator, X, sample_weight))


class _LikelihoodScorer(_Scorer):
    """Score a regressor by the mean log-likelihood of held-out values of `y`.

    Call it as ``likelihood_scorer(estimator, X, y, sample_weight=None)``, or pass it as
    ``scoring=``. The estimator is a :class:`ConditionalKernelDensity`, or a Pipeline,
    search or FrozenEstimator that holds one.
    """

    _name = "likelihood_scorer"
    _needs = "a ConditionalKernelDensity"

    def _can_score(self, estimator: Any) -> bool:
        return hasattr(estimator, "log_likelihood")

    def _score(self, estimator: Any, X: Any, y: Any, sample_weight: Any) -> float:
        X, y, sample_weight = in_memory(X, y, sample_weight)
        logs = estimator.log_likelihood(X, y)
        weights = read_weights(sample_weight, len(logs))
        if weights is None:
            return float(logs.mean())
        return float(np.average(logs[weights > 0], weights=weights[weights > 0]))


hyvarinen_scorer = _HyvarinenScorer()
ise_scorer = _ISEScorer()
likelihood_scorer = _LikelihoodScorer()
