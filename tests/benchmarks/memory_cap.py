"""Run the largest jobs that the limits allow, each under a 4 GB cap, on Linux:

python -m tests.benchmarks.memory_cap [job ...]

With no job named, it runs them all, one at a time, and writes the table in docs/limits.md.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import progress
from capturerecap import simulation as sim
from tests import areas
from tests.benchmarks import long_calls
from tests.benchmarks.pages import markdown, regenerate
from tests.test_memory import people


def _read_largest_file():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "people.csv").write_text(
            "a,b\n" + "1,0\n1,1\n0,1\n" * (2**26 // 12 - 1)
        )
        return cr.tabulate("a + b ~ 1", cr.read(path))


def _register(rows, levels):
    data = people(rows, 2, levels).eval("times = 1 + 1 * list1 + 2 * (list1 & list2)")
    return crf.zero_truncated("times ~ C(area) + x", data).fit().get_population(by="area")


JOBS = {
    "Huggins, 499 levels on 330,000 rows": lambda: (
        crf.huggins("~ C(area)", people(330_000, 3, 499)).fit().get_population(by="area")
    ),
    "Huggins, 480 columns on 142,000 distinct rows": lambda: (
        crf.huggins("~ C(area) + x", people(142_000, 3, 479)).fit().get_population(by="area")
    ),
    "Huggins, 5 million rows": lambda: crf.huggins("~ x", people(5 * 10**6, 3, 1)).fit(),
    "One register, 480 columns on 142,000 distinct rows": lambda: _register(142_000, 479),
    "One register, 6 million rows": lambda: _register(6 * 10**6, 1),
    "Huggins, 19 lists and 1,482 coefficients": lambda: crf.huggins(
        "~ C(area)", people(5000, 19, 78), slopes="list"
    ).fit(),
    "Huggins, 30,000 areas and four lists": lambda: (
        areas.draw(areas.Design(30_000, log_odds=(0,) * 4), 0).fit().get_population(by="area")
    ),
    "Huggins, 1,000 areas with a million distinct rows": lambda: crf.huggins(
        "~ x + (1 | area)", people(10**6, 2, 1000).head(10**6)
    ).fit(),
    "50 million bootstrap draws": lambda: (
        cr.Chapman([50, 60, 70])
        .fit()
        .bootstrap(5 * 10**7, rng=0)
        .get_population(method="percentile")
    ),
    "Mt, 500,000 strata": lambda: str(
        cr.Mt(sim.mt([300] * 500_000, 0.5, 0.5).table(0)).fit().summary()
    ),
    "BBM, 500,000 strata": lambda: cr.BBM(
        sim.mt([300] * 500_000, 0.5, 0.5).table(0), independent=0
    ).fit(),
    "LogLinear, 20 million cells": lambda: cr.LogLinear(
        sim.mt([9000] * 19_500, *[0.3] * 10).table(0)
    ).fit(),
    "Darroch, 30 by 500": lambda: cr.Darroch(*long_calls.weeks(30, 500)).fit(),
    "Graphical, 2,000 strata of five lists": lambda: long_calls.graphical(10)(),
    "A covariance of 7,000 parameters": lambda: (
        cr.Chapman([(50, 60, 70)] * 7000).fit().cov_params()
    ),
    "A file of 64 MiB": _read_largest_file,
}


def run_here(name):
    # Windows lacks this module, and pytest imports this file on every system.
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
    warnings.simplefilter("ignore")
    progress.DELAY = float("inf")
    start = time.perf_counter()
    JOBS[name]()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{time.perf_counter() - start:.0f} {peak:.1f}")


def run_capped(name):
    """Return a job's seconds and gigabytes, from a process of its own."""
    command = [sys.executable, "-m", __spec__.name, name]
    row = [name, *subprocess.check_output(command, text=True).split()]
    print(row, flush=True)
    return row


def largest_jobs():
    return markdown(["Job", "Seconds", "Peak GB"], map(run_capped, JOBS))


if __name__ == "__main__":
    if len(sys.argv) == 2 and sys.argv[1] in JOBS:
        run_here(sys.argv[1])
    elif sys.argv[1:]:
        for name in JOBS:
            if any(word in name for word in sys.argv[1:]):
                run_capped(name)
    else:
        regenerate("limits.md", [largest_jobs], [])
