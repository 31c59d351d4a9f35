"""How often 95% bands cover the true curve, and intervals the true modes and valleys.

Constants were tuned with --tuning, which uses other densities.
"""

import numpy as np
from adaptive import quietly
from common import Table, run_jobs
from densities import HELD_OUT, TUNING, truth
from joblib import Parallel, delayed
from scipy.signal import find_peaks

from skkedd import AdaptiveKernelDensity, KernelDensityDerivative

KINDS = KernelDensityDerivative, AdaptiveKernelDensity
N_ROWS = 1000
N_SAMPLES = 20


def fits(kind, known, order):
    for seed in range(N_SAMPLES):
        X = known.draw(N_ROWS, 200 + seed)[:, None]
        yield kind(order, bounds=known.bounds).fit(X)


@quietly
def band_coverage(kind, known, order):
    grid, curves = truth(known)
    found = []
    for estimator in fits(kind, known, order):
        each, whole = (
            estimator.confidence_band(grid, simultaneous=choice, random_state=0)
            for choice in (False, True)
        )
        holds = [
            (low <= curves[order]) & (curves[order] <= high)
            for low, high in (each, whole)
        ]
        found.append([holds[0].mean(), holds[1].all()])
    return np.mean(found, axis=0)


def bands(options):
    densities = TUNING if options.tuning else HELD_OUT
    header = ["estimator", "order", "pointwise", "worst", "simultaneous", "worst"]
    table = Table("coverage", header, options.save)
    names = list(densities)
    for kind in KINDS:
        for order in range(3):
            jobs = (delayed(band_coverage)(kind, k, order) for k in densities.values())
            cells = []
            for shares in np.transpose(Parallel(-1)(jobs)):
                worst = f"{shares.min():.2f}, {names[shares.argmin()]}"
                cells += [f"{shares.mean():.3f}", worst]
            table.add(kind.__name__, order, *cells)


@quietly
def place_coverage(kind, known):
    """For modes and for valleys, whether each interval holds the nearest true one."""
    grid, curves = truth(known, 4001)
    true_places = [grid[find_peaks(sign * curves[0])[0]] for sign in (1, -1)]
    found = [], []
    for estimator in fits(kind, known, 1):
        tables = estimator.describe_modes(), estimator.describe_antimodes()
        for table, places, hits in zip(tables, true_places, found, strict=True):
            is_inner = (grid[0] < table["location"]) & (table["location"] < grid[-1])
            rows = np.flatnonzero(table.get("significant", True) & is_inner)
            for k in rows if len(places) else ():
                nearest = places[np.abs(places - table["location"][k]).argmin()]
                hits.append(
                    table["location_low"][k] <= nearest <= table["location_high"][k]
                )
    return [np.mean(hits) if len(hits) >= 5 else np.nan for hits in found]


def places(options):
    densities = TUNING if options.tuning else HELD_OUT
    header = ["estimator", "modes", "worst", "valleys", "worst"]
    table = Table("coverage_of_places", header, options.save)
    for kind in KINDS:
        jobs = (delayed(place_coverage)(kind, known) for known in densities.values())
        cells = []
        for shares in np.transpose(Parallel(-1)(jobs)):
            worst = f"{np.nanmin(shares):.2f}, {list(densities)[np.nanargmin(shares)]}"
            cells += [f"{np.nanmean(shares):.3f}", worst]
        table.add(kind.__name__, *cells)


if __name__ == "__main__":
    run_jobs(__doc__, bands, places)
