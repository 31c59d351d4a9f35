"""
The paper: criteria
===================

A dot marks each chosen bandwidth. From order 2 on, noise makes the criteria swing
wildly at small bandwidths, so those curves start at 0.7 times the chosen one. A cross
means that the criterion has no true optimum. The selector then warns, and gives the
plug-in bandwidth.

Figure 4: likelihood cross-validation.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

from skkedd import BCV, CCV, MCV, MLCV, TCV, UCV, BandwidthWarning
from skkedd.datasets import marron_wand
from skkedd.plotting import CriterionDisplay

X = marron_wand("separated_bimodal").sample(200, random_state=0)[:, None]
warnings.filterwarnings("ignore", ".*no (interior )?optimum", BandwidthWarning)


def draw(selector, ax):
    searched = selector.fit(X).bandwidths_
    lowest = 0.7 * selector.bandwidth_ if selector.deriv_order_ > 1 else searched[0]
    fine = np.geomspace(lowest, searched[-1], 300)
    CriterionDisplay.from_selector(selector, fine, ax=ax)


_, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for kernel, ax in zip(["gaussian", "epanechnikov"], axes, strict=True):
    draw(MLCV(kernel=kernel), ax)
    ax.set_title(f"{kernel.title()} kernel")

# %%
# Figure 5: unbiased cross-validation.


def draw_orders(selector):
    _, axes = plt.subplots(2, 2, figsize=(9, 5.5), layout="constrained")
    for r, ax in enumerate(axes.flat):
        draw(selector(r), ax)
        ax.set_title(f"Order {r}")


draw_orders(UCV)

# %%
# Figure 6: the two forms of biased cross-validation.

_, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for r, ax in enumerate(axes):
    for which in (1, 2):
        draw(BCV(r, which=which), ax)
    ax.set_title(f"Order {r}")

# %%
# Figure 7: complete cross-validation.

draw_orders(CCV)

# %%
# Figure 8: modified cross-validation.

draw_orders(MCV)

# %%
# Figure 9: trimmed cross-validation.

draw_orders(TCV)
plt.show()
