"""The paper's squared-error cross-validation criteria."""

import numpy as np
from numpy.typing import ArrayLike

from .._parameters import check_integer, is_number
from .._typing import Order
from .._warnings import warn
from ..kernels import Kernel
from ..kernels._profiles import TruncatedProfile
from ._constants import oversmoothed
from ._docs import with_shared_docs
from ._joint import JointProblem
from ._joint_criteria import JointCriterion, JointUCV
from ._pilots import plug_in
from ._problem import SelectionProblem
from ._squared_error import (
    SquaredErrorSelector,
    is_clear_gain,
    ucv,
    unbiased_terms,
    variance_plus,
)
from ._strategies import Task


class _CrossValidation(SquaredErrorSelector):
    def _review(self, h: float, problem: SelectionProblem) -> None:
        r, label = problem.deriv_order, problem._sample.labels[0]
        widest = problem.scale * oversmoothed(problem.kernel, problem.n, r)
        if h > 1.75 * widest and not problem._sample.bounds:
            doubt = f"{h / widest:.1f} times the most that any density this wide needs"
        elif h < widest / 4 and h < (anchor := plug_in(problem)) / 4:
            if 2 * r <= problem.kernel.smoothness and is_clear_gain(problem, h, anchor):
                return
            doubt = f"{anchor / h:.1f} times below the plug-in, which noise can explain"
        else:
            return
        warn(
            f"The {type(self).__name__} bandwidth for {label} is {doubt}. The optimum "
            "is probably spurious. Use bandwidth='auto'."
        )


@with_shared_docs
class UCV(_CrossValidation):
    """Unbiased (least-squares) cross-validation.

    It assumes nothing about the density, but is noisy, most of all for derivatives.
    Several features are treated jointly.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from skkedd import UCV
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(UCV(deriv_order=1).select(x), 2)
    0.28
    """

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return UCV at `h`, for the data divided by their scale."""
        return ucv(h, problem)

    def _joint(self, task: Task) -> JointCriterion:
        return JointUCV(
            JointProblem(task.sample, task.order, task.execution, untie=False)
        )


@with_shared_docs
class BCV(_CrossValidation):
    """Biased cross-validation: the AMISE, with the roughness estimated at h itself.

    The criterion is defined for one feature. Several are each treated on their own,
    and rescaled for the dimension.

    Parameters
    ----------
    {parameters}
    which : {1, 2}, default=1
        1 is the form of Scott and Terrell, 2 that of Jones and Kappenman.

    Attributes
    ----------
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
        self.which = which

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return BCV at `h`, for the data divided by their scale."""
        r = problem.deriv_order
        if self.which == 1:
            roughness = problem.convolution_mean(r + 2, h)
        else:
            roughness = problem.derivative_mean(2 * r + 4, h)
        return variance_plus(problem.kernel.moment(2) ** 2 / 4 * roughness, h, problem)

    def _check_parameters(self) -> None:
        check_integer(self.which, "which", 1, 2)


@with_shared_docs
class CCV(_CrossValidation):
    """Complete cross-validation (Jones and Kappenman).

    The criterion is defined for one feature. Several are each treated on their own,
    and rescaled for the dimension.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from skkedd import CCV
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(CCV().select(x), 2)
    0.18
    """

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return CCV at `h`, for the data divided by their scale."""
        r, mu2, mu4 = problem.deriv_order, *map(problem.kernel.moment, (2, 4))
        highest = (6 * mu2**2 - mu4) / 24 * problem.derivative_mean(2 * r + 4, h)
        return variance_plus(highest + _modified_terms(h, problem), h, problem)


@with_shared_docs
class MCV(_CrossValidation):
    """Modified cross-validation (Stute).

    The criterion is defined for one feature. Several are each treated on their own,
    and rescaled for the dimension.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from skkedd import MCV
    >>> from skkedd.datasets import marron_wand
    >>> x = marron_wand("separated_bimodal").sample(500, random_state=0)
    >>> round(MCV().select(x), 2)
    0.2
    """

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return MCV at `h`, for the data divided by their scale."""
        return variance_plus(_modified_terms(h, problem), h, problem)


def _modified_terms(h: float, problem: SelectionProblem) -> float:
    r = problem.deriv_order
    return (
        -problem.kernel.moment(2) / 2 * problem.derivative_mean(2 * r + 2, h)
        - problem.derivative_mean(2 * r, h)
        + problem.convolution_mean(r, h)
    )


@with_shared_docs
class TCV(_CrossValidation):
    """Trimmed cross-validation: UCV without its reward for the closest pairs.

    With the paper's trim, the result depends on the units of the data. The criterion
    is defined for one feature. Several are each treated on their own, and rescaled for
    the dimension.

    Parameters
    ----------
    {parameters}
    trim : float, "scale" or None, default=None
        The paper's c_n. None is 1/n in the units of the data. "scale" is 1/n for the
        standardised sample, and is free of units.

    Attributes
    ----------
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
        self.trim = trim

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return TCV at `h`, for the data divided by their scale."""
        r, terms = problem.deriv_order, unbiased_terms(h, problem)
        trim = (
            1 / problem.n
            if self.trim is None or isinstance(self.trim, str)
            else self.trim
        )
        unit = problem.scale if self.trim == "scale" else 1.0
        cut = trim * np.exp(np.clip((2 * r + 1) * np.log(unit / h), -600, 600))
        closest = TruncatedProfile(problem.kernel._derivative(2 * r), float(cut))
        return variance_plus(terms + 2 * problem._pair_mean(closest, h), h, problem)

    def _check_parameters(self) -> None:
        trim = self.trim
        is_name = trim is None or (isinstance(trim, str) and trim == "scale")
        if not is_name and not (is_number(trim) and 0 <= float(trim or 0) < np.inf):
            raise ValueError(
                f"trim must be None, 'scale' or a number of at least 0; got {trim!r}."
            )
