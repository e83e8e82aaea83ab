"""Regenerate docs/performance.md: python -m tests.benchmarks.performance [section ...]"""

import platform
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from statsmodels.base.model import GenericLikelihoodModel

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.models.loglinear.search import hierarchies
from tests.benchmarks.pages import markdown, regenerate

SIZES = {"A": 1200, "B": 1000}
ONE = sim.bbm(SIZES, 0.6, 0.8, [0.4, 0])
TWO = sim.bbm(SIZES, 0.6, [0.3, 0.8], 0.4)
FIVE = sim.bbm([1200, 1000, 800, 900, 1100], 0.6, [0.3, 0.8, 0.5, 0.4, 0.7], 0.4)
MODEL_I, MODEL_II = {"independent": "B"}, {"dependence": "common"}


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


def machine():
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = f"{names[0].split(': ')[1]}, {len(names)} cores" if names else platform.machine()
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "pandas", "statsmodels")
    )
    return f"{processor}; {platform.system()}; Python {platform.python_version()}, {versions}."


def bootstrap():
    table, nrep = ONE.table(0), 100_000
    cases = [
        ("Petersen", cr.Petersen(table).fit(), 2),
        ("Chapman", cr.Chapman(table).fit(), 2),
        ("Nour", cr.Nour(table).fit(), 2),
        ("Wolter, model 2", cr.Wolter(table, ratio=SIZES, **MODEL_I).fit(), 2),
        ("Mt", cr.Mt(table).fit(), 2),
        ("BBM I", cr.BBM(table, **MODEL_I).fit(), 2),
        (
            "BBM I, child deaths",
            crf.bbm("~ stratum", cr.datasets.child_deaths(), independent="Female").fit(),
            2,
        ),
        ("BBM II", cr.BBM(TWO.table(0), **MODEL_II).fit(), 5),
        (
            "BBM II, child deaths",
            crf.bbm("~ stratum", cr.datasets.child_deaths(), **MODEL_II).fit(),
            5,
        ),
        ("Mtb, adjusted", cr.Mtb(table).fit(), 5),
        ("Mtb, adjusted, child deaths", crf.mtb("~ stratum", cr.datasets.child_deaths()).fit(), 5),
        ("Mt, adjusted", cr.Mt(table).fit("adpl"), 5),
        ("Mt, exact log N!", cr.Mt(table, log_factorial="exact").fit(), 60),
        ("BBM I, exact log N!", cr.BBM(table, **MODEL_I, log_factorial="exact").fit(), 60),
        (
            "BBM I, exact log N!, child deaths",
            crf.bbm(
                "~ stratum", cr.datasets.child_deaths(), independent="Female", log_factorial="exact"
            ).fit(),
            60,
        ),
        ("BBM II, exact log N!", cr.BBM(TWO.table(0), **MODEL_II, log_factorial="exact").fit(), 60),
        ("BBM I, known ratio", cr.BBM(table, **MODEL_I, ratio=SIZES).fit(), 60),
        ("BBM II, known ratio", cr.BBM(TWO.table(0), **MODEL_II, ratio=SIZES).fit(), 60),
        ("BBM II, five strata", cr.BBM(FIVE.table(0), **MODEL_II).fit(), 60),
    ]
    rows, rng = [], np.random.default_rng(0)
    for name, results, aim in cases:
        size, means = (
            part[0] for part in results._procedure.generating_means(results._counts, results._fit)
        )
        chances = np.column_stack([means, np.maximum(size - means.sum(1), 0)]) / size[:, None]
        draw, ours = best_of(
            lambda size=size, chances=chances: [
                rng.multinomial(round(n), p, nrep) for n, p in zip(size, chances, strict=True)
            ],
            lambda results=results: results.bootstrap(nrep, rng=0).population,
            repeats=7 if aim < 60 else 3,
        )
        rows.append(
            [
                name,
                f"{draw / nrep * 1e6:.2f}",
                f"{ours / nrep * 1e6:.2f}",
                f"{ours / draw:.1f}",
                aim,
            ]
        )
    return markdown(["Fit", "Drawing, µs", "Bootstrap, µs", "Ratio", "Aim"], rows)


