"""Sums over one feature from weights on a grid, in close to linear time."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ..._core.arrays import (
    CHUNK,
    ScaledSums,
    batches,
    chunks,
    closed_up,
    concatenated_ranges,
    dot,
    run_starts,
)
from ..._core.typing import Array
from ..._data.binning import SEARCH_RESOLUTION, Cells, finest_width
from ..._data.points import SortedPoints
from ..._data.sample import Sample
from ...kernels._gaussian import GaussianProfile
from ...kernels._profiles import Profile
from ..grid import BASIS, N_NODES, OFFSETS, lagrange_weights
from .exact import image_margin

# The fewest cells per bandwidth that keep the tolerances in doc/algorithms.rst. Breaks
# need the most, though fewer in a large sample, where their noise averages out.
_PAIR_RESOLUTION = {"smooth": SEARCH_RESOLUTION, "large": 96, "rough": 384}
_QUERY_RESOLUTION = {"density": 16, "derivative": 32, "rough": 48}
# One table of this many lags serves the Gaussian's convolutions up to order 10.
_N_LAGS = 640
# A query with about this many points in reach is as cheap to sum directly.
_FEW_POINTS = 32
# Grid positions beyond this have no digits left for a fraction.
_MAX_POSITION = 2.0**50


class Nodes(NamedTuple):
    """Sorted grid indices, as floats since they can be huge, and signed weights."""

    position: Array
    weights: Array

    @classmethod
    def of(cls, cells: Cells) -> "Nodes":
        slots = closed_up(cells.position, N_NODES)
        index, weights = np.zeros((2, slots[-1] + N_NODES))
        for k, share in enumerate(BASIS @ cells.moments):
            index[k:][slots] = cells.position + OFFSETS[k]
            np.add.at(weights[k:], slots, share)
        used = weights != 0
        return cls(index[used], weights[used])


class BinnedSums:
    """On grids whose widths differ by powers of two."""

    def __init__(self, sample: Sample, for_search: bool, fineness: int = 1) -> None:
        self._fineness = fineness  # of the grids for pairs, beyond the usual
        self._rows = sample.rows
        self._boundary = sample.boundary
        self._origin = 0.0  # positions on these grids are exact
        self._base_width = 1.0
        if for_search and sample.rows.bins:
            self._base_width = sample.rows.bins.cells.width
        elif for_search:
            # This grid moves and stretches with the data, so units change no choice.
            self._origin = sample.scale.centre
            self._base_width = finest_width(sample.scale.scale, sample.n)
        self._nodes: dict[tuple[float, float], Nodes] = {}
        self._lags: dict[tuple[float, int], Array] = {}

    def points(self, profile: Profile, h: float) -> SortedPoints:
        """What the sums at queries are taken over."""
        return self._rows.summary(self._query_width(profile, h))

    def condensed(self, h: float) -> SortedPoints:
        """Two quadrature nodes for each cell of the grid that serves a density."""
        return self._cells(
            self._width(h / _QUERY_RESOLUTION["density"])
        ).quadrature_nodes()

    def at(self, x: Array, h: float, profiles: Sequence[Profile]) -> ScaledSums:
        last = profiles[-1]
        width = self._query_width(last, h)
        # Every 32nd point is enough to tell whether many are in a query's reach.
        marks = self._rows.summary(width).take(slice(None, None, _FEW_POINTS))
        starts, stops = marks.within(x, last.reach * h)
        is_on_grid = np.abs(x - self._origin) < _MAX_POSITION * width
        is_dense = (stops - starts > 1) & is_on_grid
        sums = np.full((len(x), len(profiles)), np.nan)
        if is_dense.any():
            key = width, image_margin(last, h) if self._boundary.is_bounded else 0.0
            if key not in self._nodes:
                self._nodes[key] = self._with_images(*key)[0]
            positions = (x[is_dense] - self._origin) * (1 / width)
            for column, profile in zip(sums.T, profiles, strict=True):
                weights = full_filter(profile, width / h)
                column[is_dense] = convolve_at(self._nodes[key], weights, positions)
        return ScaledSums(sums, np.zeros(len(x)))

    def over_pairs(self, profile: Profile, h: float) -> float:
        kind = "smooth"
        span = h * min(profile.reach, 1.0)
        if profile.breaks:
            kind = "large" if self._rows.is_large else "rough"
            span = h if self._rows.is_large else span
        resolution = self._fineness * _PAIR_RESOLUTION[kind]
        if span < resolution * math.ulp(self._origin):
            return math.nan  # cells would be finer than floats
        # One table serves every h at this width, which spans a factor of 4.
        width = self._width(span / resolution, step=2)
        lags = self._lags_at(width, 4 * resolution * profile.reach * h / span)
        weights = half_filter(profile, width / h)
        return dot(weights, lags[: len(weights)])

    def over_pairs_at_each(self, profile: GaussianProfile, h: Array) -> Array:
        """As `over_pairs`, for sorted bandwidths, in one product for each table."""
        resolution = self._fineness * _PAIR_RESOLUTION["smooth"]
        if h[0] < resolution * math.ulp(self._origin):
            return np.full(len(h), math.nan)
        totals = []
        for width, alike in groupby(
            h.tolist(), lambda each: self._width(each / resolution, step=2)
        ):
            steps = width / np.array(list(alike))
            lags = self._lags_at(width, 4 * resolution * profile.reach)
            count = int(profile.reach / steps[-1]) + 1
            terms = profile.at_distances(
                np.einsum("i,j", steps, np.arange(float(count)))
            )
            totals.append(np.einsum("ij,j->i", terms, lags[:count]))
        return np.concatenate(totals)

    def _lags_at(self, width: float, needed: float) -> Array:
        usual = self._fineness * _N_LAGS
        n_lags = usual * math.ceil((needed + 3) / usual)
        if (key := (width, n_lags)) not in self._lags:
            lags = lag_weights(Nodes.of(self._cells(width)), n_lags)
            if self._boundary.is_bounded:
                sets = self._with_images(width, width * n_lags)
                both, images = (lag_weights(nodes, n_lags) for nodes in sets)
                # Images pair with the points, but not with each other.
                lags = (both + lags - images) / 2
            self._lags[key] = lags
        return self._lags[key]

    def _with_images(self, width: float, margin: float) -> list[Nodes]:
        """The nodes of the points with their images, and of the images alone."""
        cells = self._cells(width)
        if not self._boundary.is_bounded:
            return [Nodes.of(cells)]
        images = self._boundary.mirror(cells.quadrature_nodes(), margin).images
        mirrored = Cells.of(images, self._origin, width, N_NODES)
        return [Nodes.of(c) for c in (Cells.joined([cells, mirrored]), mirrored)]

    def _cells(self, width: float) -> Cells:
        return Cells.of(self._rows.summary(width), self._origin, width, N_NODES)

    def _query_width(self, profile: Profile, h: float) -> float:
        kind = "rough" if profile.breaks else "density"
        if isinstance(profile, GaussianProfile) and profile.order:
            kind = "derivative"
        return self._width(h / _QUERY_RESOLUTION[kind])

    def _width(self, widest: float, step: int = 1) -> float:
        level = step * math.floor(math.log2(widest / self._base_width) / step)
        return math.ldexp(self._base_width, level)


# --------------------------------------------------------------------------------------
# The total weight of the pairs of grid nodes at each distance.
# With it, a sum over all pairs is one short dot product (Scott and Terrell 1987).


# A block's FFT costs about as much as this many listed pairs per cell.
_PAIRS_PER_CELL = 2
_FEW_BLOCKS = 12  # up to which one transform of the whole line is the quickest


def lag_weights(nodes: Nodes, n_lags: int) -> Array:
    """The weight of the ordered pairs at each lag below n_lags.

    The line is cut into blocks of n_lags cells, so a node's partners lie in its own
    block or the next. Dense blocks use the FFT; the others list their pairs.
    """
    positions = closed_up(nodes.position, n_lags)
    if positions[-1] < _FEW_BLOCKS * n_lags:
        line = np.bincount(positions, nodes.weights)
        size = next_fast_len(len(line) + n_lags, real=True)
        totals = irfft(np.abs(rfft(line, size)) ** 2, size)[:n_lags]
        return np.append(totals[0], 2 * totals[1:])
    blocks = positions // n_lags
    starts = run_starts(blocks)
    counts = np.diff(starts, append=len(blocks))
    following = np.append(counts[1:], 0)
    is_dense = counts * (counts + following) > 2 * _PAIRS_PER_CELL * n_lags
    left = concatenated_ranges(starts[~is_dense], (starts + counts)[~is_dense])
    totals = _by_listing(positions, nodes.weights, left, n_lags)
    totals += _by_fft(positions, nodes.weights, blocks[starts[is_dense]], n_lags)
    return np.append(totals[0], 2 * totals[1:])


def _by_listing(positions: Array, weights: Array, left: Array, n_lags: int) -> Array:
    """Pair each node in `left` with itself and with the later nodes in reach."""
    totals = np.zeros(n_lags)
    stops = np.searchsorted(positions, positions[left] + n_lags)
    for part in batches(stops - left, CHUNK):
        second = concatenated_ranges(left[part], stops[part])
        first = np.repeat(left[part], stops[part] - left[part])
        lags = positions[second] - positions[first]
        totals += np.bincount(lags, weights[first] * weights[second], n_lags)
    return totals


def _by_fft(positions: Array, weights: Array, blocks: Array, n_lags: int) -> Array:
    """The cross-correlation of each of these blocks with itself and the next."""
    spectrum = np.zeros(n_lags + 1, dtype=complex)
    # A shift by one block, which is half of the FFT's length, turns every other sign.
    one_block_on = 1 - 2 * (np.arange(n_lags + 1) % 2)
    for part in chunks(len(blocks), 16):
        needed = np.union1d(blocks[part], blocks[part] + 1)
        starts, stops = np.searchsorted(
            positions, np.add.outer([0, 1], needed) * n_lags
        )
        rows = np.zeros((len(needed), 2 * n_lags))
        for row, block, start, stop in zip(rows, needed, starts, stops, strict=True):
            row[positions[start:stop] - block * n_lags] = weights[start:stop]
        spectra = rfft(rows)
        own = np.searchsorted(needed, blocks[part])
        partners = spectra[own] + one_block_on * spectra[own + 1]
        spectrum += np.sum(spectra[own].conj() * partners, axis=0)
    return irfft(spectrum)[:n_lags]


# --------------------------------------------------------------------------------------
# Sums at queries, by FFT convolution (Silverman 1982) and interpolation.


_MIN_BLOCK = 4096  # a shorter FFT takes no less time than calling it


def convolve_at(nodes: Nodes, kernel: Array, positions: Array) -> Array:
    """Convolve with a centred filter and interpolate at fractional grid positions.

    Only blocks that hold a query are computed. They lie on a fixed lattice, so that a
    value does not depend on the other queries.
    """
    values = np.empty(len(positions))
    if not len(positions):
        return values
    margin = len(kernel) // 2 + N_NODES
    size = next_fast_len(max(_MIN_BLOCK, 6 * margin), real=True)
    stride = size - 2 * margin
    spectrum = rfft(kernel, size)
    blocks = np.floor(positions / stride)
    order = np.argsort(blocks, kind="stable")  # fast on queries that are in order
    for rows in np.split(order, run_starts(blocks[order])[1:]):
        first = blocks[rows[0]] * stride - margin
        near = slice(*np.searchsorted(nodes.position, [first, first + size]))
        weights = np.zeros(size)
        weights[(nodes.position[near] - first).astype(np.intp)] = nodes.weights[near]
        table = irfft(rfft(weights) * spectrum, size)[len(kernel) // 2 :]
        for part in chunks(len(rows)):
            local = positions[rows[part]] - first
            cell = local.astype(np.intp)
            shares = lagrange_weights(local - cell)
            shares *= table.take(cell + OFFSETS[:, None])
            values[rows[part]] = shares.sum(axis=0)
    return values


# --------------------------------------------------------------------------------------
# A profile as the weights of a filter on a regular grid.


def half_filter(profile: Profile, step: float) -> Array:
    """Values at 0, step, 2 step, ... for sums over smoothly varying grid weights.

    Sampling across a jump or a kink would add a sawtooth in h that is larger than the
    variation of a criterion. So a profile with breaks, which must be even, is averaged
    over each cell.
    """
    count = int(profile.reach / step) + 3
    if not profile.breaks:
        return profile.at_distances(np.arange(float(count)), 1 / step)
    edges = np.sort(
        np.concatenate([(np.arange(count) + 0.5) * step, [0], profile.breaks])
    )
    halves = np.diff(edges) / 2
    centres = edges[:-1] + halves
    gauss = halves / math.sqrt(3)
    values = profile.at_distances(centres - gauss)
    values = values + profile.at_distances(centres + gauss)
    means = np.bincount(np.rint(centres / step).astype(np.intp), values * halves) / step
    means[0] *= 2
    # Averaging adds a variance of step^2 / 12; the second difference takes it back.
    padded = np.concatenate([means[1:2], means, [0]])
    return means - np.diff(padded, 2) / 24


def full_filter(profile: Profile, step: float) -> Array:
    """Values from minus to plus the reach."""
    if profile.breaks:
        half = half_filter(profile, step)
        return np.concatenate([half[:0:-1], half])
    count = int(profile.reach / step) + 1
    return profile(np.arange(-count, count + 1) * step)
