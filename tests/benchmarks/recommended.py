"""The calls that the manual recommends, on public tables, each beside a baseline."""

import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap.models.many_lists.latent_class import runs
from capturerecap.models.many_lists.loglinear.candidates import CandidateTerms
from tests.benchmarks.measures import best_of, peak_megabytes
from tests.benchmarks.pages import DOCS, markdown
from tests.conftest import Public
from tests.helpers import public_table

FOLDER = Path(os.environ.get("CAPTURERECAP_REFERENCE", DOCS.parents[1] / "shared" / "public"))
PUBLIC, ABSENT = Public(FOLDER), "The public data are absent."
# The replicates that are refitted in full, for the baseline and for the agreement.
REFITTED = 200


def stratified(name, lists, missing="drop"):
    data = PUBLIC.data(name)
    factors = data.columns[lists:].drop("count")
    formula = f"{' + '.join(data.columns[:lists])} ~ {' + '.join(factors)}"
    return cr.tabulate(formula, data, freq_weights="count", missing=missing)


def selections():
    if not FOLDER.is_dir():
        return ABSENT
    models = {
        "uk_slavery_5": cr.LogLinear(public_table(PUBLIC, "uk_slavery_5")),
        "new_orleans_8": cr.LogLinear(public_table(PUBLIC, "new_orleans_8")),
        "scot_pwid, shared": cr.LogLinear(stratified("scot_pwid", 4), shared=True),
        "gaza_by_sex_age, shared": cr.LogLinear(stratified("gaza_by_sex_age", 3), shared=True),
        'The same, `missing="stratum"`': cr.LogLinear(
            stratified("gaza_by_sex_age", 3, "stratum"), shared=True
        ),
    }
    rows = []
    for name, model in models.items():
        selection, draws = model.select(), []

        def refit(selection=selection, draws=draws):
            with mock.patch.object(CandidateTerms, "can_be_screened", False):
                draws.append(selection.bootstrap(REFITTED, 0).draws)

        whole, thousand, more, refitted = best_of(
            lambda model=model: model.select().summary(),
            lambda selection=selection: selection.bootstrap(1000, 0),
            lambda selection=selection: selection.bootstrap(10_000, 0),
            refit,
            repeats=1,
        )
        same = np.isclose(draws[0], selection.bootstrap(REFITTED, 0).draws, rtol=1e-6).all(1).mean()
        memory = peak_megabytes(lambda model=model: model.select().summary())
        gain = refitted / REFITTED * 1000 / thousand
        rows.append(
            [
                name,
                f"{whole:.1f}",
                f"{memory:.0f}",
                f"{gain:.0f}",
                f"{same:.1%}",
                f"{more / thousand:.1f}",
            ]
        )
    header = [
        "Seconds",
        "Peak MB",
        "Refitting all over ours",
        "Same winner",
        "Time at 10 times the replicates",
    ]
    return markdown(["Table", *header], rows)


def other_calls():
    if not FOLDER.is_dir():
        return ABSENT
    western, gaza = public_table(PUBLIC, "western_us_5"), stratified("gaza_by_sex_age", 3)

    def one_at_a_time():
        with mock.patch.object(runs, "_MOST_TERMS", 1):
            cr.LatentClass(gaza).fit(rng=0)

    def python(*arguments):
        return lambda: subprocess.run([sys.executable, *arguments], capture_output=True)

    cases = {
        "`compare` on western_us_5": (
            lambda: cr.compare(western),
            "its full `select()` alone",
            cr.LogLinear(western).select,
        ),
        "`LatentClass` on gaza_by_sex_age": (
            lambda: cr.LatentClass(gaza).fit(rng=0),
            "one stratum at a time",
            one_at_a_time,
        ),
    }
    importing = "importing statsmodels", python("-c", "import statsmodels.base.model")
    for flag in ("--help", "--version", "--mistyped"):
        cases[f"`capturerecap {flag}`"] = python("-m", "capturerecap", flag), *importing
    rows = []
    for name, (job, baseline, other) in cases.items():
        is_command = "--" in name
        ours, theirs = best_of(job, other, repeats=3 if is_command else 1)
        memory = "" if is_command else f"{peak_megabytes(job):.0f}"
        rows.append(
            [name, f"{ours:.2f}", memory, baseline, f"{theirs:.2f}", f"{ours / theirs:.2f}"]
        )
    return markdown(["Call", "Seconds", "Peak MB", "Baseline", "Its seconds", "Ratio"], rows)


def more_strata():
    calls = {
        "`select().summary()`": lambda table: cr.LogLinear(table).select().summary(),
        "The same, shared": lambda table: (
            cr.LogLinear(table, shared=True).select().summary(nrep=200)
        ),
        "`LatentClass`, 100 draws": lambda table: cr.LatentClass(table).fit(rng=0, draws=100),
    }
    tables = [sim.mt([500] * count, 0.3, 0.4, 0.5).table(0) for count in (4, 40)]
    rows = []
    for name, call in calls.items():
        jobs = [lambda table=table, call=call: call(table) for table in tables]
        times, memory = best_of(*jobs, repeats=1), [peak_megabytes(job) for job in jobs]
        ratios = times[1] / times[0], memory[1] / memory[0]
        rows.append([name, f"{times[0]:.2f}", f"{memory[0]:.0f}", *(f"{x:.1f}" for x in ratios)])
    return markdown(["Call, on 4 strata", "Seconds", "Peak MB", "Time at 40", "Memory at 40"], rows)
