"""The rows so far: the latest as they came, and the earlier ones as a summary."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ..cells import Cells
from ..points import is_uniform
from .digest import Digest
from .summary import Summary

# Numbers wait until there are this many (1 MB), as merging a summary takes as long as
# binning them. Fewer are never summarised, and so give exactly the result of one fit.
_MOST_WAITING = 2**17


class Chunk(NamedTuple):
    """Checked rows, and their weights in the user's units. None are 0."""

    X: Array
    weights: Array

    @classmethod
    def joined(cls, parts: Sequence["Chunk"]) -> "Chunk":
        if len(parts) == 1:
            return parts[0]
        X = np.concatenate([part.X for part in parts])
        if all(part.is_unweighted for part in parts):
            return cls(X, np.broadcast_to(1.0, len(X)))
        return cls(X, np.concatenate([part.weights for part in parts]))

    @property
    def is_unweighted(self) -> bool:
        return is_uniform(self.weights) and self.weights[0] == 1


class Stream(NamedTuple):
    waiting: tuple[Chunk, ...] = ()
    summary: Summary | None = None
    are_counts: bool = True  # whether every weight so far was

    @classmethod
    def merged(cls, parts: Sequence["Stream"]) -> "Stream":
        """With several features, all rows keep waiting."""
        waiting = [chunk for part in parts for chunk in part.waiting]
        summaries = [part.summary for part in parts if part.summary]
        n_numbers = sum(len(chunk.X) for chunk in waiting)
        n_numbers *= 1 if all(chunk.is_unweighted for chunk in waiting) else 2
        if n_numbers > _MOST_WAITING and waiting[0].X.shape[1] == 1:
            summaries = [*summaries, _summary_of(waiting)]
            waiting = []
        # Like a binary counter, this copies a row only about log(n) times.
        while len(waiting) > 1 and len(waiting[-2].X) <= 2 * len(waiting[-1].X):
            waiting[-2:] = [Chunk.joined(waiting[-2:])]
        if len(summaries) > 1:
            summaries = [Summary.merged(summaries)]
        are_counts = all(part.are_counts for part in parts)
        return cls(tuple(waiting), summaries[0] if summaries else None, are_counts)

    def flushed(self) -> "Stream":
        """If there is a summary, with all rows in it."""
        if not (self.summary and self.waiting):
            return self
        summary = Summary.merged([self.summary, _summary_of(self.waiting)])
        return Stream((), summary, self.are_counts)

    def to_plain(self) -> dict[str, Any]:
        """For pickles. The arrays are the same objects, so each is stored once."""
        waiting = [(c.X, None if c.is_unweighted else c.weights) for c in self.waiting]
        plain = {"waiting": waiting, "are_counts": self.are_counts}
        if self.summary:
            grids, digest, *rest = self.summary
            plain["summary"] = list(map(tuple, grids)), tuple(digest), *rest
        return plain

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Stream":
        waiting = tuple(
            Chunk(X, np.broadcast_to(1.0, len(X)) if weights is None else weights)
            for X, weights in plain["waiting"]
        )
        if "summary" not in plain:
            return cls(waiting, None, plain["are_counts"])
        grids, digest, *rest = plain["summary"]
        summary = Summary(tuple(Cells(*grid) for grid in grids), Digest(*digest), *rest)
        return cls(waiting, summary, plain["are_counts"])


def _summary_of(chunks: Sequence[Chunk]) -> Summary:
    X, weights = Chunk.joined(chunks)
    return Summary.of(X[:, 0], weights)
