"""Chatterjee and Bhuyan, A New Capture-Recapture Model in Dual-record System."""

import functools

import numpy as np

import capturerecap as cr
from capturerecap.simulation import Estimator
from tests.benchmarks.pages import markdown
from tests.benchmarks.papers import common
from tests.benchmarks.papers.common import beside

DRAWS = 100_000
QUANTILES = ["quantile_0.025", "quantile_0.975"]
NOUR = Estimator(cr.Nour, interval=False)
#: The paper prints no sex ratio. This one gives its estimates by Wolter's models.
VOLES_RATIO = {"Male": 1.147, "Female": 1}
# Table 5. For the dependent stratum and then the other: N, its error and its limits. Then alpha.
TABLE_5 = {
    ("Encephalitis", "Moments"): [(574, "97.64", 442, 825), (156, "25.99", 115, 218), "0.190"],
    ("Encephalitis", "Model I"): [(576, "98.09", 442, 817), (157, "26.01", 116, 218), "0.091"],
    ("Encephalitis", "Model II"): [(657, "14.16", 619, 673), (214, "13.11", 178, 231), "0.023"],
    ("Child deaths", "Moments"): [(268, "48.12", 206, 391), (275, "45.65", 215, 390), "0.069"],
    ("Child deaths", "Model I"): [(269, "46.47", 211, 330), (275, "45.65", 215, 390), "0.070"],
    ("Child deaths", "Model II"): [(250, "10.21", 233, 270), (262, "10.84", 243, 282), "0.006"],
    ("Voles", "Moments"): [(82, "6.85", 70, 97), (73, "1.30", 70, 76), "0.104"],
    ("Voles", "Model I"): [(83, "5.71", 75, 97), (73, "1.30", 70, 76), "0.092"],
    ("Voles", "Model II"): [(85, "16.22", 76, 137), (75, "10.79", 70, 110), "0.108"],
    ("Voles", "Nour"): [(86, "4.26", 77, 93), (74, "1.97", 70, 78), ""],
    ("Voles", "Wolter 1"): [(85, "18.20", 78, 111), (74, "15.83", 68, 96), ""],
    ("Voles", "Wolter 2"): [(84, "1.49", 81, 87), (73, "1.30", 70, 76), ""],
}
#: Each data set, with its dependent stratum and its independent one.
DATA = {
    "Encephalitis": (cr.datasets.encephalitis, "Adult", "Children"),
    "Child deaths": (cr.datasets.child_deaths, "Male", "Female"),
    "Voles": (cr.datasets.meadow_voles, "Male", "Female"),
}


def fitted(data, method):
    dataset, _, independent = DATA[data]
    table = common.stratified(dataset)
    fits = {
        "Moments": lambda: cr.BBM(table, independent=independent).fit("mme"),
        "Model I": lambda: cr.BBM(table, independent=independent).fit(),
        "Model II": lambda: cr.BBM(table, dependence="common").fit(),
        "Nour": lambda: cr.Nour(table).fit(),
        "Wolter 1": lambda: cr.Wolter(table, ratio=VOLES_RATIO, dependence="common").fit(),
        "Wolter 2": lambda: cr.Wolter(table, ratio=VOLES_RATIO, independent=independent).fit(),
    }
    return fits[method]()


def table_5():
    rows = []
    for (data, method), (*theirs, alpha) in TABLE_5.items():
        results = fitted(data, method)
        replicates = results.bootstrap(common.REPLICATES, rng=common.SEED)
        percentile = replicates.get_population(method="percentile")
        alphas = [beside(results.params.filter(like="alpha"), alpha, 3), ""]
        for stratum, own, own_alpha in zip(DATA[data][1:], theirs, alphas, strict=True):
            size, error, low, high = own
            ours = percentile.loc[stratum]
            rows.append(
                [
                    *(data, method, stratum),
                    beside(ours["estimate"], size, 1),
                    common.bootstrap_error(ours, error),
                    beside(ours[["lower", "upper"]], f"{low} to {high}"),
                    own_alpha,
                    beside(results.population.loc[stratum, ["lower", "upper"]], ""),
                ]
            )
    header = ["N", "Bootstrap error", "Percentile limits", "Alpha", "Our default limits"]
    return markdown(["Data", "Fit", "Stratum", *header], rows)


