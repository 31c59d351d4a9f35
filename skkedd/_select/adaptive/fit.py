"""From a sample to an adaptive estimate."""

from ..._data.sample import MIN_OBSERVATIONS
from ..._warnings import drop_warnings, has_warned
from ..line.diagnostics import warn_if_not_continuous
from ..line.spikes import NOT_CONTINUOUS
from ..task import Task
from .column import StandardColumn
from .line import fit_line
from .settings import AdaptiveFit, Settings
from .table import fit_table


def fit_adaptive(task: Task, settings: Settings) -> AdaptiveFit:
    sample = task.sample
    if settings.chooses_bandwidth:
        sample.check_selectable()
    elif sample.n < MIN_OBSERVATIONS * (1 - 1e-9):
        raise ValueError(
            f"Too few data: the adaptive estimate needs at least {MIN_OBSERVATIONS} "
            f"samples; got n_samples={sample.n:.3g}. Use KernelDensityDerivative."
        )
    columns = [StandardColumn(sample.column(k)) for k in range(sample.n_features)]
    fit = fit_line if sample.n_features == 1 else fit_table
    found = fit(task, columns, settings)
    # A selector saw the encoded values, which the user would not recognise.
    drop_warnings(NOT_CONTINUOUS)
    if settings.chooses_bandwidth and not has_warned("ties"):
        for column in columns:
            # In a table, 0/1 and heaped columns are ordinary, and call for no action.
            if sample.n_features == 1 or column.ties.point_mass:
                warn_if_not_continuous(column.ties, column.untied)
    return found
