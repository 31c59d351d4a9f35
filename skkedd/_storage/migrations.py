"""From the stored state of an estimator in one format to that in the next.

A step sees only plain data. Where the current form takes a computation, the step writes
a record whose reader is in `retired.py`.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.arrays import row_ranks
from .._core.typing import Plain


def _from_format_1(state: Plain, kind: type) -> Plain:
    """It held sorted rows with weights that sum to 1, and one pair of bounds."""
    if "_estimate" not in state:
        return state
    old = state["_estimate"]
    estimate = old | {
        "unit": 1.0 if old["counted"] else np.nan,
        "weights": np.rint(old["weights"] * old["n"])
        if old["counted"]
        else old["weights"],
        "bounds": [(False, *old["bounds"])] if old["bounds"] else [],
        "factor": None,
    }
    return state | {"_estimate": estimate}


def _from_format_2(state: Plain, kind: type) -> Plain:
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
    """With several features, a part was a plain estimate of its centres."""
    X = plain["X"]
    order = np.lexsort(X.T[::-1])
    weights = np.broadcast_to(plain["weights"], len(X))
    algorithm = plain["execution"]["algorithm"]
    was_binned = algorithm == "binned" or (algorithm == "auto" and len(X) > 4000)
    return {name: plain[name] for name in ("h", "factor", "bounds", "execution")} | {
        "X": X[order],
        "weights": weights[order] / weights.sum(),
        "sizes": None,
        "on_grid": was_binned and X.shape[1] == 2,
        "covariances": None,
    }


def _execution_from_format_2(old: Plain) -> Plain:
    return {name: value for name, value in old.items() if name != "only_densities"}


def _from_format_3(state: Plain, kind: type) -> Plain:
    """Densities and chunks were no records, and some records had other names."""
    state = dict(state)
    for name in state.keys() & {"_estimate", "_model", "_patches", "_view"}:
        is_density = name == "_estimate" and "kind" in state[name]
        state[name] = (_density_record if is_density else _renamed)(state[name])
    if "_template" in state:
        state["_template"] = _record("template", {"native": state["_template"]})
    if "_unsettled" in state:
        state["_unsettled"] = _chunks_record(state["_unsettled"])
    return state


def _chunks_record(old: Plain) -> Plain:
    """It held the estimator's parameters as a tuple."""
    order, kernel, bandwidth, is_full, weight_kind, execution = old["recipe"]
    parameters = execution | {
        "deriv_order": order,
        "kernel": kernel,
        "bandwidth": bandwidth,
        "covariance_type": "full" if is_full else "diag",
        "weight_kind": weight_kind,
    }
    return _record("chunks", old | {"parameters": parameters})


def _record(name: str, fields: Any) -> Plain:
    return {"record": name, "fields": fields}


def _density_record(old: Plain) -> Plain:
    """It was one flat dict, with the entries of its sample among its own."""
    kind = "summarised sample" if "stream" in old else "sample"
    fields = {
        "sample": _record(kind, old),
        "kernel": _record("kernel", old["kernel"]),
        "order": old["order"],
        "execution": _record("execution", old["execution"]),
    }
    size = "univariate" if len(old["labels"]) == 1 else "multivariate"
    if old["kind"] == "plain":
        bandwidth = {"h": old["h"], "factor": old["factor"]}
        fields["bandwidth"] = _record("bandwidth", bandwidth)
        return _record(f"{size} plain", fields)

    def part_record(part: Plain) -> Plain:
        if "kind" in part:
            return _density_record(part)
        name = "univariate components" if size == "univariate" else "components"
        return _record(name, part | {"execution": old["execution"]})

    fields["columns"] = tuple(_record("column", each) for each in old["columns"])
    fields["parts"] = tuple(map(part_record, old["parts"]))
    fields["shares"] = old["shares"]
    fields["has_background"] = old["has_guard"]
    return _record(f"{size} adaptive", fields)


_RECORDS_OF_FORMAT_3 = {
    "neighbours": "nadaraya-watson",
    "table": "points",
    "trend": "gaussian process",
}
_FIELDS_OF_FORMAT_3 = {
    "gap_variances": "missing_variances",
    "guard_share": "background_share",
    "landmarks": "inducing_points",
    "neighbours": "nadaraya_watson",
    "stand_ins": "fill_values",
    "table": "matrix",
    "trend": "process",
}


def _renamed(old: Any) -> Any:
    if type(old) is tuple:
        return tuple(map(_renamed, old))
    if type(old) is not dict:
        return old
    if "record" in old:
        name: str = old["record"]
        name = _RECORDS_OF_FORMAT_3.get(name, name)
        return _record(name, _renamed(old["fields"]))
    return {_FIELDS_OF_FORMAT_3.get(k, k): _renamed(each) for k, each in old.items()}


