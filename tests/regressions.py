"""Populations with covariates, drawn at random, and how often the regressions' intervals cover."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.notes import collected


class Study(NamedTuple):
    """Those seen, everyone, and a function that gives the table by sex of a fit to the former."""

    seen: pd.DataFrame
    everyone: pd.DataFrame
    table: object


def population(rng, size):
    return pd.DataFrame(
        {
            "age": rng.uniform(15, 75, size).round(),
            "sex": np.where(rng.random(size) < rng.uniform(0.3, 0.7), "f", "m"),
            "km": rng.gamma(3, 4, size),
            "region": rng.choice(list("ABCDEF")[: rng.integers(2, 7)], size),
        }
    )


def _size(rng):
    return int(np.exp(rng.uniform(np.log(300), np.log(10_000))))


def _by_region(rng, people, values):
    return people["region"].map(dict(zip("ABCDEF", values(rng, 6), strict=True))).to_numpy()


def _log_odds(rng, people, slope=0.8):
    age = (people["age"].to_numpy() - 45) / 17
    return rng.uniform(-1, 1.2) + rng.uniform(-slope, slope) * age


def _fitted(function, formula, seen, **options):
    return lambda: function(formula, seen, **options).fit().get_population(by="sex")


def _alpha(rng, size=None):
    return np.where(rng.random(size) < 0.25, 0, rng.uniform(0, 0.5, size))


def model_one(rng, direction="positive", several=False):
    people = population(rng, _size(rng))
    is_male = (people["sex"] == "m").to_numpy()
    alpha = _by_region(rng, people, _alpha) if several else _alpha(rng)
    sign = {"positive": 1, "negative": -1, "either": rng.choice([-1, 1])}[direction]
    p1 = expit(_log_odds(rng, people))
    p2 = expit(_log_odds(rng, people) + rng.uniform(-0.6, 0.6) * is_male)
    seen = sim.bbm_regression(people, p1, p2, sign * alpha * is_male).individuals(rng)
    options = {"p1": "~ age", "independent": {"sex": "f"}, "direction": direction}
    options["alpha"] = "~ region" if several else "~ 1"
    return Study(seen, people, _fitted(crf.bbm_regression, "~ age + sex", seen, **options))


def model_two(rng, strongest=1.3, direction="positive", by_region=False):
    """The effect of the covariate that identifies N is anything from none to `strongest`."""
    people = population(rng, _size(rng))
    effect = (people["km"].to_numpy() - 12) / 7
    if by_region:
        effect = _by_region(rng, people, lambda rng, count: rng.normal(size=count))
    sign = {"positive": 1, "negative": -1, "either": rng.choice([-1, 1])}[direction]
    p1 = expit(_log_odds(rng, people))
    p2 = expit(_log_odds(rng, people, 1.2) - rng.uniform(0, strongest) * effect)
    seen = sim.bbm_regression(people, p1, p2, sign * _alpha(rng)).individuals(rng)
    formula = "~ age + region" if by_region else "~ age + km"
    options = {"p1": "~ age", "dependence": "common", "direction": direction}
    return Study(seen, people, _fitted(crf.bbm_regression, formula, seen, **options))


def log_linear_draw(rng, people, main, interactions):
    """Those seen, when each list has the log odds in `main` and each pair those given."""
    lists = len(main)
    flags = (np.arange(2**lists)[:, None] >> np.arange(lists)) % 2
    eta = flags @ np.array(main)
    for (j, k), value in interactions.items():
        eta = eta + np.outer(flags[:, j] * flags[:, k], value + np.zeros(len(people)))
    history = (eta + rng.gumbel(size=eta.shape)).argmax(0)
    seen = pd.DataFrame(flags[history], people.index, list("abcdefghij")[:lists]).join(people)
    return seen[history > 0].reset_index(drop=True)


def interactions(rng):
    people = population(rng, _size(rng))
    lists = int(rng.integers(3, 6))
    pairs = [(j, k) for k in range(lists) for j in range(k)]
    chosen = [pairs[i] for i in rng.permutation(len(pairs))[: rng.integers(1, 4)]]
    main = [_log_odds(rng, people, 0.6) - 1 for _ in range(lists)]
    seen = log_linear_draw(rng, people, main, {pair: rng.uniform(-0.5, 1.3) for pair in chosen})
    formula = " + ".join("abcde"[:lists]) + " ~ age"
    terms = [["abcde"[j] for j in pair] for pair in chosen]
    fit = _fitted(crf.huggins, formula, seen, slopes="list", interactions=terms)
    return Study(seen, people, fit)


def known_odds_ratio(rng):
    people = population(rng, _size(rng))
    odds_ratio = np.exp(rng.uniform(-0.7, 1.4))
    male = rng.uniform(-0.5, 0.5) * (people["sex"] == "m").to_numpy()
    main = [_log_odds(rng, people) - 0.7 + male for _ in range(2)]
    seen = log_linear_draw(rng, people, main, {(0, 1): np.log(odds_ratio)})

    def table():
        results = crf.huggins("a + b ~ age + sex", seen, slopes="list").fit()
        return results.sensitivity(odds_ratio=odds_ratio, by="sex").droplevel(0)

    return Study(seen, people, table)


DESIGNS = {
    "Model I": model_one,
    "Model I, negative": lambda rng: model_one(rng, "negative"),
    "Model I, either sign": lambda rng: model_one(rng, "either"),
    "Model I, an alpha for each region": lambda rng: model_one(rng, several=True),
    "Model II": model_two,
    "Model II, a weak covariate": lambda rng: model_two(rng, 0.3),
    "Model II, on regions": lambda rng: model_two(rng, by_region=True),
    "Model II, negative": lambda rng: model_two(rng, direction="negative"),
    "Model II, either sign": lambda rng: model_two(rng, direction="either"),
    "Huggins, three to five dependent lists": interactions,
    "Huggins at a known odds ratio": known_odds_ratio,
}


def coverage(design, studies, seed):
    """A row for each study: whether it warned, was unbounded, and covered the total and sexes."""
    rows = []
    for child in np.random.SeedSequence(seed).spawn(studies):
        study = design(np.random.default_rng(child))
        with collected() as warnings:
            table = study.table()
        truth = study.everyone["sex"].value_counts()
        truth["Total"] = truth.sum()
        covers = (table["lower"] <= truth[table.index]) & (truth[table.index] <= table["upper"])
        rows.append(
            {
                "warned": bool(warnings),
                "unbounded": np.isinf(table["upper"].iloc[-1]),
                "total": covers.iloc[-1],
                "sums": covers.iloc[:-1].mean(),
                "kinds": {note.kind.name for note in warnings},
            }
        )
    return pd.DataFrame(rows)
