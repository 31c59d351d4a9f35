"""Unbiased cross-validation."""

from ._base import BandwidthSelector
from ._diagnostics import warn_if_implausible
from ._docs import with_shared_docs
from ._method import Method
from ._multivariate.criteria import JointUCV
from ._multivariate.matrix import ucv_shape
from ._multivariate.problem import JointProblem
from ._problem import SelectionProblem, in_data_units, ucv


@with_shared_docs
class UCV(BandwidthSelector):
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

    def objective(self, h: float, problem: SelectionProblem) -> float:
        """Return UCV at `h`, for the data divided by their scale."""
        return ucv(h, problem)

    def _method(self) -> Method:
        return Method(
            joint=lambda task: JointUCV(JointProblem(task, untie=False)),
            rejects_noise=True,
            shaper=ucv_shape,
            report=in_data_units,
            review=warn_if_implausible,
        )
