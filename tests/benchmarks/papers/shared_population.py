"""Chao, Pan and Chiang (2008), The Petersen-Lincoln Estimator and its Extension to Estimate the
Size of a Shared Population."""

import numpy as np

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.simulation import Estimator
from tests.benchmarks.pages import markdown
from tests.benchmarks.papers import common
from tests.benchmarks.papers.common import beside

DRAWS = 20_000
# Table 6: the estimate, its error and its limits, by Petersen and then by Chapman.
TABLE_6 = {
    (1999, "Male"): [(22891, 3018, 17820, 29760), (22468, 3018, 17410, 29350)],
    (1999, "Female"): [(2591, 653, 1640, 4280), (2372, 653, 1450, 4110)],
    (1999, "Both"): [(25568, 3099, 20290, 32530), (25172, 3099, 19910, 32160)],
    (2000, "Male"): [(18806, 2234, 15000, 23820), (18527, 2234, 14730, 23550)],
    (2000, "Female"): [(5634, 1641, 3290, 9960), (4902, 1641, 2670, 9430)],
    (2000, "Both"): [(23623, 2691, 19000, 29620), (23302, 2691, 18690, 29310)],
    ("Shared", "Male"): [(10874, 6156, 4010, 30880), (8261, 3514, 3810, 18560)],
    ("Shared", "Female"): [(399, 379, 105, 1995), (219, 108, 100, 573)],
    ("Shared", "Both"): [(10320, 5044, 4290, 25830), (8348, 3268, 4080, 17670)],
}


def fitted(population, sex, method):
    if population == "Shared":
        data = cr.datasets.taiwan_shared().rename(columns={"stratum": "sex"})
    else:
        data = cr.datasets.taiwan_drug_users().query("year == @population")
    if sex != "Both":
        data = data[data["sex"] == sex]
    if population == "Shared":
        return crf.shared_population("~ 1", data).fit(method)
    return getattr(crf, method)("~ 1", data).fit()


def table_6():
    rows = []
    for column, method in enumerate(["petersen", "chapman"]):
        for (population, sex), theirs in TABLE_6.items():
            size, error, low, high = theirs[column]
            results = fitted(population, sex, method)
            ours = results.get_population(method="log").iloc[-1]
            rows.append(
                [
                    *(method.capitalize(), population, sex),
                    beside(ours["estimate"], size),
                    beside(ours["std_err"], error),
                    beside(ours[["lower", "upper"]], f"{low} to {high}"),
                    beside(results.population.iloc[-1][["lower", "upper"]], ""),
                ]
            )
    header = ["N", "Error", "Log limits", "Our default limits"]
    return markdown(["Estimator", "Population", "Sex", *header], rows)


def correlation_bias():
    def probabilities(*kinds):
        return np.repeat(kinds, 3000 // len(kinds), axis=0)

    table_4 = probabilities((1 / 2, 1 / 2), (1 / 3, 1 / 4))
    first_only = probabilities((0.7, 0.4), (0.1, 0.4))
    cases = {
        f"Behavioural response, p = 0.3, phi = {phi}": (
            sim.mtb(3000, 0.3, 0.3, phi),
            cr.dependence.behavioral_covariation(0.3, phi),
        )
        for phi in (0.5, 2)
    }
    for name, each in {"Table 4": table_4, "Only the first list is uneven": first_only}.items():
        cases[name] = (sim.heterogeneous(each), cr.dependence.heterogeneous_covariation(*each.T))
    scenarios = {name: scenario for name, (scenario, _) in cases.items()}
    found = common.study(scenarios, {"": Estimator(cr.Petersen, interval=False)}, DRAWS)
    rows = []
    for name, (_, covariation) in cases.items():
        bias = cr.dependence.correlation_bias(covariation, N=3000)
        simulated = found[name, "", "Total"]["mean"] - 3000
        rows.append([name, common.number(covariation, 3), *map(common.number, (bias, simulated))])
    return markdown(["Population of 3,000", "Covariation", "Bias, by (2.3)", "Simulated"], rows)


def coverage_of_shared():
    # Each population has the size of Chapman's estimate, and lists of the sizes observed.
    scenarios = {
        "Men": sim.mt(8261, 323 / 8261, 101 / 8261),
        "Women": sim.mt(219, 21 / 219, 19 / 219),
        "Men, with lists three times as long": sim.mt(8261, 969 / 8261, 303 / 8261),
    }
    estimators = {
        "Log interval": Estimator(cr.SharedPopulation, interval="log"),
        "Our default": cr.SharedPopulation,
    }
    found = common.study(scenarios, estimators, DRAWS)
    rows = [
        [name, *(f"{100 * found[name, x, 'Total']['coverage']:.1f}" for x in estimators)]
        for name in scenarios
    ]
    return markdown(["Population", *estimators], rows)


QUICK = [table_6]
SIMULATED = [correlation_bias, coverage_of_shared]
