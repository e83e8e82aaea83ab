"""Inventory studies drawn at random, and how often the quantities derived from them cover."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.notes import collected

AGES = ["young", "middle", "old"]
STANDARD = {"age": dict(zip(AGES, [0.26, 0.66, 0.08], strict=True))}
QUANTITIES = [
    "Completeness",
    "The same, in one stratum",
    "Rate, Poisson",
    "Standardised",
    "The same, Poisson",
    "Ratio, Poisson",
    "Trend",
]
CLUSTERS, SAMPLED = 800, 40


class Setting(NamedTuple):
    """How a study's data are drawn, and what is fitted to them."""

    fit: Callable
    lists: int = 2
    #: The ranges of the expected cases in a year, and of each list's coverage.
    cases: tuple = (300, 3000)
    coverage: tuple = (0.3, 0.7)
    #: Whether the lists' coverage is the same in every stratum.
    alike: bool = False
    #: The studies in the manual's table, which are fewer where a fit is slow.
    studies: int = 500
    #: The range of BBM's alpha among all but the old.
    alpha: tuple = (0, 0)
    observe: Callable = lambda people, rng: people


def draw_study(setting, rng):
    """Return a row for each stratum, one for each case, and the true trend."""
    years = np.arange(2015, 2015 + rng.integers(4, 8))
    strata = pd.DataFrame(itertools.product(years, AGES), columns=["year", "age"])
    age = np.tile([0, 1, 2], len(years))
    time = strata["year"].to_numpy() - 2015
    trend = rng.uniform(-0.08, 0.05)
    strata["population"] = rng.uniform(1e5, 5e5, 3)[age] * (1 + 0.01 * time)
    rate = np.exp(rng.uniform(0.2, 0.9) * age + trend * time)
    cases = np.exp(rng.uniform(*np.log(setting.cases)))
    strata["rate"] = rate * cases / (strata["population"] * rate)[:3].sum()
    strata["N"] = rng.poisson(strata["rate"] * strata["population"])
    log_odds = special.logit(rng.uniform(*setting.coverage, setting.lists)) + 0 * age[:, None]
    if not setting.alike:
        log_odds += rng.normal(0, 0.25, (3, setting.lists))[age]
        log_odds[:, 0] += rng.uniform(0, 0.15) * time
    chance = special.expit(log_odds)
    if setting.alpha[1]:
        # Model I gives the strata of a year one coverage by the first list.
        chance[:, 0] = chance[3 * time, 0]
    row = np.repeat(strata.index, strata["N"])
    caught = rng.random((len(row), setting.lists)) < chance[row]
    copies = (rng.random(len(row)) < rng.uniform(*setting.alpha)) & (age[row] < 2)
    caught[copies, 1] = caught[copies, 0]
    people = strata.loc[row, ["year", "age"]].reset_index(drop=True)
    people[list("abc")[: setting.lists]] = caught
    strata["in_a"] = np.bincount(row, caught[:, 0], len(strata))
    return strata, people, trend


def _sampled(people, rng):
    """Sample one cluster in twenty."""
    people = people.assign(cluster=rng.integers(0, CLUSTERS, len(people)), w=CLUSTERS / SAMPLED)
    return people[people["cluster"] < SAMPLED]


def _without_some_ages(people, rng):
    in_both = people["a"] & people["b"]
    chance = np.where(in_both, 0.3, 1) * rng.uniform(0.05, 0.4)
    return people.assign(age=people["age"].mask(rng.random(len(people)) < chance))


def _fitted(model, right="year + age", method=None, **options):
    def fit(seen):
        left = " + ".join(name for name in "abc" if name in seen)
        return model(f"{left} ~ {right}", seen, **options).fit(method)

    return fit


