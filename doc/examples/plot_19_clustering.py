"""
Clustering in a Pipeline
========================

The wines are reduced to two components, and each climbs the density to a mode. Nothing
is tuned, and the number of clusters is not given. There are three cultivars.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skkedd import KernelDensityDerivative, ModeClustering
from skkedd.plotting import DensityDerivativeDisplay

X, cultivar = load_wine(return_X_y=True)
pipeline = make_pipeline(StandardScaler(), PCA(2), ModeClustering())
labels = pipeline.fit_predict(X)
components = pipeline[:-1].transform(X)

_, ax = plt.subplots(figsize=(7, 5.5), layout="constrained")
for label, marker in zip(sorted(set(labels)), "os^Dv", strict=False):
    ax.scatter(
        *components[labels == label].T, s=14, marker=marker, label=f"cluster {label}"
    )
gradient = KernelDensityDerivative(1, bandwidth=pipeline[-1].bandwidth_).fit(components)
DensityDerivativeDisplay.from_estimator(gradient, ax=ax, colors="0.6", linewidths=0.8)
ax.plot(*pipeline[-1].cluster_centers_.T, "w*", ms=14, mec="k", label="centres")
ax.legend()
agreement = adjusted_rand_score(cultivar, labels)
ax.set(xlabel="First component", ylabel="Second component")
ax.set_title(f"Adjusted Rand index against the cultivars: {agreement:.2f}")
plt.show()
