"""Regenerate docs/validation.md: python -m tests.benchmarks.validation [section ...]

The figures marked as printed are typed from the papers that the page cites.
"""

import itertools
import sys
import warnings

import joblib
import numpy as np
from joblib import Parallel, delayed

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.simulation import Estimator
from tests import inventories
from tests.benchmarks.areas import coverage_areas, coverage_unusual_areas, level_of_areas
from tests.benchmarks.incomplete import coverage_incomplete
from tests.benchmarks.pages import markdown, regenerate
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
# Chatterjee and Bhuyan's (p1, p2), and their two pairs of sizes.
DESIGNS = {
    "P1": (0.6, 0.8),
    "P2": (0.6, 0.7),
    "P3": (0.8, 0.55),
    "P4": (0.8, 0.7),
    "P5": (0.5, 0.75),
    "P6": (0.5, 0.6),
}
SIZES = {240: {"A": 240, "B": 200}, 1200: {"A": 1200, "B": 1000}}
MODEL_I, MODEL_II = Estimator(cr.BBM, independent="B"), Estimator(cr.BBM, dependence="common")
# Chatterjee and Mukherjee's (p1, marginal probability of list 2).
MTB_DESIGNS = [(0.5, 0.65), (0.6, 0.7), (0.8, 0.7), (0.7, 0.55)]


def study(scenario, estimator, draws=DRAWS):
    return sim.study({"": scenario}, {"": estimator}, draws, rng=2026, progress=False)


def mtb_scenario(p1, marginal, phi):
    return sim.mtb(500, p1, marginal / (1 - p1 + phi * p1), phi)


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


def simulation_model_one():
    # At alpha 0.4: the moment estimate's mean and RRMSE and Nour's mean (the first paper's
    # Table 2), and the RRMSE of the MLE (the second's Tables 2 and 3).
    printed = {
        240: [
            (241, 0.084, 202, 0.0632),
            (241, 0.088, 201, 0.0647),
            (240, 0.058, 219, 0.0608),
            (241, 0.054, 221, 0.0495),
            (241, 0.106, 191, 0.0701),
            (242, 0.115, 187, 0.0754),
        ],
        1200: [
            (1201, 0.037, 1010, 0.0153),
            (1202, 0.039, 1004, 0.0138),
            (1201, 0.026, 1096, 0.0144),
            (1201, 0.024, 1104, 0.0089),
            (1201, 0.047, 957, 0.0098),
            (1202, 0.050, 934, 0.0195),
        ],
    }
    estimators = [
        Estimator(cr.BBM, independent="B", fit={"method": method}, interval=False)
        for method in ("mme", "mle")
    ]
    rows = []
    for size in SIZES:
        for (name, probabilities), theirs in zip(DESIGNS.items(), printed[size], strict=True):
            scenario = sim.bbm(SIZES[size], *probabilities, [0.4, 0])
            moments, likelihood, nour = (
                study(scenario, e, 10**6).iloc[0]
                for e in (*estimators, Estimator(cr.Nour, interval=False))
            )
            ours = (
                f"{moments['mean']:.1f}",
                f"{moments['rrmse']:.3f}",
                f"{nour['mean']:.1f}",
                f"{likelihood['rrmse']:.3f}",
            )
            rows.append([name, size, *(f"{a} ({b})" for a, b in zip(ours, theirs, strict=True))])
    return markdown(
        ["Design", "N of A", "Moments: mean", "Moments: RRMSE", "Nour: mean", "MLE: RRMSE"], rows
    )


def simulation_model_two():
    printed = [
        (0.0097, 1004),
        (0.0111, 1007),
        (0.0069, 1099),
        (0.0063, 1102),
        (0.0121, 952),
        (0.0139, 943),
    ]
    rows = []
    for (name, probabilities), (rrmse, nour) in zip(DESIGNS.items(), printed, strict=True):
        scenario = sim.bbm(SIZES[1200], *probabilities, 0.4)
        ours, nours = (
            study(scenario, e, 10**5).iloc[0]
            for e in (
                Estimator(cr.BBM, dependence="common", interval=False),
                Estimator(cr.Nour, interval=False),
            )
        )
        rows.append(
            [
                name,
                f"{ours['n_infinite'] / ours['nrep']:.0%}",
                f"{ours['rrmse']:.0f} ({rrmse})",
                f"{nours['mean']:.0f} ({nour})",
            ]
        )
    return markdown(["Design", "MLE: infinite", "MLE: RRMSE of the rest", "Nour: mean"], rows)


def simulation_known_ratio():
    printed = [
        (0.0111, 0.0131),
        (0.0151, 0.0166),
        (0.0103, 0.0133),
        (0.0074, 0.0099),
        (0.0101, 0.0184),
        (0.0116, 0.0248),
    ]
    estimators = [
        Estimator(model, independent="B", ratio=SIZES[1200], interval=False)
        for model in (cr.BBM, cr.Wolter)
    ]
    rows = []
    for (name, probabilities), theirs in zip(DESIGNS.items(), printed, strict=True):
        ours = [
            study(sim.bbm(SIZES[1200], *probabilities, [0.4, 0]), e, 10**5)["rrmse"][0]
            for e in estimators
        ]
        rows.append([name, *(f"{a:.4f} ({b})" for a, b in zip(ours, theirs, strict=True))])
    return markdown(["Design", "MLE: RRMSE", "Wolter's model 2: RRMSE"], rows)


