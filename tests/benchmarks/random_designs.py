"""The coverage of every default interval on designs drawn at random, for docs/validation.md.

A design is a model with its options, and a population for which that model is true. Its rows are
the first stratum, the sum of the first half of the strata (as by= gives), and the total.
"""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap.intervals.choice import interval_for
from capturerecap.intervals.interval import size_limits
from capturerecap.numerics.arrays import slices, sum_over
from tests.benchmarks.pages import DOCS, markdown
from tests.helpers import batch_limits

DESIGNS, DRAWS, AIM = 400, 500, 93
#: The rules were developed on other seeds. If they are ever tuned on this one, change it.
SEED = 20262
ROWS = ["first", "half", "total"]


class Design(NamedTuple):
    family: str
    scenario: sim.Scenario
    model: type
    options: dict
    fit: dict
    #: What each table needs beside its counts: "frame", "design", "linkage", or nothing.
    route: str = ""
    #: Whether the model has a profile likelihood to compare lengths with.
    has_profile: bool = True


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def unequal_sizes(rng, least, most, smallest=30):
    """From `least` to `most` strata, each within a factor of three of a typical size."""
    strata = int(log_uniform(rng, least, most + 1))
    return np.round(log_uniform(rng, smallest, 3000) * log_uniform(rng, 1 / 3, 3, strata))


def probabilities(rng, strata=None):
    """A list's coverage: from 0.05 to 0.97, and then varied between the strata."""
    log_odds = rng.uniform(special.logit(0.05), special.logit(0.97))
    return special.expit(log_odds + (0 if strata is None else rng.normal(0, 0.4, strata)))


def independent_lists(rng, lists, most=100, smallest=30):
    sizes = unequal_sizes(rng, 1, most, smallest)
    return sim.mt(sizes, *(probabilities(rng, len(sizes)) for _ in range(lists)))


def closed_form(rng):
    model = pick(rng, cr.Petersen, cr.Chapman, cr.Bailey, cr.SharedPopulation)
    return Design("Closed forms", independent_lists(rng, 2, 30), model, {}, {})


def mt(rng):
    method = pick(rng, "mle", "mle", "corrected", "profile", "modified", "adpl")
    return Design("Mt", independent_lists(rng, 2), cr.Mt, {}, {"method": method})


def known_dependence(rng):
    sizes, ratio = unequal_sizes(rng, 1, 100), log_uniform(rng, 0.5, 2.5)
    p1, p = (probabilities(rng, len(sizes)) for _ in range(2))
    fit = {"method": pick(rng, "mle", "corrected")}
    if rng.random() < 0.5:
        scenario = sim.mtb(sizes, p1, p / max(ratio, 1), ratio)
        return Design("Mtb, known dependence", scenario, cr.Mtb, {"phi": ratio}, fit)
    scenario = sim.mtb(sizes, p1, p, ratio / (1 + (ratio - 1) * p))
    return Design("Mtb, known dependence", scenario, cr.Mtb, {"odds_ratio": ratio}, fit)


def mb(rng):
    sizes = unequal_sizes(rng, 1, 100)
    p, c = (probabilities(rng, len(sizes)) for _ in range(2))
    return Design("Mb", sim.mtb(sizes, p, p, c / p), cr.Mb, {}, {})


def post_strata(rng, most_in_group):
    """Sizes by group and kind, the list 1 coverage of each group, and within= if it is needed."""
    kinds, groups = int(log_uniform(rng, 2, most_in_group + 1)), pick(rng, 1, 1, 2, 5)
    kinds = kinds if groups == 1 else min(kinds, 3)
    index = pd.MultiIndex.from_product([range(groups), range(kinds)], names=["group", "kind"])
    sizes = pd.Series(unequal_sizes(rng, len(index), len(index)), index)
    return sizes, probabilities(rng, groups).repeat(kinds), "group" if groups > 1 else None


def alphas(rng, direction, size=None):
    sign = {"positive": 1, "negative": -1, "either": pick(rng, 1, -1)}[direction]
    return sign * pick(rng, 0, 0.1, 0.5) * rng.random(size)


def model_one(rng):
    sizes, p1, within = post_strata(rng, 20)
    kind, direction = sizes.index.codes[1], pick(rng, "positive", "negative", "either")
    references = rng.integers(1, kind.max() + 1)
    alpha = alphas(rng, direction, len(sizes)) * (kind >= references)
    scenario = sim.bbm(sizes, p1, probabilities(rng, len(sizes)), alpha)
    options = {"independent": {"kind": range(references)}, "within": within}
    ratio = {"ratio": scenario.N.to_dict()}
    variant = pick(rng, "mle", "mle", "mle", "corrected", "mme", "ratio", "wolter")
    if variant == "wolter":
        return Design("Wolter", scenario, cr.Wolter, options | ratio, {}, has_profile=False)
    options["direction"] = direction
    if variant == "ratio":
        return Design("BBM I", scenario, cr.BBM, options | ratio, {})
    return Design("BBM I", scenario, cr.BBM, options, {"method": variant})


