"""The adaptive estimate of a large table, whose rows share kernels."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._data.patches.lots import held_out_lots
from ..._data.points import Table
from ..._data.repeats import ties_are_copies
from ..._data.rows import Rows
from ..._data.sample import Sample
from ..._input.numbers import read_table
from ..._model.components import Components
from ..._model.orders import total_order
from ..._model.parts import log_density_of_parts, shares_with_guard
from ..._model.tabular.mixture import MixedComponents
from ..._typing import Array, Random
from ..mixture.row_kernels import RowKernels
from ..patches.fit import PatchTask, fit_patches, typical_kernel
from ..patches.gathering import Encoded
from .encoded import BoundedEncoder, EncodedSample
from .settings import Settings


def patch_part(
    encoded: EncodedSample, kernels: RowKernels, draws: Table, settings: Settings
) -> tuple[Sample, Components] | None:
    """The rows that stand for the table, and its patches.

    None means that each row should get a kernel.
    """
    if not (large := settings.large):
        return None
    task = encoded.task
    typical = kernels.bandwidth
    if settings.has_auto_bandwidth:
        typical = typical_kernel(kernels.search, draws, task.order)
    guard = kernels.search.guard.components(kernels.support, task.execution)

    def log_density(mixture: MixedComponents, Y: Array) -> Array:
        shares = shares_with_guard(large.pilot.n)
        return log_density_of_parts((mixture.numbers, guard), shares, Y)

    # The likelihood would leave a derivative too rough.
    is_tuned = settings.has_auto_bandwidth and not total_order(task.order)
    scorer = log_density if is_tuned else None
    encoder = partial(_encode, encoded.encode, ties_are_copies(draws))
    if not (fit := fit_patches(PatchTask(large, encoder, kernels, typical, scorer))):
        return None
    places, weights = fit.stand_ins()
    rows = Rows(task.sample.rows.X[places], weights, counted=False, weight_unit=np.nan)
    return replace(task.sample, rows=rows), fit.components().numbers


def _encode(encode: BoundedEncoder, are_copies: bool, X: Any, rng: Random) -> Encoded:
    values = read_table(X).astype(float, copy=False)
    no_codes = np.empty((len(values), 0), np.intp)
    return Encoded(encode(values), no_codes, held_out_lots(values, are_copies, rng))