def simulation_adjusted():
    # Tables 3 and 4: the means of Petersen's estimate, and of the adjusted at each k.
    printed = [
        (450, 486, 461, 449),
        (460, 513, 488, 476),
        (480, 539, 515, 504),
        (469, 499, 476, 466),
        (563, 533, 505, 492),
        (550, 562, 534, 521),
        (526, 574, 548, 535),
        (538, 536, 510, 499),
    ]
    ks = (0.75, 1.25, 1.75)
    estimators = [
        Estimator(cr.Petersen, interval=False),
        *(Estimator(cr.Mtb, fit={"k": k}, interval=False) for k in ks),
    ]
    rows = []
    for (phi, design), theirs in zip(
        itertools.product([1.25, 0.8], MTB_DESIGNS), printed, strict=True
    ):
        ours = [study(mtb_scenario(*design, phi), e, 10**5)["mean"][0] for e in estimators]
        rows.append(
            [
                phi,
                f"{design[0]}, {design[1]}",
                *(f"{a:.0f} ({b})" for a, b in zip(ours, theirs, strict=True)),
            ]
        )
    return markdown(
        ["phi", "p1, probability of list 2", "Petersen", *(f"k = {k}" for k in ks)], rows
    )


def simulation_mingoti():
    printed = {
        (250, 25, 25): (176.1, 87.5, 89.0, 178.9),
        (250, 100, 100): (24.8, 23.9, 23.7, 59.7),
        (500, 50, 100): (185.2, 143.2, 140.9, 180.2),
        (500, 100, 200): (11.6, 11.6, 11.6, 89.5),
        (1000, 400, 400): (49.4, 49.0, 48.9, 239.9),
    }
    rows = []
    for design, theirs in printed.items():
        ours = cr.dependence.hypergeometric_errors(*design)["rmse"]
        rows.append([*design, *(f"{a:.1f} ({b})" for a, b in zip(ours, theirs, strict=True))])
    return markdown(["N", "n1", "n2", *ours.index], rows)


def real_data():
    deaths, voles, encephalitis = (
        cr.tabulate("~ stratum", load())
        for load in (cr.datasets.child_deaths, cr.datasets.meadow_voles, cr.datasets.encephalitis)
    )
    ratio, common, female = (
        {"Male": 1.147, "Female": 1},
        {"dependence": "common"},
        {"independent": "Female"},
    )
    taiwan = crf.petersen("~ year + sex", cr.datasets.taiwan_drug_users()).fit()
    malawi = cr.Mtb(cr.Table([192, 1645], [132, 315], [24, 805], ["Lilongwe", "other urban"]))
    cases = [
        ("Child deaths", "Model I", cr.BBM(deaths, **female).fit(), "276, 268", ""),
        ("Child deaths", "Model II", cr.BBM(deaths, **common).fit(), "262, 250", "a"),
        (
            "Encephalitis",
            "Model I, children independent",
            cr.BBM(encephalitis, independent="Children").fit(),
            "660, 197",
            "b",
        ),
        (
            "Encephalitis",
            "Model I, adults independent",
            cr.BBM(encephalitis, independent="Adult").fit(),
            "",
            "b",
        ),
        (
            "Encephalitis",
            "Model I, moments",
            cr.BBM(encephalitis, independent="Children").fit("mme"),
            "574, 156",
            "c",
        ),
        ("Encephalitis", "Model II", cr.BBM(encephalitis, **common).fit(), "739, 213", "a"),
        ("Voles", "Model I, moments", cr.BBM(voles, **female).fit("mme"), "73, 82", "c"),
        ("Voles", "Model II", cr.BBM(voles, **common).fit(), "75, 85", "a"),
        ("Voles", "Nour", cr.Nour(voles).fit(), "74, 86", ""),
        ("Voles", "Wolter's model 1", cr.Wolter(voles, ratio=ratio, **common).fit(), "74, 85", "d"),
        ("Voles", "Wolter's model 2", cr.Wolter(voles, ratio=ratio, **female).fit(), "73, 84", "d"),
        ("Malawi", "Mtb, adjusted", malawi.fit(), "378, 3428", "e"),
        ("Malawi", "Mtb, Bayes", malawi.fit("bayes", phi_range=(0.1, 2)), "372, 3205", "e, f"),
        ("Victoria", "Mtb, adjusted", cr.Mtb([19, 234, 231]).fit(), "584", "g"),
        ("Taiwan", "Petersen", taiwan, "2591, 22891, 5634, 18806", ""),
        (
            "Taiwan",
            "Shared population",
            crf.shared_population("~ stratum", cr.datasets.taiwan_shared()).fit(),
            "219, 8261",
            "",
        ),
        (
            "Porto Alegre",
            "Mingoti",
            crf.mingoti("~ 1", cr.datasets.porto_alegre()).fit(),
            "285",
            "",
        ),
    ]
    rows = []
    for data, name, results, printed, note in cases:
        sizes = results.population["estimate"].iloc[: len(results.model.table.strata)]
        ours = ", ".join(
            f"{label} {size:.1f}".removeprefix("Total ") for label, size in sizes.items()
        )
        rows.append([data, name, ours, printed, note])
    return markdown(["Data", "Fit", "Ours", "Printed", "Note"], rows)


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
    simulation_model_one,
    simulation_model_two,
    simulation_known_ratio,
    simulation_adjusted,
    simulation_mingoti,
    real_data,
]

if __name__ == "__main__":
    # The tables count what these warn of.
    warnings.simplefilter("ignore", cr.IdentifiabilityWarning)
    warnings.simplefilter("ignore", cr.AssumptionWarning)
    regenerate("validation.md", SECTIONS, sys.argv[1:])
