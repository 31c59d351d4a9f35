"""
Skewed data
===========

The standard error of the cell area in 569 tumours has a sharp peak and a long tail. One
bandwidth cannot suit both: the plain estimate breaks the tail into spikes, and warns.
The adaptive estimate follows the peak and keeps the tail smooth. The logarithmic axis
on the right shows the tail.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer

from skkedd import AdaptiveKernelDensity, BandwidthWarning, KernelDensityDerivative
from skkedd.plotting import DensityDerivativeDisplay

X = load_breast_cancer().data[:, [13]]
with warnings.catch_warnings(
    record=True, action="always", category=BandwidthWarning
) as caught:
    plain = KernelDensityDerivative().fit(X)
print(caught[0].message)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for name, fit in {"adaptive": AdaptiveKernelDensity().fit(X), "plain": plain}.items():
    for ax, end in (left, 120), (right, 560):
        x = np.linspace(0, end, 1000)
        DensityDerivativeDisplay.from_estimator(fit, x, name=name, rug=True, ax=ax)
        ax.set(xlim=(0, end), xlabel="Error of the cell area")
right.set(yscale="log", ylim=(1e-6, 0.1))
plt.show()
