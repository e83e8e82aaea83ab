"""Regenerate docs/validation.md: python -m tests.benchmarks.validation [section ...]

The section ``tests`` runs the tests that are too long for .ci/run.
"""

import itertools
import os
import subprocess
import sys
import warnings

import joblib
import numpy as np
from joblib import Parallel, delayed

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap.simulation import Estimator
from tests import inventories
from tests.benchmarks.areas import coverage_areas, coverage_unusual_areas, level_of_areas
from tests.benchmarks.incomplete import coverage_incomplete
from tests.benchmarks.pages import markdown, regenerate
from tests.benchmarks.papers.common import DESIGNS, MTB_DESIGNS, SIZES, mtb_scenario
from tests.benchmarks.random_designs import coverage_at_random
from tests.benchmarks.regressions import coverage_regressions
from tests.studies import (
    CLUSTERED,
    RATIO_DESIGNS,
    REGISTER_MODELS,
    SPARSE_TABLES,
    TBM_DESIGNS,
    UNCLUSTERED,
    clustered_coverage,
    coverage_by_candidates,
    local_search_finds_the_best,
    pooled_coverage,
    ratio_coverage,
    register_coverage,
    rejection_rate,
    selection_coverage,
    survey_coverage,
    tbm_coverage,
    unclustered_coverage,
)

DRAWS = 10_000
MODEL_I, MODEL_II = Estimator(cr.BBM, independent="B"), Estimator(cr.BBM, dependence="common")


def study(scenario, estimator, draws=DRAWS):
    return sim.study({"": scenario}, {"": estimator}, draws, rng=2026, progress=False)


def coverage(table, low, high):
    """Write each stratum's coverage and the total's, in bold if outside the aim."""
    percent = (100 * table["coverage"]).round(1)
    return " / ".join(f"{x}" if low <= x <= high else f"**{x}**" for x in percent)


def coverage_model_one():
    rows = []
    for (name, probabilities), size in itertools.product(DESIGNS.items(), SIZES):
        tables = [
            study(sim.bbm(SIZES[size], *probabilities, [alpha, 0]), MODEL_I) for alpha in (0.4, 0.8)
        ]
        tables.append(study(sim.mt(SIZES[size], *probabilities), cr.Mt))
        rows.append([name, size, *(coverage(table, 93.5, 96.5) for table in tables)])
    return markdown(["Design", "N of A", "Model I, alpha 0.4", "Model I, alpha 0.8", "Mt"], rows)


def coverage_model_two():
    designs = DESIGNS | {"p2 = 0.3, 0.8": (0.6, [0.3, 0.8]), "p2 = 0.5, 0.7": (0.6, [0.5, 0.7])}
    designs |= {"P1, four strata (total)": DESIGNS["P1"]}
    rows = []
    for (name, probabilities), size in itertools.product(designs.items(), SIZES):
        several = "four" in name
        row, sizes = [name, size], list(SIZES[size].values()) * (1 + several)
        for alpha in (0.4, 0.8):
            table = study(sim.bbm(sizes, *probabilities, alpha), MODEL_II, 4000)
            unbounded = table["n_unbounded"].iloc[-1] / table["nrep"].iloc[-1]
            row += [coverage(table.tail(1) if several else table, 93, 100), f"{unbounded:.0%}"]
        rows.append(row)
    return markdown(
        ["Design", "N of A", "Alpha 0.4", "No upper limit", "Alpha 0.8", "No upper limit"], rows
    )


def coverage_surveys():
    cases = {
        "Independent": (0.0, 1.0),
        "Men dependent, alpha 0.3": (0.3, 1.0),
        "Independent; linkage error": (0.0, 0.95),
        "Men dependent; linkage error": (0.3, 0.95),
    }
    found = Parallel(-1)(delayed(survey_coverage)(*case, 1000) for case in cases.values())
    names = ["pes", "Petersen", "BBM"]
    rows = [
        [case, *(f"{100 * own[name]:.1f}" if name in own else "" for name in names)]
        for case, own in zip(cases, found, strict=True)
    ]
    return markdown(["Population", *names], rows)


