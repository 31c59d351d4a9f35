"""False alarms and power of discontinuity_test at the level 0.05, beside rddensity."""

import numpy as np
from adaptive import quietly
from common import Table, available, run_jobs
from joblib import Parallel, delayed
from real_data import memory

from skkedd import discontinuity_test

N_SAMPLES = 200


def thinned(x, cutoff, share, rng):
    return x[(x < cutoff) | (rng.random(len(x)) > share)]


def moved_up(x, cutoff, reach, share, rng):
    """Some values from just below the cutoff are mirrored in it."""
    is_moved = (cutoff - reach < x) & (x < cutoff) & (rng.random(len(x)) < share)
    return np.where(is_moved, 2 * cutoff - x, x)


# The cutoff, and the draws.
CASES = {
    "no jump: normal, 2,000": (0.5, lambda g: g.normal(size=2000)),
    "no jump: gamma, 4,000": (2.5, lambda g: g.gamma(3, size=4000)),
    "no jump: exponential, 500": (0.4, lambda g: g.exponential(size=500)),
    "no jump: whole numbers, 20,000": (43, lambda g: g.normal(40, 6, 20_000).round()),
    "30% fewer above: gamma, 4,000": (
        2.5,
        lambda g: thinned(g.gamma(3, size=4000), 2.5, 0.3, g),
    ),
    "35% fewer above: normal, 2,000": (
        0.5,
        lambda g: thinned(g.normal(size=2000), 0.5, 0.35, g),
    ),
    "15% moved up: uniform, 3,000": (
        0.5,
        lambda g: moved_up(g.random(3000), 0.5, 0.2, 0.15, g),
    ),
    "20% fewer above: whole numbers, 20,000": (
        43,
        lambda g: thinned(g.normal(40, 6, 20_000).round(), 43, 0.2, g),
    ),
}


@memory.cache
@quietly
def peer_pvalue(x, cutoff):
    from rddensity import rddensity

    return float(rddensity(x, c=cutoff, bino_flag=False).test["p_jk"])


def pvalues(name, seed, with_peer):
    cutoff, draw = CASES[name]
    x = draw(np.random.default_rng([seed, *name.encode()]))
    peer = peer_pvalue(x, cutoff) if with_peer else np.nan
    return discontinuity_test(x, cutoff).pvalue, peer


def jumps(options):
    with_peer = available("rddensity")
    table = Table("jumps", ["rejections", "skkedd", "rddensity"], options.save)
    for name in CASES:
        jobs = (delayed(pvalues)(name, seed, with_peer) for seed in range(N_SAMPLES))
        shares = np.mean(np.array(Parallel(-1)(jobs)) < 0.05, axis=0)
        table.add(name, f"{shares[0]:.1%}", f"{shares[1]:.1%}" * with_peer)


if __name__ == "__main__":
    run_jobs(__doc__, jumps)
