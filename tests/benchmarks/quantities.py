"""The cost of each derived quantity, beside that of the table of populations that it comes from."""

import pickle
import time

import numpy as np
import pandas as pd

import capturerecap.formula.api as crf
from tests.benchmarks.measures import peak_megabytes
from tests.benchmarks.pages import markdown

AGES = 10
STANDARD = {"age": dict(enumerate(np.arange(1.0, AGES + 1)))}


def _study(strata):
    rng = np.random.default_rng(0)
    year, age = np.divmod(np.arange(strata), AGES)
    data = pd.DataFrame({"year": year, "age": age, "population": 1e5})
    data[["x11", "x10", "x01"]] = rng.poisson([150, 150, 100], (strata, 3))
    return data, pickle.dumps(crf.mt("~ year + age", data).fit())


#: Each call, and the `by` of the table beside which it is timed.
CALLS = {
    "`get_population(tidy=True)`": (lambda r, d: r.get_population(tidy=True), None),
    "`cov_population`, by age": (lambda r, d: r.cov_population("age"), "age"),
    "`get_completeness`": (lambda r, d: r.get_completeness(), None),
    "`get_ratio`, Poisson": (lambda r, d: r.get_ratio(0, 1, "year", variation="poisson"), "year"),
    "`get_rate`": (lambda r, d: r.get_rate(d), None),
    "`get_rate`, Poisson, by year": (
        lambda r, d: r.get_rate(d, by="year", variation="poisson"),
        "year",
    ),
    "`get_rate`, standardised": (lambda r, d: r.get_rate(d, by="year", standard=STANDARD), "year"),
    "`fit_rates`": (lambda r, d: r.fit_rates("~ C(age) + year", d), None),
}


def _seconds(calls, data, saved, repeats=7):
    """Time each call in turn, on a fit that has just been loaded and so has no table cached."""
    times = np.empty((repeats, len(calls)))
    for repeat, index in np.ndindex(times.shape):
        results = pickle.loads(saved)
        start = time.perf_counter()
        calls[index](results, data)
        times[repeat, index] = time.perf_counter() - start
    return times.min(0)


def _measure(call, by, data, saved):
    own, table = _seconds([call, lambda r, d: r.get_population(by=by)], data, saved)
    results = pickle.loads(saved)
    return own, own / table, peak_megabytes(lambda: call(results, data))


def derived_quantities():
    studies = _study(1000), _study(10_000)
    rows = []
    for name, (call, by) in CALLS.items():
        small, large = (np.array(_measure(call, by, *study)) for study in studies)
        numbers = small[1], large[1], large[0] / small[0], large[2] / small[2]
        rows.append([name, f"{1000 * large[0]:.0f}", *map("{:.1f}".format, numbers)])
    header = ["Call", "Milliseconds at 10,000", "Times the table, at 1,000", "At 10,000"]
    return markdown([*header, "Time at 10 times the strata", "Memory at 10 times"], rows)
