"""The squared error of the density, its slope and its curvature, beside R's best.

The peers are a penalised spline of mgcv, and ks::kdde. Constants were tuned with
--tuning, which uses other densities.
"""

import numpy as np
from adaptive import quietly
from common import Table, available, run_jobs, run_r
from densities import HELD_OUT, TUNING, truth
from joblib import Parallel, delayed
from real_data import memory
from scipy.stats import gmean

from skkedd import AdaptiveKernelDensity, KernelDensityDerivative

SIZES = 500, 5000
N_SAMPLES = 8
ORDERS = range(3)

# Each is a function of the values x, the grid g and the bounds, for orders 0 to 2.
PEERS = {
    "mgcv": """
        beyond <- range(x) + c(-1, 1) * diff(range(x)) / 10
        ends <- ifelse(is.finite(bounds), bounds, beyond)
        edges <- seq(ends[1], ends[2], length = 201); t <- (edges[-1] + edges[-201]) / 2
        counts <- hist(x, edges, plot = FALSE)$counts
        model <- gam(counts ~ s(t, bs = "ps", k = 30, m = c(4, 3)), family = poisson,
                     method = "REML", knots = list(t = ends))
        f <- function(t) exp(predict(model, data.frame(t))) / length(x) / diff(edges)[1]
        e <- diff(range(g)) / 25000
        c(f(g), (f(g + e) - f(g - e)) / 2 / e, (f(g + e) - 2 * f(g) + f(g - e)) / e^2)
    """,
    "ks": """
        sapply(0:2, function(r) kdde(x, h = hpi(x, deriv.order = r), deriv.order = r,
                                     eval.points = g, binned = FALSE)$estimate)
    """,
}
OURS = {
    "AdaptiveKernelDensity": AdaptiveKernelDensity,
    "KernelDensityDerivative": KernelDensityDerivative,
    "plain reflection": lambda r, bounds: KernelDensityDerivative(
        r, bounds=bounds, boundary="reflect"
    ),
}


@memory.cache
def peer_curves(peer, samples, first, last, ends):
    bounds = ", ".join(str(end).replace("inf", "Inf") for end in ends)
    script = f"""
        g <- seq({first}, {last}, length = 201); bounds <- c({bounds})
        apply(X, 2, function(x) {{ {PEERS[peer]} }})
    """
    return run_r(script, samples.T, peer).reshape(len(samples), len(ORDERS), -1)


@quietly
def errors(known, n, peers):
    """By method, the mean squared error at each order."""
    grid, true_curves = truth(known)
    samples = np.array([known.draw(n, 100 + seed) for seed in range(N_SAMPLES)])
    curves = {
        name: [
            [
                kind(r, bounds=known.bounds).fit(x[:, None]).evaluate(grid)
                for r in ORDERS
            ]
            for x in samples
        ]
        for name, kind in OURS.items()
    }
    for peer in peers:
        curves[peer] = peer_curves(peer, samples, grid[0], grid[-1], known.ends)
    return {k: np.mean((v - true_curves) ** 2, axis=(0, 2)) for k, v in curves.items()}


def slopes(options):
    if not all(available(f"R:{peer}") for peer in PEERS):
        return
    densities = (TUNING if options.tuning else HELD_OUT).items()
    cases = [(name, known, n) for name, known in densities for n in SIZES]
    rows = Parallel(-1)(delayed(errors)(known, n, list(PEERS)) for _, known, n in cases)
    found = {method: np.array([row[method] for row in rows]) for method in rows[0]}
    is_bounded = np.array([known.bounds is not None for _, known, _ in cases])

    header = ["squared error", "over that of", "density", "slope", "curvature"]
    table = Table("slopes", header, options.save)

    def add(method, base, summary=gmean, note="", among=slice(None)):
        ratios = summary((found[method] / found[base])[among], axis=0)
        table.add(method + note, base, *(f"{ratio:.2f}" for ratio in ratios))

    for method in "AdaptiveKernelDensity", "KernelDensityDerivative", "ks":
        add(method, "mgcv")
    add("AdaptiveKernelDensity", "mgcv", np.max, ", at worst")
    add("AdaptiveKernelDensity", "plain reflection", np.max, ", at worst")
    add("KernelDensityDerivative", "plain reflection", gmean, ", bounded", is_bounded)
    for k, (name, _, n) in enumerate(cases):
        ours = found["AdaptiveKernelDensity"][k]
        print(
            name,
            n,
            *(
                (ours / found[base][k]).round(2)
                for base in found
                if base != "AdaptiveKernelDensity"
            ),
        )


if __name__ == "__main__":
    run_jobs(__doc__, slopes)