def _from_format_4(state: Plain, kind: type) -> Plain:
    """It held only what the release of its fit had, and classes supplied the rest."""
    names = {each.__name__ for each in kind.__mro__}
    state = {
        name: _completed(value) if name.startswith("_") else value
        for name, value in state.items()
    }
    for name in names & _LATER_PARAMETERS.keys():
        state = _LATER_PARAMETERS[name] | state
    if "_sklearn_output_config" in state:
        state["_output"] = state["_sklearn_output_config"]["transform"]
    if state.get("_table") is not None:
        state["_table"] = state["_table"], None
    if "_filler" in state:
        state["_indicated"] = []
    if "_features" in state:
        state["_limits"] = np.array([-np.inf, np.inf])
    state.pop("_index", None)
    if "_estimate" not in state:
        return state
    if (
        state.get("weight_kind") == "counts"
        and "sample" in state["_estimate"]["fields"]
    ):
        state["_estimate"]["fields"]["sample"]["fields"]["has_true_counts"] = True
    for name in names & _LATER_ATTRIBUTES.keys():
        state = _LATER_ATTRIBUTES[name] | state
    if "column_types" in state and "column_types_" not in state:
        state |= _as_typed_table(state, "KernelOutlierDetector" in names)
    if "KernelOutlierDetector" in names and state["_model"] is not None:
        state["_estimate"] = None  # which no score came from
    return state


_TYPED = {"column_types": "auto"}
_LATER_PARAMETERS: dict[str, Plain] = {
    "KernelDensityDerivative": {"boundary": "reflect", "covariance_type": "diag"},
    "AdaptiveKernelDensity": {"max_components": "auto"},
    "KernelDensityClassifier": _TYPED | {"max_components": "auto"},
    "KernelOutlierDetector": _TYPED | {"max_components": "auto", "weight_kind": "auto"},
    "KernelDensityImputer": {"add_indicator": False, "keep_empty_features": False},
    "ModeClustering": _TYPED | {"verbose": 0},
}
_LATER_ATTRIBUTES: dict[str, Plain] = {
    "AdaptiveKernelDensity": {"_table": None},
    "BandwidthSelector": {"fell_back_": False, "_fitted_with": {}},
    "KernelDensityClassifier": {"relevance_": None, "_model": None, "_patches": None},
    "KernelOutlierDetector": {"_model": None},
    "ModeClustering": {"_rule": "mean shift"},
}
_LATER_FIELDS: dict[str, Plain] = {
    "sample": {"weightless": None, "has_true_counts": False},
    "summarised sample": {"weightless": None, "has_true_counts": False},
    "typed column": {"zone": None},
    "column features": {"effects": None},
}


def _completed(old: Any) -> Any:
    """Records, with the fields that they lacked."""
    if type(old) is tuple:
        return tuple(_completed(each) for each in old)
    if type(old) is not dict:
        return old
    if old.keys() != {"record", "fields"}:
        return {key: _completed(each) for key, each in old.items()}
    name = old["record"]
    fields = _completed(old["fields"])
    if name in _LATER_FIELDS:
        fields = _LATER_FIELDS[name] | fields
    if name in ("sample", "summarised sample") and fields["weightless"]:
        fields["weightless"] = fields["weightless"][0]  # their places, without the rows
    elif name == "column" and any(stage[0] == "Start" for stage in fields[2]):
        name = "column with a start"
    elif name == "typed column" and fields["zone"] is None:
        name = "column of unknown zone" if fields["kind"] == "date" else name
        fields["zone"] = ""
    elif name == "level codes" and fields.pop("codes") is not None:
        return _record("pooled level codes", old["fields"])
    return _record(name, fields)


def _as_typed_table(state: Plain, has_training_rows: bool) -> Plain:
    """Up to format 2, these estimators took only numbers, and gave them no types."""
    sample = state["_estimate"]["fields"]["sample"]
    keys = state.get("feature_names_in_", range(state["n_features_in_"]))
    added: Plain = {
        "column_types_": dict.fromkeys(keys, "continuous"),
        "_view": _record("view of numbers", sample),
    }
    if has_training_rows:
        added["_training"] = sample["fields"]["X"]
        added["_own"] = row_ranks(sample["fields"]["X"])
    return added


MIGRATIONS: dict[int, Callable[[Plain, type], Plain]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
    4: _from_format_4,
}


def current_display(state: Plain, kind: type) -> Plain:
    """A display keeps its arguments, so any that it lacks get their default."""
    parameters = inspect.signature(kind).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty} | state
