"""How long users wait: for the longest ordinary calls, for each model, and for the manual."""

import contextlib
import doctest
import io
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.base.registry import MODELS
from tests import areas
from tests.benchmarks import long_calls, regressions
from tests.benchmarks.measures import best_of, in_r, peak_megabytes
from tests.benchmarks.pages import DOCS, markdown
from tests.test_docs import PAGES, blocks

RELEASE = "5012e66"
# The seconds after which a call under that release is stopped.
PATIENCE = 150
# Ten times these would be over the limits of size.
AT_THE_LIMIT = ("14 by 14", "20 by 20", "30 by 500")
IN_R = {"One fit with shared terms": "glm", "The search with shared terms": "step"}


def _seconds_with(package, name, scale=1, timeout=None):
    command = [sys.executable, long_calls.__file__, name, str(scale)]
    environment = os.environ | {"PYTHONPATH": str(package)}
    try:
        done = subprocess.run(
            command, env=environment, capture_output=True, timeout=timeout, check=True
        )
    except subprocess.TimeoutExpired:
        return np.inf
    return float(done.stdout)


def _in_turns(release, name):
    """Return the least seconds now, under the release, and in R; inf where there are none.

    They take turns, at least twice and for a minute, so that a slow spell hits all alike.
    """
    turns = []
    start = time.perf_counter()
    while len(turns) < 2 or time.perf_counter() - start < 60:
        ours = _seconds_with(DOCS.parent, name)
        before = np.inf
        if not turns or np.isfinite(turns[0][1]):
            before = _seconds_with(release, name, timeout=PATIENCE)
        theirs = in_r(IN_R[name], long_calls.scottish_rows(1)) if name in IN_R else None
        turns.append([ours, before, theirs[0] if theirs else np.inf])
    return np.min(turns, axis=0)


def longest_calls():
    rows, in_words = [], []
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(
            ["git", "archive", RELEASE, "capturerecap"], cwd=DOCS.parent
        )
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        for name, make in long_calls.JOBS.items():
            if name in IN_R and not long_calls.FOLDER.is_dir():
                continue
            ours, before, theirs = _in_turns(release, name)
            memory = peak_megabytes(make(1))
            row = [
                name,
                f"{ours:.3g}",
                f"{before:.3g}",
                f"{before / ours:.1f}",
                f"{memory:.0f}",
                "",
                "",
            ]
            if np.isinf(before):
                row[2:4] = f"over {PATIENCE}", f"over {PATIENCE / ours:.0f}"
            if not any(size in name for size in AT_THE_LIMIT):
                # A square matrix of 30 weeks is the largest, and has nine times the cells.
                scale = 9 if "Darroch" in name else 10
                larger = _seconds_with(DOCS.parent, name, scale), peak_megabytes(make(scale))
                row[5:] = f"{larger[0] / ours:.1f}", f"{larger[1] / memory:.1f}"
            rows.append(row)
            if np.isfinite(theirs):
                in_words.append(
                    f"{name} takes {ours / theirs:.2f} times as long as R's `{IN_R[name]}`."
                )
    header = ["Call", "Seconds", "In 0.3.0", "Times as fast", "Peak MB"]
    table = markdown([*header, "Time at 10 times the size", "Memory at 10 times"], rows)
    return f"{table}\n\n{' '.join(in_words)}"


