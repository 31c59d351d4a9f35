"""
Classification
==============

The classifier chooses how closely to follow the data. For two columns of the wines, the
borders are simple. For two noisy moons, they bend. Deeper colour means a higher
probability.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import to_rgba_array
from sklearn.datasets import load_wine, make_moons

from skkedd import KernelDensityClassifier

wine = load_wine()
tables = {
    "Wines": (wine.data[:, [0, 6]], wine.target, "Alcohol", "Flavanoids"),
    "Moons": (*make_moons(300, noise=0.25, random_state=0), "x", "y"),
}
colours = to_rgba_array(["C0", "C1", "C2"])

_, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, (name, (X, y, *labels)) in zip(axes, tables.items(), strict=True):
    classifier = KernelDensityClassifier().fit(X, y)
    low, high = X.min(axis=0) - 0.3, X.max(axis=0) + 0.3
    grid = np.stack(np.meshgrid(*np.linspace(low, high, 200).T), axis=-1)
    chances = classifier.predict_proba(grid.reshape(-1, 2)).reshape(200, 200, -1)
    image = colours[chances.argmax(axis=-1)]
    image[..., 3] = 0.35 * chances.max(axis=-1) ** 3
    ax.imshow(image, origin="lower", aspect="auto", extent=np.c_[low, high].ravel())
    for k, marker in zip(classifier.classes_, "os^", strict=False):
        ax.scatter(*X[y == k].T, s=12, marker=marker)
    ax.set(
        title=name,
        xlabel=labels[0],
        ylabel=labels[1],
    )
plt.show()
