"""The direct plug-in selector, for one feature and for several."""

import math
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from .._model.orders import total_order
from .._parameters import is_integer
from .._select.line.curve import Curve
from .._select.line.diagnostics import warn_if_not_continuous
from .._select.line.pilots import (
    at_zero,
    default_stages,
    final_pilot,
    log_roughness,
    plug_in,
)
from .._select.line.problem import SelectionProblem
from .._select.line.squared_error import in_data_units, variance_plus
from .._select.method import Method
from .._select.reference import normal_reference
from .._select.search import Limits, Selection, descend
from .._select.table.joint import (
    MOST_FEATURES,
    WIDEST,
    JointCriterion,
    JointProblem,
    times_exp,
)
from .._select.table.laplacian import curvature_sums, laplacian_summand
from .._typing import Array, Order
from ..kernels import Kernel
from ._base import BandwidthSelector
from ._docs import with_shared_docs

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
        super().__init__(deriv_order, kernel, lower=lower, upper=upper, tol=tol)
        self.algorithm = algorithm
        self.n_jobs = n_jobs
        self.weight_kind = weight_kind
        self.stages = stages

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return the estimated AMISE at `h`, for the data divided by their scale."""
        roughness = math.exp(
            log_roughness(problem, problem.deriv_order, self._stages())
        )
        bias = (
            (problem.kernel.moment(2) * (h / problem.scale) ** 2) ** 2 / 4 * roughness
        )
        return variance_plus(0.0, h, problem) + bias

    def _stages(self) -> int | None:
        if isinstance(self.stages, str) and self.stages == "auto":
            return None
        if not (is_integer(self.stages) and 0 <= int(self.stages) <= _MAX_STAGES):
            raise ValueError(
                f"stages must be 'auto' or an integer from 0 to {_MAX_STAGES}; got "
                f"{self.stages!r}."
            )
        return int(self.stages)

    def _method(self) -> Method:
        stages = self._stages()
        return Method(
            solve=self._solve,
            joint=lambda task: JointAMISE(JointProblem(task, untie=True), stages),
            report=in_data_units,
            unties=True,
        )

    def _solve(self, problem: SelectionProblem, limits: Limits) -> Selection:
        warn_if_not_continuous(problem.ties, problem.sample)
        h = limits.clip_with_warning(
            plug_in(problem, self._stages()), "AMISE", problem.column_name
        )
        curve = Curve(lambda h: self.objective(h, problem), limits.around(h / 3, 3 * h))
        return curve.selection(h)


class JointAMISE(JointCriterion):
    """The plug-in of Wand and Jones (1994), with one pilot that is shaped by column."""

    def __init__(self, problem: JointProblem, stages: int | None = None) -> None:
        # Few stages do, as `_reference_spread` already follows each column's detail.
        if stages is None:
            usual = default_stages(problem.n, total_order(problem.order))
            stages = max(1, usual - problem.d - 2)
        self.problem = problem
        self._stages = stages

    def value(self, h: Array) -> float:
        return float(times_exp(np.ones(()), self._log_loss(h)[0]))

    def solve(self, limits: Limits) -> Array:
        for column in self.problem.columns:
            warn_if_not_continuous(column.ties, column.sample)
        # A point mass would draw the common pilot, and so every bandwidth, to 0.
        if self.problem.has_point_mass:
            return limits.clip(self.problem.separate_plug_ins())
        return self.optimum(limits)

    def optimum(self, limits: Limits) -> Array:
        problem = self.problem
        start = np.full(problem.d, problem.reference)
        floor = np.maximum(problem.floor(total_order(problem.order)), 1e-4 * start)
        box = limits.around(floor, WIDEST, 1)._replace(tol=1e-8)
        return descend(self._log_loss, start, box)[0]

    def _log_loss(self, h: Array) -> Array:
        """The log of the AMISE, and then its gradient in log h."""
        problem = self.problem
        matrix, log_bias_height = self._bias_matrix
        summand = laplacian_summand(problem.order, math.sqrt(2) * h, gradient=True)
        # The variance and the squared bias, each followed by its gradient: (2, 1 + d).
        bias_gradient = h**2 * (matrix @ h**2)
        bias = np.append(bias_gradient.sum() / 4, bias_gradient)
        terms = np.array([problem.at_zero(summand)[0], bias])
        # The Gaussians' heights overflow with many features, so add in logarithms.
        values = terms[:, 0].clip(1e-300)
        log_heights = np.array([problem.log_height(math.sqrt(2) * h), log_bias_height])
        logs = np.log(values) + log_heights
        log_total = np.logaddexp(*logs)
        return np.append(log_total, np.exp(logs - log_total) / values @ terms[:, 1:])

    @cached_property
    def _bias_matrix(self) -> tuple[Array, Array]:
        """Inner products of the derivative's second partials, and their log factor."""
        problem = self.problem
        m = total_order(problem.order) + 2
        if not self._stages:
            pilots = np.full(problem.d, math.sqrt(2))
            summand = partial(curvature_sums, problem.order, pilots)
            sums = problem.n * problem.at_zero(summand)
        else:
            g = final_pilot(self._roughness, m, problem.n, problem.d, self._stages)
            pilots = np.maximum(g * self._reference_spread, problem.floor(2 * m))
            summand = partial(curvature_sums, problem.order, pilots)
            sums = problem.with_diagonal(pilots, summand)
        return sums, problem.log_height(pilots)

    @cached_property
    def _reference_spread(self) -> Array:
        """Each column's deviation, as its own plug-in bandwidth implies it.

        A column with fine detail needs a narrower pilot than a bell-shaped one. Order 0
        and a fixed number of stages keep this steady.
        """
        if self.problem.d > MOST_FEATURES:
            return np.ones(self.problem.d)
        spreads = [
            plug_in(column.untied, stages=5, order=0)
            / normal_reference(column.untied.n, 0)
            for column in self.problem.columns
        ]
        return np.minimum(spreads / self.problem.scales, 1)

    def _roughness(self, m: int, g: float) -> tuple[float, float]:
        problem = self.problem
        spread = self._reference_spread
        pilots = np.maximum(g * spread, problem.floor(2 * m))
        summand = partial(_stretched_sums, m, pilots, spread)
        total = problem.with_diagonal(pilots, summand).item()
        value = total * g ** (2 * m) * math.exp(-np.log(pilots / (g * spread)).sum())
        return g, max(value, at_zero(m, problem.d) * 1e-30)


def _stretched_sums(
    m: int, pilots: Array, spread: Array, squares: Array, weights: Array
) -> Array:
    stretched = squares * spread[:, None] ** -2
    return laplacian_summand(m, pilots / spread)(stretched, weights)