def _usual_calls():
    """Return, for each call, its model's name, what it is given, and the call up to the fit."""
    labels = {f"s{k}": 400 for k in range(100)}
    two = sim.bbm(labels, 0.6, np.linspace(0.3, 0.7, 100), [0] + [0.2] * 99).individuals(0)
    pair = two[two["stratum"].isin(["s0", "s99"])].astype({"stratum": str})
    three = sim.mt([1500] * 20, 0.3, 0.4, 0.2).individuals(0)
    four = sim.mt([1500] * 20, 0.3, 0.4, 0.2, 0.3).individuals(0)
    five = sim.mt([3000] * 4, 0.3, 0.2, 0.2, 0.1, 0.1).individuals(0)
    occasions = sim.mt([400] * 4, *[0.15] * 12).individuals(0)
    people = regressions.two_lists(50_000)
    register = people.assign(times=1 + np.random.default_rng(0).poisson(0.3, len(people)))
    districts = areas.draw(areas.Design(300, 100, 0.7, sex=0.3, deprivation=0.3), 0)
    survey = sim.coverage_survey(600, 100, age_groups=range(10), rng=0)
    files = {"census": survey.census, "e_sample": survey.e_sample, "data_defined": "data_defined"}
    design = cr.Design("weight", "stratum", "cluster")

    def on(name, size, data, formula="~ stratum", settings=None, **options):
        return (
            name,
            size,
            lambda: getattr(crf, name)(formula, data, **options).fit(**settings or {}),
        )

    closed = "petersen", "chapman", "bailey", "mingoti", "nour", "mb", "mt", "mtb"
    bayes = {"method": "bayes", "phi_range": (0.8, 2)}
    return [
        *(on(name, "100 strata", two) for name in closed),
        on("mtb", "100 strata, by Bayes", two, settings=bayes),
        on("bbm", "100 strata, Model I", two, independent="s0"),
        on("bbm", "100 strata, Model II", two, dependence="common"),
        on("wolter", "2 strata", pair, ratio={"s0": 1, "s99": 1}, independent="s0"),
        on("shared_population", "2 strata", pair),
        ("darroch", "12 weeks by 14", lambda: cr.Darroch(*long_calls.weeks(12, 14)).fit()),
        on(
            "pes",
            "600 clusters",
            survey.p_sample,
            "match ~ sex + age_group",
            design=design,
            **files,
        ),
        on("loglinear", "four lists, 20 strata", four, interactions="list1:list2"),
        on("loglinear", "the same, shared", four, interactions="list1:list2", shared=True),
        on("tbm", "20 strata", three),
        on("sample_coverage", "three lists, 20 strata", three),
        on("graphical", "four lists, 20 strata", four),
        on("latent_class", "five lists, 4 strata", five, settings={"rng": 0}),
        *(
            on(name, "12 occasions, 4 strata", occasions)
            for name in ("chao", "jackknife", "schnabel")
        ),
        on("huggins", "50,000 people", people, "~ bs(age, df=5) + sex + km"),
        ("huggins", "300 areas", districts.fit),
        on(
            "bbm_regression",
            "50,000 people",
            people,
            "~ age + sex + km",
            p1="~ age",
            dependence="common",
        ),
        on("zero_truncated", "50,000 people", register, "times ~ age + sex", family="negbin"),
    ]


def every_model():
    calls = _usual_calls()
    assert {name for name, _, _ in calls} == set(MODELS)
    rows = []
    for name, size, fit in calls:
        (taken,) = best_of(lambda fit=fit: str(fit().summary()), repeats=2)
        rows.append([f"`{name}`", size, f"{taken:.2f}"])
    return markdown(["Model", "Size", "Seconds"], rows)


def the_manual():
    times = []
    start = os.getcwd()
    for page in PAGES:
        examples = doctest.DocTestParser().get_examples("\n".join(blocks(page, "pycon")))
        if any("import splink" in example.source for example in examples):
            continue
        names = {}
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            os.chdir(folder)
            for example in examples:
                before = time.process_time()
                with contextlib.suppress(*[Exception] * bool(example.exc_msg)):
                    exec(example.source, names)
                times.append((time.process_time() - before, page.name))
            os.chdir(start)
    longest, where = max(times)
    return (
        f"The manual's {len(times)} statements, but for those that need Splink, take "
        f"{sum(taken for taken, _ in times):.0f} s in all. The longest, in `{where}`, "
        f"takes {longest:.1f} s."
    )
