"""The adaptive estimate of several features: its coordinates, and its kernels."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import row_ranks
from .._core.orders import total_order
from .._core.typing import Array, Random
from .._data.points import Points, SortedPoints
from .._data.reader import read_numbers
from .._data.repeats import independent_rows, ties_are_copies
from .._data.rows import Rows
from .._data.sample import Sample
from .._data.thinning import thinned
from .._density.mixture.components import (
    Components,
    MixedComponents,
    log_density_of_parts,
    shares_with_background,
)
from .._sums.multivariate.binned import MOST_ROWS_OFF_GRID
from ..bandwidth._problem import SelectionProblem
from ..kernels._bandwidth import Bandwidth
from ..kernels._base import rate
from .estimate import MultivariateAdaptive
from .kernel_search import (
    MOST_EM_ROWS,
    Freedom,
    KernelSearch,
    RowKernels,
    report_step,
)
from .mixtures import FEWEST_ROWS, MOST_FEATURES, HeldOutMixtures, stacked
from .patches.fit import (
    Encoded,
    PatchTask,
    draw_fold_keys,
    fit_patches,
    typical_kernel,
)
from .settings import (
    AdaptiveFit,
    BoundedEncoder,
    EncodedSample,
    Settings,
    kernel_numbers,
    size_classes,
)
from .standard import StandardColumn
from .transformation import log_jacobians


def fit_multivariate(
    problem: SelectionProblem, standard: list[StandardColumn], settings: Settings
) -> AdaptiveFit:
    draws = independent_rows(problem.sample)
    few = thinned(draws, MOST_EM_ROWS)
    options = [EncodedSample(problem, standard, settings.transformations)]
    # Transforming columns one by one bends a linear relation between them.
    plain = ["none" if name == "auto" else name for name in settings.transformations]
    if options[0].names != plain:
        options.append(EncodedSample(problem, standard, plain))
    report_step(problem.execution, 1, "a first fit")
    mixtures = None
    if _wants_mixtures(problem, draws, settings):
        tried = (HeldOutMixtures(encoded, draws) for encoded in options)
        mixtures = max(tried, key=lambda each: each.score)
        options = [mixtures.encoded]
    fits = [_first_fit(encoded, few, settings) for encoded in options]
    _, encoded, search = max(fits, key=lambda fit: fit[0])
    search.finish()

    # If the sample is only a pilot, the table has this many times its observations.
    growth = settings.large.pilot.n / problem.sample.n if settings.large else 1.0
    selector: Any = None
    if settings.has_auto_bandwidth:
        parameters = search.rescaled(growth * draws.effective_size, problem.deriv_order)
        bandwidth = Bandwidth.of_matrix(parameters.matrix)
    else:
        parameters = search.parameters
        bandwidth, selector = encoded.resolve(settings, is_full=search.is_full)
        if settings.chooses_bandwidth:
            bandwidth = bandwidth.scaled(
                growth ** -rate(problem.deriv_order, len(standard))
            )
    kernels = RowKernels(
        search,
        replace(parameters, matrix=bandwidth.matrix),
        encoded.sample.support,
        problem.execution,
        # A user who gives one bandwidth and no adaptivity gets just that bandwidth.
        varies_sizes=settings.has_auto_bandwidth or bool(search.adaptivity),
    )

    sample = problem.sample
    own_kernels = None
    if shared := patch_part(encoded, kernels, draws, settings):
        sample, patches = shared
        found = [(patches, 1.0)]
    else:
        rows = encoded.sample.rows
        found, numbers = _row_parts(rows.sorted.merged(), kernels, bandwidth)
        own_kernels = None if settings.large else numbers[row_ranks(rows.X)]
    if settings.corrects_bias:
        background = search.background.components(kernels.support, problem.execution)
        found.append((background, 1 / (growth * problem.sample.n)))
    parts, shares = zip(*found, strict=True)
    estimate = MultivariateAdaptive(
        sample,
        problem.kernel,
        problem.deriv_order,
        problem.execution,
        tuple(encoded.columns),
        parts,
        np.divide(shares, np.sum(shares)),
        settings.corrects_bias,
        own_kernels,
    )
    if mixtures:
        estimate = stacked(estimate, mixtures, search.is_full)
    names = encoded.names
    return AdaptiveFit(
        estimate.univariate_if_single(),
        names,
        search.adaptivity,
        search.is_full,
        selector,
    )


def _wants_mixtures(
    problem: SelectionProblem, draws: Points, settings: Settings
) -> bool:
    """For a derivative, unless the user has said what the kernels should be."""
    is_free = settings.corrects_bias and settings.is_full is not False
    can_fit = len(draws) >= FEWEST_ROWS and 1 < draws.n_features <= MOST_FEATURES
    return total_order(problem.deriv_order) > 0 and is_free and can_fit


def _first_fit(
    encoded: EncodedSample, few: Points, settings: Settings
) -> tuple[float, EncodedSample, KernelSearch]:
    """Its score in standard units, by which choices of transformations compare."""
    search = KernelSearch(
        Points(encoded.encode(few.X), few.weights, few.own),
        encoded.problem.sample.n,
        encoded.rounding,
        Freedom(settings.is_full, settings.adaptivity, settings.corrects_bias),
        encoded.problem.execution,
    )
    return search.score(log_jacobians(encoded.columns, few.X)), encoded, search


def _row_parts(
    points: SortedPoints, kernels: RowKernels, bandwidth: Bandwidth
) -> tuple[list[tuple[Components, float]], Array]:
    """A kernel on every point: parts with their shares, and each point's kernel."""
    support = kernels.support
    execution = kernels.execution
    report_step(execution, 4, f"placing all {len(points):,}")
    centres = support.fold(kernels.parameters.centres(points.X))
    table = Points(centres, points.weights, points.weights)
    sizes = kernels.sizes(points.X)
    if points.n_features != 2 or len(points) <= MOST_ROWS_OFF_GRID:
        table = table.divided_by(table.weights.sum())
        whole = Components(table, bandwidth, support, execution, sizes)
        return [(whole, 1.0)], kernel_numbers([np.arange(len(points))])
    parts = []
    classes = dict(size_classes(sizes))
    for size, rows in classes.items():
        share = table.weights[rows].sum()
        of_size = table.take(rows).divided_by(share)
        on_grid = execution.bins(len(rows), MOST_ROWS_OFF_GRID)
        kernel = bandwidth.scaled(size)
        parts.append(
            (Components(of_size, kernel, support, execution, on_grid=on_grid), share)
        )
    return parts, kernel_numbers(classes.values())


