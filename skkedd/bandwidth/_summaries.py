"""Selecting on a summary of the rows, and warning where it is too coarse."""

from dataclasses import replace

import numpy as np

from .._core.orders import highest_order
from .._core.typing import Array
from .._core.warnings import PrecisionWarning, warn
from .._data.streaming.summarised import TOO_COARSE, SummarisedRows
from ..kernels import GAUSSIAN
from ..kernels._reference import from_gaussian
from ._pilots import plug_in
from ._problem import SelectionProblem
from ._search import Selection


def with_cells_spread(problem: SelectionProblem) -> SelectionProblem:
    """With the coarse cells of its summary spread out, as they would be spikes."""
    sample = problem.sample
    for _ in range(2):  # as the spikes still make the first plug-in bandwidth too small
        h = plug_in(SelectionProblem(sample.unrolled(), GAUSSIAN, 0, problem.execution))
        if (spread := sample.for_bandwidth(h)) is sample:
            break
        sample = spread
    return replace(problem, sample=sample)


def warn_if_too_coarse(problem: SelectionProblem, h: Array) -> None:
    rows = problem.sample.rows
    column_name = problem.sample.column_names[0]
    if not (isinstance(rows, SummarisedRows) and rows.is_blurred):
        return
    as_gaussian = h[0] / from_gaussian(problem.kernel, 0)
    rows.spread(as_gaussian, problem.sample.boundary).warn_if_coarse(
        as_gaussian, column_name
    )
    if highest_order(problem.deriv_order) >= problem.kernel.smoothness:
        warn(
            PrecisionWarning,
            f"The summary of {column_name} is too coarse for the jumps of the "
            f"{problem.kernel.name} kernel: the estimate can be off by 1e-3 of its "
            "peak. Use a smoother kernel.",
            column_name,
            TOO_COARSE,
        )


def warn_if_selection_is_blurred(
    problem: SelectionProblem, selection: Selection
) -> None:
    """If the summary is coarse, cut the search short, or could not count repeats."""
    h, bandwidths, values, _ = selection
    warn_if_too_coarse(problem, h)
    rows = problem.sample.rows
    assert isinstance(rows, SummarisedRows)
    column_name = problem.sample.column_names[0]
    r = highest_order(problem.deriv_order)
    ties = problem.sample.unrolled().ties
    if not ties.blur_step:
        return
    lowest = ties.lowest(r) * from_gaussian(problem.kernel, r)
    # A search can stop one step of its grid short of the finest bandwidth served.
    if bandwidths[0] < 1.15 * lowest and np.argmin(values) == 0:
        warn(
            PrecisionWarning,
            f"The summary of {column_name} is too coarse for the criterion, which "
            f"still falls at {bandwidths[0]:.3g}, so the bandwidth may be too wide. If "
            "the density has a sharp edge, give it as `bounds`.",
            column_name,
            TOO_COARSE,
        )
    if ties.dispersion not in (1, rows.row_weight):
        warn(
            PrecisionWarning,
            f"The summary of {column_name} is too coarse to count its repeated values. "
            f"Their noise implies about {ties.dispersion:.2g} copies of a typical one, "
            "so the bandwidth can differ by several percent from that of one fit. Drop "
            "the copies, or give each value once with its count as sample_weight.",
            column_name,
            TOO_COARSE,
        )
