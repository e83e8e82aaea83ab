"""Time and memory, here and in R."""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np


def best_of(*jobs, repeats=5):
    """Return each job's least time. They take turns, so that a slow spell hits all alike."""
    times = np.empty((repeats, len(jobs)))
    for repeat, index in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[index]()
        times[repeat, index] = time.perf_counter() - start
    return times.min(0)


def peak_megabytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def in_r(job, frame):
    """Return R's seconds a fit and its estimate, or None without R or the package."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(data := Path(folder) / "data.csv", index=False)
        done = subprocess.run(
            ["Rscript", Path(__file__).with_name("peers.R"), job, data],
            capture_output=True,
            text=True,
        )
    if "there is no package called" in done.stderr:
        return None
    done.check_returncode()
    return [float(number) for number in done.stdout.split()]
