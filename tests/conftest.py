import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
# Test workers inherit this; their BLAS threads would only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# dask tells glibc to hand freed memory back at once, which makes every later process
# several times as slow. With these, test workers and their children keep some.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TOP_PAD_", str(2**26))
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=12, database=None
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def bimodal():
    """kedd's own sample. It is GPL, so it is read from R and never committed."""
    command = ["Rscript", "-e", "library(kedd); cat(format(bimodal, digits = 17))"]
    done = shutil.which("Rscript") and subprocess.run(
        command, capture_output=True, text=True, check=False
    )
    if not done or done.returncode:
        reason = "needs R with the kedd package (Debian: r-cran-kedd)"
        (pytest.fail if os.environ.get("SKKEDD_REQUIRE_R") else pytest.skip)(reason)
    return np.array(done.stdout.split(), dtype=float)


@pytest.fixture(scope="module")
def small_pilots():
    """With these, a table of some thousand rows takes the path of one with millions."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("skkedd._adaptive.patches.large_table.PILOT_SIZE", 2000)
        patch.setattr("skkedd._adaptive.patches.large_table._VALUES_PER_CHUNK", 1)
        patch.setattr("skkedd._adaptive.multivariate.MOST_EM_ROWS", 500)
        patch.setattr("skkedd._tables.density.fit.MOST_EM_ROWS", 500)
        yield
