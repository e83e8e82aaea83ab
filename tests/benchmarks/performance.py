"""Regenerate docs/performance.md: python -m tests.benchmarks.performance [section ...]"""

import compileall
import itertools
import os
import platform
import subprocess
import sys
import time
import warnings
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.models.many_lists.latent_class.likelihood import LogPosterior
from capturerecap.models.many_lists.latent_class.sampler import Chains, gibbs_sweep
from capturerecap.models.many_lists.loglinear.search import hierarchies
from capturerecap.models.many_lists.loglinear.selection import candidate_terms
from capturerecap.numerics.chains import effective_size
from tests.benchmarks.areas import area_effects
from tests.benchmarks.incomplete import cells_of, with_lost_labels
from tests.benchmarks.measures import best_of, in_r, peak_megabytes
from tests.benchmarks.pages import DOCS, markdown, regenerate
from tests.benchmarks.quantities import derived_quantities
from tests.benchmarks.recommended import more_strata, other_calls, selections
from tests.benchmarks.regressions import dependent_regressions, regressions_at_scale
from tests.benchmarks.waiting import every_model, longest_calls, the_manual
from tests.conftest import Public
from tests.helpers import public_table
from tests.studies import register, sparse_table

SIZES = {"A": 1200, "B": 1000}
ONE = sim.bbm(SIZES, 0.6, 0.8, [0.4, 0])
TWO = sim.bbm(SIZES, 0.6, [0.3, 0.8], 0.4)
FIVE = sim.bbm([1200, 1000, 800, 900, 1100], 0.6, [0.3, 0.8, 0.5, 0.4, 0.7], 0.4)
MODEL_I, MODEL_II = {"independent": "B"}, {"dependence": "common"}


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
            part[0]
            for part in results.analysis.estimator.generating_means(
                results.analysis.counts[None], results.analysis.fit
            )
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
        tables = scenario.draw_counts(np.random.default_rng(0), 300)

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
                r[1], np.median(results.analysis.estimator.sizes(tables).sum(1)), rtol=0.01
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
    candidates = candidate_terms(model, (True, None), "aic", True)
    designs = [
        candidates.widest.model_matrix[:-1, kept]
        for kept in candidates.columns(hierarchies(candidates, 113))
    ]
    times = best_of(
        model.select,
        lambda: [sm.GLM(model.table.counts[0], x, sm.families.Poisson()).fit() for x in designs],
    )
    add(f"All {len(designs)} models of four lists", "a loop of GLM fits", *times, "0.1")

    counts = register(np.random.default_rng(0), 160_000, "negbin")[:100_000]
    design = sm.add_constant(counts["x"].to_numpy())
    times = best_of(
        lambda: crf.zero_truncated("y ~ x", counts, family="negbin").fit().population,
        lambda: TruncatedLFNegativeBinomialP(counts["y"].to_numpy(), design).fit(
            disp=0, maxiter=200
        ),
        repeats=2,
    )
    add("Negative binomial, 100,000 people", "statsmodels", *times, "0.2")
    rows.append(survey_in_r())

    # An installed package is compiled, as statsmodels is.
    compileall.compile_dir(Path(cr.__file__).parent, quiet=1)
    imports = [
        lambda name=name: subprocess.run([sys.executable, "-c", f"import {name}"], check=True)
        for name in ("capturerecap.formula.api", "statsmodels.base.model")
    ]
    add("Import", "`statsmodels.base.model`", *best_of(*imports), "about 1")
    return markdown(["Job", "Ours, s", "Against", "Theirs, s", "Ratio", "Aim, at most"], rows)


def coverage_job(clusters, size, ages):
    """Return a job that fits a simulated survey, and that survey."""
    survey = sim.coverage_survey(clusters, size, age_groups=range(ages), rng=0)
    given = {
        "design": cr.Design("weight", "stratum", "cluster"),
        "census": survey.census,
        "e_sample": survey.e_sample,
    }
    return (
        lambda: (
            crf.pes(
                "match ~ sex + age_group", survey.p_sample, data_defined="data_defined", **given
            )
            .fit()
            .population
        ),
        survey,
    )


def survey_in_r():
    job, survey = coverage_job(600, 100, 10)
    cells = (
        survey.census.groupby(["sex", "age_group"], observed=True)["data_defined"]
        .sum()
        .reset_index()
    )
    both = pd.concat([survey.p_sample.assign(p=1), survey.e_sample.assign(p=0)]).merge(cells)
    name, r = (
        "`pes`, 600 clusters, 110,000 rows, 20 post-strata",
        in_r("survey", both.fillna({"match": 0, "correct": 0})),
    )
    if r is None:
        return [name, "", "R's `survey` absent", "", "", "0.05"]
    np.testing.assert_allclose(r[1], job()["std_err"].iloc[-1], rtol=1e-5)
    (ours,) = best_of(job)
    return [name, f"{ours:.3f}", "R's `survey`", f"{r[0]:.3f}", f"{ours / r[0]:.3f}", "0.05"]


def many_lists():
    five = cr.LogLinear(sparse_table(0, 5, 30_000))
    selection = five.select()
    jobs = {
        "Exact selection, six lists": cr.LogLinear(sparse_table(0, 6)).select,
        "Local search, 13 lists": cr.LogLinear(sparse_table(0, 13, 30_000)).select,
        "Local search, 15 lists": cr.LogLinear(sparse_table(0, 15, 30_000)).select,
        "1,000 replicates of the selection, five lists": lambda: selection.bootstrap(1000, 0),
        "All 822 graphs of five lists": lambda: cr.Graphical(five.table, complete=True).fit(),
    }
    return markdown(
        ["Job", "Seconds"],
        [[name, f"{best_of(job, repeats=1)[0]:.1f}"] for name, job in jobs.items()],
    )