def model_two(rng):
    sizes, p1, within = post_strata(rng, 8)
    direction, p2 = pick(rng, "positive", "negative", "either"), rng.uniform(0.1, 0.9, len(sizes))
    scenario = sim.bbm(sizes, p1, pick(rng, p2, p2, p2[0]), alphas(rng, direction))
    options = {"dependence": "common", "within": within, "direction": direction}
    return Design("BBM II", scenario, cr.BBM, options, {"method": pick(rng, "mle", "mle", "mme")})


def loglinear(rng):
    lists, fit = pick(rng, 3, 3, 4), {"method": pick(rng, "mle", "corrected")}
    options = {"interactions": pick(rng, None, "list1:list2")}
    if rng.random() < 0.6:
        return Design("LogLinear", independent_lists(rng, lists, 20), cr.LogLinear, options, fit)
    scenario = sim.mt(unequal_sizes(rng, 2, 100), *(probabilities(rng) for _ in range(lists)))
    options["shared"] = True
    return Design("LogLinear, shared", scenario, cr.LogLinear, options, fit, has_profile=False)


def tbm(rng):
    sizes, model = unequal_sizes(rng, 1, 2, smallest=300), pick(rng, 1, 2)
    names = ["alpha1", "alpha2", "alpha4" if model == 1 else "alpha3"]
    shares = {name: pick(rng, 0, 0.3, 0.3) * rng.random() for name in names}
    scenario = sim.tbm(sizes, *rng.uniform(0.2, 0.8, 3), **shares)
    return Design("TBM", scenario, cr.TBM, {"model": model}, {}, has_profile=False)


def frequencies(rng):
    if rng.random() < 0.5:
        fit = {"method": pick(rng, "sufficient", "sufficient", "independent")}
        scenario = independent_lists(rng, pick(rng, 3, 3, 4), 10)
        return Design("Sample coverage", scenario, cr.SampleCoverage, {}, fit, has_profile=False)
    sizes, options = unequal_sizes(rng, 1, 10), {"bias_corrected": pick(rng, False, True)}
    scenario = sim.mt(sizes, *[probabilities(rng, len(sizes))] * pick(rng, 3, 4, 6))
    return Design("Chao", scenario, cr.Chao, options, {}, has_profile=False)


def schnabel(rng):
    sizes, fit = unequal_sizes(rng, 1, 5), {"method": pick(rng, "schnabel", "schumacher")}
    scenario = sim.mt(sizes, *log_uniform(rng, 0.05, 0.5, pick(rng, 4, 6, 8)))
    return Design("Schnabel", scenario, cr.Schnabel, {}, fit, "frame", has_profile=False)


def huggins(rng):
    options = {"slopes": "list"}
    scenario = independent_lists(rng, pick(rng, 2, 3), 10)
    return Design("Huggins", scenario, cr.Huggins, options, {}, "frame", has_profile=False)


def with_option(route, rng):
    scenario = independent_lists(rng, 2, 10, smallest=100)
    return Design(f"`{route}=`", scenario, pick(rng, cr.Mt, cr.Petersen), {}, {}, route, False)


FAMILIES = [closed_form, mt, known_dependence, loglinear, frequencies, model_two] * 2
FAMILIES += [model_one] * 3 + [mb, tbm, schnabel, huggins]
FAMILIES += [partial(with_option, "design"), partial(with_option, "linkage")]


def _model_for(design, counts, rng):
    """Set the model up on one table, by the design's route."""
    table = design.scenario.table_of(counts)
    if design.route == "linkage":
        recall = 0.9
        missed = rng.binomial(counts[:, 0].astype(int), 1 - recall)
        linkage = cr.Linkage(recall=(rng.binomial(200, recall), 200), external=True)
        return design.model(
            linkage.correct(table.with_counts(counts + np.outer(missed, [-1, 1, 1])))
        )
    if not design.route:
        return design.model(table, **design.options)
    cells = pd.DataFrame(np.tile(table.indicators, (len(counts), 1)), columns=table.lists)
    cells = cells.assign(
        stratum=np.arange(len(counts)).repeat(counts.shape[1]), count=counts.ravel()
    )
    cells["later"] = cells["stratum"] >= (len(counts) + 1) // 2
    formula = " + ".join(table.lists) + " ~ " + ("C(stratum)" if len(counts) > 1 else "1")
    if design.route == "frame":
        return design.model.from_formula(formula, cells, freq_weights="count", **design.options)
    # A Bernoulli sample of half the population.
    sampled = cells.loc[cells.index.repeat(rng.binomial(cells["count"].astype(int), 0.5))]
    sampled = sampled.reset_index(drop=True).assign(weight=2.0)
    return design.model.from_formula(formula, sampled, design=cr.Design("weight"))


