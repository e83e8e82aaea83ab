"""Regenerate docs/real-lists.md: python -m tests.benchmarks.real_lists [section ...]

The public tables are not in the repository. Set CAPTURERECAP_REFERENCE to a folder that has them
as data/NAME.csv, with a column of 0 and 1 for each list, any strata, and then count.
"""

import itertools
import os
import sys
import warnings
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, stats

import capturerecap as cr
from capturerecap.backtesting.cases import cases_of
from capturerecap.intervals.empirical import errors_in_log_unseen, log_unseen, systematic_sd_of
from capturerecap.intervals.thresholds import SHARE_MISSED, SYSTEMATIC_SD
from capturerecap.notes import collected
from tests.benchmarks.areas import back_test_of_areas
from tests.benchmarks.pages import markdown, regenerate

FOLDER = Path(os.environ.get("CAPTURERECAP_REFERENCE", Path(__file__).parents[3] / "shared/public"))
#: The files of each source, and the factors that they have.
SOURCES = {
    name: ([name], [])
    for name in (
        *("australia", "brussels_pwid", "congenital_massachusetts", "diabetes_casale", "hiv_rome"),
        *("korea", "netherlands_trafficking_6", "uk_slavery_5", "voles", "wtc"),
    )
}
SOURCES |= {
    "colombia": (["colombia"], ["sex"]),
    "gaza": (["gaza_by_sex_age"], ["sex", "age_group"]),
    "philippines": (["manila", "caloocan"], ["perpetrator"]),
    "scot_pwid": (["scot_pwid"], ["sex", "region", "age"]),
    "spina_bifida_ny": (["spina_bifida_ny"], ["eth"]),
}
Z, LEAST_OBSERVED = stats.norm.isf(0.025), 30


def tables_of(source, stratified=False, both_orders=False):
    """Yield a source's tables: whole, or by each of its factors in turn."""
    files, factors = SOURCES[source]
    for name, right in itertools.product(files, factors if stratified else ["1"]):
        data = pd.read_csv(FOLDER / "data" / f"{name}.csv")
        lists = [column for column in data if column not in ("count", *factors)]
        for order in [lists, lists[::-1]] if both_orders else [lists]:
            formula = f"{' + '.join(order)} ~ {right}"
            yield cr.tabulate(formula, data, freq_weights="count", missing="drop")


@cache
def chapman_on_pairs():
    """Return the back-test of Chapman's estimate on every pair of every source."""
    frames = [
        pd.DataFrame(cr.backtest(table, "chapman", lists=2)).assign(source=source)
        for source in SOURCES
        for table in tables_of(source)
    ]
    return pd.concat(frames, ignore_index=True)


def equal_sources(rows):
    """Return weights by which each source counts once, since its cases share people."""
    return 1 / rows.groupby("source")["source"].transform("size").to_numpy()


def derived_sd(without=None):
    """Return the maximum likelihood value, and that value widened by Student's t on the sources."""
    rows = chapman_on_pairs().query("source != @without")
    truth, observed, size, *limits = (
        rows[name].to_numpy(float) for name in ("truth", "observed", "estimate", "lower", "upper")
    )
    errors = errors_in_log_unseen(truth, observed, size, tuple(limits), Z)
    plain = systematic_sd_of(*errors, equal_sources(rows))
    return plain, plain * stats.t.isf(0.025, rows["source"].nunique()) / Z


def the_constant():
    (plain, widened), others = derived_sd(), [derived_sd(source)[1] for source in SOURCES]
    return (
        f"The {len(chapman_on_pairs())} pairs give {plain:.3f}, which Student's t on "
        f"{len(SOURCES)} sources widens to {widened:.2f}. The package has {SYSTEMATIC_SD}. With "
        f"one source left out it is from {min(others):.2f} to {max(others):.2f}."
    )


