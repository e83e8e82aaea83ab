"""The coverage of every default interval over a grid of designs, for docs/validation.md.

Each design has K strata of one size. Its rows are the first stratum, the last, the sum of the
first half (as by= gives), and the total.
"""

import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.numerics.arrays import slices, sum_over
from tests.benchmarks.pages import DOCS, markdown
from tests.helpers import batch_limits

DRAWS, AIM, ENOUGH_OVERLAP = 2000, 93, 5
# The size of a stratum, and the lists' coverage.
SHAPES = [(25, 0.5, 0.5), (25, 0.95, 0.9), (100, 0.3, 0.3), (100, 0.9, 0.3), (100, 0.1, 0.1)]
SHAPES += [(1000, 0.1, 0.1), (1000, 0.6, 0.7), (1000, 0.95, 0.95)]
FEWER_SHAPES = [SHAPES[index] for index in (0, 1, 2, 5, 6)]
ROWS = ["first", "last", "half", "total"]


class Design(NamedTuple):
    name: str
    strata: int
    shape: tuple
    scenario: sim.Scenario
    model: type
    options: dict
    fit: dict
    draws: int = DRAWS
    #: How many strata share what is estimated, and so pool their overlaps.
    pooled: int = 1


def crossed(strata, size, per_group):
    index = [(k // per_group, k % per_group) for k in range(strata)]
    return pd.Series(size, pd.MultiIndex.from_tuples(index, names=["group", "kind"]))


def separate_strata():
    for strata, shape in itertools.product((1, 2, 10, 200), SHAPES):
        size, p1, p2 = shape
        sizes = [size] * strata
        plain = sim.mt(sizes, p1, p2)
        # The chances of list 2 are kept at or below p2.
        prone, averse = sim.mtb(sizes, p1, p2 / 1.5, 1.5), sim.mtb(sizes, p1, p2, 0.7)
        p = p2 / (2 - p2)
        odds = sim.mtb(sizes, p1, p, p2 / p)
        fixed = {"method": "corrected"}
        for name, scenario, model, options, fit in [
            ("Petersen", plain, cr.Petersen, {}, {}),
            ("Chapman", plain, cr.Chapman, {}, {}),
            ("Bailey", plain, cr.Bailey, {}, {}),
            ("SharedPopulation", plain, cr.SharedPopulation, {}, {}),
            ("Mt", plain, cr.Mt, {}, {}),
            ("Mt, corrected", plain, cr.Mt, {}, fixed),
            ("Mtb, phi 1.5", prone, cr.Mtb, {"phi": 1.5}, {}),
            ("Mtb, phi 1.5, corrected", prone, cr.Mtb, {"phi": 1.5}, fixed),
            ("Mtb, phi 0.7", averse, cr.Mtb, {"phi": 0.7}, {}),
            ("Mtb, odds ratio 2", odds, cr.Mtb, {"odds_ratio": 2}, {}),
            ("Mb", sim.mtb(sizes, p1, p1, p2 / p1), cr.Mb, {}, {}),
        ]:
            yield Design(name, strata, shape, scenario, model, options, fit)
        if strata <= 10 and shape in FEWER_SHAPES:
            for method in ("profile", "modified", "adpl"):
                yield Design(
                    f"Mt, {method}", strata, shape, plain, cr.Mt, {}, {"method": method}, 500
                )
        if shape in FEWER_SHAPES:
            three = sim.mt(sizes, p1, p2, p2)
            for name, fit in (("LogLinear", {}), ("LogLinear, corrected", fixed)):
                yield Design(name, strata, shape, three, cr.LogLinear, {}, fit, 500)


def model_one():
    layouts = [(2, 2), (4, 4), (11, 11), (200, 200), (4, 2), (20, 2), (200, 2), (40, 4)]
    for (strata, per_group), shape in itertools.product(layouts, FEWER_SHAPES):
        size, p1, p2 = shape
        sizes, within = crossed(strata, size, per_group), per_group < strata
        references = per_group // 2 if per_group == 200 else 1
        free = np.arange(strata) % per_group >= references
        options = {
            "independent": {"kind": range(references)},
            "within": "group" if within else None,
        }
        suffix, rest = ", within" * within, (DRAWS, references)
        for direction, alpha in [
            ("positive", 0),
            ("positive", 0.3),
            ("negative", 0),
            ("negative", -0.2),
            ("either", 0.3),
        ]:
            scenario, own = sim.bbm(sizes, p1, p2, alpha * free), options | {"direction": direction}
            name = f"BBM I{suffix}: {direction}, alpha {alpha}"
            yield Design(name, strata, shape, scenario, cr.BBM, own, {}, *rest)
        ratio = {"ratio": dict.fromkeys(scenario.N.index, 1)}
        for name, model, more, fit in [
            ("BBM I, corrected", cr.BBM, {}, {"method": "corrected"}),
            ("BBM I, moments", cr.BBM, {}, {"method": "mme"}),
            ("Wolter 2", cr.Wolter, ratio, {}),
        ]:
            yield Design(name + suffix, strata, shape, scenario, model, options | more, fit, *rest)
        if strata <= 20:
            yield Design(
                "BBM I, ratio" + suffix,
                strata,
                shape,
                scenario,
                cr.BBM,
                options | ratio,
                {},
                500,
                references,
            )


def model_two():
    layouts = [(2, 2), (4, 4), (10, 10), (40, 40), (200, 200), (20, 2), (20, 4)]
    for (strata, per_group), shape in itertools.product(layouts, [SHAPES[i] for i in (0, 2, 6)]):
        size, p1, p2 = shape
        sizes, within = crossed(strata, size, per_group), per_group < strata
        options = {"dependence": "common", "within": "group" if within else None}
        spread = np.resize(np.linspace(0.2, 0.9, per_group), strata)
        draws = 1000 if strata <= 10 else 300
        for direction, alpha, alike in [
            ("positive", 0.4, True),
            ("positive", 0.4, False),
            ("positive", 0, False),
            ("negative", -0.2, False),
            ("either", 0.2, False),
        ]:
            name = f"BBM II{', within' * within}: {direction}, alpha {alpha}{', alike' * alike}"
            scenario = sim.bbm(sizes, p1, p2 if alike else spread, alpha)
            own = options | {"direction": direction}
            yield Design(name, strata, shape, scenario, cr.BBM, own, {}, draws)
        if per_group == 2:
            p = spread / (2 - spread)
            scenario, own = sim.mtb(sizes, p1, p, spread / p), dict(options)
            own["ratio"] = dict.fromkeys(scenario.N.index, 1)
            yield Design(
                "Wolter 1" + ", within" * within, strata, shape, scenario, cr.Wolter, own, {}, draws
            )


def regressions():
    """Huggins' model with a term for each stratum, and log-linear terms shared by the strata."""
    for strata, shape in itertools.product((1, 2, 10, 200), FEWER_SHAPES):
        size, p1, p2 = shape
        two, three = (sim.mt([size] * strata, p1, *[p2] * more) for more in (1, 2))
        draws = 500 if strata <= 10 else 200
        yield Design("Huggins", strata, shape, two, cr.Huggins, {}, {}, draws)
        if 1 < strata <= 10:
            own = {"slopes": "list"}
            yield Design("Huggins, slopes by list", strata, shape, two, cr.Huggins, own, {}, draws)
        if strata > 1:
            own = {"shared": True}
            yield Design("LogLinear, shared", strata, shape, three, cr.LogLinear, own, {}, 500)


def designs():
    return [*separate_strata(), *model_one(), *model_two(), *regressions()]


def _huggins_limits(design, counts):
    """Return the lower and upper limits of `ROWS` for one table. A regression has no batch path."""
    stratum = np.arange(design.strata).repeat(3)
    frame = pd.DataFrame({"a": np.resize([1, 1, 0], len(stratum)), "count": counts.ravel()})
    frame["b"], frame["stratum"] = np.resize([1, 0, 1], len(stratum)), stratum
    frame["later"] = stratum >= (design.strata + 1) // 2
    formula = "a + b ~ " + ("C(stratum)" if design.strata > 1 else "1")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = crf.huggins(formula, frame, freq_weights="count", **design.options).fit()
        each, halves = (
            results.get_population(by=by)[["lower", "upper"]].to_numpy()
            for by in ("stratum", "later")
        )
    return np.array([each[0], each[-2], halves[0], each[-1]]).T


def _warns(design, counts):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        design.model(design.scenario.table_of(counts), **design.options).fit(**design.fit)
    return bool(caught)


def measure(design, scale=1.0, seed=2026):
    """Return a design's coverage, and for BBM its median length over the plain profile's."""
    scenario, strata, draws = design.scenario, design.strata, int(design.draws * scale)
    everyone = np.arange(strata)
    groups = [everyone[:1], everyone[-1:], everyone[: (strata + 1) // 2], everyone]
    counts = scenario.draw_counts(np.random.default_rng(seed), draws)
    truth = sum_over(scenario.sizes, groups)

    def limits(method, tables):
        if design.model is cr.Huggins:
            lower, upper = np.stack([_huggins_limits(design, table) for table in tables], axis=1)
        else:
            model = design.model(scenario.blank_table(), **design.options)
            analysis, chunks = model.analyze(**design.fit), slices(len(tables), strata, 2**16)
            parts = [batch_limits(analysis, tables[chunk], groups, method) for chunk in chunks]
            lower, upper = np.concatenate(parts, axis=1)
        return (lower <= truth) & (truth <= upper), upper - lower

    covered, length = limits(None, counts)
    row = {"model": design.name, "strata": strata}
    row |= dict(zip(["size", "p1", "p2"], design.shape, strict=True))
    two_lists = counts.shape[-1] == 3
    overlaps = counts[..., 0] if two_lists else counts[..., [0, 1, 2, 4]].sum(-1)
    row |= {"overlap": round(overlaps[:, 0].mean() * design.pooled, 1), "draws": draws}
    row |= dict(zip(ROWS, (100 * covered.mean(0)).round(1), strict=True))
    # The worst row again, counting a miss as no fault if that very fit warns.
    missed = np.flatnonzero(~covered[:, covered.mean(0).argmin()])
    silent = 1.0
    if 100 * len(missed) > (100 - AIM) * draws:
        silent = 1 - np.mean([_warns(design, counts[i]) for i in missed[:60] if counts[i].any()])
    row["or_warned"] = round(100 - 100 * silent * len(missed) / draws, 1)
    if design.name.startswith(("BBM I:", "BBM II:")) and 2 < strata <= 11:
        plain, plain_length = limits("profile", counts[:500])
        short, long = np.median(plain_length, 0), np.median(length[:500], 0)
        compared = (100 * plain.mean(0) >= AIM) & np.isfinite(short)
        row["plain_total"] = round(100 * plain[:, -1].mean(), 1)
        if compared.any():
            row["length_ratio"] = round((long[compared] / short[compared]).max(), 2)
    return row


def settled(design):
    """Measure a design. Among so many some fall short by chance, so those are drawn afresh."""
    row = measure(design)
    short = min(row[name] for name in ROWS) < AIM and row["overlap"] >= ENOUGH_OVERLAP
    return measure(design, 5, 2027) if short or row["or_warned"] < AIM else row


def coverage_grid():
    table = pd.DataFrame(Parallel(-1)(delayed(settled)(design) for design in designs()))
    table.to_csv(DOCS / "coverage.csv", index=False)
    return summarised(table)


def summarised(table):
    table["worst"] = table[ROWS].min(axis=1)
    rows = []
    for name, part in table.groupby(
        table["model"].str.extract(r"^(BBM II|BBM I|\w+)")[0], sort=False
    ):
        enough = part[part["overlap"] >= ENOUGH_OVERLAP]
        rows.append(
            [
                name,
                len(part),
                f"{enough['total'].median():.1f}",
                enough["worst"].min(),
                (enough["worst"] < AIM).sum(),
                part["or_warned"].min(),
                (part["or_warned"] < AIM).sum(),
            ]
        )
    header = [
        "Model",
        "Designs",
        "Median, total",
        "Worst",
        "Designs under 93",
        "Worst, or warned",
        "Under 93, unwarned",
    ]
    return markdown(header, rows)