class StockBBM(GenericLikelihoodModel):
    """The likelihood of peers.R, left to statsmodels' default optimiser."""

    def loglike(self, theta):
        unseen, (p1, *p2, alpha) = np.exp(theta[:2]), special.expit(theta[2:])
        p = (1 - self.dependent * alpha) * p2
        c, size = p + self.dependent * alpha, self.endog.sum(1) + unseen
        chances = np.column_stack([p1 * c, p1 * (1 - c), (1 - p1) * p, (1 - p1) * (1 - p)])
        cells = np.column_stack([self.endog, unseen])
        return (size * np.log(size) - unseen * np.log(unseen)).sum() + (
            cells * np.log(chances)
        ).sum()


def optimisers():
    rows = []
    for name, scenario, options in (("I", ONE, MODEL_I), ("II", TWO, MODEL_II)):
        results = cr.BBM(scenario.table(0), **options).fit()
        tables = scenario._draw(np.random.default_rng(0), 300)

        def stock(tables=tables, name=name):
            for x in tables[:20]:
                model = StockBBM(
                    x, dependent=np.array([1, name == "II"]), extra_params_names=list("abcdef")
                )
                model.fit(
                    [*np.log(x[:, 1] * x[:, 2] / x[:, 0] + 1), 0, 0, 0, -1],
                    maxiter=5000,
                    disp=0,
                    skip_hessian=True,
                )

        ours, generic = best_of(
            lambda results=results: results.bootstrap(10**6, rng=0), stock, repeats=3
        ) / [10**6, 20]
        row = [
            f"Model {name}",
            f"{1 / ours:,.0f}",
            f"{1 / generic:,.0f}",
            f"{generic / ours:,.0f}",
            "R absent",
            "",
        ]
        if r := in_r(name, pd.DataFrame(tables.reshape(len(tables), 6))):
            # R must have solved the same problem.
            np.testing.assert_allclose(
                r[1], np.median(results._procedure.sizes(tables).sum(1)), rtol=0.01
            )
            row[4:] = f"{1 / r[0]:,.0f}", f"{r[0] / ours:,.0f}"
        rows.append(row)
    return markdown(["BBM", "Ours", "Stock statsmodels", "Ratio", "R's optim", "Ratio"], rows)


def people(size):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"age": rng.uniform(20, 70, 2 * size), "sex": rng.choice(["f", "m"], 2 * size)}
    )
    odds = (0.02 * (frame["age"] - 45) + 0.5 * (frame["sex"] == "m")).to_numpy()[:, None] + [
        -0.8,
        -0.4,
        -1,
    ]
    return sim.heterogeneous(special.expit(odds), covariates=frame).individuals(rng).head(size)


