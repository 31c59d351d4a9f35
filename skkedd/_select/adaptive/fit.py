"""From a sample to an adaptive estimate."""

from ..task import Task
from .column import StandardColumn
from .line import fit_line
from .settings import AdaptiveFit, Settings
from .table import fit_table


def fit_adaptive(task: Task, settings: Settings) -> AdaptiveFit:
    sample = task.sample
    sample.check_selectable()
    columns = [StandardColumn(sample.column(k)) for k in range(sample.n_features)]
    fit = fit_line if sample.n_features == 1 else fit_table
    return fit(task, columns, settings)
