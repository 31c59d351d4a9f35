"""The range and the result of any search, and a descent over several bandwidths."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from .._typing import Array
from .._warnings import warn


class Limits(NamedTuple):
    """Numbers, or one per feature. 0 and infinity leave a side to the selector."""

    lower: Any
    upper: Any
    tol: float

    def clip(self, h: Any) -> Any:
        return np.clip(h, self.lower, self.upper)

    def is_edge(self, h: Any) -> Any:
        return (h == self.lower) | (h == self.upper)

    def around(self, lower: Any, upper: Any, span: float = 4) -> "Limits":
        """These limits, completed from a default range to at least a factor `span`."""
        low = np.where(self.lower > 0, self.lower, np.minimum(lower, self.upper / span))
        high = np.where(self.upper < np.inf, self.upper, np.maximum(upper, span * low))
        return Limits(low[()], high[()], self.tol)

    def divided_by(self, factor: Any) -> "Limits":
        return Limits(self.lower / factor, self.upper / factor, self.tol)

    def restore(self, h: Array, factor: Any) -> Array:
        """Undo `divided_by` for a bandwidth. An edge comes back as it was given."""
        edges = [h == self.lower / factor, h == self.upper / factor]
        return np.select(edges, self[:2], h * factor)

    def clip_with_warning(self, h: float, name: str, column_name: str) -> float:
        if (clipped := float(self.clip(h))) != h:
            side = "below `lower`" if clipped > h else "above `upper`"
            warn(
                f"The {name} bandwidth for {column_name} lies {side}, so that edge is "
                "used. Widen the range, or leave lower and upper at None.",
                column_name,
            )
        return clipped


class Selection(NamedTuple):
    """A bandwidth, or one per feature, and the curve that led to it."""

    h: Any
    bandwidths: Array
    values: Array
    is_fallback: bool = False  # whether h is the plug-in one, for want of an optimum


def descend(
    loss: Callable[[Array], Array], start: Array, limits: Limits
) -> tuple[Array, float]:
    """A local minimum by L-BFGS-B, and how far the loss fell on the way.

    `loss` gives its value and then its gradient in log h. Scale it so that its second
    derivative is about 1, as the tolerance on the gradient is then one on h.
    """
    seen = []

    def value_and_gradient(log_h: Array) -> tuple[float, Array]:
        values = loss(np.exp(log_h))
        seen.append(values[0])
        return values[0], values[1:]

    box = np.log(limits[:2])
    found = minimize(
        value_and_gradient,
        np.clip(np.log(start), *box),
        jac=True,
        method="L-BFGS-B",
        bounds=box.T,
        options={"gtol": limits.tol, "ftol": 0, "maxfun": 200},
    ).x
    h = np.select([found <= box[0], found >= box[1]], limits[:2], np.exp(found))
    return h, seen[0] - min(seen)
