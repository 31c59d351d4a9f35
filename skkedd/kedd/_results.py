"""Results that print and plot."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.parameters import check_bandwidths
from .._core.typing import Array
from ..plotting import CriterionDisplay, DensityDerivativeDisplay, KernelDisplay
from ._criteria import Criterion

if TYPE_CHECKING:
    from collections.abc import Callable

    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class _DataResult:
    x: Array
    data_name: str
    n: int
    kernel: str
    deriv_order: int
    h: float

    def _data_line(self) -> str:
        return f"Data: {self.data_name} ({self.n} obs.);  Kernel: {self.kernel}"


@dataclass(frozen=True, eq=False, repr=False)
class BandwidthResult(_DataResult):
    """The result of the ``h_`` functions.

    The optimum also has R's name: ``amise``, ``mlcv``, ``min_ucv``, ``min_bcv`` (and
    ``min_bcv1`` or ``min_bcv2``), ``min_ccv``, ``min_mcv`` or ``min_tcv``. That of
    :func:`h_bcv` has ``whichbcv`` too.

    Attributes
    ----------
    x : ndarray
        The data, without missing values.
    data_name, n, kernel, deriv_order
        What was asked.
    h : float
        The bandwidth.
    method : str
        The name of the criterion, such as "UCV".
    value : float
        The criterion at `h`.
    lower, upper : float
        The range that was searched.
    """

    method: str
    value: float
    lower: float
    upper: float
    _criterion: "Callable[[float], float]"

    def __getstate__(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if name != "_criterion"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        vars(self)["_criterion"] = Criterion(
            self.method, self.x, self.kernel, self.deriv_order
        )

    def __getattr__(self, name: str) -> Any:
        method = vars(self).get("method", "").lower()
        optimum = method if method in ("amise", "mlcv") else f"min_{method}"
        fields = {optimum: vars(self).get("value")}
        if method.startswith("bcv"):
            fields |= {"min_bcv": self.value, "whichbcv": int(method[-1])}
        if name not in fields:
            raise AttributeError(f"No field {name!r}; the optimum is {optimum!r}.")
        return fields[name]

    def __repr__(self) -> str:
        optimum = {"AMISE": "", "MLCV": "Max "}.get(self.method, "Min ") + self.method
        return (
            f"{self._data_line()}\nDerivative order = {self.deriv_order}\n"
            f"{optimum} = {self.value:.7g};  Bandwidth 'h' = {self.h:.7g}"
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        seq_bws: ArrayLike | None = None,
        **kwargs: Any,
    ) -> CriterionDisplay:
        """Draw the criterion at `seq_bws`, by default over the searched range."""
        if seq_bws is None:
            seq_bws = np.geomspace(self.lower, self.upper, 100)
        bandwidths = check_bandwidths(seq_bws, "seq_bws").ravel()
        values = np.array([self._criterion(h) for h in bandwidths])
        return CriterionDisplay(
            bandwidths, values, self.h, self.value, name=self.method
        ).plot(ax, **kwargs)


@dataclass(frozen=True, eq=False, repr=False)
class DensityResult(_DataResult):
    """The result of :func:`dkde`.

    Attributes
    ----------
    x : ndarray
        The data, without missing values.
    data_name, n, kernel, deriv_order
        What was asked.
    h : float
        The bandwidth.
    eval_points, est_fx : ndarray
        The points, and the estimate at them.
    """

    eval_points: Array
    est_fx: Array

    def __repr__(self) -> str:
        return (
            f"{self._data_line()}\nDerivative order = {self.deriv_order};  "
            f"Bandwidth 'h' = {self.h:.4g}\n"
        ) + _summary(eval_points=self.eval_points, est_fx=self.est_fx)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        fx: "Callable[[Array], ArrayLike] | None" = None,
        **kwargs: Any,
    ) -> DensityDerivativeDisplay:
        """Draw the estimate, and the true curve if the function `fx` is given."""
        order = np.argsort(self.eval_points)
        grid = self.eval_points[order]
        truth = None if fx is None else np.asarray(fx(grid))
        name = f"{self.kernel}, h = {self.h:.3g}"
        display = DensityDerivativeDisplay(
            grid, self.est_fx[order], self.deriv_order, name=name, true_values=truth
        )
        return display.plot(ax, **kwargs)


@dataclass(frozen=True, eq=False, repr=False)
class KernelResult:
    """The result of :func:`kernel_fun` and :func:`kernel_conv`.

    Attributes
    ----------
    kernel, deriv_order
        What was asked.
    x, kx : ndarray
        The points, and the values at them.
    convolution : bool
        Whether the values are those of the convolution.
    """

    kernel: str
    deriv_order: int
    x: Array
    kx: Array
    convolution: bool

    def __repr__(self) -> str:
        what = "Convolution of kernel" if self.convolution else "Kernel"
        return (
            f"{what}: {self.kernel}\nDerivative order = {self.deriv_order}\n"
            + _summary(x=self.x, kx=self.kx)
        )

    def plot(self, ax: "Axes | None" = None, **kwargs: Any) -> KernelDisplay:
        """Draw the values."""
        display = KernelDisplay(
            self.x,
            self.kx,
            self.deriv_order,
            convolution=self.convolution,
            name=self.kernel,
        )
        return display.plot(ax, **kwargs)


def _summary(**columns: Array) -> str:
    labels = ("Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max.")
    table = [["", *labels]]
    for name, values in columns.items():
        known = values[~np.isnan(values)]
        known = known if len(known) else np.array([np.nan])
        numbers = np.insert(np.percentile(known, [0, 25, 50, 75, 100]), 3, known.mean())
        table.append([name, *(f"{number:.7g}" for number in numbers)])
    return "\n".join(
        f"{label:8}" + "".join(f"{cell:>15}" for cell in row)
        for label, *row in zip(*table, strict=True)
    )
