"""What a pickle holds: plain data and a format number, but no caches.

A change to the stored form needs a new FORMAT, a step in `migrations.py` and a stored
example in the tests. Public classes must stay importable at their paths.
"""

from typing import Any

from .._model.density import Density
from .migrations import MIGRATIONS
from .plain_data import density_from_plain, density_to_plain
from .records import from_records, to_records

FORMAT = 3
_MODELS = ("_estimate", "_model", "_patches", "_view")  # attributes with inner classes


def to_stored(state: dict[str, Any]) -> dict[str, Any]:
    """From an estimator's attributes to what its pickle holds."""
    stored = {**state, "_format": FORMAT}
    stored.pop("_cache", None)
    for name in stored.keys() & _MODELS:
        model = stored[name]
        is_density = isinstance(model, Density)
        stored[name] = density_to_plain(model) if is_density else to_records(model)
    return stored


def from_stored(stored: dict[str, Any]) -> dict[str, Any]:
    state = dict(stored)
    if (found := state.pop("_format")) > FORMAT:
        raise ValueError(
            f"This estimator was stored in format {found}, and this version of skkedd "
            f"reads formats up to {FORMAT}. Upgrade skkedd."
        )
    for number in range(found, FORMAT):
        state = MIGRATIONS[number](state)
    for name in state.keys() & _MODELS:
        plain = state[name]
        is_density = name == "_estimate" and "kind" in plain
        state[name] = density_from_plain(plain) if is_density else from_records(plain)
    return state
