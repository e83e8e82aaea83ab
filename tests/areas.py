"""Populations in areas, drawn at random, and how often the pooled intervals cover."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

import capturerecap.formula.api as crf
from capturerecap.notes import collected


class Design(NamedTuple):
    areas: int = 100
    #: The median size of an area, and the standard deviation of its logarithm.
    size: float = 40
    size_spread: float = 0.0
    #: Each list's log odds, and the standard deviation of the areas' effects on them.
    log_odds: tuple = (0.2, -0.4)
    spread: float = 0.5
    correlation: float = 0.5
    #: The effects of sex and of a covariate of the area, and the interaction a:b.
    sex: float = 0.0
    deprivation: float = 0.0
    interaction: float = 0.0
    #: How many of the first areas have log odds that are lower by 1.5.
    unusual: int = 0
    #: The number of regions, for a formula with many coefficients.
    regions: int = 1


class Study(NamedTuple):
    seen: pd.DataFrame
    #: Each area's size, with those in which nobody was seen.
    truth: pd.Series
    formula: str
    options: dict

    def fit(self, **settings):
        model = crf.huggins(self.formula, self.seen, freq_weights="count", **self.options)
        return model.fit(**settings)


def draw(design, rng):
    rng = np.random.default_rng(rng)
    areas, lists = design.areas, len(design.log_odds)
    sizes = np.ceil(design.size * np.exp(design.size_spread * rng.normal(size=areas))).astype(int)
    correlation = np.where(np.eye(lists), 1, design.correlation)
    effects = design.spread * rng.multivariate_normal(np.zeros(lists), correlation, areas)
    effects[: design.unusual] -= 1.5
    deprivation = rng.normal(size=areas)
    histories = (np.arange(2**lists)[:, None] >> np.arange(lists)) % 2
    men = rng.binomial(sizes, 0.5)
    parts = []
    for sex, number in ("f", sizes - men), ("m", men):
        shift = design.deprivation * deprivation[:, None] + design.sex * (sex == "m")
        eta = (np.array(design.log_odds) + effects + shift) @ histories.T
        eta += design.interaction * histories[:, 0] * histories[:, 1]
        counts = rng.multinomial(number, softmax(eta, axis=1))
        area, history = np.nonzero(counts[:, 1:])
        rows = pd.DataFrame(histories[history + 1], columns=list("abcdef"[:lists]))
        parts.append(rows.assign(area=area, sex=sex, count=counts[area, history + 1]))
    seen = pd.concat(parts, ignore_index=True)
    seen["deprivation"] = deprivation[seen["area"]]
    seen["region"] = [f"r{area % design.regions}" for area in seen["area"]]
    terms = ["sex"] * bool(design.sex) + ["deprivation"] * bool(design.deprivation)
    terms += ["region"] * int(design.regions > 1) + ["(1 | area)"]
    formula = f"{' + '.join('abcdef'[:lists])} ~ {' + '.join(terms)}"
    options = {"interactions": "a:b"} if design.interaction else {}
    return Study(seen, pd.Series(sizes).rename(index=str), formula, options)


def _log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def random_design(rng, fewest=10, most=2000):
    lists = rng.integers(2, 5)
    areas = round(_log_uniform(rng, fewest, most))
    return Design(
        areas=areas,
        size=_log_uniform(rng, 8, 400),
        size_spread=rng.choice([0, rng.uniform(0, 1)]),
        log_odds=tuple(rng.uniform(-0.5, 1.5, lists) - 0.5 * lists + 0.5),
        spread=rng.choice([0, rng.uniform(0, 1.2)], p=[0.2, 0.8]),
        correlation=rng.uniform(-0.2, 0.8),
        sex=rng.choice([0, rng.normal(0, 0.5)]),
        deprivation=rng.choice([0, rng.normal(0, 0.3)]),
        interaction=rng.choice([0, rng.uniform(-0.5, 1)]) * (lists > 2),
        regions=rng.choice([1, max(areas // 8, 1) if areas < 200 else 25], p=[0.85, 0.15]),
    )


def root_mean_square(estimate, truth):
    return np.sqrt(np.mean(np.square(np.log(estimate / truth))))


def outcome(design, rng):
    """Fit one study, and say how its intervals did."""
    study = draw(design, rng)
    with collected() as notes:
        results = study.fit()
        table = results.compare_areas()
    truth = study.truth[table.index]
    covers = (table["lower"] <= truth) & (truth <= table["upper"])
    total = results.population.iloc[-1]
    is_unusual = table.index.astype(int) < design.unusual
    fewest_seen = table["observed"] <= table["observed"].quantile(0.1)
    has_own = np.isfinite(table["own_estimate"]) & np.isfinite(table["estimate"])
    return {
        "areas": covers.mean(),
        "total": total["lower"] <= study.truth.sum() <= total["upper"],
        "above": study.truth.sum() > total["upper"],
        "smallest": covers[truth <= truth.quantile(0.1)].mean(),
        "fewest_seen": covers[fewest_seen].mean(),
        "unusual": covers[is_unusual].mean(),
        "flagged_unusual": table["unusual"][is_unusual].mean(),
        "flagged_others": table["unusual"][~is_unusual].mean(),
        "width": (table["upper"] / table["lower"]).median(),
        "error": root_mean_square(table["estimate"][has_own], truth[has_own]),
        "own_error": root_mean_square(table["own_estimate"][has_own], truth[has_own]),
        "own_unbounded": not has_own.all(),
        "unbounded": np.isinf(total["upper"]),
        "warned": any(note.category for note in notes),
        "kinds": " ".join(note.finding[:25] for note in notes if note.category),
        "empty": design.areas - len(table),
        "ratio": total["upper"] / total["lower"],
    }