def patch_part(
    encoded: EncodedSample, kernels: RowKernels, draws: Points, settings: Settings
) -> tuple[Sample, Components] | None:
    """The rows that stand for the table, and its patches.

    None means that each row should get a kernel.
    """
    if not (large := settings.large):
        return None
    problem = encoded.problem
    typical = kernels.bandwidth
    if settings.has_auto_bandwidth:
        typical = typical_kernel(kernels.search, draws, problem.deriv_order)
    background = kernels.search.background.components(
        kernels.support, problem.execution
    )

    def log_density(mixture: MixedComponents, Y: Array) -> Array:
        shares = shares_with_background(large.pilot.n)
        return log_density_of_parts((mixture.numbers, background), shares, Y)

    # The likelihood would leave a derivative too rough.
    is_tuned = settings.has_auto_bandwidth and not total_order(problem.deriv_order)
    scorer = log_density if is_tuned else None
    encoder = partial(_encode, encoded.encode, ties_are_copies(draws))
    if not (fit := fit_patches(PatchTask(large, encoder, kernels, typical, scorer))):
        return None
    places, weights = fit.coreset()
    rows = Rows(
        problem.sample.rows.X[places], weights, counted=False, weight_unit=np.nan
    )
    return replace(problem.sample, rows=rows), fit.components().numbers


def _encode(encode: BoundedEncoder, are_copies: bool, X: Any, rng: Random) -> Encoded:
    values = read_numbers(X)[0].astype(float, copy=False)
    no_codes = np.empty((len(values), 0), np.intp)
    return Encoded(encode(values), no_codes, draw_fold_keys(values, are_copies, rng))
