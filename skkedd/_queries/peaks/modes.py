"""The modes of an estimate, their basins, and which of them are significant."""

from typing import TypeAlias

import numpy as np

from ..._model.density import Density
from ..._typing import Array
from .line import LinePeaks
from .table import TablePeaks

Peaks: TypeAlias = LinePeaks | TablePeaks


def find_peaks(estimate: Density) -> Peaks:
    return LinePeaks(estimate) if estimate.n_features == 1 else TablePeaks(estimate)


def are_significant(estimate: Density, peaks: Peaks, level: float | None) -> Array:
    """Whether a real valley parts each mode from every higher one. None passes all."""
    if level is None or len(peaks.modes) < 2:
        return np.ones(len(peaks.modes), dtype=bool)
    heights = estimate.log_density(peaks.modes)
    found = peaks.are_parted(heights, level)
    found[np.argsort(heights, kind="stable")[-1]] = True
    return found


def find_modes(estimate: Density, level: float | None = None) -> Array:
    """Of shape (n_modes, n_features). With a level, only the significant ones."""
    peaks = find_peaks(estimate)
    return peaks.modes[are_significant(estimate, peaks, level)]


def find_antimodes(estimate: Density, level: float | None = None) -> Array:
    peaks = LinePeaks(estimate, "antimodes")
    if level is None:
        return peaks.antimodes
    return peaks.lowest_between(peaks.modes[are_significant(estimate, peaks, level)])


def describe_peaks(estimate: Density, level: float) -> dict[str, Array]:
    peaks = find_peaks(estimate)
    is_line = estimate.n_features == 1
    modes = peaks.modes
    basins = peaks.basins()
    return {
        "location": modes[:, 0] if is_line else np.fromiter(modes, object, len(modes)),
        "density": estimate.derivative(modes, 0),
        "mass": basins.pop("mass"),
        "significant": are_significant(estimate, peaks, level),
    } | basins
