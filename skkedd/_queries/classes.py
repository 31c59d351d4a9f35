"""One kernel for the rows of several classes."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import log_softmax

from .._model.plain import Estimate
from .._typing import Array


@dataclass(frozen=True, eq=False)
class ClassEstimate(Estimate):
    codes: Array = field(kw_only=True)  # the class of each row, from 0

    def log_posteriors(self, X: Array, priors: Array) -> Array:
        """By Bayes' rule. A class without rows has no chance."""
        logs = np.full((len(X), len(priors)), -np.inf)
        for code, estimate in self._by_class.items():
            if priors[code] > 0:
                logs[:, code] = estimate.log_density(X)
        # Far from the data, the priors would be lost beside the size of these.
        logs -= logs.max(axis=1, keepdims=True)
        return log_softmax(logs + np.log(np.where(priors > 0, priors, 1)), axis=1)

    @cached_property
    def _by_class(self) -> dict[int, Estimate]:
        shared = self.kernel, self.order, self.h, self.execution, self.factor
        rows = self.sample.rows
        return {
            code: Estimate(
                replace(self.sample, rows=rows.take(self.codes == code)), *shared
            )
            for code in np.unique(self.codes)
        }