SURVEY = {"design": cr.Design("w", clusters="cluster")}
OF_A_SURVEY = {"cases": (10_000, 40_000), "observe": _sampled}
MODEL_I = {"independent": {"age": "old"}, "within": "year"}
SETTINGS = {
    "Chapman": Setting(_fitted(crf.chapman)),
    "Chapman, nearly complete": Setting(_fitted(crf.chapman), coverage=(0.8, 0.95)),
    "Mt": Setting(_fitted(crf.mt)),
    "Mt, small counts": Setting(_fitted(crf.mt), cases=(100, 300)),
    "Shared terms, small counts": Setting(
        _fitted(crf.loglinear, shared=True), cases=(40, 200), alike=True
    ),
    "Three lists": Setting(_fitted(crf.loglinear), 3, coverage=(0.2, 0.5)),
    "BBM": Setting(_fitted(crf.bbm, **MODEL_I), cases=(1000, 6000), alpha=(0.1, 0.4)),
    "Huggins": Setting(_fitted(crf.huggins, "age + I(year - 2015)", slopes="list")),
    "Mt, allocated": Setting(_fitted(crf.mt, missing="allocate"), observe=_without_some_ages),
    "Mt, a design": Setting(_fitted(crf.mt, **SURVEY), **OF_A_SURVEY),
    "Huggins, a design": Setting(
        _fitted(crf.huggins, "age + I(year - 2015)", slopes="list", **SURVEY),
        studies=150,
        **OF_A_SURVEY,
    ),
    "Graphical posterior": Setting(_fitted(crf.graphical), 3),
    "Chapman's bootstrap": Setting(lambda seen: _fitted(crf.chapman)(seen).bootstrap(1000, rng=0)),
    "Selection": Setting(
        lambda seen: crf.loglinear("a + b + c ~ year + age", seen, shared=True).select(),
        3,
        coverage=(0.2, 0.5),
        alike=True,
        studies=200,
    ),
}


def _calls(results, strata, trend):
    """Yield each quantity's true value, and a function that returns its limits."""
    first, last = (strata[strata["year"] == year] for year in strata["year"].iloc[[0, -1]])
    weights = first["age"].map(STANDARD["age"])
    means = [(rows["rate"] * rows["population"]).sum() for rows in (first, last)]
    at_risk = strata[["year", "age", "population"]]
    crossed = ["year", "age"]

    def limits(row):
        return row["lower"], row["upper"]

    def rate(**options):
        return lambda: limits(results.get_rate(at_risk, by="year", **options).loc["2015"])

    def completeness(by, label):
        return lambda: limits(results.get_completeness("a", by).loc[("a", label)])

    yield first["in_a"].sum() / first["N"].sum(), completeness("year", "2015")
    yield first["in_a"].iloc[0] / max(first["N"].iloc[0], 1), completeness(crossed, "2015:young")
    yield means[0] / first["population"].sum(), rate(variation="poisson")
    yield weights @ (first["N"] / first["population"]), rate(standard=STANDARD)
    yield weights @ first["rate"], rate(standard=STANDARD, variation="poisson")
    years = last["year"].iloc[0], 2015
    yield (
        means[1] / means[0],
        lambda: limits(results.get_ratio(*years, "year", variation="poisson")),
    )
    yield trend, lambda: results.fit_rates("~ age + year", at_risk).conf_int().loc["year"]


def outcomes(name, draws, seed):
    """Return, (studies, quantities, 2), whether each interval covered and whether it warned.

    A quantity that was refused has NaN. Only the call's own warnings count, and not the fit's.
    """
    setting = SETTINGS[name]
    found = np.full((draws, len(QUANTITIES), 2), np.nan)
    for study, rng in zip(found, np.random.default_rng(seed).spawn(draws), strict=True):
        strata, people, trend = draw_study(setting, rng)
        seen = people[people[list("abc")[: setting.lists]].any(axis=1)]
        with collected():
            results = setting.fit(setting.observe(seen, rng))
        for outcome, (truth, call) in zip(study, _calls(results, strata, trend), strict=True):
            with collected() as notes:
                try:
                    lower, upper = call()
                except (cr.DataError, KeyError):
                    # Nobody was seen in some stratum, or a size is infinite.
                    continue
            outcome[:] = lower <= truth * (1 + 1e-12) and truth <= upper * (1 + 1e-12), bool(notes)
    return found


def multiplier_coverage(draws, seed):
    """Return how often the multiplier covers by Wilson's limits, and by the t interval."""
    hits = []
    for rng in np.random.default_rng(seed).spawn(draws):
        share = np.exp(rng.uniform(np.log(0.02), np.log(0.6)))
        size = rng.integers(80, 800)
        weights = rng.lognormal(0, rng.uniform(0, 1), size)
        sample = pd.DataFrame({"used": rng.random(size) < share, "w": weights})
        clients = pd.DataFrame({"count": [500]})
        with collected():
            results = crf.pes("used ~ 1", sample, design=cr.Design("w"), census=clients).fit()
            rows = [results.get_population(method=method).iloc[0] for method in (None, "t")]
        hits.append([row["lower"] <= 500 / share <= row["upper"] for row in rows])
    return np.mean(hits, axis=0)
