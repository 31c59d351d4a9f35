"""Print every selector's bandwidth for real data, and draw three derivatives."""

import warnings

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer

from skkedd import BandwidthWarning, KernelDensityDerivative
from skkedd.plotting import DensityDerivativeDisplay

X = load_breast_cancer().data[:, [0]]
SELECTORS = "auto ucv bcv1 bcv2 ccv mcv tcv mlcv amise sj scott silverman"

print(f"Bandwidths for the mean cell radius of {len(X)} tumours\n")
print("selector  " + "".join(f"   order {r}" for r in range(4)))
for name in SELECTORS.split():
    row = f"{name:11}"
    for r in range(4):
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", BandwidthWarning)
            h = KernelDensityDerivative(r, bandwidth=name).fit(X).bandwidth_
        row += f"{h:9.3f}{'*' if doubts else ' '}"
    print(row)
print("\n* came with a BandwidthWarning, such as for a criterion with no optimum")

figure, axes = plt.subplots(2, 2, figsize=(9, 5.5), sharex=True, layout="constrained")
for r, ax in enumerate(axes.flat):
    estimator = KernelDensityDerivative(r).fit(X)
    DensityDerivativeDisplay.from_estimator(
        estimator, band=True, modes=r < 2, rug=r == 0, ax=ax, color="#0072B2"
    )
    ax.set(xlabel="Mean cell radius" if r > 1 else "", xlim=(4, 30))
figure.savefig("first_look.png", dpi=100)
print("Saved first_look.png")
