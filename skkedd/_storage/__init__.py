"""What a pickle holds: plain data and a format number, but no caches.

An inner class is stored as a record, under a name that does not depend on where the
class lives, and a public class under its public path. So any class can move.
A change to the stored form needs a new FORMAT, a step in `migrations.py` and a stored
example in the tests.
"""

from collections.abc import Callable, Mapping
from dataclasses import fields
from operator import methodcaller
from typing import Any, TypeVar

from sklearn.base import BaseEstimator

from .._core.typing import Plain
from .migrations import MIGRATIONS, current_display

FORMAT = 5

_Class = TypeVar("_Class", bound=type)
_WRITERS: dict[type, tuple[str, Callable[[Any], Any]]] = {}
_READERS: dict[str, Callable[[Any], Any]] = {}


class Storable(BaseEstimator):
    """An estimator whose private attributes are pickled as records."""

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        state.pop("_cache", None)
        return _for_private(to_records, state) | {"_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (found := state.pop("_format")) > FORMAT:
            raise ValueError(
                f"This estimator was stored in format {found}, and this version of "
                f"skkedd reads formats up to {FORMAT}. Upgrade skkedd."
            )
        for number in range(found, FORMAT):
            state = MIGRATIONS[number](state, type(self))
        super().__setstate__(_for_private(from_records, state))


class StorableDisplay:
    """A display, which is pickled as its attributes."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(current_display(state, type(self)))


def _for_private(convert: Callable[[Any], Any], state: Plain) -> Plain:
    return state | {k: convert(v) for k, v in state.items() if k.startswith("_")}


def register(
    name: str, kind: type, write: Callable[[Any], Any], read: Callable[[Any], Any]
) -> None:
    """Store a class, and its subclasses, as the plain data that `write` gives."""
    _WRITERS[kind] = name, write
    register_reader(name, read)


def register_reader(name: str, read: Callable[[Any], Any]) -> None:
    _READERS[name] = read


def stored_as(name: str) -> Callable[[_Class], _Class]:
    """Store a dataclass as its fields, or by its `to_plain` and `from_plain`."""

    def decorate(kind: Any) -> Any:
        if hasattr(kind, "to_plain"):
            register(name, kind, methodcaller("to_plain"), kind.from_plain)
        else:
            register(name, kind, _fields, lambda plain: kind(**from_records(plain)))
        return kind

    return decorate


def _fields(value: Any) -> Plain:
    return {each.name: to_records(getattr(value, each.name)) for each in fields(value)}


def to_records(value: Any) -> Any:
    """No array is copied, and no cache is kept."""
    for kind in type(value).__mro__:
        if kind in _WRITERS:
            name, write = _WRITERS[kind]
            return {"record": name, "fields": write(value)}
    if type(value) is dict:
        return {key: to_records(each) for key, each in value.items()}
    return tuple(map(to_records, value)) if type(value) is tuple else value


def from_records(plain: Any) -> Any:
    if type(plain) is tuple:
        return tuple(map(from_records, plain))
    if type(plain) is not dict:
        return plain
    if plain.keys() != {"record", "fields"}:
        return {key: from_records(each) for key, each in plain.items()}
    return _READERS[plain["record"]](plain["fields"])


def pickle_publicly(namespace: Mapping[str, Any]) -> None:
    """Let pickles name the classes that a public module exports by its path."""
    for name in namespace["__all__"]:
        if isinstance(namespace[name], type):
            namespace[name].__module__ = namespace["__name__"]
