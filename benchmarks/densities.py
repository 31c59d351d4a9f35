"""Known densities of one feature, with their first two derivatives.

Methods are tuned on the first set. The second only decides between finished methods,
and gives the published figures.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.stats import beta, expon, gamma, logistic, lognorm, norm, truncnorm

POSITIVE = 0, None
SHARE = 0, 1


class Known(NamedTuple):
    """A mixture, cut off at its bounds."""

    parts: tuple  # of shares and frozen distributions
    bounds: tuple | None = None

    def draw(self, n, seed):
        rng = np.random.default_rng([seed, n])
        shares, laws = zip(*self.parts, strict=True)
        picked = rng.choice(len(shares), 3 * n, p=shares)
        x = np.empty(3 * n)
        for k, law in enumerate(laws):
            x[picked == k] = law.rvs(np.sum(picked == k), random_state=rng)
        low, high = self.ends
        return x[(low <= x) & (x <= high)][:n]

    def pdf(self, x):
        mass = sum(p * np.diff(law.cdf(self.ends)) for p, law in self.parts)
        return sum(p * law.pdf(x) for p, law in self.parts) / mass

    @property
    def ends(self):
        low, high = self.bounds or (None, None)
        return -np.inf if low is None else low, np.inf if high is None else high


@cache
def truth(known, size=201):
    """A grid over the central 99%, up to any bound, and orders 0 to 2 on it."""
    bulk = np.quantile(known.draw(200_000, 0), [0.005, 0.995])
    margin = np.ptp(bulk) / 5000
    ends = np.where(np.isfinite(known.ends), known.ends, bulk)
    grid = np.linspace(ends[0] + margin, ends[1] - margin, size)
    step = margin / 5
    below, at, above = (known.pdf(grid + k * step) for k in (-1, 0, 1))
    slope = (above - below) / (2 * step)
    return grid, np.array([at, slope, (above - 2 * at + below) / step**2])


def one(law, bounds=None):
    return Known(((1, law),), bounds)


def mix(*parts, bounds=None):
    return Known(tuple(zip(parts[::2], parts[1::2], strict=True)), bounds)


def comb(base, share, places, width):
    teeth = ((share / len(places), norm(place, width)) for place in places)
    return Known(((1 - share, base), *teeth))


TUNING = {
    "normal": one(norm()),
    "skewed": mix(0.2, norm(), 0.2, norm(0.5, 2 / 3), 0.6, norm(13 / 12, 5 / 9)),
    "kurtotic": mix(2 / 3, norm(), 1 / 3, norm(0, 0.1)),
    "bimodal": mix(0.5, norm(-1, 2 / 3), 0.5, norm(1, 2 / 3)),
    "separated": mix(0.5, norm(-1.5, 0.5), 0.5, norm(1.5, 0.5)),
    "claw": comb(norm(), 0.5, [-1, -0.5, 0, 0.5, 1], 0.1),
    "Student 3": one(stats.t(3)),
    "Gumbel": one(stats.gumbel_r()),
    "two logistics": mix(0.7, logistic(0, 0.5), 0.3, logistic(3, 0.3)),
    "trimodal": mix(0.45, norm(-1.2, 0.6), 0.45, norm(1.2, 0.6), 0.1, norm(0, 0.25)),
    "uneven pair": mix(0.75, norm(), 0.25, norm(1.5, 1 / 3)),
    "Student 8": one(stats.t(8)),
    "flat top": one(stats.gennorm(4)),
    "gamma 6": one(gamma(6)),
    "lognormal 0.4": one(lognorm(0.4)),
    "skew normal": one(stats.skewnorm(4)),
    "far spike": mix(0.93, norm(), 0.07, norm(2.5, 0.08)),
    "lognormal": one(lognorm(0.8), POSITIVE),
    "exponential": one(expon(), POSITIVE),
    "cut normal": one(truncnorm(-1, 9, 1), POSITIVE),
    "Lomax": one(stats.lomax(3), POSITIVE),
    "ramp": mix(0.5, stats.uniform(), 0.5, beta(2, 1), bounds=SHARE),
    "decay and bump": mix(0.8, expon(), 0.2, norm(2.5, 0.4), bounds=POSITIVE),
    "gamma 2": one(gamma(2), POSITIVE),
    "gamma 3": one(gamma(3), POSITIVE),
    "beta 2, 5": one(beta(2, 5), SHARE),
    "half Student": one(stats.t(4), POSITIVE),
    "two decays": mix(0.5, expon(0, 0.4), 0.5, expon(0, 2), bounds=POSITIVE),
    "bowl": mix(0.4, beta(1, 4), 0.6, beta(3, 1), bounds=SHARE),
    "low start": one(norm(2.2, 1), POSITIVE),
}

HELD_OUT = {
    "logistic": one(logistic()),
    "hyperbolic secant": one(stats.hypsecant()),
    "Moyal": one(stats.moyal()),
    "Johnson SU": one(stats.johnsonsu(-1, 1.6)),
    "normal and exponential": one(stats.exponnorm(2)),
    "log-gamma": one(stats.loggamma(2)),
    "Weibull 4": one(stats.weibull_min(4)),
    "two Gumbels": mix(0.6, stats.gumbel_r(), 0.4, stats.gumbel_l(6, 0.7)),
    "shoulder": mix(0.7, stats.t(10), 0.3, logistic(1.9, 0.4)),
    "three sizes": mix(0.5, norm(0, 1.5), 0.3, norm(4, 0.6), 0.2, norm(6, 0.2)),
    "four teeth": comb(logistic(0, 0.7), 0.4, [-1.5, -0.4, 0.5, 1.6], 0.13),
    "needle": mix(0.88, gamma(9, 0, 0.4), 0.12, norm(3, 0.06)),
    "Rayleigh": one(stats.rayleigh(), POSITIVE),
    "Gompertz": one(stats.gompertz(0.5), POSITIVE),
    "inverse Gaussian": one(stats.invgauss(0.4), POSITIVE),
    "log-logistic": one(stats.fisk(4), POSITIVE),
    "cut logistic": one(logistic(0.6, 0.7), POSITIVE),
    "normal tail": one(truncnorm(0.7, 9, -0.7), POSITIVE),
    "Bradford": one(stats.bradford(5), SHARE),
    "beta 3, 2": one(beta(3, 2), SHARE),
    "two cut peaks": mix(0.5, norm(0.12, 0.15), 0.5, norm(0.75, 0.2), bounds=SHARE),
    "decay and needle": mix(
        0.9, stats.lomax(6, 0, 5), 0.1, norm(1, 0.07), bounds=POSITIVE
    ),
}
