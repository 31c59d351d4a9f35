"""
The paper: criteria
===================

A dot marks each chosen bandwidth. Where a criterion has no optimum, or only dips that
noise explains, the selector warns and gives the plug-in bandwidth.

Figure 4: likelihood cross-validation.
"""

import warnings

import matplotlib.pyplot as plt

from skkedd import BCV, CCV, MCV, MLCV, TCV, UCV, BandwidthWarning
from skkedd.datasets import marron_wand
from skkedd.plotting import CriterionDisplay

X = marron_wand("separated_bimodal").sample(200, random_state=0)[:, None]
warnings.filterwarnings("ignore", ".*no interior optimum", BandwidthWarning)

_, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for kernel, ax in zip(["gaussian", "epanechnikov"], axes, strict=True):
    CriterionDisplay.from_selector(MLCV(kernel=kernel).fit(X), ax=ax)
    ax.set_title(f"{kernel.title()} kernel")

# %%
# Figure 5: unbiased cross-validation.


def draw_orders(selector):
    _, axes = plt.subplots(2, 2, figsize=(9, 5.5), layout="constrained")
    for r, ax in enumerate(axes.flat):
        CriterionDisplay.from_selector(selector(r).fit(X), ax=ax)
        ax.set_title(f"Order {r}")


draw_orders(UCV)

# %%
# Figure 6: the two forms of biased cross-validation.

_, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for r, ax in enumerate(axes):
    for which in (1, 2):
        CriterionDisplay.from_selector(BCV(r, which=which).fit(X), ax=ax)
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
