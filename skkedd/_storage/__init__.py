"""What a pickle holds: plain data and a format number, but no caches.

A change to the stored form needs a new FORMAT, a step in `migrations.py` and a stored
example in the tests. Public classes must stay importable at their paths.
"""

from typing import Any

from .._model.tabular.estimate import TabularEstimate
from .migrations import MIGRATIONS
from .plain_data import density_from_plain, density_to_plain
from .records import from_records, to_records
from .tabular import tabular_from_plain, tabular_to_plain

FORMAT = 3
_RECORDS = {
    "_model",
    "_patches",
    "_view",
}  # the attributes that are stored field by field


def to_stored(state: dict[str, Any]) -> dict[str, Any]:
    """From an estimator's attributes to what its pickle holds."""
    stored = {**state, "_format": FORMAT}
    stored.pop("_cache", None)
    if "_estimate" in stored:
        is_tabular = isinstance(stored["_estimate"], TabularEstimate)
        to_plain: Any = tabular_to_plain if is_tabular else density_to_plain
        stored["_estimate"] = to_plain(stored["_estimate"])
    return stored | {
        name: to_records(stored[name]) for name in _RECORDS & stored.keys()
    }


def from_stored(stored: dict[str, Any]) -> dict[str, Any]:
    state = dict(stored)
    if (found := state.pop("_format")) > FORMAT:
        raise ValueError(
            f"This estimator was stored in format {found}, and this version of skkedd "
            f"reads formats up to {FORMAT}. Upgrade skkedd."
        )
    for number in range(found, FORMAT):
        state = MIGRATIONS[number](state)
    if "_estimate" in state:
        is_tabular = state["_estimate"]["kind"] == "tabular"
        from_plain = tabular_from_plain if is_tabular else density_from_plain
        state["_estimate"] = from_plain(state["_estimate"])
    return state | {name: from_records(state[name]) for name in _RECORDS & state.keys()}
