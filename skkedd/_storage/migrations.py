"""From the stored state of an estimator in one format to that in the next."""

from collections.abc import Callable

import numpy as np

from .._model.plain import PlainEstimate
from .plain_data import Plain, components_to_plain, density_from_plain


def _from_format_1(state: Plain) -> Plain:
    """It held sorted rows with weights that sum to 1, and one pair of bounds."""
    if "_estimate" not in state:
        return state
    old = state["_estimate"]
    estimate = old | {
        "weights": np.rint(old["weights"] * old["n"])
        if old["counted"]
        else old["weights"],
        "bounds": [(False, *old["bounds"])] if old["bounds"] else [],
        "factor": None,
        "weighs_repeats": True,
    }
    return state | {"_estimate": estimate}


def _from_format_2(state: Plain) -> Plain:
    """It held a classifier's codes and an adaptive estimate inside a plain one."""
    state = dict(state)
    if "_unsettled" in state:
        *recipe, execution = state["_unsettled"]["recipe"]
        recipe.append(_execution_from_format_2(execution))
        state["_unsettled"] = state["_unsettled"] | {"recipe": recipe}
    if "_estimate" in state:
        old = state["_estimate"]
        state["_estimate"] = _estimate_from_format_2(old)
        if "codes" in old:
            state["_codes"] = old["codes"]
    return state


def _estimate_from_format_2(old: Plain) -> Plain:
    estimate = old | {
        "kind": "plain",
        "execution": _execution_from_format_2(old["execution"]),
        "old_format": 1 if old["weighs_repeats"] else 2,
    }
    if not (adaptive := old.get("adaptive")):
        return estimate
    parts = [_estimate_from_format_2(part) for part in adaptive["parts"]]
    if len(old["h"]) > 1:
        parts = list(map(_as_components, parts))
    # The scales of the columns stood in the place of a bandwidth.
    columns = zip(
        adaptive["centre"], old["h"], adaptive["transformations"], strict=True
    )
    return estimate | {
        "kind": "adaptive",
        "columns": list(columns),
        "parts": parts,
        "shares": adaptive["shares"],
        # Format 2 did not say. A guard was a last part of one kernel, in a table.
        "has_guard": len(old["h"]) > 1 and len(parts) > 1 and len(parts[-1]["X"]) == 1,
    }


def _as_components(plain: Plain) -> Plain:
    estimate = density_from_plain(plain)
    assert isinstance(estimate, PlainEstimate)
    return components_to_plain(estimate.components)


def _execution_from_format_2(old: Plain) -> Plain:
    return {name: value for name, value in old.items() if name != "only_densities"}


MIGRATIONS: dict[int, Callable[[Plain], Plain]] = {1: _from_format_1, 2: _from_format_2}
