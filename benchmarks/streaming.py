"""partial_fit and dask beside one fit on all rows."""

import pickle
import resource
import warnings
from multiprocessing import get_context

import numpy as np
from common import Table, best_time, duration, power_of_ten, run_jobs

from skkedd import KernelDensityDerivative
from skkedd.datasets import marron_wand

SOURCES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "claw, sorted": lambda rng, n: np.sort(marron_wand("claw").sample(n, rng)),
    "drifting mean": lambda rng, n: rng.normal(np.linspace(0, 50, n)),
    "growing spread": lambda rng, n: rng.normal(0, np.geomspace(0.1, 10, n)),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "Cauchy, sorted": lambda rng, n: np.sort(rng.standard_cauchy(n)),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "lognormal, sigma 2": lambda rng, n: rng.lognormal(0, 2, n),
    "rounded to 0.1": lambda rng, n: rng.normal(size=n).round(1),
    "rounded to 0.0001": lambda rng, n: rng.normal(size=n).round(4),
    "constant start": lambda rng, n: np.r_[
        np.full(n // 20, 0.5), rng.normal(size=n - n // 20)
    ],
    "last value 10¹²": lambda rng, n: np.r_[rng.normal(size=n - 1), 1e12],
}


def differences(x, bandwidth):
    """In the bandwidth, and in the estimate over its peak; and whether it warned."""
    streamed = KernelDensityDerivative(bandwidth=bandwidth)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for chunk in np.array_split(x[:, None], 20):
            streamed.partial_fit(chunk)
        whole = KernelDensityDerivative(bandwidth=bandwidth).fit(x[:, None])
        points = np.quantile(x[::37], np.linspace(0, 1, 4001))
        found, expected = streamed.evaluate(points), whole.evaluate(points)
    return (
        abs(streamed.bandwidth_ / whole.bandwidth_ - 1),
        np.abs(found - expected).max() / expected.max(),
        any("too coarse" in str(warning.message) for warning in caught),
    )


def accuracy(options):
    header = ["in 20 chunks", "bandwidth", "estimate, per million", "warns"]
    table = Table("streaming_accuracy", header, options.save)
    for k, (name, source) in enumerate(SOURCES.items()):
        samples = (source(np.random.default_rng([k, n]), n) for n in (10**6, 10**7))
        found = [differences(x, rule) for x in samples for rule in ("auto", "ucv")]
        h, estimate, warns = np.max(found, axis=0)
        table.add(name, f"{h:.3%}", f"{1e6 * estimate:,.1f}", "yes" if warns else "no")


def stream(n, size):
    """Seconds without drawing the values, the peak memory, and the pickle's size."""
    rng, estimator, seconds = np.random.default_rng(0), KernelDensityDerivative(), 0
    chunk = np.empty((size, 1))
    for _ in range(n // size):
        rng.standard_normal(out=chunk)
        seconds += best_time(lambda: estimator.partial_fit(chunk), 1)
    seconds += best_time(lambda: estimator.bandwidth_, 1)
    memory = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # on Linux
    X = rng.normal(size=(10**6, 1))
    one_fit = best_time(lambda: KernelDensityDerivative().fit(X), 10)
    ratio = estimator.bandwidth_ / (4 / 3 / n) ** 0.2
    return (
        seconds,
        one_fit * n / 10**6 / seconds,
        memory,
        len(pickle.dumps(estimator)),
        ratio,
    )


def speed(options):
    header = ["normal values", "rate over fit's", "time", "process", "pickle"]
    table = Table("streaming_speed", [*header, "h over the ideal"], options.save)
    for power, size in (9, 6), (8, 5):
        with get_context("forkserver").Pool(1) as fresh_process:
            found = fresh_process.apply(stream, (10**power, 10**size))
        seconds, rate, memory, stored, ratio = found
        table.add(
            f"{power_of_ten(power)}, in chunks of {power_of_ten(size)}",
            f"{rate:.2f}",
            duration(seconds),
            f"{memory / 1e6:.0f} MB",
            f"{stored / 1e6:.1f} MB",
            f"{ratio:.2f}",
        )


if __name__ == "__main__":
    run_jobs(__doc__, speed, accuracy)
