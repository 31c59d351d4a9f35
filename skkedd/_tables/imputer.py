"""Missing values from their distribution given the rest of their row.

That distribution is a mixture of the kernels of `TabularKernelDensity`, each weighted
by its density at the known values. A kernel serves only if its row had a wanted value.
So no training row is filled from its own kernel, whichever method it is passed to.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._adaptive.kernel_search import ROWS_PER_FEATURE, Freedom
from .._adaptive.transformation import TransformedColumn, by_column
from .._core.arrays import chunks
from .._core.parameters import check_choice, check_flag, check_seed
from .._core.typing import Array, Random, Seed
from .._core.warnings import DataWarning, one_warning_per_kind, warn
from .._data.raw_column import RawColumn
from .._data.raw_table import RawTable, read_query_table
from .._data.reader import in_memory
from .._data.weights import read_weights
from .._storage import stored_as
from .._sums.execution import Execution
from .._sums.multivariate.mixed import MissingDirections, MixedKernels
from .._sums.multivariate.tiles import exponentiate
from .columns.output import ChoosesOutput
from .columns.table import (
    NumberPolicy,
    TypedTable,
    check_table_width,
    ignored_columns,
    read_column_types,
    with_raw_tables,
)
from .density.estimate import TabularEstimate, encode_rows
from .density.fit import fit_tabular
from .density.writer import fill_table, with_flags

_MOST_ROWS = 10_000  # that get a kernel; the time to fill a cell grows with them
_LEAST_KNOWN = 200  # values of each column among those rows, if the table has so many
_N_DRAWS = 128  # stratified ones, which give a mean to a few percent of its deviation
_CELLS_AT_ONCE = 256  # in a task, whose draws then take a few megabytes
_FARTHEST = 1e4  # in scales of a column; further out, floats lose the nearest row


@stored_as("filler")
@dataclass(frozen=True, eq=False)
class Filler:
    """Columns are given by their place in the user's table."""

    estimate: TabularEstimate  # with a kernel on every row
    unordered: tuple[int, ...]  # numbers that the user calls categories

    def means(self, raw: Mapping[int, RawColumn]) -> dict[int, RawColumn]:
        """For each column, a value for each of its missing cells."""
        X = self._encoded(raw)
        places = []
        tasks = []
        for k in self.estimate.columns:
            rows = np.flatnonzero(np.isnan(raw[k].values))
            for part in chunks(len(rows), _CELLS_AT_ONCE):
                places.append(k)
                tasks.append((k, X[rows[part]]))
        found: dict[int, list[Array]] = {k: [] for k in places}
        for k, means in zip(
            places, self._execution.map(self._means, tasks), strict=True
        ):
            found[k].append(means)
        return {
            k: self.estimate.columns[k].raw_column(np.concatenate(parts))
            for k, parts in found.items()
        }

    def draws(self, raw: Mapping[int, RawColumn], rng: Random) -> dict[int, RawColumn]:
        """As `means`, but all cells of a row come from one draw of one kernel."""
        places = list(self.estimate.columns)
        lacks = np.column_stack([np.isnan(raw[k].values) for k in places])
        rows = np.flatnonzero(lacks.any(axis=1))
        if not len(rows):
            return {}
        uniforms = rng.uniform(size=(len(rows), 1))
        noise = rng.standard_normal((len(rows), 1, len(self.estimate.transformations)))
        X = self._encoded(raw)[rows]
        kernels = self._kernels

        def draw(part: slice) -> tuple[Array, Array]:
            given = X[part], uniforms[part], np.zeros(len(kernels)), lacks[rows[part]]
            donors = self._donors_of(kernels, *given)[0]
            return self._draw(kernels, X[part], donors, noise[part])

        tasks = [(part,) for part in chunks(len(rows), _CELLS_AT_ONCE)]
        found = self._execution.map(draw, tasks)
        codes, positions = map(np.concatenate, zip(*found, strict=True))
        return {
            k: self.estimate.columns[k].raw_column(
                self._values(k, codes[wanted], positions[wanted])[:, 0]
            )
            for k, wanted in zip(places, lacks[rows].T, strict=True)
            if wanted.any()
        }

    def _means(self, k: int, X: Array) -> Array:
        """All rows get the same stratified draws, so none depends on the others."""
        column = self.estimate.columns[k]
        kernels = self._donors(k)
        uniforms = (np.arange(_N_DRAWS) + 0.5) / _N_DRAWS
        normals = np.tile(ndtri(uniforms)[:, None], len(self.estimate.transformations))
        noise = np.random.default_rng(0).permuted(normals, axis=0)
        centres = kernels.gaussian.centres[None]
        at_centres = self._values(k, kernels.codes[None], self._positions(centres))[0]
        at_centres = np.nan_to_num(at_centres, posinf=0, neginf=0)
        donors, exact = self._donors_of(kernels, X, uniforms[None], at_centres)
        codes, positions = self._draw(kernels, X, donors, noise)
        if column.kind == "label" or k in self.unordered:
            slot = self.estimate.code_slots[k]
            kernel = self._kernels.transitions[slot]
            ones = np.ones(_N_DRAWS) / _N_DRAWS
            best = [
                kernel.shares_of_draws(each, ones).argmax() for each in codes[..., slot]
            ]
            return column.values(np.array(best), np.empty(0))
        values = self._values(k, codes, positions)  # (n_rows, n_draws)
        is_finite = np.isfinite(values)
        sums = np.sum(values, axis=1, where=is_finite)
        # The draws can miss a rare, far value. The centres are a control variate.
        sums += _N_DRAWS * exact - at_centres[donors].sum(axis=1)
        means = sums / np.maximum(is_finite.sum(axis=1), 1)
        return self._possible(k, np.where(is_finite.any(axis=1), means, values[:, 0]))

    def _possible(self, k: int, means: Array) -> Array:
        """The nearest values that the column can have."""
        column = self.estimate.columns[k]
        axis = column.axis
        if axis is None:
            middles = (column.levels[1:] + column.levels[:-1]) / 2
            return column.levels[np.searchsorted(middles, means)]
        if not axis.is_integer:
            return means.clip(axis.low, axis.high)
        whole = axis.origin + axis.step * np.rint((means - axis.origin) / axis.step)
        return whole.clip(np.ceil(axis.low), np.floor(axis.high))

    def _donors(self, k: int) -> MixedKernels:
        """The kernels that have a value in a column, sorted by it to stratify draws."""
        estimate = self.estimate
        rows = np.flatnonzero(self._has_values[:, list(estimate.columns).index(k)])
        keys = []
        if k in estimate.number_slots:
            keys.append(
                estimate.parts[0].numbers.points.X[rows, estimate.number_slots[k]]
            )
        if k in estimate.code_slots:
            keys.append(self._kernels.codes[rows, estimate.code_slots[k]])
        return self._kernels.take(rows[np.lexsort(keys)])

    def _donors_of(
        self,
        kernels: MixedKernels,
        X: Array,
        uniforms: Array,
        values: Array,
        wanted: Array | None = None,
    ) -> tuple[Array, Array]:
        """A kernel for each uniform, and each row's mean of the kernels' `values`.

        The uniforms may be the same for all rows. With a mask of the `wanted` columns,
        only the kernels that have one of those serve.
        """
        uniforms = np.broadcast_to(uniforms, (len(X), uniforms.shape[1]))
        donors = np.empty(uniforms.shape, np.intp)
        means = np.empty(len(X))
        for rows, log_terms in kernels.log_tiles(X):
            if wanted is not None:
                log_terms[~np.dot(wanted[rows], self._has_values.T)] = -np.inf
            terms = exponentiate(log_terms)[0]
            ends = np.cumsum(terms, axis=1)
            means[rows] = np.vecdot(terms, values) / ends[:, -1]
            pairs = zip(ends, uniforms[rows], strict=True)
            donors[rows] = [np.searchsorted(each, u * each[-1]) for each, u in pairs]
        return donors, means

    def _draw(
        self, kernels: MixedKernels, X: Array, donors: Array, noise: Array
    ) -> tuple[Array, Array]:
        """Codes (n_rows, n_draws, c) and positions (n_rows, n_draws, d)."""
        # In whitened coordinates, a draw moves only along the missing directions.
        missing = MissingDirections(X[:, : len(kernels.whitening)], kernels.whitening)
        gaussian = kernels.gaussian
        Z = gaussian.centres[donors] + gaussian.sizes[donors, None] * noise
        Z = missing.projected[:, None] + Z @ missing.directions.mT @ missing.directions
        return kernels.codes[donors], self._positions(Z)

    def _positions(self, Z: Array) -> Array:
        Y = np.concatenate(Z) @ np.linalg.inv(self._kernels.whitening)
        transformations = self.estimate.transformations
        return by_column(TransformedColumn.decode, transformations, Y).reshape(Z.shape)

    def _values(self, k: int, codes: Array, positions: Array) -> Array:
        """Those of a column. A level is the donor's own, which is the least biased."""
        if k in self.estimate.code_slots:
            codes = codes[..., self.estimate.code_slots[k]]
        else:
            codes = np.zeros(codes.shape[:-1], np.intp)
        if k in self.estimate.number_slots:
            positions = positions[..., self.estimate.number_slots[k]]
        return self.estimate.columns[k].values(codes, positions)

    def _encoded(self, raw: Mapping[int, RawColumn]) -> Array:
        near = {k: self.estimate.nearest_seen(k, each) for k, each in raw.items()}
        positions, codes, _ = encode_rows(self.estimate.columns, near)
        return np.hstack(
            [self.estimate.transformed(positions).clip(-_FARTHEST, _FARTHEST), codes]
        )

    @cached_property
    def _kernels(self) -> MixedKernels:
        return self.estimate.parts[0].whitened()

    @cached_property
    def _has_values(self) -> Array:
        """Shape (n_kernels, n_columns): whether a kernel's row had a value there."""
        estimate = self.estimate
        d = len(estimate.transformations)
        slots = estimate.number_slots | {
            k: d + c for k, c in estimate.code_slots.items()
        }
        return ~np.isnan(estimate.rows.X[:, [slots[k] for k in estimate.columns]])

    @property
    def _execution(self) -> Execution:
        return self.estimate.parts[0].numbers.execution