def coverage_clustered():
    found = Parallel(-1)(delayed(clustered_coverage)(name, 1000) for name in CLUSTERED)
    rows = [
        [f"`{name}`", *(100 * own).round(1)] for name, own in zip(CLUSTERED, found, strict=True)
    ]
    return markdown(["Model", "Coverage", "Rejected"], rows)


def coverage_unclustered():
    cases = list(itertools.product(UNCLUSTERED, (0.5, 0.8)))
    found = Parallel(-1)(delayed(unclustered_coverage)(*case, 1000) for case in cases)
    percent = (100 * np.reshape(found, (-1, 2))).round(1)
    rows = [[name, *own] for name, own in zip(UNCLUSTERED, percent, strict=True)]
    return markdown(["Sample", "Lists cover 50%", "Lists cover 80%"], rows)


def level_of_fit():
    models = [(cr.LogLinear, {}), (cr.Huggins, {}), (cr.SampleCoverage, {"method": "independent"})]
    found = Parallel(-1)(
        delayed(rejection_rate)(name, model, 1000, **fit)
        for name in SPARSE_TABLES
        for model, fit in models
    )
    percent = (100 * np.reshape(found, (-1, len(models)))).round(1)
    rows = [[name, *own] for name, own in zip(SPARSE_TABLES, percent, strict=True)]
    return markdown(["Table", "LogLinear", "Huggins", "SampleCoverage"], rows)


def coverage_selection():
    cases = [(3, pairs, 500, 500) for pairs in range(4)]
    cases += [(4, pairs, 200, 120) for pairs in (0, 1, 2, 6)]
    # With five lists the bootstrap chooses among the leading models only.
    cases += [(5, pairs, 200, 120) for pairs in (2, 10)]
    found = Parallel(-1)(delayed(selection_coverage)(*case) for case in cases)
    rows = [[*case[:3], *(100 * own).round(1)] for case, own in zip(cases, found, strict=True)]
    return markdown(
        ["Lists", "Pairs interacting", "Draws", "`summary`", "`best`", "`average`"], rows
    )


def coverage_candidates():
    found = Parallel(-1)(delayed(coverage_by_candidates)(pairs, 100, 120) for pairs in (2, 10))
    rows = [
        [pairs, *(100 * covered).round(1), *(f"{x:,.0f}" for x in width)]
        for pairs, (covered, width) in zip((2, 10), found, strict=True)
    ]
    header = ["Coverage, 113 models", "All", "Median width, 113 models", "All"]
    return markdown(["Pairs interacting", *header], rows)


def coverage_frequencies():
    rows = []
    for size, probability in [(25, 0.3), (25, 0.7), (100, 0.6), (300, 0.3), (3000, 0.3)]:
        tables = [study(sim.mt(size, *[probability] * 3), x) for x in (cr.Chao, cr.SampleCoverage)]
        rows.append([size, probability, *(f"{100 * x['coverage'].iloc[-1]:.1f}" for x in tables)])
    return markdown(["N", "Probability", "Chao", "Sample coverage"], rows)


def local_search():
    found = Parallel(-1)(delayed(local_search_finds_the_best)(seed) for seed in range(100))
    return f"It finds the exact best in {sum(found)} of 100."


def coverage_tbm():
    cases = list(itertools.product(TBM_DESIGNS, [[300] * 2, [3000] * 2]))
    found = Parallel(-1)(delayed(tbm_coverage)(*case, 500) for case in cases)
    rows = [
        [name, sizes[0], *(100 * own).round(1)]
        for (name, sizes), own in zip(cases, found, strict=True)
    ]
    return markdown(["Design", "N of each stratum", "A stratum", "The total of two"], rows)


def coverage_register():
    found = Parallel(-1)(delayed(register_coverage)(*model, 2000, 500) for model in REGISTER_MODELS)
    rows = [
        [family, inflation or "", f"{100 * own:.1f}"]
        for (family, inflation), own in zip(REGISTER_MODELS, found, strict=True)
    ]
    return markdown(["Family", "Inflation", "Coverage"], rows)


