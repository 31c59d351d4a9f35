"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Plain: TypeAlias = dict[str, Any]  # arrays and numbers by name, as a pickle holds them
Order: TypeAlias = int | tuple[int, ...]
Partial: TypeAlias = tuple[int, ...]  # the order of a derivative along each feature
Bounds: TypeAlias = tuple[float, float]
Random: TypeAlias = np.random.RandomState | np.random.Generator
Seed: TypeAlias = int | Random | None
