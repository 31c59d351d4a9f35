"""Print every selector's bandwidth for real data, and draw three estimates."""

import warnings

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer, load_iris

from skkedd import AdaptiveKernelDensity, BandwidthWarning, KernelDensityDerivative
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

petals, areas = load_iris().data[:, [2]], load_breast_cancer().data[:, [13]]
fits = {
    "Two real peaks": AdaptiveKernelDensity().fit(petals),
    "The slope, with a 95% band": KernelDensityDerivative(1).fit(petals),
    "A skewed column": AdaptiveKernelDensity().fit(areas),
}
figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
for (title, fit), ax in zip(fits.items(), axes, strict=True):
    is_slope = fit.deriv_order == 1
    DensityDerivativeDisplay.from_estimator(
        fit,
        modes="significant",
        band=is_slope,
        fill=not is_slope,
        rug=not is_slope,
        ax=ax,
        color="#0072B2",
    )
    ax.set_title(title, loc="left", pad=14)
    ax.set_xlabel("Petal length of 150 irises (cm)")
    ax.get_legend().remove()
axes[0].legend(axes[0].lines[2:3], ["significant mode"], fontsize="small")
axes[2].set(xlabel="Error of the cell area in 569 tumours")
figure.savefig("first_look.png", dpi=100)
print("Saved first_look.png")