def derived_regression(without=None):
    """Regress the true log share missed on Chapman's, allowing for chance as `derived_sd` does."""
    rows = chapman_on_pairs().query("source != @without")
    truth, observed, size, *limits = (
        rows[["truth", "observed", "estimate", "lower", "upper"]].to_numpy(float).T
    )
    true, estimated = (log_unseen(value, observed) - np.log(observed) for value in (truth, size))
    std_err = errors_in_log_unseen(truth, observed, size, tuple(limits), Z)[1]
    usable = np.isfinite(std_err)

    def loss(constants):
        intercept, slope, sd = constants
        variance = sd**2 + std_err**2
        each = np.log(variance) + (true - intercept - slope * estimated) ** 2 / variance
        return np.average(each[usable], weights=equal_sources(rows)[usable])

    intercept, slope, sd = optimize.minimize(loss, [0, 1, 1]).x
    return intercept, slope, abs(sd) * stats.t.isf(0.025, rows["source"].nunique()) / Z


def the_regression():
    others = np.array([derived_regression(source) for source in SOURCES])
    # The jackknife over the sources.
    std_errors = others.std(0) * np.sqrt(len(SOURCES) - 1)
    values = {
        "Derived": map("{:.2f}".format, derived_regression()),
        "Its standard error": map("{:.2f}".format, std_errors),
        "With one source left out": (f"{own.min():.2f} to {own.max():.2f}" for own in others.T),
        "In the package": SHARE_MISSED,
    }
    return markdown(["", "a", "b", "τ"], [[name, *row] for name, row in values.items()])


def constants_without(source):
    return {"SYSTEMATIC_SD": derived_sd(source)[1], "SHARE_MISSED": derived_regression(source)}


def _fit(model, table, fit=None, **options):
    return [model(table, **options).fit(**fit or {})]


def _model_one(table):
    return [cr.BBM(table, independent=stratum).fit() for stratum in table.strata]


def _best(criterion, table):
    return [cr.LogLinear(table).select(criterion).best()]


#: For each kind of case: how its tables are made, the lists in it, and the models.
KINDS = {
    "Two lists": (
        {},
        2,
        {
            "Petersen": partial(_fit, cr.Petersen),
            "Chapman": partial(_fit, cr.Chapman),
            "Mt": partial(_fit, cr.Mt),
            "Huggins": partial(_fit, cr.Huggins),
            "Chao": partial(_fit, cr.Chao),
            "Jackknife": partial(_fit, cr.Jackknife),
            "Nour": partial(_fit, cr.Nour),
        },
    ),
    "Two, in both orders": (
        {"both_orders": True},
        2,
        {
            "Bailey": partial(_fit, cr.Bailey),
            "Mingoti": partial(_fit, cr.Mingoti),
            "Mb": partial(_fit, cr.Mb),
            "Mtb, adjusted": partial(_fit, cr.Mtb),
            "Mtb, phi 2": partial(_fit, cr.Mtb, phi=2),
        },
    ),
    "Two, by stratum": (
        {"stratified": True, "both_orders": True},
        2,
        {
            "Chapman": partial(_fit, cr.Chapman),
            "BBM, Model I": _model_one,
            "BBM, Model II": partial(_fit, cr.BBM, dependence="common"),
        },
    ),
    "Three": ({}, 3, {"TBM": partial(_fit, cr.TBM)}),
    "Three to five": (
        {},
        None,
        {
            "Independence": partial(_fit, cr.LogLinear),
            "Log-linear, Chao's terms": partial(_fit, cr.LogLinear, heterogeneity="chao"),
            "Log-linear, Darroch's term": partial(_fit, cr.LogLinear, heterogeneity="darroch"),
            "Best by AIC": partial(_best, "aic"),
            "Best by BIC": partial(_best, "bic"),
            "Graphs": partial(_fit, cr.Graphical),
            "Latent classes": partial(_fit, cr.LatentClass, fit={"rng": 0}),
            "Sample coverage": partial(_fit, cr.SampleCoverage),
            "Huggins": partial(_fit, cr.Huggins),
            "Chao": partial(_fit, cr.Chao),
            "Jackknife": partial(_fit, cr.Jackknife),
        },
    ),
}