@functools.cache
def model_one(draws=DRAWS):
    estimators = {
        name: Estimator(cr.BBM, independent="B", fit={"method": name.lower()}, interval=False)
        for name in ("MME", "MLE")
    }
    return common.study(
        common.bbm_scenarios("I"),
        estimators | {"Nour": NOUR},
        draws,
        parameters="alpha[A]",
        quantiles=[0.025, 0.975],
    )


@functools.cache
def model_two():
    estimators = {"MLE": Estimator(cr.BBM, dependence="common", interval=False), "Nour": NOUR}
    return common.study(
        common.bbm_scenarios("II"),
        estimators,
        DRAWS // 5,
        parameters="alpha",
        quantiles=[0.025, 0.5, 0.975],
    )


def theorem_1():
    rows = []
    for design, (p1, p2) in common.DESIGNS.items():
        simulated = model_one()[(design, 1200, 0.4), "MME", "A"]
        ours = cr.dependence.model_one_moments(1200, 1000, p1, p2)
        variance = 1200 * (1 - p1) + 1.2 * (1 - p1) * p2 * (1 + p1) / (p1 * p2) ** 2
        figures = [ours.mean, simulated["mean"], np.sqrt(variance), np.sqrt(ours.variance)]
        rows.append([design, *(f"{x:.1f}" for x in [*figures, simulated["std_dev"]])])
    header = ["Mean, by the theorem", "Simulated", "SD, by the theorem", "By ours", "Simulated"]
    return markdown(["Design", *header], rows)


def _cells(ours, theirs):
    return [
        beside(ours["mean"], theirs["mean"]),
        beside(ours["rrmse"], theirs["rrmse"], 3),
        beside(ours[QUANTILES].astype(float), f"{theirs['low']} to {theirs['high']}"),
    ]


def _table_2(estimator):
    rows = []
    for key, theirs in common.printed_for_bbm("new_model", 2).items():
        if key[1] == estimator:
            ours = model_one()[key]
            alpha = [beside(ours["mean_alpha[A]"], theirs["mean_alpha"], 3)]
            rows.append([*key[0], *_cells(ours, theirs), *alpha * (estimator != "Nour")])
    header = ["Design", "N", "Alpha", "Mean", "RRMSE", "Quantiles", "Mean alpha"]
    return markdown(header[: len(rows[0])], rows)


def table_2_moments():
    return _table_2("MME")


def table_2_likelihood():
    return _table_2("MLE")


def table_2_nour():
    return _table_2("Nour")


def table_3_likelihood():
    theirs = common.printed_for_bbm("new_model", 3)
    rows = []
    for scenario in common.bbm_scenarios("II"):
        ours = model_two()[scenario, "MLE", "A"]
        row = [*scenario, f"{ours['n_infinite'] / ours['nrep']:.0%}"]
        for stratum in "AB":
            key = (scenario, "MLE", stratum)
            median = beside(model_two()[key]["quantile_0.5"], theirs[key]["mean"])
            row += [median, _cells(model_two()[key], theirs[key])[-1]]
        rows.append([*row, beside(ours["mean_alpha"], theirs[key]["mean_alpha"], 3)])
    header = ["Infinite", "A: median", "A: quantiles", "B: median", "B: quantiles", "Mean alpha"]
    return markdown(["Design", "N of A", "Alpha", *header], rows)


def table_3_nour():
    theirs = common.printed_for_bbm("new_model", 3)
    rows = []
    for scenario in common.bbm_scenarios("II"):
        keys = [(scenario, "Nour", stratum) for stratum in "AB"]
        rows.append(
            [*scenario, *(x for key in keys for x in _cells(model_two()[key], theirs[key]))]
        )
    header = [f"{stratum}: {name}" for stratum in "AB" for name in ("mean", "RRMSE", "quantiles")]
    return markdown(["Design", "N of A", "Alpha", *header], rows)


QUICK = [table_5]
SIMULATED = [
    theorem_1,
    table_2_moments,
    table_2_likelihood,
    table_2_nour,
    table_3_likelihood,
    table_3_nour,
]
