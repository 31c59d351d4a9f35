"""What the benchmarks share: R as a peer, timing, and writing tables."""

import argparse
import csv
import importlib.util
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from functools import cache
from pathlib import Path

import numpy as np

RESULTS = Path(__file__).resolve().parents[1] / "doc" / "results"


@cache
def available(peer):
    """Whether a Python module, or an R package written "R:name", is installed."""
    if peer.startswith("R:"):
        command = ["Rscript", "-e", f"library({peer[2:]})"]
        found = shutil.which("Rscript") and not (
            subprocess.run(command, capture_output=True, check=False).returncode
        )
    else:
        found = importlib.util.find_spec(peer)
    if not found:
        print(f"Skipped: {peer} is not installed.")
    return bool(found)


def run_r(expression, X, library="stats"):
    """Evaluate an R expression of the matrix X, or of x if X is 1-D, to numbers."""
    X = np.asarray(X, dtype=float)
    with tempfile.TemporaryDirectory() as folder:
        X.ravel(order="F").tofile(Path(folder, "in"))
        script = f"""
            options(warn = -1); suppressMessages(library({library}))
            x <- readBin("in", "double", {X.size}); X <- matrix(x, {len(X)})
            writeBin(as.double({{ {expression} }}), "out")
        """
        subprocess.run(["Rscript", "-e", script], cwd=folder, check=True)
        return np.fromfile(Path(folder, "out"))


def time_r(expression, X, library="stats", repeats=1):
    timed = f"system.time({expression})[3]"
    return run_r(f"replicate({repeats}, {timed})", X, library).min()


def best_time(job, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_memory(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def duration(seconds):
    if seconds < 0.9995:
        return f"{1000 * seconds:.3g}\N{NO-BREAK SPACE}ms"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def power_of_ten(exponent):
    return "10" + str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


class Table:
    """Prints rows as they come. With `save`, rewrites its file if the docs have one.

    The other tables give the reasons for constants in the code.
    """

    def __init__(self, name, header, save):
        path = RESULTS / f"{name}.csv"
        self._path, self._rows = path if save and path.exists() else None, []
        self.add(*header)

    def add(self, *cells):
        print(" | ".join(map(str, cells)), flush=True)
        self._rows.append(cells)
        if self._path:
            with self._path.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerows(self._rows)


def public_suite(options, name):
    """By name, the arrays of each set in that subfolder of --data."""
    if options.data is None:
        print(f"Skipped: pass --data, a folder with the subfolder {name}.")
        return {}
    paths = sorted((options.data / name).glob("*.npz"))
    return {path.stem: dict(np.load(path)) for path in paths}


def run_jobs(description, *jobs):
    """The command line of a script whose jobs each take the options."""
    by_name = {job.__name__: job for job in jobs}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=by_name)
    parser.add_argument("--tuning", action="store_true", help="use the tuning data")
    parser.add_argument("--save", action="store_true", help="update the docs' tables")
    parser.add_argument("--data", type=Path, help="the folder of the public suites")
    options = parser.parse_args()
    for job in [by_name[options.only]] if options.only else jobs:
        job(options)