def latent_classes():
    """Needs the public data, in the folder that CAPTURERECAP_REFERENCE names."""
    folder = Path(os.environ.get("CAPTURERECAP_REFERENCE", DOCS.parents[1] / "shared" / "public"))
    if not folder.is_dir():
        return "The public data are absent."
    rows = []
    for name, recorded in {"hiv_rome": 720, "uk_slavery_5": 81, "gaza": 3.6}.items():
        table = public_table(Public(folder), name)
        runs = [sampled(table, seed) for seed in range(10)]
        seconds, effective, medians, converged = np.array(runs).T
        rows.append(
            [
                name,
                f"{effective.sum() / seconds.sum():,.0f}",
                f"{plain_gibbs(table):,.0f}",
                recorded,
                f"{np.ptp(medians) / np.median(medians):.1%}",
                f"{seconds.max():.0f}",
                f"{converged.sum():.0f}",
            ]
        )
    header = [
        "Data",
        "Ours",
        "Plain Gibbs",
        "LCMCR",
        "Range of the median",
        "Longest run, s",
        "Converged, of 10",
    ]
    return markdown(header, rows)


def sampled(table, seed):
    warnings.simplefilter("ignore")
    start = time.process_time()
    results = cr.LatentClass(table).fit(rng=seed)
    return (
        time.process_time() - start,
        results.diagnostics["ess"].item(),
        results.params["N"],
        results.converged,
    )


def plain_gibbs(table, seconds=5):
    seen = table.counts[0] > 0
    target = LogPosterior(table.indicators[seen], table.counts[:1, seen].T, 10)
    chains, start, draws = Chains.start(target, 4, 0), time.process_time(), []
    while time.process_time() - start < seconds:
        draws.append(gibbs_sweep(target, chains, swaps=False))
    return effective_size(np.array(draws[len(draws) // 4 :]).T) / seconds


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


def allocation():
    def job(model, lists, strata, options, missing):
        rng = np.random.default_rng(0)
        chances = [0.6, np.linspace(0.3, 0.7, strata), 0.4][:lists]
        cells = cells_of(sim.mt([500] * strata, *chances), rng)
        if missing == "allocate":
            cells = with_lost_labels(cells, (0.5, 0.1), rng)
        return lambda: model("~ stratum", cells, missing=missing, **options).fit().population

    cases = {
        "Mt": (crf.mt, 2, {}),
        "Chapman": (crf.chapman, 2, {}),
        "BBM I": (crf.bbm, 2, {"independent": "0"}),
        "BBM II": (crf.bbm, 2, MODEL_II),
        "LogLinear": (crf.loglinear, 3, {}),
        "LogLinear, shared": (crf.loglinear, 3, {"shared": True}),
    }
    rows = []
    for name, (model, lists, options) in cases.items():
        sizes = itertools.product((3, 100, 1000), ("raise", "allocate"))
        jobs = [job(model, lists, strata, options, missing) for strata, missing in sizes]
        times = best_of(*jobs, repeats=3).reshape(3, 2)
        memory = peak_megabytes(jobs[5]) / peak_megabytes(jobs[3])
        ratios = *(times[:, 1] / times[:, 0]), times[2, 1] / times[1, 1], memory
        rows.append([name, *(f"{ratio:.1f}" for ratio in ratios)])
    header = ["3 strata", "100", "1,000", "Time, 1,000 over 100", "Memory, 1,000 over 100"]
    return markdown(["Model", *header], rows)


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

    def pairs(count):
        index = pd.MultiIndex.from_product([range(count // 2), ["F", "M"]], names=["age", "sex"])
        return sim.bbm(pd.Series(300, index), 0.6, 0.7, np.resize([0, 0.4], count))

    def one_register(count):
        sample = register(np.random.default_rng(0), int(count / 0.71))
        return lambda: crf.zero_truncated("y ~ x", sample).fit().population

    def huggins(count):
        sample = people(count)
        return lambda: crf.huggins("~ age + sex", sample).fit().population

    cases = [
        ("Mt, strata", strata(cr.Mt, two_lists(0)), 10_000),
        ("BBM I, strata", strata(cr.BBM, two_lists([0, 0.4]), independent="0"), 10_000),
        (
            "BBM I, strata within groups of two",
            strata(cr.BBM, pairs, independent="F", within="age"),
            10_000,
        ),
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
        (
            "LogLinear of four lists, shared strata",
            strata(
                cr.LogLinear,
                lambda count: sim.mt([400] * count, 0.3, 0.4, 0.5, 0.2),
                interactions="list1:list2",
                shared=True,
            ),
            1000,
        ),
        ("Huggins, people", huggins, 100_000),
        ("One register, Poisson, people", one_register, 100_000),
        (
            "`pes` with 400 post-strata, rows of each sample",
            lambda rows: coverage_job(rows // 100, 115, 200)[0],
            100_000,
        ),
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
        [
            machine,
            bootstrap,
            optimisers,
            single_fits,
            side_by_side,
            scaling,
            dependent_regressions,
            regressions_at_scale,
            area_effects,
            derived_quantities,
            allocation,
            many_lists,
            selections,
            other_calls,
            more_strata,
            latent_classes,
            longest_calls,
            every_model,
            the_manual,
        ],
        sys.argv[1:],
    )