def dependence_test():
    alphas = [0, 0.1, 0.2, 0.4]
    cases = [
        ("Model I, P1", 0.8, [1, 0], {"independent": 1}),
        ("Model I, P1, either direction", 0.8, [1, 0], {"independent": 1, "direction": "either"}),
        ("Model I, four strata", 0.8, [1, 0, 1, 1], {"independent": 1}),
        ("Model II, p2 = 0.3, 0.8", [0.3, 0.8], [1, 1], {"dependence": "common"}),
        ("Model II, P1 (not identified)", 0.8, [1, 1], {"dependence": "common"}),
        ("Model II, P1, six strata (not identified)", 0.8, [1] * 6, {"dependence": "common"}),
    ]
    rows = []
    for (name, p2, dependent, options), size in itertools.product(cases, SIZES):
        sizes = np.resize(list(SIZES[size].values()), len(dependent))
        scenarios = [sim.bbm(sizes, 0.6, p2, alpha * np.array(dependent)) for alpha in alphas]
        powers = [
            cr.planning.dependence_power(scenario, nrep=DRAWS, **options).power
            for scenario in scenarios
        ]
        rows.append([name, size, *(f"{100 * power:.1f}" for power in powers)])
    return markdown(
        ["Design", "N of A", "Size (alpha 0)", *(f"Alpha {alpha}" for alpha in alphas[1:])], rows
    )


def coverage_adjusted():
    phis, rows = [0.5, 0.8, 1, 1.25, 1.5, 2], []
    for p1, marginal in MTB_DESIGNS:
        row = [f"{p1}, {marginal}"]
        for phi in phis:
            if max(phi, 1) * marginal > 1 - p1 + phi * p1:
                row.append("impossible")
            else:
                found = study(mtb_scenario(p1, marginal, phi), cr.Mtb).iloc[0]
                row.append(f"{100 * found['coverage']:.0f} ({found['mean']:.0f})")
        rows.append(row)
    return markdown(["p1, probability of list 2", *(f"phi {phi}" for phi in phis)], rows)


def coverage_derived():
    rows = [
        [f"`get_ratio`, {name}", f"{100 * ratio_coverage(name, 2000):.1f}"]
        for name in RATIO_DESIGNS
    ]
    for name in ("imputed", "relinked"):
        found = " / ".join(f"{100 * share:.1f}" for share in pooled_coverage(name, 2000))
        rows.append([f"`pool`, five {name} tables (a stratum / the total)", found])
    return markdown(["Interval", "Coverage"], rows)


def _row_of_quantities(name):
    found = inventories.outcomes(name, inventories.SETTINGS[name].studies, 2026)
    covered, warned = 100 * np.nanmean(found, axis=0).T
    refused = 100 * np.isnan(found[:, -1, 0]).mean()
    cells = [*map("{:.1f}".format, covered), f"{warned[-1]:.0f}", f"{refused:.0f}"]
    return [name, len(found), *cells]


def coverage_quantities():
    rows = joblib.Parallel(-1)(map(joblib.delayed(_row_of_quantities), inventories.SETTINGS))
    header = ["Fit", "Studies", *inventories.QUANTITIES, "Trend warned", "Trend refused"]
    return markdown(header, rows)


def coverage_multiplier():
    wilson, t = 100 * inventories.multiplier_coverage(3000, 2026)
    return markdown(
        ["Wilson's limits, inverted", "The t interval"], [[f"{wilson:.1f}", f"{t:.1f}"]]
    )


def run_the_longest_tests():
    command = [sys.executable, "-m", "pytest", "-q", "-n", "auto", "-m", "simulation or grid"]
    return subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}).returncode


SECTIONS = [
    coverage_at_random,
    coverage_model_one,
    coverage_model_two,
    coverage_regressions,
    coverage_areas,
    coverage_unusual_areas,
    level_of_areas,
    coverage_derived,
    coverage_quantities,
    coverage_multiplier,
    coverage_surveys,
    coverage_clustered,
    coverage_unclustered,
    level_of_fit,
    coverage_selection,
    coverage_candidates,
    local_search,
    coverage_tbm,
    coverage_register,
    coverage_frequencies,
    coverage_incomplete,
    dependence_test,
    coverage_adjusted,
]

if __name__ == "__main__":
    # The tables count what these warn of.
    warnings.simplefilter("ignore", cr.IdentifiabilityWarning)
    warnings.simplefilter("ignore", cr.AssumptionWarning)
    wanted = sys.argv[1:]
    regenerate("validation.md", SECTIONS, wanted)
    if not wanted or "tests" in wanted:
        sys.exit(run_the_longest_tests())
