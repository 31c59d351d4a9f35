"""
Which peaks are real?
=====================

The flavanoid content of 178 wines. The density suggests two groups. The SiZer map
confirms them: over a range of bandwidths, the slope rises and falls twice, each time
significantly.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_wine

from skkedd import KernelDensityDerivative, sizer
from skkedd.plotting import DensityDerivativeDisplay, SiZerDisplay

X = load_wine().data[:, [6]]
slope = KernelDensityDerivative(1).fit(X)
result = sizer(X, grid=slope.grid())
print("Modes:", slope.modes().round(2))
print("Most significant modes at any bandwidth:", result.n_modes().max())

_, axes = plt.subplots(3, figsize=(7, 7.5), sharex=True, layout="constrained")
DensityDerivativeDisplay.from_estimator(
    slope, deriv_order=0, modes=True, rug=True, ax=axes[0]
)
DensityDerivativeDisplay.from_estimator(slope, band=True, ax=axes[1])
SiZerDisplay(result).plot(axes[2])
for ax in axes:
    ax.set_xlabel("Flavanoids")
    ax.label_outer()
plt.show()
