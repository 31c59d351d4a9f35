"""The log-density and its gradient, as columns for the next step of a pipeline."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.model_selection import KFold, check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.validation import check_is_fitted

from .._adaptive import AdaptiveKernelDensity
from .._base import DensityEstimator
from .._core.parameters import check_integer, is_number
from .._core.typing import Array
from .._core.warnings import one_warning_per_kind
from .._data.raw_table import RawTable, read_query_table
from .._data.reader import in_memory, record_features
from .._data.weights import read_weights
from .._density.queries import read_held_out
from .._density.scorers import before_last_step
from .._storage import Storable
from .._sums.execution import Execution
from .columns.table import with_raw_tables
from .density import TabularKernelDensity

_FEATURES = ("log_density", "gradient")


class KernelDensityFeatures(OneToOneFeatureMixin, TransformerMixin, Storable):
    """Turn each row into its log-density, the gradient of that, or both.

    A density is too high at its own training rows. So `fit_transform` gives each row
    the features of a fit to other rows, as scikit-learn's ``TargetEncoder``
    does. Training rows and new rows then get features of about the same distribution.
    ``fit(X).transform(X)`` does not do that. A feature is cut off far beyond its usual
    range, so that one wild cell cannot swamp it. See :doc:`/pipelines`.

    Parameters
    ----------
    estimator : density estimator or None, default=None
        It needs `score_samples` for the log-density, and `log_density_gradient` for the
        gradient. None takes :class:`AdaptiveKernelDensity` if the gradient is wanted,
        and else :class:`TabularKernelDensity`, which takes any table.
    features : str or sequence of str, default=("log_density",)
        "log_density" gives one column. "gradient" gives one for each column of `X`, in
        the units of the data. They come in the order given.
    cv : int, splitter or iterable of splits, default=5
        The folds of `fit_transform`, which must hold out each row once. A number gives
        shuffled folds, which are the same at each call.
    n_jobs : int or None, default=None
        The number of joblib workers, for an estimator whose own `n_jobs` is None.

    Attributes
    ----------
    estimator_ : density estimator
        The clone that was fitted to all rows, which `transform` uses.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from skkedd import KernelDensityFeatures
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> step = KernelDensityFeatures(features=["log_density", "gradient"]).fit(X)
    >>> step.get_feature_names_out().tolist()
    ['log_density', 'gradient_x0', 'gradient_x1']
    >>> step.transform([[1.0, -1.0]]).round()
    array([[-3., -1.,  1.]])
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        features: Any = ("log_density",),
        cv: Any = 5,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.features = features
        self.cv = cv
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Only this tag lets `fit_transform` differ from `fit` and `transform`.
        tags.non_deterministic = True
        takes_raw = "gradient" not in np.atleast_1d(self.features).tolist()
        if self.estimator is not None:
            takes_raw = get_tags(self.estimator).input_tags.allow_nan
        return with_raw_tables(tags) if takes_raw else tags

    def fit(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the density to all rows. `y` is ignored."""
        X, sample_weight = in_memory(X, sample_weight)
        # One fold is enough to show the range of the features of new rows.
        self._cross_fit(X, sample_weight, _folds(5, RawTable(X).shape[0], None, {})[:1])
        return self

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Array:
        """Fit, and return each row's features from a fit without its fold.

        `y` and any other `params`, such as `groups`, go to the splitter in `cv`.
        """
        X, y, sample_weight = in_memory(X, y, sample_weight)
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit_transform", **params).splitter.split
        folds = _folds(self.cv, RawTable(X).shape[0], y, params)
        held_out = np.concatenate([test for _, test in folds])
        return self._cross_fit(X, sample_weight, folds)[np.argsort(held_out)]

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing, by which a splitter in `cv` gets its `groups`."""
        to_split = MethodMapping().add(caller="fit_transform", callee="split")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(splitter=self.cv, method_mapping=to_split)

    def transform(self, X: Any) -> Array:
        """Return the features of new rows."""
        check_is_fitted(self)
        X = in_memory(X)[0]
        if read_query_table(self, X).was_vector:
            X = np.reshape(X, (-1, 1))
        return _columns(self.estimator_, self._features, X).clip(*self._limits)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names, such as "log_density" and "gradient_age"."""
        inputs = super().get_feature_names_out(input_features)
        names = {
            "log_density": ["log_density"],
            "gradient": [f"gradient_{name}" for name in inputs],
        }
        return np.array([n for each in self._features for n in names[each]], object)

    def _blank(self, table: RawTable, features: tuple[str, ...]) -> Any:
        """An unfitted estimator that can give these features of this table."""
        has_gradient = "gradient" in features
        if has_gradient:
            _check_differentiable(table)
        blank = self.estimator
        if blank is None:
            blank = AdaptiveKernelDensity(1) if has_gradient else TabularKernelDensity()
        methods = {"log_density": "score_samples", "gradient": "log_density_gradient"}
        for name in features:
            if not hasattr(blank, methods[name]):
                raise TypeError(
                    f"The feature {name!r} needs an estimator with {methods[name]}, "
                    f"such as AdaptiveKernelDensity; got {type(blank).__name__}."
                )
        blank = clone(blank)
        if blank.get_params().get("n_jobs", "absent") is None:
            blank.set_params(n_jobs=Execution.checked("auto", self.n_jobs).n_jobs)
        return blank

    def _cross_fit(self, X: Any, sample_weight: Any, folds: list[Any]) -> Array:
        """Fit, and return the features of each fold's held-out rows in turn."""
        features = _check_features(self.features)
        table = RawTable(X)
        blank = self._blank(table, features)
        weights = read_weights(sample_weight, table.shape[0])
        parts = []
        with one_warning_per_kind():
            whole = _fitted(blank, X, weights)
            if isinstance(whole, TabularKernelDensity):
                # A fold with other types would give a probability for a density.
                blank.set_params(column_types=whole.column_types_)
            for train, test in folds:
                if not get_tags(blank).input_tags.allow_nan:
                    train = _with_a_spread(table, train)
                of_fold = None if weights is None else weights[train]
                fitted = _fitted(blank, table.rows(train), of_fold)
                parts.append(_columns(fitted, features, table.rows(test)))
        held_out = np.vstack(parts)
        # One far cell would swamp a feature, so those are cut off at wide fences.
        low, high = np.nanquantile(held_out, [0.1, 0.9], axis=0, method="nearest")
        reach = np.where(high > low, 5 * (high - low), np.inf)
        record_features(self, X, np.empty((0, table.shape[1])))
        self.estimator_ = whole
        self._features = features
        self._limits = np.array([low - reach, high + reach])
        return held_out.clip(*self._limits)


def _folds(cv: Any, n_rows: int, y: Any, params: dict[str, Any]) -> list[Any]:
    if is_number(cv):
        if check_integer(cv, "cv") < 2 or n_rows < 2:
            raise ValueError(
                "Cross-fitting needs two folds or more, and as many rows; got "
                f"cv={cv} and n_samples={n_rows}."
            )
        cv = KFold(min(cv, n_rows), shuffle=True, random_state=0)
    folds = list(check_cv(cv).split(np.empty((n_rows, 0)), y, **params))
    held_out = np.sort(np.concatenate([test for _, test in folds]))
    if not np.array_equal(held_out, np.arange(n_rows)):
        raise ValueError(
            f"cv must hold out each row exactly once, as KFold does; got {cv!r}."
        )
    return folds


def _with_a_spread(table: RawTable, train: Array) -> Array:
    """With one more row for each column that they leave constant, as a rare flag."""
    for column in table.columns().values():
        if not (differs := column.values != column.values[train[0]])[train].any():
            train = np.union1d(train, differs.argmax())
    return train


def _check_features(features: Any) -> tuple[str, ...]:
    is_one = isinstance(features, str) or not np.iterable(features)
    names = (features,) if is_one else tuple(features)
    if (
        not names
        or any(n not in _FEATURES for n in names)
        or len(set(names)) < len(names)
    ):
        raise ValueError(
            f"features must hold 'log_density', 'gradient' or both; got {features!r}."
        )
    return names


def _check_differentiable(table: RawTable) -> None:
    columns = table.columns().values()
    if titles := [each.title for each in columns if each.kind != "number"]:
        raise ValueError(
            f"A gradient needs numbers, but there are labels or times in "
            f"{', '.join(titles)}. Drop those, as with a ColumnTransformer, or ask "
            "only for 'log_density'."
        )


def _fitted(blank: Any, X: Any, sample_weight: Any) -> Any:
    options = {} if sample_weight is None else {"sample_weight": sample_weight}
    return clone(blank).fit(X, **options)


def _columns(estimator: Any, features: tuple[str, ...], X: Any) -> Array:
    return np.column_stack(
        [
            _log_density(estimator, X)
            if name == "log_density"
            else estimator.log_density_gradient(X)
            for name in features
        ]
    )


def _log_density(estimator: Any, X: Any) -> Array:
    """From order 1 on, `score_samples` would give a derivative."""
    if isinstance(estimator, Pipeline):
        return _log_density(estimator[-1], before_last_step(estimator, X))
    if hasattr(estimator, "best_estimator_"):
        return _log_density(estimator.best_estimator_, X)
    if isinstance(estimator, DensityEstimator):
        estimate, queries, _ = read_held_out(estimator, X, None)
        return estimate.checked_log_density(queries)
    return estimator.score_samples(X)
