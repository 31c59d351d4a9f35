"""
The paper: estimates
====================

Figure 2: the slope of a bimodal density, by four kernels at one bandwidth and by one
kernel at four bandwidths.
"""

import warnings
from functools import partial

import matplotlib.pyplot as plt

from skkedd import BandwidthWarning, KernelDensityDerivative
from skkedd.datasets import marron_wand
from skkedd.plotting import DensityDerivativeDisplay

density = marron_wand("separated_bimodal")
X = density.sample(200, random_state=0)[:, None]
draw = DensityDerivativeDisplay.from_estimator

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
kernels = ["gaussian", "biweight", "triweight", "tricube"]
for kernel, h in zip(kernels, [0.14, 0.3, 0.6, 1.2], strict=True):
    truth = partial(density.pdf, deriv_order=1) if h == 1.2 else None
    estimator = KernelDensityDerivative(1, kernel, 0.6).fit(X)
    draw(estimator, true_curve=truth, name=kernel, ax=left)
    draw(KernelDensityDerivative(1, bandwidth=h).fit(X), true_curve=truth, ax=right)
left.set(title="h = 0.6", xlim=(-4, 6))
right.set(title="Gaussian kernel", xlim=(-4, 6))

# %%
# Figure 3: the density and its first three derivatives, with UCV bandwidths. Where
# UCV has only dips that noise explains, it warns and gives the plug-in bandwidth.
#
# Each order is harder than the last: the noise grows as :math:`h^{-r-1/2}`, so the
# bandwidth must widen, and that flattens the peaks. With 200 points, orders 2 and 3
# show little more than the signs of the true curve.

_, axes = plt.subplots(2, 2, figsize=(10, 6), layout="constrained")
for r, ax in enumerate(axes.flat):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BandwidthWarning)
        estimator = KernelDensityDerivative(r, bandwidth="ucv").fit(X)
    ax.set_title("Plug-in, as UCV has no optimum" if caught else "UCV")
    draw(estimator, true_curve=partial(density.pdf, deriv_order=r), ax=ax)
plt.show()
