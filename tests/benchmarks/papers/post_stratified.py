"""Chatterjee and Bhuyan, On the estimation of population size from a post-stratified two sample
capture-recapture data under dependence."""

import capturerecap as cr
from capturerecap.simulation import Estimator
from tests.benchmarks.pages import markdown
from tests.benchmarks.papers import common
from tests.benchmarks.papers.common import beside

#: As in the paper, this is also the number of replicates in each draw's bootstrap.
DRAWS = 1000
RATIO = common.SIZES[1200]
# Table 9. For each stratum: N, its relative error and its limits. Then alpha.
ENCEPHALITIS_I = [(660, "0.077", 563, 760), (197, "0.104", 160, 241), "0.052"]
TABLE_9 = {
    ("Encephalitis", "Model I, children independent"): ENCEPHALITIS_I,
    ("Encephalitis", "Model I, adults independent"): ENCEPHALITIS_I,
    ("Encephalitis", "Model II"): [(739, "0.012", 731, 748), (213, "0.072", 160, 241), "0.031"],
    ("Encephalitis", "Petersen"): [(658, "0.212", 463, 988), (171, "0.317", 101, 314), ""],
    ("Child deaths", "Model I"): [(268, "0.054", 244, 303), (276, "0.052", 250, 306), "0.070"],
    ("Child deaths", "Model II"): [(250, "0.092", 204, 302), (262, "0.097", 212, 324), "0.006"],
    ("Child deaths", "Petersen"): [(231, "0.244", 151, 362), (275, "0.424", 145, 552), ""],
}
DATA = {
    "Encephalitis": (cr.datasets.encephalitis, "Adult", "Children"),
    "Child deaths": (cr.datasets.child_deaths, "Male", "Female"),
}
MODELS = {
    "Model I, children independent": lambda table: cr.BBM(table, independent="Children"),
    "Model I, adults independent": lambda table: cr.BBM(table, independent="Adult"),
    "Model I": lambda table: cr.BBM(table, independent="Female"),
    "Model II": lambda table: cr.BBM(table, dependence="common"),
    "Petersen": cr.Petersen,
}


def table_9():
    rows = []
    for (data, model), (*theirs, alpha) in TABLE_9.items():
        dataset, *strata = DATA[data]
        results = MODELS[model](common.stratified(dataset)).fit()
        replicates = results.bootstrap(common.REPLICATES, rng=common.SEED)
        by_bootstrap = replicates.get_population(method="log")
        alphas = [beside(results.params.filter(like="alpha"), alpha, 3), ""]
        for stratum, own, own_alpha in zip(strata, theirs, alphas, strict=True):
            size, relative_error, low, high = own
            ours = by_bootstrap.loc[stratum]
            rows.append(
                [
                    *(data, model, stratum),
                    beside(ours["estimate"], size, 1),
                    common.bootstrap_error(ours, relative_error, relative=True),
                    beside(ours[["lower", "upper"]], f"{low} to {high}"),
                    own_alpha,
                    beside(results.population.loc[stratum, ["lower", "upper"]], ""),
                ]
            )
    header = ["N", "Relative error", "Log limits", "Alpha", "Our default limits"]
    return markdown(["Data", "Fit", "Stratum", *header], rows)


def _simulated(model, tables, estimators, nour=False):
    """Write the rows of some of Tables 2 to 7, in the order of the estimators."""
    theirs = common.printed_for_bbm("post_stratified", *tables)
    sizes = sorted({scenario[1] for scenario, _, _ in theirs})
    scenarios = common.bbm_scenarios(model, sizes)
    by_bootstrap = common.study(scenarios, estimators, DRAWS, bootstrap=DRAWS)
    by_default = common.study(scenarios, estimators, DRAWS)
    if nour:
        by_bootstrap |= common.study(scenarios, {"Nour": Estimator(cr.Nour, interval=False)}, DRAWS)
    rows = []
    order = [*estimators, "Nour"]
    for key in sorted(theirs, key=lambda key: (order.index(key[1]), key[2], key[0][1])):
        scenario, estimator, _ = key
        ours = by_bootstrap[key]
        digits = 4 if ours["rrmse"] < 1 else 2
        row = [estimator, scenario[0], ours["N"], scenario[2]]
        row += [
            beside(ours[name], theirs[key][name], digits) for name in ("relative_bias", "rrmse")
        ]
        if estimator == "Nour":
            row += [""] * 3
        else:
            row += [
                beside(100 * ours["coverage"], theirs[key]["coverage"], 1),
                beside(ours["length"], theirs[key]["length"]),
                f"{100 * by_default[key]['coverage']:.1f}",
            ]
        if model == "II":
            row.append(f"{ours['n_infinite'] / ours['nrep']:.0%}")
        rows.append(row)
    header = ["Estimator", "Design", "N", "Alpha", "Relative bias", "RRMSE", "Coverage", "Length"]
    return markdown([*header, "Our default covers", "Infinite"][: len(rows[0])], rows)


def tables_2_and_3():
    estimators = {
        name: Estimator(cr.BBM, independent="B", fit={"method": name.lower()})
        for name in ("MLE", "MME")
    }
    return _simulated("I", (2, 3), estimators, nour=True)


def tables_4_and_5():
    return _simulated("II", (4, 5), {"MLE": Estimator(cr.BBM, dependence="common")}, nour=True)


def table_6():
    models = {"MLE": cr.BBM, "Wolter-2": cr.Wolter}
    estimators = {name: Estimator(x, independent="B", ratio=RATIO) for name, x in models.items()}
    return _simulated("I", (6,), estimators)


def table_7():
    models = {"MLE": cr.BBM, "Wolter-1": cr.Wolter}
    estimators = {
        name: Estimator(x, dependence="common", ratio=RATIO) for name, x in models.items()
    }
    return _simulated("II", (7,), estimators)


QUICK = [table_9]
SIMULATED = [tables_2_and_3, tables_4_and_5, table_6, table_7]
