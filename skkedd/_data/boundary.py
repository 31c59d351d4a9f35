"""The ends of a feature's support: mirror images (Schuster 1985), or wrapping."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._core.parameters import check_bounds, check_choice, is_list
from .._core.typing import Array
from .binning import Cells
from .points import Points, SortedPoints

_MAX_IMAGES = 2**24  # they and their temporaries take 1 GiB
# With over an eighth as many, quadrature nodes are mirrored, from this many cells per
# margin.
_CELLS_PER_MARGIN = 2**15
_MAX_TURNS = 1000  # with several features, each is a sum of its own


Interval: TypeAlias = tuple[Array, Array]
Mirrors: TypeAlias = tuple[tuple[int, int], ...]  # features, each with a side


class ImageSet(NamedTuple):
    rows: Array  # which have such an image
    images: Array
    direction: int  # -1 if it is mirrored
    side: int | None  # the bound, 0 or 1, if these are the first images in it


class Mirrored(NamedTuple):
    points: SortedPoints  # originals and images together
    source: Array  # the original of each, unless the images are of quadrature nodes
    originals: slice

    @property
    def images(self) -> SortedPoints:
        first = self.originals.start
        stop = self.originals.stop
        return self.points.take(np.r_[:first, stop : len(self.points)])


@dataclass
class Boundary:
    """A sum inside it runs over the points and their mirror images."""

    low: float = -math.inf
    high: float = math.inf
    name: ClassVar[str] = "reflect"
    is_periodic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.is_bounded = math.isfinite(self.low) or math.isfinite(self.high)
        self.is_tilted = False  # whether any image weighs more or less than its row

    def image_factors(self, x: Array, side: int) -> Array:
        """The weights of the images of x in a bound, over their own. Side 0 is low."""
        return np.ones(x.shape)

    def contains(self, x: Array) -> Array:
        return (x >= self.low) & (x <= self.high)

    def snap(self, X: Array, extent: Array) -> Array:
        """As floats, with values that only rounding puts outside moved onto a bound.

        The allowance grows with `extent`, the range of the data, as the rounding of a
        scaler such as MinMaxScaler does.
        """
        floats = X.astype(float, copy=False)
        precision = np.result_type(X, np.float16)
        if not self.is_bounded or (is_inside := self.contains(floats)).all():
            return floats
        inside = np.clip(floats, self.low, self.high)
        eps = np.finfo(precision if X.dtype.kind == "f" else float).eps
        slack = 2 * eps * np.abs(inside) + min(eps**0.65, 1e-3) * np.ptp(extent)
        with np.errstate(over="ignore"):
            was_single = floats == inside.astype(np.float32)
        is_close = (np.abs(floats - inside) <= slack) | was_single
        return np.where(is_close & ~is_inside, inside, floats)

    def fold(self, x: Array) -> Array:
        """For each x, the value inside the bounds that has it as an image."""
        if math.isinf(self.high):
            return self.low + np.abs(x - self.low) if self.is_bounded else x
        if math.isinf(self.low):
            return self.high - np.abs(self.high - x)
        width = self.high - self.low
        folded = self.high - np.abs((x - self.low) % (2 * width) - width)
        return np.clip(folded, self.low, self.high)

    def clip(self, x: Array) -> Array:
        """The nearest value inside."""
        return np.clip(x, self.low, self.high)

    def images_of(self, x: Array, margin: float) -> Iterator[ImageSet]:
        """Yield x itself, then each set of its images within a margin of the bounds."""
        width = self.high - self.low
        if margin / width > _MAX_TURNS:
            raise ValueError(
                f"The bandwidth is too large for bounds={self.low, self.high}: the "
                "estimate would be flat along that feature. Use a smaller one."
            )
        yield ImageSet(np.arange(len(x)), x, 1, None)
        for bound, other, side in (self.low, self.high, -1), (self.high, self.low, 1):
            # Between two bounds, the support repeats as it would between two mirrors.
            for turn in range(int(margin / width) + 1 if math.isfinite(bound) else 0):
                is_mirrored = turn % 2 == 0 and not self.is_periodic
                depth = np.abs(x - (bound if is_mirrored else other))
                if turn:
                    depth += turn * width
                rows = np.flatnonzero(depth <= margin)
                images = bound + side * depth[rows]
                first = None if turn else int(side > 0)
                yield ImageSet(rows, images, -1 if is_mirrored else 1, first)

    def unfolded(self, start: Array, stop: Array, margin: float) -> list[Interval]:
        """The intervals that `fold` takes onto one inside, out to a margin beyond."""
        width = self.high - self.low
        if math.isinf(width):
            bounds = [end for end in (self.low, self.high) if math.isfinite(end)]
            return [(start, stop), *((2 * b - stop, 2 * b - start) for b in bounds)]
        copies = [(start, stop)]
        if not self.is_periodic:
            copies.append((2 * self.low - stop, 2 * self.low - start))
        period = len(copies) * width
        turns = math.ceil(margin / period) + 1
        shifts = period * np.arange(-turns, turns + 1)
        return [(a + shift, b + shift) for shift in shifts for a, b in copies]

    def mirror(self, points: SortedPoints, margin: float) -> Mirrored:
        """Add the images within `margin` beyond the nearest one on each side."""
        copied: Points = points
        periods = margin / (self.high - self.low)
        if periods > 2 and len(points) * periods > _MAX_IMAGES / 8:
            # The kernel is then wider than the bounds, and all but flat across a cell.
            copied = Cells.of(
                points, self.low, margin / _CELLS_PER_MARGIN
            ).quadrature_nodes()
        if len(copied) * periods > _MAX_IMAGES and periods > 2:
            raise ValueError(
                f"The bandwidth is too large for bounds={self.low, self.high}: the "
                "estimate would be flat, and its mirror images would not fit in "
                "memory. Use a smaller one."
            )
        x = np.clip(
            copied.x, self.low, self.high
        )  # quadrature nodes can be out by rounding
        left, left_source = self._images(x, self.low, self.high, margin)
        right, right_source = self._images(-x[::-1], -self.high, -self.low, margin)
        right_source = len(x) - 1 - right_source[::-1]
        x = np.concatenate([left, np.clip(points.x, self.low, self.high), -right[::-1]])
        source = np.r_[left_source, : len(points), right_source]
        if copied is not points:
            source[len(left) : -len(right)] += len(copied)
            copied = Points.joined([copied, points])
        copies = copied.take(source)
        originals = slice(len(left), len(left) + len(points))
        return Mirrored(
            SortedPoints(x[:, None], copies.weights, copies.own), source, originals
        )

    def _images(
        self, x: Array, low: float, high: float, margin: float
    ) -> tuple[Array, Array]:
        """The images below `low`, in increasing order, and their originals."""
        if math.isinf(low):
            return np.empty(0), np.empty(0, dtype=np.intp)
        depth = x - low
        source = np.arange(len(x))
        period = 2 * (high - low)
        if self.is_periodic:
            depth = high - x[::-1]
            source = source[::-1]
            period = high - low
        deepest = depth[0] + margin
        if deepest >= high - low:
            if not self.is_periodic:
                depth = np.append(depth, period - depth[::-1])
                source = np.append(source, source[::-1])
            periods = np.arange(int(deepest / period) + 1)
            depth = np.maximum.accumulate(np.add.outer(periods * period, depth).ravel())
            source = np.tile(source, len(periods))
        count = np.searchsorted(depth, deepest, side="right")
        return low - depth[:count][::-1], source[:count][::-1]


@dataclass
class Tilted(Boundary):
    """Its images are weighted, so that they continue the slope of the density.

    If the log-density rises from a bound with the slope s, the image of a row at the
    depth t has the weight exp(-2 s t). `_density/tilted.py` finds the slopes.
    """

    slopes: tuple[float, float] = field(default=(0.0, 0.0), compare=False)
    deepest: float = field(default=0.0, compare=False)  # from where weights stay level
    name = "tilted"

    def __post_init__(self) -> None:
        super().__post_init__()
        self.is_tilted = any(self.slopes)

    def image_factors(self, x: Array, side: int) -> Array:
        depths = np.abs(x - (self.low, self.high)[side])
        return np.exp(-2 * self.slopes[side] * np.minimum(depths, self.deepest))

    def mirror(self, points: SortedPoints, margin: float) -> Mirrored:
        found = super().mirror(points, margin)
        if not self.is_tilted:
            return found
        x = found.points.x
        factors = np.ones(len(x))
        width = self.high - self.low
        for side, beyond in enumerate([self.low - x, x - self.high]):
            is_first = (beyond > 0) & (beyond <= width)
            factors[is_first] = self.image_factors(x[is_first], side)
        return found._replace(points=found.points.times(factors))


class Periodic(Boundary):
    """The two ends are one point, as for angles. Any value stands for one inside."""

    name = "periodic"
    is_periodic = True

    def fold(self, x: Array) -> Array:
        wrapped = self.low + (x - self.low) % (self.high - self.low)
        return np.where(self.contains(x), x, np.minimum(wrapped, self.high))

    clip = fold

    def snap(self, X: Array, extent: Array) -> Array:
        return X.astype(float, copy=False)  # not wrapped, as its cdf needs the side


_KINDS = {kind.name: kind for kind in (Tilted, Boundary, Periodic)}


def read_boundaries(bounds: Any, kind: Any, n_features: int) -> tuple[Boundary, ...]:
    """From a pair or None, and a kind; each for all features, or one per feature."""
    is_nested = is_list(bounds) and any(map(is_list, bounds))
    if is_list(bounds) and not is_nested and all(b is None for b in bounds):
        bounds = None
    pairs = list(bounds) if is_nested else [bounds] * n_features
    kinds = list(kind) if isinstance(kind, tuple | list) else [kind] * n_features
    if not len(pairs) == len(kinds) == n_features:
        raise ValueError(
            f"bounds and boundary must be one for all features, or one for each of "
            f"{n_features}; got bounds={bounds!r} and boundary={kind!r}."
        )
    found = []
    for pair, name in zip(pairs, kinds, strict=True):
        ends = check_bounds(pair)
        name = "reflect" if name is None and pair is None else name
        name = check_choice(name, "boundary", _KINDS)
        # One kind for all features is meant for those that have bounds.
        if pair is None and is_nested and isinstance(kind, str):
            name = "reflect"
        if name == "periodic" and not np.isfinite(ends).all():
            raise ValueError(
                "boundary='periodic' needs both bounds, such as bounds=(0, 24) for "
                f"hours; got {pair!r}."
            )
        found.append(_KINDS[name](*ends) if np.isfinite(ends).any() else Boundary())
    return _unless_all_open(found)


def _unless_all_open(boundaries: list[Boundary]) -> tuple[Boundary, ...]:
    return tuple(boundaries) if any(each.is_bounded for each in boundaries) else ()


# --------------------------------------------------------------------------------------
# The region in which rows may lie: the boundaries of all features together.


@dataclass(frozen=True)
class Support:
    """Its methods take rows of shape (n_rows, n_features), and never change them."""

    boundaries: tuple[Boundary, ...] = ()  # one per feature, or none at all

    @cached_property
    def bounded(self) -> list[tuple[int, Boundary]]:
        """The features that have a bound, each with its index."""
        return [(k, each) for k, each in enumerate(self.boundaries) if each.is_bounded]

    def of(self, k: int) -> Boundary:
        return self.boundaries[k] if self.boundaries else Boundary()

    def take(self, columns: Sequence[int]) -> "Support":
        return Support(tuple(map(self.of, columns)))

    def as_parameters(self) -> tuple[Any, Any]:
        """As the `bounds` and the `boundary` of an estimator."""
        bounds = [(each.low, each.high) for each in self.boundaries]
        kinds = {each.name for _, each in self.bounded} or {Tilted.name}
        if len(kinds) == 1 and Periodic.name not in kinds:
            return bounds if self.bounded else None, kinds.pop()
        return bounds, [each.name for each in self.boundaries]

    @cached_property
    def is_tilted(self) -> bool:
        return any(each.is_tilted for each in self.boundaries)

    def image_factors(self, X: Array, mirrors: Mirrors) -> Array:
        """The weights of the images of rows in these bounds, over their own."""
        factors = np.ones(len(X))
        for k, side in mirrors:
            factors *= self.boundaries[k].image_factors(X[:, k], side)
        return factors

    def inside(self, X: Array) -> tuple[Array, Array]:
        """Which rows lie inside, and those rows, with whole periods taken off."""
        is_inside = np.ones(len(X), dtype=bool)
        for k, boundary in self.bounded:
            is_inside &= boundary.contains(X[:, k]) | boundary.is_periodic
        return is_inside, self.clip(X[is_inside])

    def clip(self, X: Array) -> Array:
        return self._by_feature(X, lambda boundary, k: boundary.clip(X[:, k]))

    def fold(self, X: Array) -> Array:
        return self._by_feature(X, lambda boundary, k: boundary.fold(X[:, k]))

    def snap(self, X: Array, extent: Array) -> Array:
        return self._by_feature(X, lambda b, k: b.snap(X[:, k], extent[:, k]))

    def differences(self, X: Array, other: Array) -> Array:
        """`X - other`, the short way round for periodic features."""
        gaps = X - other
        for k, boundary in self.bounded:
            if boundary.is_periodic:
                period = boundary.high - boundary.low
                gaps[:, k] -= period * np.rint(gaps[:, k] / period)
        return gaps

    def _by_feature(self, X: Array, change: Callable[[Boundary, int], Array]) -> Array:
        result = X.astype(float, copy=bool(self.bounded))
        for k, boundary in self.bounded:
            result[:, k] = change(boundary, k)
        return result


def boundaries_to_plain(boundaries: tuple[Boundary, ...]) -> list[tuple[Any, ...]]:
    """Whether each is periodic, and then its fields, of which a tilted one has more."""
    return [(each.is_periodic, *astuple(each)) for each in boundaries]


def boundaries_from_plain(plain: list[tuple[Any, ...]]) -> tuple[Boundary, ...]:
    found = []
    for wraps, *values in plain:
        kind = Periodic if wraps else Tilted if len(values) > 2 else Boundary
        found.append(kind(*values))
    return _unless_all_open(found)
