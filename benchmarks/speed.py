"""Time and memory, as ratios to peers in the same run.

A time is the best of several runs of the whole job, input checks included.
"""

import numpy as np
from adaptive import quietly
from common import (
    Table,
    available,
    best_time,
    peak_memory,
    power_of_ten,
    run_jobs,
    time_r,
)
from sklearn.base import clone

from skkedd import KernelDensityDerivative, sizer
from skkedd.datasets import marron_wand

GAUSSIAN_SELECTORS = ("ucv", "bcv", "ccv", "mcv", "amise", "auto")
COMPACT_KERNELS = (
    "epanechnikov",
    "uniform",
    "triangular",
    "biweight",
    "triweight",
    "tricube",
    "cosine",
)


def sample(n):
    return marron_wand("separated_bimodal").sample(n, random_state=0)[:, None]


def time_fit(X, *args, repeats=5, weights=None, **kwargs):
    estimator = KernelDensityDerivative(*args, **kwargs)
    return best_time(lambda: clone(estimator).fit(X, sample_weight=weights), repeats)


def against_bw_ucv():
    X, weights = sample(10**6), np.random.default_rng(0).random(10**6)
    gaussian = [(r, "gaussian", b) for r in range(3) for b in GAUSSIAN_SELECTORS]
    groups = {
        "auto": ([(0, "gaussian", "auto")], None),
        "UCV, BCV, CCV, MCV, AMISE, auto; r = 0..2": (gaussian, None),
        "the same with weights": (gaussian, weights),
        "MLCV": ([(0, "gaussian", "mlcv")], None),
        "TCV, r = 0..2": ([(r, "gaussian", "tcv") for r in range(3)], None),
        "UCV, 7 compact kernels": ([(0, k, "ucv") for k in COMPACT_KERNELS], None),
        "MLCV, 7 compact kernels": ([(0, k, "mlcv") for k in COMPACT_KERNELS], None),
    }
    for name, (cases, w) in groups.items() if available("R:stats") else ():
        theirs = time_r("bw.ucv(x)", X, repeats=7)  # next to ours, as machines drift
        # In rounds, so that a slow spell of the machine does not fall on one case.
        times = [
            [time_fit(X, *c, weights=w, repeats=1) for c in cases] for _ in range(5)
        ]
        yield name, "R bw.ucv", np.min(times, axis=0).max() / theirs


def against_kedd():
    X = sample(2000)
    if available("R:kedd"):
        ours = [
            time_fit(X, r, bandwidth="ucv", algorithm="exact", repeats=2)
            for r in range(3)
        ]
        theirs = [time_r(f"h.ucv(x, {r})", X, "kedd") for r in range(3)]
        yield (
            "exact UCV, 2,000 values; r = 0..2",
            "R kedd (exact)",
            max(np.divide(ours, theirs)),
        )


def against_fft():
    if not available("KDEpy"):
        return
    from KDEpy import FFTKDE

    X, h = sample(10**6), 0.03
    grid, theirs = FFTKDE(bw=h).fit(X).evaluate(1024)

    def ours(algorithm="auto"):
        estimator = KernelDensityDerivative(bandwidth=h, algorithm=algorithm)
        return estimator.fit(X).evaluate(grid)

    exact = ours("exact")
    errors = [np.abs(values - exact).max() / exact.max() for values in (ours(), theirs)]
    sizes = [power_of_ten(round(np.log10(error))) for error in errors]
    yield (
        f"fixed h, 1,024 values (error near {sizes[0]})",
        f"KDEpy FFTKDE (error near {sizes[1]})",
        best_time(ours, 15) / best_time(lambda: FFTKDE(bw=h).fit(X).evaluate(1024), 15),
    )


def against_itself():
    X, rng = sample(10**6), np.random.default_rng(0)
    usual, cauchy = time_fit(X, repeats=9), rng.standard_cauchy((10**6, 1))
    yield "Cauchy data", "the mixture", time_fit(cauchy) / usual
    yield "sizer", "a fit", best_time(lambda: sizer(X), 3) / usual
    ratios = []
    for Y, bounds in [
        (rng.random((10**6, 1)), (0, 1)),
        (rng.exponential(size=(10**6, 1)), (0, None)),
        (rng.beta(2, 5, (10**6, 1)), (0, 1)),
    ]:
        jobs = [
            lambda Y=Y, b=b: KernelDensityDerivative(bounds=b).fit(Y).evaluate()
            for b in (bounds, None)
        ]
        ratios.append([np.divide(*map(f, jobs)) for f in (best_time, peak_memory)])
    time, memory = np.max(ratios, axis=0)
    yield "bounds, fit and 512 values; 3 densities", "no bounds", time
    yield "the same, memory", "no bounds", memory
    large = sample(10**7)
    yield "10⁷ values", "10⁶", time_fit(large, repeats=3) / time_fit(X, repeats=9)
    extra = peak_memory(lambda: KernelDensityDerivative().fit(large))
    yield "the same, extra memory", "the input", extra / large.nbytes


@quietly
def ratios(options):
    table = Table("speed_large", ["job", "time", "over that of"], options.save)
    for job in against_bw_ucv, against_kedd, against_fft, against_itself:
        for name, peer, ratio in job():
            table.add(name, f"{ratio:.2g}", peer)


if __name__ == "__main__":
    run_jobs(__doc__, ratios)
