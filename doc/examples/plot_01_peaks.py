"""
Which peaks are real?
=====================

The petal lengths of 150 irises, of three species, rounded to a millimetre. The estimate
has two modes, not three. The SiZer map confirms both: over a range of bandwidths, the
slope rises and falls significantly twice.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_iris

from skkedd import KernelDensityDerivative, sizer
from skkedd.plotting import DensityDerivativeDisplay, SiZerDisplay

X = load_iris().data[:, [2]]
slope = KernelDensityDerivative(1).fit(X)
result = sizer(X, grid=slope.grid())
print("Significant modes:", slope.modes(level=0.95).round(2))
print("Most significant modes at any bandwidth:", result.n_modes().max())

_, axes = plt.subplots(3, figsize=(7, 7.5), sharex=True, layout="constrained")
DensityDerivativeDisplay.from_estimator(
    slope, deriv_order=0, modes="significant", rug=True, ax=axes[0]
)
DensityDerivativeDisplay.from_estimator(slope, band=True, ax=axes[1])
SiZerDisplay(result).plot(axes[2])
for ax in axes:
    ax.set_xlabel("Petal length (cm)")
    ax.label_outer()
plt.show()
