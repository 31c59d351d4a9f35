"""The warnings for doubtful results. A fit issues one of each kind, at its end."""

import inspect
import warnings
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

_MOST_LISTED = 40  # columns, which fill a few lines
_SAID = "said at once"  # a kind, which is not issued again at the end


class BandwidthWarning(UserWarning):
    """The base of all of skkedd's warnings. The message says why and what to do."""


class SmoothingWarning(BandwidthWarning):
    """The bandwidth or the kernel that you asked for does not suit the data."""


class DataWarning(BandwidthWarning):
    """A column or the weights can be read in two ways, or a column has no density."""


class FewRowsWarning(BandwidthWarning):
    """The rows are too few for the question, or none is near the query."""


class PrecisionWarning(BandwidthWarning):
    """A number is rough, because of floats, a summary or a search that did not end."""


class SlowJobWarning(BandwidthWarning):
    """A job will take much time or memory, and there is a quicker way."""


class Doubt(NamedTuple):
    category: type[BandwidthWarning]
    message: str
    about: str
    kind: Hashable
    unless: Collection[str]


_held: ContextVar[list[Doubt]] = ContextVar("held")


def warn(
    category: type[BandwidthWarning],
    message: str,
    about: str = "",
    kind: Hashable = "",
    unless: Collection[str] = (),
) -> None:
    """Issue a warning that points at the caller of the package.

    `about` is the name of a column. Without a `kind`, each place that warns is one.
    `unless` has the kinds that would explain this doubt, and so make it needless.
    """
    frame = inspect.currentframe()
    if (held := _held.get(None)) is not None and frame and frame.f_back:
        place = frame.f_back.f_code, frame.f_back.f_lineno
        held.append(Doubt(category, message, about, kind or place, unless))
        return
    _issue(category, message)


def warn_at_once(message: str) -> None:
    """For what the user must know before a job ends. It is said once in each fit."""
    held = _held.get([])
    if all(doubt.kind != _SAID for doubt in held):
        held.append(Doubt(SlowJobWarning, message, "", _SAID, unless=[_SAID]))
        _issue(SlowJobWarning, message)


def _issue(category: type[BandwidthWarning], message: str) -> None:
    frame = inspect.currentframe()
    level = 1
    inner = "skkedd.", "contextlib"
    while frame and frame.f_globals.get("__name__", "").startswith(inner):
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[Doubt]]:
    """Collect warnings instead of issuing them."""
    held: list[Doubt] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def one_warning_per_kind() -> Iterator[None]:
    """Hold warnings back, and at the end issue one of each kind for all its columns."""
    if _held.get(None) is not None:  # an outer fit will issue them
        yield
        return
    held: list[Doubt] = []
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
    kinds = {doubt.kind for doubt in held}
    by_kind: dict[Hashable, dict[str, Doubt]] = {}
    for doubt in held:
        if kinds.isdisjoint(doubt.unless):
            by_kind.setdefault(doubt.kind, {}).setdefault(doubt.about, doubt)
    for by_column in by_kind.values():
        first, *others = by_column
        category, message, *_ = by_column[first]
        _issue(category, message + _the_like_holds_for(others))


def _the_like_holds_for(columns: list[str]) -> str:
    names = [name.removeprefix("column ").removesuffix(" of X") for name in columns]
    if len(names) > _MOST_LISTED:
        names[_MOST_LISTED:] = [f"and {len(names) - _MOST_LISTED} more"]
    noun = "columns" if len(names) > 1 else "column"
    return f" The like holds for {noun} {', '.join(names)}." if names else ""
