"""Chatterjee and Mukherjee, On the Population Size Estimation from Dual-record System."""

import itertools

import numpy as np

import capturerecap as cr
from capturerecap.simulation import Estimator
from tests.benchmarks.pages import markdown
from tests.benchmarks.papers import common
from tests.benchmarks.papers.common import beside

DRAWS = 20_000
BAYES_DRAWS = 1000
#: Table 2: (p1, the marginal probability of list 2, phi).
POPULATIONS = {
    f"P{number}": (*design, phi)
    for number, (phi, design) in enumerate(itertools.product([1.25, 0.8], common.MTB_DESIGNS), 1)
}
SCENARIOS = {name: common.mtb_scenario(*design) for name, design in POPULATIONS.items()}
#: The paper prints no counts. These give its Petersen estimates and its shares recaptured.
COUNTS = {"Lilongwe": (192, 132, 24), "Other urban": (1645, 315, 805), "Victoria": (19, 234, 231)}
# Section 5.3: N and phi.
EXAMPLES = {
    ("Lilongwe", "Petersen"): (365, ""),
    ("Lilongwe", "Nour"): (378, ""),
    ("Lilongwe", "Adjusted"): (378, "1.33"),
    ("Lilongwe", "Bayes"): (372, "1.19"),
    ("Other urban", "Petersen"): (2920, ""),
    ("Other urban", "Nour"): (3046, ""),
    ("Other urban", "Adjusted"): (3428, "1.53"),
    ("Other urban", "Bayes"): (3205, "1.30"),
    ("Victoria", "Petersen"): (3329, ""),
    ("Victoria", "Adjusted"): (584, "0.09"),
    ("Victoria", "Bayes"): (596, "0.11"),
}


def fitted(place, method):
    table = cr.Table(*COUNTS[place])
    phi_range = (0.01 if place == "Victoria" else 0.1, 2)
    fits = {
        "Petersen": lambda: cr.Petersen(table).fit(),
        "Nour": lambda: cr.Nour(table).fit(),
        "Adjusted": lambda: cr.Mtb(table).fit(),
        "Bayes": lambda: cr.Mtb(table).fit("bayes", phi_range=phi_range),
    }
    return fits[method]()


def examples():
    rows = []
    for (place, method), (size, phi) in EXAMPLES.items():
        results = fitted(place, method)
        total = results.population.iloc[-1]
        cells = [
            beside(total["estimate"], size, 1),
            beside(results.params.filter(like="phi"), phi, 2),
        ]
        rows.append([place, method, *cells, beside(total[["lower", "upper"]], "")])
    return markdown(["Place", "Fit", "N", "Phi", "Our limits"], rows)


def theorem_1():
    designs = [(0.5, 0.65, phi) for phi in (0.8, 1, 1.25, 2)]
    scenarios = {design: common.mtb_scenario(*design) for design in designs}
    found = common.study(scenarios, {"": Estimator(cr.Petersen, interval=False)}, 50 * DRAWS)
    rows = []
    for design in designs:
        p1, marginal, phi = design
        p = marginal / (1 - p1 + phi * p1)
        ours = cr.dependence.petersen_moments(500, p1, p, phi)
        variance = 500 * (1 - p1) * (1 - phi * p) / (phi * p1 * phi * p)
        simulated = found[design, "", "Total"]
        figures = [ours.bias, simulated["mean"] - 500, variance, ours.variance]
        rows.append([phi, *(f"{x:.1f}" for x in [*figures, simulated["std_dev"] ** 2])])
    header = ["Bias, by the theorem", "Simulated", "Variance, by the theorem", "By ours"]
    return markdown(["Phi", *header, "Simulated"], rows)


def growth_of_error():
    sizes = range(100, 1001, 100)
    estimators = {
        "Default k": Estimator(cr.Mtb, interval=False),
        "k = 1.25": Estimator(cr.Mtb, fit={"k": 1.25}, interval=False),
        "Petersen": Estimator(cr.Petersen, interval=False),
    }
    rows = []
    for name, population in {"S1": "P2", "S2": "P4", "S3": "P6", "S4": "P8"}.items():
        scenarios = {size: common.mtb_scenario(*POPULATIONS[population], size) for size in sizes}
        found = common.study(scenarios, estimators, DRAWS)
        errors = [[found[size, x, "Total"]["std_dev"] for x in estimators] for size in sizes]
        powers = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
        rows.append([name, *(f"{power:.2f}" for power in powers)])
    return markdown(["Population", *estimators], rows)


def _rows(found, estimators):
    """Yield the columns that all of Tables 3 and 4 have, with our row and the printed one."""
    for _, theirs in common.printed("profile_likelihood").iterrows():
        if theirs["estimator"] in estimators:
            ours = found[theirs["design"], theirs["estimator"], "Total"]
            cells = [
                beside(ours["mean"], theirs["mean"]),
                beside(ours["std_dev"], theirs["std_dev"], 1),
                beside(500 * ours["rrmse"], theirs["rmse"], 1),
            ]
            yield [theirs["design"], *cells], ours, theirs


def tables_3_and_4():
    estimators = {"Petersen": cr.Petersen}
    estimators |= {f"k = {k}": Estimator(cr.Mtb, fit={"k": k}) for k in (0.75, 1.25, 1.75)}
    found = common.study(SCENARIOS, estimators, DRAWS, quantiles=[0.025, 0.975])
    rows = []
    for cells, ours, theirs in _rows(found, estimators):
        limits = [ours["quantile_0.025"], ours["quantile_0.975"]]
        quantiles = beside(limits, f"{theirs['low']} to {theirs['high']}")
        rows.append([theirs["estimator"], *cells, quantiles, f"{100 * ours['coverage']:.0f}"])
    header = ["Population", "Mean", "SD", "RMSE", "Quantiles", "Our interval covers"]
    return markdown(["Estimator", *header], rows)


def tables_3_and_4_bayes():
    estimators = {"Bayes": Estimator(cr.Mtb, fit={"method": "bayes", "phi_range": (0.5, 2)})}
    found = common.study(SCENARIOS, estimators, BAYES_DRAWS)
    rows = []
    for cells, ours, theirs in _rows(found, estimators):
        length = beside(ours["length"], int(theirs["high"]) - int(theirs["low"]))
        apart = f"{ours['mean'] / int(theirs['mean']) - 1:+.0%}"
        rows.append([*cells, length, apart, f"{100 * ours['coverage']:.0f}"])
    header = ["Mean", "SD", "RMSE", "Length", "Our mean over theirs", "Our interval covers"]
    return markdown(["Population", *header], rows)


QUICK = [examples]
SIMULATED = [theorem_1, growth_of_error, tables_3_and_4, tables_3_and_4_bayes]