def _fitted(design, counts, seed):
    """Return one table's results, or None if they are refused, and whether there was a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            results = _model_for(design, counts, np.random.default_rng(seed)).fit(**design.fit)
        except cr.DataError:
            return None, True
    return results, bool(caught)


def _limits_of_one(design, counts, groups, seed):
    """Return the limits, (2, rows). A refusal, or a stratum lost from the sample, gives none."""
    results, limits = _fitted(design, counts, seed)[0], ["lower", "upper"]
    if results is None:
        return np.full((2, len(groups)), np.nan)
    analysis = results.analysis
    if design.model is cr.Huggins:
        if not counts.any(-1).all():
            return np.full((2, len(groups)), np.nan)
        each, halves = (results.get_population(by=by)[limits] for by in ("stratum", "later"))
        return np.array([each.iloc[0], halves.iloc[0], results.population[limits].iloc[-1]]).T
    if analysis.n_sizes < len(counts):
        return np.full((2, len(groups)), np.nan)
    request = analysis.request(groups, 0.05)
    return np.array(size_limits(interval_for(request, analysis.intervals, None), request)[:2])[:, 0]


def _limits(design, counts, groups, method=None):
    if design.route:
        each = [_limits_of_one(design, table, groups, seed) for seed, table in enumerate(counts)]
        return np.stack(each, axis=1)
    analysis = design.model(design.scenario.blank_table(), **design.options).analyze(**design.fit)
    chunks = slices(len(counts), counts.shape[1], 2**15)
    return np.concatenate([batch_limits(analysis, counts[x], groups, method) for x in chunks], 1)


def measure(number, seed=SEED, draws=DRAWS):
    """Draw a design, and return its coverage and its median length over the plain profile's."""
    rng = np.random.default_rng([seed, number])
    design = FAMILIES[number % len(FAMILIES)](rng)
    sizes = design.scenario.sizes
    everyone = np.arange(len(sizes))
    groups = [everyone[:1], everyone[: (len(sizes) + 1) // 2], everyone]
    counts, truth = design.scenario.draw_counts(rng, draws), sum_over(sizes, groups)
    given = {name: value for name, value in design.options.items() if name != "ratio" and value}
    row = {"number": number, "family": design.family, "model": design.model.__name__}
    row["options"] = " ".join(f"{name}={value}" for name, value in (given | design.fit).items())
    row |= {"strata": len(sizes), "smallest": int(sizes.min()), "size": int(sizes.sum())}
    row["seen"] = round(counts.sum((1, 2)).mean() / sizes.sum(), 3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lower, upper = _limits(design, counts, groups)
        covered = (lower <= truth) & (truth <= upper)
        row |= dict(zip(ROWS, (100 * covered.mean(0)).round(1), strict=True))
        # The worst row again, counting a miss as no fault if that very fit warns.
        missed = np.flatnonzero(~covered[:, covered.mean(0).argmin()])
        if 100 * len(missed) > (100 - AIM) * draws:
            missed = [index for index in missed if not _fitted(design, counts[index], index)[1]]
        row["or_warned"] = round(100 - 100 * len(missed) / draws, 1)
        if design.has_profile:
            low, high = _limits(design, counts, groups[-1:], "profile")[..., 0]
            row["profile"] = round(100 * np.mean((low <= truth[-1]) & (truth[-1] <= high)), 1)
            plain = np.median(high - low)
            if row["profile"] >= AIM and np.isfinite(plain):
                row["length"] = round(np.median((upper - lower)[:, -1]) / plain, 3)
    return row


def measured(seed=SEED, designs=DESIGNS):
    return pd.DataFrame(Parallel(-1)(delayed(measure)(number, seed) for number in range(designs)))


def by_family(table):
    rows = []
    for name, part in [*table.groupby("family"), ("All", table)]:
        worst, lengths = part[ROWS].min(axis=1), part["length"].dropna()
        rows.append(
            [
                name,
                len(part),
                f"{part['total'].median():.1f}",
                (worst < AIM).sum(),
                (part["or_warned"] < AIM).sum(),
                part["or_warned"].min(),
                f"{lengths.median():.2f}" if len(lengths) else "",
                f"{(lengths > 1.1).sum()} of {len(lengths)}" if len(lengths) else "",
            ]
        )
    header = ["Model", "Designs", "Median coverage of the total", "Designs under 93"]
    header += ["Under 93 without a warning", "Lowest without a warning", "Median length"]
    return markdown([*header, "Lengths over 1.1"], rows)


def beside_binomial_noise(table):
    edges = np.array([0, 90, 93, 95, 97, 100.1])
    labels = ["Under 90", "90 to 93", "93 to 95", "95 to 97", "97 or more"]
    by_chance = np.diff(stats.binom.cdf(np.ceil(edges * DRAWS / 100) - 1, DRAWS, 0.95))
    rows = [["Exactly 95%, with binomial noise", *(f"{x:.0f}" for x in len(table) * by_chance)]]
    for name, row in ("A stratum", "first"), ("Half the strata", "half"), ("The total", "total"):
        rows.append([name, *np.histogram(table[row], edges)[0]])
    return markdown(["Coverage", *labels], rows)


def coverage_at_random():
    table = measured()
    table.to_csv(DOCS / "coverage.csv", index=False)
    return f"{beside_binomial_noise(table)}\n\n{by_family(table)}"
