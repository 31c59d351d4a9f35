"""The paper's squared-error cross-validation criteria: UCV, BCV, CCV, MCV and TCV."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.parameters import check_integer, is_number
from .._core.typing import Order
from ..kernels import Kernel
from ..kernels._profiles import truncated
from ._base import BandwidthSelector, Search
from ._docs import with_shared_docs
from ._multivariate.criteria import JointUCV
from ._multivariate.matrix import ucv_shape
from ._multivariate.problem import JointCriterion, JointProblem
from ._problem import SelectionProblem, in_data_units, ucv, variance_plus


class _CrossValidation(BandwidthSelector):
    """Its criterion estimates the integrated squared error, up to a constant."""

    _estimates_error = True
    _reported = staticmethod(in_data_units)


@with_shared_docs
class UCV(_CrossValidation):
    """Unbiased (least-squares) cross-validation (Rudemo 1982, Bowman 1984).

    It assumes nothing about the density, but is noisy, most of all for derivatives.
    Several features are treated jointly.

    {parameters}
    {attributes}

    Examples
    --------
    >>> from skkedd import UCV
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(UCV(deriv_order=1).select(x), 2)
    0.28
    """

    _shaper = staticmethod(ucv_shape)

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return UCV at `h`, for the data divided by their scale."""
        return ucv(h, problem)

    def _joint_criterion(self, problem: SelectionProblem) -> JointCriterion:
        return JointUCV(JointProblem(problem, untie=False))


@with_shared_docs
class BCV(_CrossValidation):
    """Biased cross-validation: the AMISE, with the roughness estimated at h itself.

    {one feature}
    {parameters}
    which : {{1, 2}}, default=1
        1 is the form of Scott and Terrell (1987), 2 that of Jones and Kappenman (1991).
    {attributes}

    Examples
    --------
    >>> from skkedd import BCV
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(BCV(which=2).select(x), 2)
    0.18
    """

    def __init__(
        self,
        deriv_order: Order | None = None,
        kernel: str | Kernel | None = None,
        *,
        which: int = 1,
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
        self.which = which

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return BCV at `h`, for the data divided by their scale."""
        r = problem.deriv_order
        if self.which == 1:
            roughness = problem.convolution_mean(r + 2, h)
        else:
            roughness = problem.derivative_mean(2 * r + 4, h)
        return variance_plus(problem.kernel.variance**2 / 4 * roughness, h, problem)

    def _search(self, given: SelectionProblem) -> Search:
        check_integer(self.which, "which", 1, 2)
        return super()._search(given)


@with_shared_docs
class CCV(_CrossValidation):
    """Complete cross-validation (Jones and Kappenman 1991).

    {one feature}
    {parameters}
    {attributes}

    Examples
    --------
    >>> from skkedd import CCV
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(CCV().select(x), 2)
    0.18
    """

    _needs_flat_ends = True

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return CCV at `h`, for the data divided by their scale."""
        r = problem.deriv_order
        mu2 = problem.kernel.variance
        mu4 = problem.kernel.moment(4)
        highest = (6 * mu2**2 - mu4) / 24 * problem.derivative_mean(2 * r + 4, h)
        return variance_plus(highest + _modified_terms(h, problem), h, problem)


@with_shared_docs
class MCV(_CrossValidation):
    """Modified cross-validation (Stute 1992).

    {one feature}
    {parameters}
    {attributes}

    Examples
    --------
    >>> from skkedd import MCV
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(MCV().select(x), 2)
    0.2
    """

    _needs_flat_ends = True

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return MCV at `h`, for the data divided by their scale."""
        return variance_plus(_modified_terms(h, problem), h, problem)


def _modified_terms(h: float, problem: SelectionProblem) -> float:
    r = problem.deriv_order
    return (
        -problem.kernel.variance / 2 * problem.derivative_mean(2 * r + 2, h)
        - problem.derivative_mean(2 * r, h)
        + problem.convolution_mean(r, h)
    )


@with_shared_docs
class TCV(_CrossValidation):
    """Trimmed cross-validation (Feluch and Koronacki 1992).

    It is UCV without its reward for the closest pairs. With the paper's trim, the
    result depends on the units of the data.

    {one feature}
    {parameters}
    trim : float, "scale" or None, default=None
        The paper's c_n. None is 1/n in the units of the data. "scale" is 1/n for the
        standardised sample, and is free of units.
    {attributes}

    Examples
    --------
    >>> from skkedd import TCV
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(TCV(trim="scale").select(x), 2)
    0.25
    """

    _is_rippled = True

    def __init__(
        self,
        deriv_order: Order | None = None,
        kernel: str | Kernel | None = None,
        *,
        trim: float | str | None = None,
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
        self.trim = trim

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return TCV at `h`, for the data divided by their scale."""
        r = problem.deriv_order
        terms = -2 * problem.derivative_mean(2 * r, h) + problem.convolution_mean(r, h)
        trim = self.trim if is_number(self.trim) else 1 / problem.n
        length = problem.scale if self.trim == "scale" else 1.0
        log_factor = np.clip((2 * r + 1) * np.log(length / h), -600, 600)
        cut = np.float64(trim) * np.exp(log_factor)
        closest = truncated(problem.kernel.derivative_profile(2 * r), float(cut))
        return variance_plus(terms + 2 * problem.pair_mean(closest, h), h, problem)

    def _search(self, given: SelectionProblem) -> Search:
        trim = self.trim
        is_name = trim is None or (isinstance(trim, str) and trim == "scale")
        if not is_name and not (is_number(trim) and 0 <= float(trim or 0) < np.inf):
            raise ValueError(
                f"trim must be None, 'scale' or a number of at least 0; got {trim!r}."
            )
        return super()._search(given)
