"""
A density as a feature
======================

A linear model cannot tell the middle of a cloud from its edge. With the log-density as
one more column, it can. The lines are where each model changes its answer.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_gaussian_quantiles
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

from skkedd import KernelDensityFeatures

X, y = make_gaussian_quantiles(n_samples=600, n_classes=2, random_state=0)
X[:, 1] += 0.5 * X[:, 0] ** 2
with_density = make_union(FunctionTransformer(), KernelDensityFeatures())
models = {
    "two columns": LogisticRegression(),
    "and their log-density": make_pipeline(with_density, LogisticRegression()),
}

_, axes = plt.subplots(1, 2, figsize=(8, 3.8), sharey=True, layout="constrained")
grid = np.meshgrid(np.linspace(-3.2, 3.2, 100), np.linspace(-3, 6, 100))
for ax, (name, model) in zip(axes, models.items(), strict=True):
    model.fit(X[:400], y[:400])
    margins = model.decision_function(np.reshape(grid, (2, -1)).T)
    ax.contour(*grid, margins.reshape(100, 100), [0], colors="0.2")
    ax.scatter(*X[400:].T, c=y[400:], s=12, cmap="coolwarm")
    ax.set(title=f"{name}: {model.score(X[400:], y[400:]):.0%} right", xlabel="x0")
axes[0].set_ylabel("x1")
plt.show()
