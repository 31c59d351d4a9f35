"""From a sample to an adaptive estimate."""

import numpy as np

from ..._model.adaptive import AdaptiveEstimate
from ..line.problem import Task
from .column import Column
from .line import line_mixture
from .table import table_mixture
from .transformed import Mixture, Settings, Transformed


def fit_adaptive(task: Task, settings: Settings) -> tuple[AdaptiveEstimate, Mixture]:
    task.sample.check_selectable()
    columns = [Column(task.sample.column(k)) for k in range(task.sample.n_features)]
    if len(columns) == 1:
        mixture = line_mixture(
            Transformed(task, columns, settings.transformations), settings
        )
    else:
        mixture = table_mixture(task, columns, settings)
    parts, shares = zip(*mixture.parts, strict=True)
    estimate = AdaptiveEstimate(
        task.sample,
        task.kernel,
        task.order,
        np.array([column.unit for column in columns]),
        task.execution,
        centre=np.array([column.centre for column in columns]),
        transformations=tuple(mixture.data.maps),
        parts=parts,
        shares=np.divide(shares, np.sum(shares)),
    )
    return estimate, mixture