class KernelDensityImputer(OneToOneFeatureMixin, TransformerMixin, ChoosesOutput):
    """Fill each missing value of a table from the rest of its row.

    It takes a frame or an array with numbers, labels and dates, and returns one of the
    same kind. Observed cells, the index and the dtypes stay as they are. It assumes
    that values are missing at random. See :doc:`/tables`.

    Parameters
    ----------
    strategy : {"mean", "draw"}, default="mean"
        "mean" gives the likeliest label, and the conditional mean of a number or a
        date. In a column of whole numbers or of few values, that is moved to the
        nearest possible one. "draw" draws the missing values of a row together, which
        keeps variances and correlations.
    column_types : "auto" or dict, default="auto"
        The types of some columns, as in :class:`TabularKernelDensity`. Numbers that you
        call "categorical" count as labels. An ignored column is passed on unfilled.
    bounds : dict, tuple (low, high), list or None, default=None
        The possible values, as in :class:`TabularKernelDensity`.
    random_state : int, RandomState, Generator or None, default=None
        The seed of the draws. "mean" does not use it.
    n_jobs : int or None, default=None
        The number of joblib workers. None means 1, except in a
        `joblib.parallel_config` block. The result does not depend on it.
    add_indicator : bool, default=False
        Whether to append a column of 0 and 1 for each one that had missing values in
        `fit`. It is 1 where a value is missing, and is named as in
        "missingindicator_age".
    keep_empty_features : bool, default=False
        A column that has no value at all in `fit` is dropped, with a warning. True
        keeps it, and fills it with 0, as :class:`~sklearn.impute.SimpleImputer` does.

    Attributes
    ----------
    column_types_ : dict
        The type of every column, by its name, or for an array by its position.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skkedd import KernelDensityImputer
    >>> age = np.random.default_rng(0).integers(5, 60, 300)
    >>> role = np.where(age < 18, "pupil", "adult")
    >>> people = pd.DataFrame({"age": age, "role": role})
    >>> people.loc[[1, 6], "role"] = None
    >>> KernelDensityImputer().fit_transform(people).loc[[1, 6]]
       age   role
    1   40  adult
    6    9  pupil
    """

    def __init__(
        self,
        *,
        strategy: str = "mean",
        column_types: Any = "auto",
        bounds: Any = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        add_indicator: bool = False,
        keep_empty_features: bool = False,
    ) -> None:
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.strategy = strategy
        self.column_types = column_types
        self.bounds = bounds
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = with_raw_tables(super().__sklearn_tags__())
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Estimate the joint distribution of the columns. `y` is ignored.

        Whole numbers in `sample_weight` are counts, and others are relative weights.
        """
        check_flag(self.add_indicator, "add_indicator")
        check_flag(self.keep_empty_features, "keep_empty_features")
        check_choice(self.strategy, "strategy", ("mean", "draw"))
        check_seed(self.random_state)
        execution = Execution.checked("auto", self.n_jobs)
        check_table_width(X, self.column_types)
        with one_warning_per_kind():
            X, sample_weight = in_memory(X, sample_weight)
            table = RawTable(X)
            weights = read_weights(sample_weight, table.shape[0])
            weights = np.ones(table.shape[0]) if weights is None else weights
            raw = table.columns(skipped=ignored_columns(self.column_types, table))
            is_known = {k: ~np.isnan(column.values) for k, column in raw.items()}
            empty = [k for k in raw if not weights @ is_known[k]]
            types = read_column_types(self.column_types, table)
            types |= dict.fromkeys(empty, "ignored")
            keys = table.names or range(table.shape[1])
            data = TypedTable.read(
                table,
                _sampled(list(is_known.values()), weights),
                "auto",
                {keys[k]: name for k, name in types.items()},
                self.bounds,
                NumberPolicy.NEVER_KEYS,
            )
            # A diagonal kernel may score as well, but it weakens correlations.
            is_full = data.weights.n > ROWS_PER_FEATURE * len(data.columns)
            freedom = Freedom(is_full=is_full)
            estimate = fit_tabular(data, execution, None, freedom)

        data.record(self, X)
        self._filler = Filler(estimate, tuple(data.unordered))
        self._empty = empty
        has_gaps = [k for k in raw if weights @ ~is_known[k]]
        self._indicated = has_gaps if self.add_indicator else []
        return self

    def transform(self, X: Any) -> Any:
        """Return a copy of `X` with its missing values filled."""
        check_is_fitted(self)
        is_mean = check_choice(self.strategy, "strategy", ("mean", "draw")) == "mean"
        table = read_query_table(self, X)
        raw = {k: table.column(k) for k in self._filler.estimate.columns}
        draws = partial(self._filler.draws, rng=check_seed(self.random_state))
        fills = self._filler.means(raw) if is_mean else draws(raw)
        if self._empty and not self.keep_empty_features:
            names = [list(self.column_types_)[k] for k in self._empty]
            warn(
                DataWarning,
                f"Skipping features without any observed values: {names}. To keep "
                "them, pass keep_empty_features=True.",
            )
        rows = {k: np.flatnonzero(np.isnan(raw[k].values)) for k in fills}
        for k, fill in fills.items():  # in the form of this table, if it shows one
            if fill.kind != "label" and len(rows[k]) < table.shape[0]:
                fills[k] = replace(fill, form=raw[k].as_times().form)
        gaps = {
            k: np.isnan(table.column(k).values)
            for k in {*self._empty, *self._indicated}
        }
        for k in set(self._empty) & set(self._kept):
            rows[k] = np.flatnonzero(gaps[k])
            fills[k] = RawColumn("", "number", np.zeros(len(rows[k])))
        flag_names = self.get_feature_names_out()[len(self._kept) :]
        flags = dict(zip(flag_names, map(gaps.get, self._indicated), strict=True))
        return with_flags(
            fill_table(table, rows, fills, self._kept), flags, self._library
        )

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose "pandas" or "polars" for the result. Each column keeps its type."""
        ChoosesOutput.set_output(self, transform=transform)
        return super().set_output(transform=transform)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns that `transform` keeps."""
        names = super().get_feature_names_out(input_features)
        flags = [f"missingindicator_{names[k]}" for k in self._indicated]
        return np.array([*names[self._kept], *flags], object)

    @property
    def _kept(self) -> list[int]:
        dropped = [] if self.keep_empty_features else self._empty
        return [k for k in range(self.n_features_in_) if k not in dropped]


def _sampled(is_known: list[Array], weights: Array) -> Array:
    """The weights of a random sample, with some values of each column; else 0."""
    order = np.random.default_rng(0).permutation(np.flatnonzero(weights))
    is_kept = np.zeros(len(weights), dtype=bool)
    is_kept[order[:_MOST_ROWS]] = True
    for each in is_known:
        is_kept[order[each[order]][:_LEAST_KNOWN]] = True
    return weights * is_kept