def side_by_side():
    rng, rows = np.random.default_rng(0), []

    def add(job, other, ours, theirs, aim):
        rows.append([job, f"{ours:.3f}", other, f"{theirs:.3f}", f"{ours / theirs:.3f}", aim])

    cell = rng.integers(1, 4, 10**7)
    labels = np.array([f"district {i}" for i in range(100)], dtype=object)[
        rng.integers(0, 100, 10**7)
    ]
    frame = pd.DataFrame({"a": cell // 2, "b": cell % 2, "s": labels})
    times = best_of(
        lambda: cr.tabulate("a + b ~ s", frame),
        lambda: frame.groupby(["s", "a", "b"]).size(),
        repeats=3,
    )
    add("Tabulate 10 million rows, 100 text strata", "`groupby().size()`", *times, "1.5")

    sample = people(100_000)
    if r := in_r("huggins", sample):
        np.testing.assert_allclose(
            r[1], crf.huggins("~ age + sex", sample).fit().population["estimate"].item(), rtol=1e-5
        )
        add(
            "Huggins, 100,000 people, 3 lists",
            "VGAM",
            *best_of(lambda: crf.huggins("~ age + sex", sample).fit().population),
            r[0],
            "0.1",
        )
    else:
        rows.append(["Huggins, 100,000 people, 3 lists", "", "VGAM absent", "", "", "0.1"])

    # Small chances leave the top cell empty, so that existence has to be checked.
    model = cr.LogLinear(sim.mt(11_000, 0.04, 0.055, 0.06, 0.02).table(0))
    offer = model._offer((True, None), "aic", True)
    designs = [offer.widest.design[:-1, kept] for kept in offer.columns(hierarchies(offer, 113))]
    times = best_of(
        model.select,
        lambda: [sm.GLM(model.table.counts[0], x, sm.families.Poisson()).fit() for x in designs],
    )
    add(f"All {len(designs)} models of four lists", "a loop of GLM fits", *times, "0.1")

    imports = [
        lambda name=name: subprocess.run([sys.executable, "-c", f"import {name}"], check=True)
        for name in ("capturerecap", "statsmodels.base.model")
    ]
    add("Import", "`statsmodels.base.model`", *best_of(*imports), "about 1")
    return markdown(["Job", "Ours, s", "Against", "Theirs, s", "Ratio", "Aim, at most"], rows)


def single_fits():
    data = cr.datasets.child_deaths()
    cases = {
        "BBM I": (crf.bbm, {"independent": "Female"}),
        "BBM II": (crf.bbm, MODEL_II),
        "BBM I, exact log N!": (crf.bbm, {"independent": "Female", "log_factorial": "exact"}),
        "Mt": (crf.mt, {}),
        "Mtb, adjusted": (crf.mtb, {}),
    }
    jobs = [
        lambda model=model, options=options: str(
            model("~ stratum", data, **options).fit().summary()
        )
        for model, options in cases.values()
    ]
    return markdown(
        list(cases), [[f"{seconds * 1000:.0f} ms" for seconds in best_of(*jobs, repeats=9)]]
    )


def scaling():
    def strata(model, scenario, **options):
        def job(count):
            table = scenario(count).table(0)
            return lambda: model(table, **options).fit().population

        return job

    def two_lists(alpha):
        return lambda count: sim.bbm(
            [300] * count, 0.6, np.linspace(0.2, 0.9, count), np.resize(alpha, count)
        )

    def huggins(count):
        sample = people(count)
        return lambda: crf.huggins("~ age + sex", sample).fit().population

    cases = [
        ("Mt, strata", strata(cr.Mt, two_lists(0)), 10_000),
        ("BBM I, strata", strata(cr.BBM, two_lists([0, 0.4]), independent="0"), 1000),
        ("BBM II, strata", strata(cr.BBM, two_lists(0.4), **MODEL_II), 1000),
        (
            "LogLinear of three lists, strata",
            strata(
                cr.LogLinear,
                lambda count: sim.mt([400] * count, 0.3, 0.4, 0.5),
                interactions="list1:list2",
            ),
            500,
        ),
        ("Huggins, people", huggins, 100_000),
    ]
    rows = []
    for name, make, count in cases:
        jobs = make(count), make(10 * count)
        times, memory = best_of(*jobs, repeats=2), [peak_megabytes(job) for job in jobs]
        rows.append(
            [
                name,
                f"{count:,}",
                f"{times[0]:.2f}",
                f"{memory[0]:.0f}",
                f"{times[1] / times[0]:.1f}",
                f"{memory[1] / memory[0]:.1f}",
            ]
        )
    return markdown(
        ["Job", "Size", "Seconds", "Peak MB", "Time at 10 times the size", "Memory at 10 times"],
        rows,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    regenerate(
        "performance.md",
        [machine, bootstrap, optimisers, single_fits, side_by_side, scaling],
        sys.argv[1:],
    )