def large_cases(table, lists):
    if len(table.lists) <= (lists or 3):
        return []
    return [case for case in cases_of(table, lists) if case.table.counts.sum() >= LEAST_OBSERVED]


#: The keywords of get_population for each interval that is judged.
INTERVALS = {
    "default": {},
    "95": {"method": "empirical"},
    "80": {"method": "empirical", "alpha": 0.2},
}


def _judged(row, truth, name):
    return {
        f"covered {name}": row["lower"] <= truth <= row["upper"],
        f"unbounded {name}": np.isinf(row["upper"]),
        f"width {name}": row["upper"] / row["lower"],
    }


def _rows_of(source, kind, constants):
    """Fit each model to each case, with the constants that the other sources give."""
    (made, lists, models), rows = KINDS[kind], []
    cases = [case for table in tables_of(source, **made) for case in large_cases(table, lists)]
    for case, (model, fits) in itertools.product(cases, models.items()):
        with collected(), mock.patch.multiple("capturerecap.base.real_lists", **constants):
            truth = case.truth.sum()
            for results in fits(case.table):
                row = {"source": source, "kind": kind, "model": model}
                for name, keywords in INTERVALS.items():
                    total = results.get_population(**keywords).iloc[-1]
                    row |= _judged(total, truth, name)
                rows.append(row | {"ratio": total["estimate"] / truth})
    return rows


def weighted_quantile(rows, column, q=0.5):
    order = np.argsort(rows[column].to_numpy())
    shares = np.cumsum(equal_sources(rows)[order])
    return rows[column].to_numpy()[order][np.searchsorted(shares, q * shares[-1])]


def percent(rows, column):
    return f"{100 * np.average(rows[column], weights=equal_sources(rows)):.0f}"


def covers(rows, name):
    """Of the intervals that have an upper limit, the percentage that hold the truth."""
    return percent(rows[~rows[f"unbounded {name}"]], f"covered {name}")


def by_model():
    tasks = [(source, kind, constants_without(source)) for kind in KINDS for source in SOURCES]
    found = pd.DataFrame(itertools.chain(*Parallel(-1)(delayed(_rows_of)(*task) for task in tasks)))
    rows = [
        [
            *key,
            own["source"].nunique(),
            len(own),
            f"{weighted_quantile(own, 'ratio'):.2f}",
            percent(own, "unbounded 95"),
            *(covers(own, name) for name in INTERVALS),
            *(f"{weighted_quantile(own, f'width {name}'):.1f}" for name in INTERVALS),
        ]
        for key, own in found.groupby(["kind", "model"], sort=False)
    ]
    names = ["Default", "Empirical", "80% empirical"]
    header = ["Lists", "Model", "Sources", "Cases", "Estimate / truth", "No upper limit"]
    header += [f"{name} {measure}" for measure in ("covers", "width") for name in names]
    return markdown(header, rows)


def _chapman_by_row(source, stratified, constants):
    """Judge every row of Chapman's fits, with the regression and with the one σ alone."""
    rows = []
    cases = [case for table in tables_of(source, stratified) for case in large_cases(table, 2)]
    intervals = INTERVALS | {
        "σ": {"method": "empirical", "systematic_sd": constants["SYSTEMATIC_SD"]}
    }
    for case in cases:
        with collected(), mock.patch.multiple("capturerecap.base.real_lists", **constants):
            results = cr.Chapman(case.table).fit()
            frames = {name: results.get_population(**own) for name, own in intervals.items()}
        frames["shipped"] = results.analysis.quiet_population(method="empirical").frame
        truths = [*case.truth, case.truth.sum()] if stratified else case.truth
        kinds = ["Strata"] * len(case.truth) + ["Their sums"] if stratified else ["Whole tables"]
        for position, (truth, kind) in enumerate(zip(truths, kinds, strict=True)):
            own = results.population.iloc[position]
            row = {"source": source, "kind": kind, "completeness": own["completeness"]}
            for name, frame in frames.items():
                row |= _judged(frame.iloc[position], truth, name)
            if own["observed"] >= LEAST_OBSERVED:
                rows.append(row)
    return rows


