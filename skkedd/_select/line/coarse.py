"""Selecting on a summary of the rows, and warning where it is too coarse."""

from dataclasses import replace

import numpy as np

from ..._data.summarised.rows import TOO_COARSE, SummarisedRows
from ..._model.orders import highest_order
from ..._typing import Array
from ..._warnings import warn
from ...kernels._gaussian import GAUSSIAN
from ..reference import from_gaussian
from ..task import Task
from .pilots import plug_in
from .problem import SelectionProblem


def for_selection(task: Task) -> Task:
    """With a summary's coarse cells spread out, so that no criterion sees spikes."""
    sample = task.sample
    # Twice, as the spikes still make the first plug-in bandwidth too small.
    for _ in range(2 if sample.rows.is_blurred else 0):
        h = plug_in(SelectionProblem(sample.unrolled(), GAUSSIAN, 0, task.execution))
        if (spread := sample.for_bandwidth(h)) is sample:
            break
        sample = spread
    return replace(task, sample=sample)


def warn_if_too_coarse(task: Task, h: Array) -> None:
    rows = task.sample.rows
    column_name = task.sample.column_names[0]
    if not (isinstance(rows, SummarisedRows) and rows.is_blurred):
        return
    as_gaussian = h[0] / from_gaussian(task.kernel, 0)
    rows.spread(as_gaussian, task.sample.boundary).warn_if_coarse(
        as_gaussian, column_name
    )
    if highest_order(task.order) >= task.kernel.smoothness:
        warn(
            f"The summary of {column_name} is too coarse for the jumps of the "
            f"{task.kernel.name} kernel: the estimate can be off by 1e-3 of its peak. "
            "Use a smoother kernel.",
            column_name,
            TOO_COARSE,
        )


def warn_if_selection_is_blurred(task: Task, bandwidths: Array, values: Array) -> None:
    """If the summary cut the search short, or could only estimate the repeats."""
    rows = task.sample.rows
    column_name = task.sample.column_names[0]
    if not (isinstance(rows, SummarisedRows) and rows.is_blurred):
        return
    r = highest_order(task.order)
    ties = task.sample.unrolled().ties
    if not ties.blur_step:
        return
    lowest = ties.lowest(r) * from_gaussian(task.kernel, r)
    # A search can stop one step of its grid short of the finest bandwidth served.
    if bandwidths[0] < 1.15 * lowest and np.argmin(values) == 0:
        warn(
            f"The summary of {column_name} is too coarse for the criterion, which "
            f"still falls at {bandwidths[0]:.3g}, so the bandwidth may be too wide. If "
            "the density has a sharp edge, give it as `bounds`.",
            column_name,
            TOO_COARSE,
        )
    if ties.dispersion not in (1, rows.row_weight):
        warn(
            f"The summary of {column_name} is too coarse to count its repeated values. "
            f"Their noise implies about {ties.dispersion:.2g} copies of a typical one, "
            "so the bandwidth can differ by several percent from that of one fit. Drop "
            "the copies, or give each value once with its count as sample_weight.",
            column_name,
            TOO_COARSE,
        )
