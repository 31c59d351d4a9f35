"""The warning for doubtful results."""

import inspect
import warnings


class BandwidthWarning(UserWarning):
    """A bandwidth or an estimate is doubtful. The message says why and what to do."""


def warn(message: str) -> None:
    """Issue a BandwidthWarning that points at the caller of the package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("skkedd."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, BandwidthWarning, stacklevel=level)
