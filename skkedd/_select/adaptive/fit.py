"""From a sample to an adaptive estimate."""

from ..._data.sample import MIN_OBSERVATIONS
from ..._warnings import drop_warnings, has_warned
from ..line.diagnostics import warn_if_not_continuous, warn_of_discrete
from ..line.spikes import NOT_CONTINUOUS
from ..task import Task
from ..transformations.standard import StandardColumn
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
    fit = fit_line if sample.n_features == 1 and not settings.large else fit_table
    found = fit(task, columns, settings)
    # A selector saw the encoded values, which the user would not recognise.
    drop_warnings(NOT_CONTINUOUS)
    if settings.chooses_bandwidth and not has_warned("ties"):
        # Only the first column's message is given in full, and a share says the most.
        for column in sorted(columns, key=lambda column: not column.ties.point_mass):
            _warn_of_ties(column, is_alone=sample.n_features == 1)
    return found


def _warn_of_ties(column: StandardColumn, is_alone: bool) -> None:
    if column.is_discrete and not column.ties.point_mass:
        n_values = len(column.sample.rows.sorted.merged())
        warn_of_discrete(column.sample.column_names[0], n_values)
    elif is_alone or column.ties.point_mass:  # in a table, heaps call for no action
        warn_if_not_continuous(column.ties, column.untied)