def by_completeness():
    found = pd.DataFrame(
        row
        for stratified in (False, True)
        for source in SOURCES
        for row in _chapman_by_row(source, stratified, constants_without(source))
    )
    shares = pd.cut(
        found["completeness"], [0, 0.75, 0.9, np.inf], labels=["Under 75%", "75 to 90%", "Over 90%"]
    )
    rows = [
        [kind, share, own["source"].nunique(), len(own), percent(own, "unbounded 95")]
        + [covers(own, name) for name in ("default", "σ", "95", "shipped", "80")]
        for kind, of_kind in found.groupby("kind", sort=False)
        for share, own in of_kind.groupby(shares, observed=True)
    ]
    header = ["Rows", "Share observed", "Sources", "Cases", "No upper limit", "Default covers"]
    return markdown(
        [
            *header,
            "With σ alone",
            "Empirical covers",
            "With the package's constants",
            "80% empirical covers",
        ],
        rows,
    )


def of_pairs():
    pairs, ranges, bounds, below = chapman_on_pairs(), [(0.5, 2), (0.5, 4)], [], []
    for source in SOURCES:
        for table in tables_of(source):
            for case in large_cases(table, 2):
                results = cr.Chapman(case.table).fit()
                limits = (results.bounds(phi=ends).iloc[-1] for ends in ranges)
                held = [row["lower"] <= case.truth.sum() <= row["upper"] for row in limits]
                bounds.append([source, *held])
            for first, second in itertools.permutations(table.indicators.T, 2):
                cells = [first * second, first * (1 - second), (1 - first) * second]
                upper = cr.Mtb(np.array(cells) @ table.counts[0]).fit().population["upper"].item()
                below.append([source, upper < table.counts.sum()])
    bounds = pd.DataFrame(bounds, columns=["source", *ranges])
    below = pd.DataFrame(below, columns=["source", "below"])
    large = pairs.query("observed >= 1000")

    def points(column):
        known = pairs.dropna(subset=column)
        return ", ".join(f"{weighted_quantile(known, column, q):.2g}" for q in (0.1, 0.5, 0.9))

    rows = [
        ["The true odds ratio: its 10%, 50% and 90% points", points("odds_ratio")],
        ["The true phi: the same", points("phi")],
        [
            f"Chapman's interval covers, in the {len(large)} cases with 1,000 or more observed",
            percent(large, "covered") + "%",
        ],
        *([f"`bounds(phi={ends})` covers", percent(bounds, ends) + "%"] for ends in ranges),
        [
            "On a pair from a whole table, the adjusted Mtb's upper limit is below the number "
            "that all the lists name",
            percent(below, "below") + "%",
        ],
    ]
    return markdown(["For pairs of lists", "Value"], rows)


def bbm_assumptions():
    tests = pd.concat(
        cr.backtest(table, "chapman", lists=2).test_assumptions().assign(source=source)
        for source in SOURCES
        for table in tables_of(source, stratified=True)
    )
    rows = []
    for name in ("equal_coverage", "equal_alpha", "equal_odds_ratio"):
        own = tests.dropna(subset=name).assign(rejected=lambda rows, name=name: rows[name] < 0.05)
        rows.append([name.replace("_", " ").capitalize(), len(own), percent(own, "rejected") + "%"])
    return markdown(["Across the strata", "Checks", "Rejected at the 5% level"], rows)


def of_areas():
    return back_test_of_areas(FOLDER, SOURCES)


if __name__ == "__main__":
    for category in (cr.IdentifiabilityWarning, cr.AssumptionWarning, cr.DataWarning):
        warnings.simplefilter("ignore", category)
    regenerate(
        "real-lists.md",
        [
            the_constant,
            the_regression,
            of_pairs,
            bbm_assumptions,
            by_completeness,
            by_model,
            of_areas,
        ],
        sys.argv[1:],
    )
