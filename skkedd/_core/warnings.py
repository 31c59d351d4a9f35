"""The warning for doubtful results."""

import inspect
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_MOST_LISTED = 40  # columns, which fill a few lines
_SAID = "said at once"  # a kind, which has no messages


class BandwidthWarning(UserWarning):
    """A bandwidth or an estimate is doubtful. The message says why and what to do."""


# By kind, and then by the column that each is about.
_held: ContextVar[dict[Hashable, dict[str, str]]] = ContextVar("held")


def warn(message: str, about: str = "", kind: str = "") -> None:
    """Issue a BandwidthWarning that points at the caller of the package.

    `about` is the name of a column. Without a `kind`, each place that warns is one.
    """
    frame = inspect.currentframe()
    if (held := _held.get(None)) is not None and frame and frame.f_back:
        place = frame.f_back.f_code, frame.f_back.f_lineno
        held.setdefault(kind or place, {}).setdefault(about, message)
        return
    _issue(message)


def warn_at_once(message: str) -> None:
    """For what the user must know before a job ends. It is said once in each fit."""
    held = _held.get({})
    if _SAID not in held:
        held[_SAID] = {}
        _issue(message)


def _issue(message: str) -> None:
    frame = inspect.currentframe()
    level = 1
    inner = "skkedd.", "contextlib"
    while frame and frame.f_globals.get("__name__", "").startswith(inner):
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, BandwidthWarning, stacklevel=level)


def drop_warnings(kind: str) -> None:
    """Forget those of one kind that are being held back."""
    _held.get({}).pop(kind, None)


def has_warned(kind: str) -> bool:
    return kind in _held.get({})


@contextmanager
def held_warnings() -> Iterator[dict[Hashable, dict[str, str]]]:
    """Collect warnings instead of issuing them."""
    held: dict[Hashable, dict[str, str]] = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def one_warning_per_kind() -> Iterator[None]:
    """Hold warnings back, and at the end issue one of each kind for all its columns."""
    if _held.get(None) is not None:
        yield
        return
    with held_warnings() as held:
        yield
    for messages in filter(None, held.values()):
        first, *others = messages
        names = [
            column_name.removeprefix("column ").removesuffix(" of X")
            for column_name in others
        ]
        if len(names) > _MOST_LISTED:
            names[_MOST_LISTED:] = [f"and {len(names) - _MOST_LISTED} more"]
        noun = "columns" if len(names) > 1 else "column"
        more = f" The like holds for {noun} {', '.join(names)}." if names else ""
        warn(messages[first] + more)
