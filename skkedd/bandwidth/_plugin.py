"""The direct plug-in selector."""

import math
from typing import Any

from numpy.typing import ArrayLike

from .._core.parameters import check_integer
from .._core.typing import Order
from ..kernels import Kernel
from ._base import BandwidthSelector
from ._diagnostics import warn_if_not_continuous
from ._docs import with_shared_docs
from ._multivariate.criteria import JointAMISE
from ._multivariate.problem import JointCriterion, JointProblem
from ._pilots import last_stage, log_in_standard_units, plug_in
from ._problem import SelectionProblem, in_data_units, variance_plus
from ._search import Curve, Limits, Selection

_MAX_STAGES = 20  # with order 20, the Gaussian's derivatives then still fit a float


@with_shared_docs
class AMISE(BandwidthSelector):
    """A plug-in estimate of the bandwidth with the least asymptotic squared error.

    This direct plug-in (Wand and Jones 1995) is the steadiest selector. It starts from
    a normal reference, so it can oversmooth very fine detail. Several features are
    treated jointly.

    {parameters}
    stages : int or "auto", default="auto"
        How many roughness functionals are estimated before the normal reference takes
        over. 2 is the rule of R's ``ks::hpi``. "auto" grows with the sample.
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
    _reported = staticmethod(in_data_units)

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
        bounds: Any = None,
        boundary: Any = "tilted",
    ) -> None:
        super().__init__(deriv_order, kernel, lower=lower, upper=upper, tol=tol)
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.weight_kind = weight_kind
        self.bounds = bounds
        self.boundary = boundary
        self.stages = stages

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return the estimated AMISE at `h`, for the data divided by their scale."""
        r = problem.deriv_order
        found = last_stage(problem, r, self._stages())
        roughness = math.exp(log_in_standard_units(r + 2, *found))
        spread = problem.kernel.variance * (h / problem.scale) ** 2
        return variance_plus(0.0, h, problem) + spread**2 / 4 * roughness

    def _stages(self) -> int | None:
        if isinstance(self.stages, str) and self.stages == "auto":
            return None
        return check_integer(
            self.stages, "stages, unless it is 'auto',", 0, _MAX_STAGES
        )

    def _joint_criterion(self, problem: SelectionProblem) -> JointCriterion:
        return JointAMISE(JointProblem(problem, untie=True), self._stages())

    def _minimise(self, problem: SelectionProblem, limits: Limits) -> Selection:
        warn_if_not_continuous(problem.sample.ties, problem.sample)
        h = limits.clip_with_warning(
            plug_in(problem, self._stages()), "AMISE", problem.column_name
        )
        curve = Curve(lambda h: self.objective(h, problem), limits.around(h / 3, 3 * h))
        return curve.selection(h)
