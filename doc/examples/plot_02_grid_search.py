"""
A grid search over selectors
============================

Selectors and numbers compete for the slope of the density of tumour radii. The score is
minus the held-out squared error, up to a constant, so only differences count. The bars
are two standard errors of the difference from "auto", over the folds.

The search rules out a bandwidth that is far too large. It cannot tell the selectors
apart, as their differences are within the noise. Their curves have the same shape.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV, KFold

from skkedd import AMISE, KernelDensityDerivative, SheatherJones
from skkedd.plotting import DensityDerivativeDisplay

X = load_breast_cancer().data[:, [0]]
candidates = ["auto", AMISE(), SheatherJones(), "silverman", 0.5, 3.0]
search = GridSearchCV(
    KernelDensityDerivative(1),
    {"bandwidth": candidates},
    cv=KFold(10, shuffle=True, random_state=0),
).fit(X)
scores = np.array([search.cv_results_[f"split{k}_test_score"] for k in range(10)])
gains = 1000 * (scores - scores[:, :1])
errors = gains.std(axis=0, ddof=1) / np.sqrt(len(gains))

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.axvline(0, color="0.8")
left.errorbar(gains.mean(axis=0), list(map(str, candidates)), xerr=2 * errors, fmt="o")
left.set(xlabel='Score less that of "auto", times 1,000', ylabel="Bandwidth")
left.invert_yaxis()
for name in ("auto", "sj", "silverman"):
    slope = KernelDensityDerivative(1, bandwidth=name).fit(X)
    DensityDerivativeDisplay.from_estimator(slope, name=name, ax=right)
right.set(xlabel="Mean radius")
plt.show()
