"""The gradient of a mixture at a few points, as a sampler needs it in every step.

Each part of a mixture has its own quick way for many points, which takes longer to set
up than one point takes to sum. So here all components are in one table.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import ScaledSums
from ..._core.typing import Array
from ..._sums.multivariate.tiles import log_floor
from .components import Components, FullComponents

MOST_TERMS = 2**17  # points times components times d^2; more are quicker by parts


class ComponentTable(NamedTuple):
    """Of K components without bounds, in d features."""

    centres: Array  # (d, K)
    whitenings: Array  # (d, d, K): from an offset to a standard normal one
    log_heights: Array  # (K,)

    @classmethod
    def of(cls, parts: Sequence[Components], shares: Array) -> "ComponentTable":
        roots = [
            np.linalg.cholesky(part.covariances)
            if isinstance(part, FullComponents)
            else part.all_sizes[:, None, None] * part.bandwidth.root
            for part in parts
        ]
        whitenings = np.linalg.inv(np.concatenate(roots))
        centres = np.concatenate([part.points.X for part in parts])
        weights = [
            share * part.points.weights
            for part, share in zip(parts, shares, strict=True)
        ]
        log_heights = np.log(np.concatenate(weights)) + np.linalg.slogdet(whitenings)[1]
        log_heights -= centres.shape[1] / 2 * math.log(2 * math.pi)
        return cls(centres.T.copy(), whitenings.transpose(1, 2, 0).copy(), log_heights)

    def density_and_gradient(self, X: Array) -> ScaledSums:
        """The density, and then its slope along each feature."""
        offsets = self.centres - X[:, :, None]  # (n, d, K), as is Z
        Z = np.einsum("ijk,njk->nik", self.whitenings, offsets)
        log_terms = self.log_heights - np.einsum("nik,nik->nk", Z, Z) / 2
        log_scale = log_terms.max(axis=1)
        terms = np.exp(np.maximum(log_terms - log_scale[:, None], log_floor(float)))
        slopes = np.einsum("ijk,nik->nj", self.whitenings, Z * terms[:, None])
        return ScaledSums(np.column_stack([terms.sum(axis=1), slopes]), log_scale)
