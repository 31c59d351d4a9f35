"""Time and memory on one feature, as ratios to peers in the same run.

A time is the best of several runs of the whole job, input checks included. R's slow
kedd runs once; --quick leaves it out, with the other slow jobs.
"""

import argparse
import tracemalloc
import warnings

import numpy as np
from common import RESULTS, Table, available, best_time, duration, time_r
from scipy.stats import gaussian_kde

from skkedd import UCV, BandwidthWarning, KernelDensityDerivative, sizer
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


def time_fit(X, *args, repeats=5, **kwargs):
    return best_time(lambda: KernelDensityDerivative(*args, **kwargs).fit(X), repeats)


def peak_memory(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


class Report(Table):
    def __init__(self, save):
        super().__init__(
            "speed",
            ["job", "skkedd", "compared with", "its time", "ratio", "target"],
            save,
        )

    def faster(self, job, ours, peer, theirs, target):
        ratio = theirs / ours
        verdict = f"{target:,}x" + ("" if ratio >= target else " (missed)")
        digits = 0 if ratio > 20 else 2
        self.add(
            job,
            duration(ours),
            peer,
            duration(theirs),
            f"{ratio:,.{digits}f}x faster",
            verdict,
        )

    def within(self, job, ours, peer, theirs, target):
        verdict = f"{target}x" + ("" if ours / theirs <= target else " (missed)")
        self.add(
            job,
            duration(ours),
            peer,
            duration(theirs),
            f"{ours / theirs:.2f}x the time",
            verdict,
        )


def against_cross_validation(report):
    X = sample(4000)
    if available("statsmodels"):
        from statsmodels.nonparametric.kernel_density import KDEMultivariate

        theirs = best_time(lambda: KDEMultivariate(X, "c", bw="cv_ls"), 1)
        report.faster(
            "UCV, n = 4,000",
            time_fit(X, bandwidth="ucv", repeats=20),
            "statsmodels cv_ls",
            theirs,
            500,
        )
    for r in range(3 * available("R:kedd")):
        theirs, job = time_r(f"h.ucv(x, {r})", X, "kedd"), f"UCV, n = 4,000, r = {r}"
        report.faster(
            job, time_fit(X, r, bandwidth="ucv", repeats=20), "R kedd", theirs, 2000
        )
        exact = time_fit(X, r, bandwidth="ucv", algorithm="exact", repeats=2)
        report.faster(f"exact {job}", exact, "R kedd", theirs, 10)


def against_bw_ucv(report):
    X = sample(10**6)
    if available("R:stats"):
        groups = {
            **{
                name: ([(r, "gaussian", name) for r in range(3)], 0.6)
                for name in GAUSSIAN_SELECTORS
            },
            "mlcv": ([(0, "gaussian", "mlcv")], 4),
            "tcv": ([(r, "gaussian", "tcv") for r in range(3)], 4),
            "ucv, 7 compact kernels": ([(0, k, "ucv") for k in COMPACT_KERNELS], 4),
            "mlcv, 7 compact kernels": ([(0, k, "mlcv") for k in COMPACT_KERNELS], 4),
        }
        for name, (cases, target) in groups.items():
            theirs = time_r(
                "bw.ucv(x)", X, repeats=7
            )  # next to ours, as machines drift
            ours = max(
                time_fit(X, *case, repeats=7 if target < 1 else 3) for case in cases
            )
            which = {1: "", 3: ", slowest of r = 0..2", 7: ", slowest"}[len(cases)]
            report.within(f"n = 10⁶: {name}{which}", ours, "R bw.ucv", theirs, target)
    cauchy = np.random.default_rng(0).standard_cauchy((10**6, 1))
    report.within(
        "n = 10⁶: ucv, Cauchy",
        time_fit(cauchy, bandwidth="ucv"),
        "a mixture",
        time_fit(X, bandwidth="ucv"),
        10,
    )
    report.within(
        "n = 10⁶: sizer", best_time(lambda: sizer(X)), "a default fit", time_fit(X), 20
    )


def evaluation(report):
    X, h = sample(10**6), 0.03
    if available("KDEpy"):
        from KDEpy import FFTKDE

        grid, theirs = FFTKDE(bw=h).fit(X).evaluate(1024)

        def ours(algorithm="auto", step=1):
            return (
                KernelDensityDerivative(bandwidth=h, algorithm=algorithm)
                .fit(X)
                .evaluate(grid[::step])
            )

        times = (
            best_time(ours, 15),
            best_time(lambda: FFTKDE(bw=h).fit(X).evaluate(1024), 15),
        )
        exact = ours("exact", 4)
        errors = [
            np.abs(values[::4] - exact).max() / exact.max()
            for values in (ours(), theirs)
        ]
        job = f"n = 10⁶: fixed h, 1,024 values (error {errors[0]:.0e})"
        report.within(
            job, times[0], f"KDEpy FFTKDE (error {errors[1]:.0e})", times[1], 2
        )
    X = sample(20_000)
    ours = best_time(
        lambda: KernelDensityDerivative(bandwidth=0.1).fit(X).score_samples(X), 10
    )
    theirs = best_time(lambda: gaussian_kde(X.T, 0.1 / X.std(ddof=1))(X.T), 1)
    report.faster(
        "fit and score_samples, 20,000 at 20,000",
        ours,
        "scipy gaussian_kde",
        theirs,
        200,
    )


def scaling(report):
    small, large = sample(10**6), sample(10**7)
    report.within(
        "default fit, n = 10⁷",
        time_fit(large, repeats=3),
        "n = 10⁶",
        time_fit(small),
        11,
    )
    extra = peak_memory(lambda: KernelDensityDerivative().fit(large))
    report.add(
        "extra memory, n = 10⁷",
        f"{extra / 1e6:.0f} MB",
        "the input",
        "",
        f"{extra / large.nbytes:.2f}x",
        "2x",
    )
    X = sample(200)
    for name in ("auto", "ucv", "amise", 0.3):
        report.add(
            f"n = 200: bandwidth={name}",
            duration(time_fit(X, bandwidth=name, repeats=30)),
            "",
            "",
            "",
            "",
        )


def exact_sums(report):
    X = sample(20_000)
    one, two = (
        time_fit(X, bandwidth="ucv", algorithm="exact", n_jobs=k, repeats=1)
        for k in (1, 2)
    )
    report.faster("exact UCV, n = 20,000, n_jobs=2", two, "n_jobs=1", one, 1.5)
    X = sample(50_000)
    estimator = KernelDensityDerivative(1, bandwidth=0.1, algorithm="exact", n_jobs=2)
    extra = peak_memory(lambda: estimator.fit(X).score(X[:5000]))
    report.add(
        "extra memory, exact sums, n = 50,000",
        f"{extra / 1e6:.0f} MB",
        "",
        "",
        "",
        "300 MB",
    )


def plot_time_against_n():
    import matplotlib.pyplot as plt

    sizes = 10 ** np.arange(2, 8)
    curves = {
        "skkedd UCV": (sizes, lambda X: best_time(lambda: UCV().fit(X), 3)),
        "skkedd UCV, exact": (
            [100, 300, 1000, 3000],
            lambda X: best_time(lambda: UCV(algorithm="exact").fit(X), 1),
        ),
    }
    if available("R:kedd"):
        curves["R kedd h.ucv"] = (
            [100, 300, 1000, 2000],
            lambda X: time_r("h.ucv(x)", X, "kedd"),
        )
        curves["R bw.ucv (1,000 bins, order 0)"] = (
            sizes[2:],
            lambda X: time_r("bw.ucv(x)", X, repeats=3),
        )
    plt.style.use("tableau-colorblind10")
    figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for (label, (ns, timer)), marker in zip(curves.items(), "os^D", strict=False):
        ax.loglog(ns, [timer(sample(n)) for n in ns], marker=marker, label=label)
    ax.set(xlabel="Sample size", ylabel="Seconds to choose a bandwidth")
    ax.legend()
    figure.savefig(RESULTS / "time_against_n.png", dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="skip the slow jobs")
    parser.add_argument(
        "--save", action="store_true", help="update the docs' table and plot"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", BandwidthWarning)
    report = Report(options.save)
    slow = () if options.quick else (against_cross_validation, exact_sums)
    for job in (against_bw_ucv, evaluation, scaling, *slow):
        job(report)
    if options.save:
        plot_time_against_n()


if __name__ == "__main__":
    main()
