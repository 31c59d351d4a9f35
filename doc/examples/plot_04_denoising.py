"""
Denoising with the gradient
===========================

A spiral lies in ten dimensions, with normal noise in each. Tweedie's formula moves each
row by the noise's variance times the gradient of the log-density. That gives the
expected place of the row without its noise. The pictures show the spiral's plane.
"""

import matplotlib.pyplot as plt
import numpy as np

from skkedd import AdaptiveKernelDensity

rng = np.random.default_rng(0)
angles = rng.uniform(1.5 * np.pi, 4.5 * np.pi, 3000)
clean = np.zeros((3000, 10))
clean[:, :2] = np.c_[angles * np.cos(angles), angles * np.sin(angles)]
noise = 0.8
X = clean + noise * rng.normal(size=clean.shape)

# With no argument, each training row is scored without its own kernel.
denoised = X + noise**2 * AdaptiveKernelDensity(1).fit(X).log_density_gradient()

_, axes = plt.subplots(1, 2, figsize=(9, 4.5), sharex=True, sharey=True)
for ax, name, rows in zip(axes, ["Noisy", "Denoised"], [X, denoised], strict=True):
    ax.scatter(rows[:, 0], rows[:, 1], s=2)
    error = np.mean((rows - clean) ** 2)
    ax.set(title=f"{name}: mean squared error {error:.2f}", aspect="equal")
plt.show()
