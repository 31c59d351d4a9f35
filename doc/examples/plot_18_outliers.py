"""
The threshold for outliers
==========================

Two raw columns of the wine data, whose units differ a hundredfold. The detector flags
the 5% of the rows that lie where the density is lowest. A new wine is flagged if it
falls outside the line. That line is drawn from all rows, so an outlier can lie just
inside it. That is because each row was judged without itself.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

from skkedd import KernelOutlierDetector

X = load_wine().data[:, [6, 12]]
is_outlier = KernelOutlierDetector().fit_predict(X) == -1
for_new_rows = KernelOutlierDetector(novelty=True).fit(X)

_, ax = plt.subplots(figsize=(7, 4.8), layout="constrained")
x, y = np.meshgrid(np.linspace(-0.3, 5.7, 200), np.linspace(100, 1850, 200))
margins = for_new_rows.decision_function(np.c_[x.ravel(), y.ravel()])
ax.contour(x, y, margins.reshape(x.shape), [0], colors="0.4")
ax.scatter(*X[~is_outlier].T, s=12, label="usual")
ax.scatter(*X[is_outlier].T, s=40, marker="x", label="outlier")
ax.plot([], [], color="0.4", label="threshold for new rows")
ax.set(xlabel="Flavanoids", ylabel="Proline")
ax.legend(loc="upper left")
plt.show()
