"""Store fitted estimators in the current format, with answers that they must keep.

Run it once for each new format. Never overwrite the file of a released format.
"""

import pickle
from pathlib import Path

import numpy as np

import skkedd
from skkedd._estimate.storage import FORMAT
from skkedd.datasets import marron_wand
from skkedd.kernels import get_kernel

X = marron_wand(7).sample(80, 0).reshape(40, 2)
column, weights = X[:, :1], np.linspace(0.5, 1, 40)
names = ["auto", "ucv", "bcv2", "ccv", "mcv", "tcv", "mlcv", "amise", "sj"]
fitted = [
    *(skkedd.KernelDensityDerivative(bandwidth=name).fit(column) for name in names),
    skkedd.KernelDensityDerivative(
        1, get_kernel("triweight"), skkedd.AMISE(), bounds=(-4, None)
    ).fit(column, sample_weight=weights),
    skkedd.KernelDensityDerivative((1, 0), bandwidth=[0.4, 0.5]).fit(X),
]
clustering = skkedd.ModeClustering(0.5).fit(X)
stored = {
    "X": X,
    "estimators": [(e, e.score_samples(X[:5, : e.n_features_in_])) for e in fitted],
    "clustering": clustering,
    "unfitted": skkedd.UCV(2, upper=3.0),
    "scorer": skkedd.ise_scorer,
}
with (Path(__file__).parent / f"format_{FORMAT}.pickle").open("xb") as file:
    pickle.dump(stored, file, protocol=5)
