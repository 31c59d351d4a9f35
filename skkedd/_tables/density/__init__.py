"""The estimator for a table as it comes."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._adaptive.kernel_search import Freedom
from ..._adaptive.patches.large_table import read_source
from ..._core.parameters import check_n_samples, check_seed
from ..._core.typing import Array, Seed
from ..._core.warnings import one_warning_per_kind
from ..._data.raw_column import RawColumn
from ..._data.raw_table import RawTable
from ..._data.reader import in_memory
from ..._data.weights import read_weights
from ..._sums.execution import Execution
from ..columns.table import (
    TypedTable,
    check_table_width,
    ignored_columns,
    read_typed_queries,
    with_raw_tables,
)
from .fit import fit_tabular
from .questions import AnswersTabularQuestions
from .writer import Template, write_table


class TabularKernelDensity(AnswersTabularQuestions):
    """The joint distribution of a table with numbers, categories and missing values.

    It takes a pandas, polars or pyarrow frame, or an array, with no preparation. It
    scores new rows, and draws rows that look like the data. Draws are not anonymous,
    and a fitted estimator holds rows of the data. See :doc:`/tables`.

    Parameters
    ----------
    column_types : "auto" or dict, default="auto"
        From some names or positions to "continuous", "integer", "categorical" or
        "ignored". The types of the other columns are inferred.
    bounds : dict, tuple (low, high), list or None, default=None
        The possible values, with None for an open side: a dict from names or positions
        to pairs, one pair for all numeric columns, or a pair or None for each column.
    max_components : int, "auto" or None, default="auto"
        With more rows than this, neighbouring rows share a kernel, so that time and
        memory stay small. "auto" uses up to 4,096 kernels above 20,000 rows. None keeps
        a kernel on every row. See :doc:`/large_data`.
    n_jobs : int or None, default=None
        The number of joblib workers. None means 1, except in a
        `joblib.parallel_config` block. The result does not depend on it.
    verbose : int, default=0
        Above 0, the fit and long sums report their progress.
    weight_kind : {"auto", "counts", "relative"}, default="auto"
        What `sample_weight` means. "auto" reads whole numbers as counts.

    Attributes
    ----------
    column_types_ : dict
        The type of every column, by its name, or for an array by its position.
    point_masses_ : dict
        For each continuous or integer column that has any, an array of the values with
        a probability of their own.
    n_components_ : int
        The number of kernels.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

    References
    ----------
    Aitchison and Aitken (1976), Celeux and Diebolt (1985) and
    :ref:`others <adaptive_sources>`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skkedd import TabularKernelDensity
    >>> rng = np.random.default_rng(0)
    >>> job = rng.choice(["none", "clerk", "nurse"], 500)
    >>> pay = np.where(job == "none", 0, rng.lognormal(10, 0.3, 500))
    >>> density = TabularKernelDensity().fit(pd.DataFrame({"job": job, "pay": pay}))
    >>> density.column_types_, density.point_masses_
    ({'job': 'categorical', 'pay': 'continuous'}, {'pay': array([0.])})
    >>> draws = density.sample(1000, random_state=0)
    >>> float(draws.query("job == 'none'")["pay"].median())
    0.0
    """

    def __init__(
        self,
        *,
        column_types: Any = "auto",
        bounds: Any = None,
        max_components: int | str | None = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
        weight_kind: str = "auto",
    ) -> None:
        self.column_types = column_types
        self.bounds = bounds
        self.max_components = max_components
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.weight_kind = weight_kind

    def __sklearn_tags__(self) -> Tags:
        return with_raw_tables(super().__sklearn_tags__())

    def fit(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Find the types of the columns, and choose the kernels.

        Parameters
        ----------
        X : frame or array-like of shape (n_samples, n_features)
            The table. Any value may be missing.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Counts or relative weights.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        execution = Execution.checked("auto", self.n_jobs, self.verbose)
        check_table_width(X, self.column_types)
        with one_warning_per_kind():
            X, sample_weight, weight_kind, large = read_source(
                X,
                sample_weight,
                self.weight_kind,
                self.max_components,
                execution,
                partial(ignored_columns, self.column_types),
            )
            data = TypedTable.read(
                RawTable(X), sample_weight, weight_kind, self.column_types, self.bounds
            )
            estimate = fit_tabular(data, execution, large, Freedom())

        data.record(self, X)
        self._estimate = estimate
        self._template = Template.of(data)
        self.point_masses_ = {
            data.keys[k]: column.public_levels()
            for k, column in sorted(data.columns.items())
            if data.types[k] != "categorical" and len(column.levels)
        }
        return self

    @property
    def n_components_(self) -> int:
        check_is_fitted(self)
        return len(self._estimate.parts[0].codes)

    def score_samples(self, X: Any) -> Array:
        """Return the log-likelihood of each row.

        Parameters
        ----------
        X : frame or array-like of shape (n_queries, n_features)
            Rows with the columns of the fit. Missing values are integrated out.

        Returns
        -------
        ndarray of shape (n_queries,)
            The log of the probability of the row's categories, whole numbers and point
            masses, times the density of its other numbers. It is low for a value that
            was never seen, and minus infinity only outside the given `bounds`.
        """
        check_is_fitted(self)
        raw = read_typed_queries(self, X, self._estimate.columns)
        return self._estimate.log_density(raw)

    def score(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the total log-likelihood of the rows, with their weights if given."""
        X, sample_weight = in_memory(X, sample_weight)
        logs = self.score_samples(X)
        weights = read_weights(sample_weight, len(logs))
        if weights is None:
            return float(logs.sum())
        return float(logs[weights > 0] @ weights[weights > 0])

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Any:
        """Draw new rows.

        Parameters
        ----------
        n_samples : int, default=1
            How many to draw.
        random_state : int, RandomState, Generator or None, default=None
            The seed.

        Returns
        -------
        frame or ndarray of shape (n_samples, n_features)
            In the library, names and dtypes that `fit` saw. Only the ignored columns
            have missing values.
        """
        check_is_fitted(self)
        n_samples = check_n_samples(n_samples, self.n_features_in_)
        drawn = self._estimate.draw(n_samples, check_seed(random_state))
        blank = RawColumn("", "number", np.full(n_samples, np.nan))
        columns = [drawn.get(k, blank) for k in range(self.n_features_in_)]
        return write_table(columns, self._template.native)
