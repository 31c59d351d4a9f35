"""Selectors that estimate the roughness in the AMISE-optimal bandwidth."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._parameters import is_integer
from .._typing import Order
from ..kernels import Kernel
from ._base import BandwidthSelector
from ._docs import with_shared_docs
from ._doubts import clip_with_warning, warn_of_point_mass
from ._joint import JointProblem
from ._joint_criteria import JointAMISE, JointCriterion
from ._optimum import Choice, default_range
from ._pilots import (
    at_zero,
    default_stages,
    least_amise,
    log_in_standard_units,
    log_roughness,
    narrower_spread,
    next_pilot,
    plug_in,
    roughness_at,
    within_reason,
)
from ._problem import SelectionProblem
from ._search import Curve, Limits
from ._squared_error import SquaredErrorSelector, variance_plus
from ._strategies import Task

_MAX_STAGES = 20


@with_shared_docs
class AMISE(SquaredErrorSelector):
    """A plug-in estimate of the bandwidth with the least asymptotic squared error.

    It is the steadiest selector. It starts from a normal reference, so it can
    oversmooth very fine detail. Several features are treated jointly.

    Parameters
    ----------
    {parameters}
    stages : int or "auto", default="auto"
        How many roughness functionals are estimated before the normal reference takes
        over. 2 is the rule of R's ``ks::hpi``. "auto" grows with the sample.

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from skkedd import AMISE
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(AMISE(deriv_order=1).select(x), 2)
    0.24
    """

    _unties = True

    def __init__(
        self,
        deriv_order: Order | None = None,
        kernel: str | Kernel | None = None,
        *,
        stages: int | str = "auto",
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        tol: float | None = None,
        algorithm: str | None = None,
        n_jobs: int | None = None,
        weight_kind: str = "auto",
    ) -> None:
        super().__init__(
            deriv_order,
            kernel,
            lower=lower,
            upper=upper,
            tol=tol,
            algorithm=algorithm,
            n_jobs=n_jobs,
            weight_kind=weight_kind,
        )
        self.stages = stages

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return the estimated AMISE at `h`, for the data divided by their scale."""
        stages = self._stages()
        if stages is None:
            stages = default_stages(problem.n, problem.deriv_order)
        roughness = math.exp(log_roughness(problem, stages))
        bias = (
            (problem.kernel.moment(2) * (h / problem.scale) ** 2) ** 2 / 4 * roughness
        )
        return variance_plus(0.0, h, problem) + bias

    def _stages(self) -> int | None:
        return None if isinstance(self.stages, str) else int(self.stages)

    def _check_parameters(self) -> None:
        if self.stages != "auto" and not (
            is_integer(self.stages) and 0 <= int(self.stages) <= _MAX_STAGES
        ):
            raise ValueError(
                f"stages must be 'auto' or an integer from 0 to {_MAX_STAGES}; got "
                f"{self.stages!r}."
            )

    def _search(self, problem: SelectionProblem, limits: Limits) -> Choice:
        warn_of_point_mass(problem)
        h = clip_with_warning(plug_in(problem, self._stages()), limits, "AMISE")
        return Choice.on(
            Curve(lambda h: self.objective(h, problem), *limits.around(h / 3, 3 * h)), h
        )

    def _joint(self, task: Task) -> JointCriterion:
        problem = JointProblem(task.sample, task.order, task.execution, untie=True)
        return JointAMISE(problem, self._stages())


@with_shared_docs
class SheatherJones(BandwidthSelector):
    """The solve-the-equation plug-in of Sheather and Jones, extended to any order.

    At order 0 it is R's ``bw.SJ``. The criterion is the squared log ratio of the two
    sides of the equation, which is 0 at the solution. It is defined for one feature.
    Several are each treated on their own, and rescaled for the dimension.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from skkedd import SheatherJones
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(SheatherJones().select(x), 2)
    0.19
    """

    _always_gaussian = True
    _unties = True

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return the squared log ratio of `h` to the bandwidth that it implies."""
        return _Equation(problem)(h) ** 2

    def _search(self, problem: SelectionProblem, limits: Limits) -> Choice:
        warn_of_point_mass(problem)
        equation = _Equation(problem)
        curve = Curve(equation, *default_range(problem))
        while curve.values.min() > 0 and curve.bandwidths[0] > 1e-12 * problem.scale:
            curve.cover(curve.bandwidths[0] / 4, curve.bandwidths[0])
        grid, is_below = curve.bandwidths, curve.values < 0
        rising = np.flatnonzero(is_below[:-1] & ~is_below[1:])
        h = grid[-1 if is_below[-1] else 0]
        if len(rising):
            left, right = grid[rising[-1] : rising[-1] + 2]
            h = brentq(equation, left, right, xtol=left * limits.tol / 2)
        h = clip_with_warning(within_reason(problem, h), limits, "Sheather-Jones")
        choice = Choice.on(curve, h)
        return choice._replace(losses=choice.losses**2)


class _Equation:
    """log(h / h*), where the pilot inside h* is itself a power of h."""

    def __init__(self, problem: SelectionProblem) -> None:
        self._problem, n, r = problem, problem.n, problem.deriv_order
        m = self._m = r + 2
        spread = narrower_spread(problem)
        own, above = (
            self._log_roughness(
                k, spread * next_pilot(k, n, 1, math.sqrt(2), at_zero(k + 1, 1))
            )
            for k in (m, m + 1)
        )
        variance = math.sqrt(2 * math.pi) * (2 * r + 1) * problem.kernel.roughness(r)
        self._log_constant = math.log(2 * at_zero(m, 1) / variance) + own - above

    def _log_roughness(self, m: int, g: float) -> float:
        # Sheather and Jones divide by n (n - 1), although the diagonal is included.
        unbiased = -math.log1p(-1 / self._problem.n)
        return log_in_standard_units(m, *roughness_at(self._problem, m, g)) + unbiased

    def __call__(self, h: float) -> float:
        problem, m = self._problem, self._m
        log_g = (self._log_constant + (2 * m + 1) * math.log(h / problem.scale)) / (
            2 * m + 3
        )
        return math.log(
            h / least_amise(problem, self._log_roughness(m, min(math.exp(log_g), 4.0)))
        )
