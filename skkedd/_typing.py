"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Order: TypeAlias = int | tuple[int, ...]
Partial: TypeAlias = tuple[int, ...]  # the order of a derivative along each feature
Bounds: TypeAlias = tuple[float, float]
Random: TypeAlias = np.random.RandomState | np.random.Generator
Seed: TypeAlias = int | Random | None
