"""The library in which an estimator returns a table."""

from typing import Any, Self

from sklearn import get_config

from ..._core.parameters import check_choice
from ..._storage import Storable


class ChoosesOutput(Storable):
    """scikit-learn has no public way to read what `set_output` chose."""

    _output: str | None = None

    def set_output(self, *, transform: str | None = None) -> Self:
        """With "pandas" or "polars", a table comes as a frame with named columns."""
        if transform is not None:
            libraries = "default", "pandas", "polars"
            self._output = check_choice(transform, "transform", libraries)
        return self

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=self._output)

    @property
    def _library(self) -> Any:
        return self._output or get_config()["transform_output"]
