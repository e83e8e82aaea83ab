"""The longest ordinary calls, as jobs that also run under release 0.3.0.

python tests/benchmarks/long_calls.py JOB SCALE prints one job's processor seconds. This file
imports nothing from the tests, so that it takes whichever package is first on the path.
"""

import os
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import capturerecap as cr
import capturerecap.formula.api as crf

FOLDER = Path(os.environ.get("CAPTURERECAP_REFERENCE", Path(__file__).parents[3] / "shared/public"))


def weeks(rows, columns, size=3000):
    """Fish are marked each week, and half of those left are found again in each week after."""
    rng = np.random.default_rng(0)
    lag = np.arange(columns) * rows / columns - np.arange(rows)[:, None]
    movement = np.where(lag >= 0, 0.5 ** np.abs(lag), 0)
    movement /= movement.sum(1, keepdims=True)
    sizes = rng.integers(size // 2, 2 * size, rows)
    first, second = rng.uniform(0.1, 0.3, rows), rng.uniform(0.15, 0.35, columns)
    return cr.simulation.darroch(sizes, first, movement, second).counts(rng)


def darroch(rows, columns, size, scale):
    """Ten times the size is ten times the cells."""
    counts = weeks(round(rows * scale**0.5), round(columns * scale**0.5), size)
    return lambda: cr.Darroch(*counts).fit().population


def late_list(scale):
    """The manual's ten rows. Ten times the size has ten years of each kind."""
    rows = {
        "history": ["111", "110", "101", "100", "011", "010", "001", "110", "100", "010"],
        "year": [2021] * 7 + [2020] * 3,
        "count": [160, 160, 160, 160, 40, 80, 80, 160, 160, 60],
    }
    cases = pd.concat([pd.DataFrame(rows).assign(place=f"p{k}") for k in range(scale)])
    options = {"lists": ["a", "b", "c"], "absent": {"c": {"year": [2020]}}, "shared": True}
    cases["stratum"] = cases["year"].astype(str) + cases["place"]
    if scale > 1:
        options["absent"] = {"c": {"stratum": [f"2020p{k}" for k in range(scale)]}}
    return crf.loglinear("~ year" if scale == 1 else "~ stratum", cases, **options)


def replicates(scale, count=1000):
    selection = late_list(1).select()
    return lambda: selection.summary(nrep=count * scale, rng=1)


def graphical(scale, strata=200):
    table = cr.simulation.mt([400] * strata * scale, 0.3, 0.4, 0.2, 0.25, 0.15).table(0)
    return lambda: cr.Graphical(table).fit().summary()


def scottish_rows(scale):
    """Ten times the size has the table in ten places."""
    data = pd.read_csv(FOLDER / "data" / "scot_pwid.csv")
    copies = [data.assign(region=data["region"] + str(k)) for k in range(scale)]
    return pd.concat(copies, ignore_index=True)


def shared(call, scale):
    data = scottish_rows(scale)
    formula = f"{' + '.join(data.columns[:4])} ~ sex + region + age"
    return lambda: call(crf.loglinear(formula, data, freq_weights="count", shared=True))


#: Each takes the multiple of its size, and returns the call.
JOBS = {
    "Darroch, 10 weeks by 10": partial(darroch, 10, 10, 3000),
    "Darroch, 14 by 14": partial(darroch, 14, 14, 3000),
    "Darroch, 20 by 20": partial(darroch, 20, 20, 3000),
    "Darroch, 14 by 14, with few recaptures": partial(darroch, 14, 14, 200),
    "Darroch, 30 by 500": partial(darroch, 30, 500, 3000),
    "`select()` with `absent=`": lambda scale: late_list(scale).select,
    "Its `summary()`, 100 replicates": partial(replicates, count=100),
    "`Graphical`, 200 strata of five lists": graphical,
    "One fit with shared terms": partial(shared, lambda model: model.fit().population),
    "The search with shared terms": partial(shared, lambda model: model.select()),
}


def seconds(job):
    """Return the least processor time of as many runs as two seconds allow."""
    times = []
    while sum(times) < 2:
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cr.Darroch([[8]], [3], [4]).fit()
    print(seconds(JOBS[sys.argv[1]](int(sys.argv[2]))))
