"""Reading vectors as R does."""

from typing import Any

import numpy as np

from .._core.typing import Array
from .._data.reader import read_vector


def read_data(x: Any) -> Array:
    """Return a copy without the missing values."""
    values = read_vector(x, "x", keep_missing=True)
    values = values[~np.isnan(values)]
    if len(values) < 3:
        raise ValueError(
            "Too few data: x needs at least 3 values that are not missing; got "
            f"{len(values)}."
        )
    return values


def name_of(x: Any) -> str:
    name = getattr(x, "name", None)
    return name if name and isinstance(name, str) else "x"
