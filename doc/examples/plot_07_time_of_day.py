"""
Time of day
===========

Simulated calls peak at 8:30 and just before midnight. On a plain axis, midnight cuts
the second peak in two, and the estimate sags there. A periodic boundary joins the ends.
"""

import matplotlib.pyplot as plt
import numpy as np

from skkedd import KernelDensityDerivative
from skkedd.plotting import DensityDerivativeDisplay

rng = np.random.default_rng(0)
hours = np.r_[rng.normal(8.5, 1.5, 400), rng.normal(23.3, 2, 600)][:, None] % 24
clock = KernelDensityDerivative(bounds=(0, 24), boundary="periodic").fit(hours)
plain = KernelDensityDerivative(bandwidth=clock.bandwidth_).fit(hours)
print("Significant modes:", clock.modes(level=0.95).round(1))

_, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
draw, day = DensityDerivativeDisplay.from_estimator, np.linspace(0, 24, 481)
draw(clock, day, name="periodic", modes="significant", fill=True, ax=ax)
draw(plain, day, name="without bounds", linestyle="--", ax=ax)
ax.set(xlabel="Hour", xlim=(0, 24), xticks=range(0, 25, 3), ylim=(0, 0.15))
plt.show()
