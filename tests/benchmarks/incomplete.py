"""Coverage for missing labels, absent lists and Darroch's model."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from tests.benchmarks.pages import markdown

SIZES = {"A": 450, "B": 650, "C": 400}
P2 = [0.25, 0.5, 0.7]
MT = sim.mt(SIZES, [0.55, 0.45, 0.65], P2)
THREE = sim.mt(SIZES, 0.35, [0.3, 0.4, 0.5], [0.2, 0.45, 0.3])
MODEL_I = sim.bbm(SIZES, 0.6, P2, [0.35, 0, 0])


class Gaps(NamedTuple):
    """A population, a model, and the shares who lose their label."""

    scenario: sim.Scenario
    model: object
    options: dict = {}
    settings: dict = {}
    #: Of those on the last list alone, and of everyone else.
    lost: tuple = (0.55, 0.05)
    draws: int = 1000


GAPS = {
    "Mt": Gaps(MT, crf.mt),
    "Mt, 260 people": Gaps(sim.mt([80, 100, 80], 0.55, P2), crf.mt),
    "Mt, good lists": Gaps(sim.mt(SIZES, 0.85, [0.75, 0.8, 0.9]), crf.mt),
    "Mt, 90% lost": Gaps(sim.mt([150, 200, 100], 0.55, P2), crf.mt, lost=(0.9, 0)),
    "Chapman": Gaps(MT, crf.chapman),
    "Chapman, 200 strata": Gaps(
        sim.mt([100] * 200, 0.5, 0.4), crf.chapman, lost=(0.4, 0.4), draws=500
    ),
    "BBM I": Gaps(MODEL_I, crf.bbm, {"independent": ["B", "C"]}),
    "BBM I, known ratio": Gaps(MODEL_I, crf.bbm, {"independent": "B", "ratio": SIZES}, draws=500),
    "BBM II": Gaps(sim.bbm(SIZES, 0.6, P2, 0.3), crf.bbm, {"dependence": "common"}, draws=500),
    "BBM II, by moments": Gaps(
        sim.bbm(SIZES, 0.6, P2, 0.3),
        crf.bbm,
        {"dependence": "common"},
        {"method": "mme"},
        draws=500,
    ),
    "Mtb, known phi": Gaps(sim.mtb(SIZES, 0.5, [0.25, 0.4, 0.5], 1.5), crf.mtb, {"phi": 1.5}),
    "LogLinear": Gaps(THREE, crf.loglinear, {"interactions": "list1:list2"}),
    "LogLinear, shared": Gaps(
        THREE, crf.loglinear, {"shared": True, "interactions": "list2:stratum + list3:stratum"}
    ),
    "TBM": Gaps(sim.tbm([900, 1200], 0.4, 0.5, 0.35, 0.1, 0.2, alpha4=0.1), crf.tbm, draws=300),
    "Mtb, Bayes": Gaps(
        sim.mtb([450, 650], 0.5, [0.25, 0.4], 1.5),
        crf.mtb,
        settings={"method": "bayes", "phi_range": (1.3, 1.7)},
        draws=300,
    ),
    "Graphical": Gaps(THREE, crf.graphical, draws=300),
    "LatentClass": Gaps(
        sim.mt([450, 650], 0.35, [0.3, 0.4], [0.2, 0.45]),
        crf.latent_class,
        {"classes": 1},
        {"rng": 0, "draws": 100},
        draws=100,
    ),
}


def cells_of(scenario, rng):
    """One draw, with a row for each stratum and history."""
    people = scenario.individuals(rng)
    people["stratum"] = people["stratum"].astype(str)
    return people.value_counts().rename("count").reset_index()


def lists_of(cells):
    return [name for name in cells if name.startswith("list")]


def with_lost_labels(cells, lost, rng):
    flags = cells[lists_of(cells)]
    last_alone = (flags.sum(axis=1) == 1) & (flags.iloc[:, -1] == 1)
    losers = rng.binomial(cells["count"], np.where(last_alone, *lost))
    kept = cells.assign(count=cells["count"] - losers)
    return pd.concat([kept, cells.assign(count=losers, stratum=None)], ignore_index=True)


def outcome(fit, sizes):
    """Return whether each row's interval holds the truth, and then whether the fit warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        population = fit().population
    truth = pd.Series([*sizes, sum(sizes)], [*map(str, sizes.index), "Total"])
    truth = truth.reindex(population.index)
    covered = (population["lower"] <= truth) & (truth <= population["upper"])
    return [*covered, any(each.category is cr.IdentifiabilityWarning for each in caught)]


def allocated_outcomes(name, draws=None):
    case, rng = GAPS[name], np.random.default_rng(2027)

    def fit():
        data = with_lost_labels(cells_of(case.scenario, rng), case.lost, rng)
        formula = " + ".join(lists_of(data)) + " ~ stratum"
        model = case.model(formula, data, freq_weights="count", missing="allocate", **case.options)
        return model.fit(**case.settings)

    return np.array([outcome(fit, case.scenario.N) for _ in range(draws or case.draws)])


def absent_outcomes(shared, draws=1000):
    scenario, rng = sim.mt(SIZES, 0.4, 0.3, 0.5), np.random.default_rng(2027)

    def fit():
        cells = cells_of(scenario, rng)
        cells.loc[cells["stratum"] == "A", "list3"] = 0
        return crf.loglinear(
            "~ stratum",
            cells[cells[lists_of(cells)].any(axis=1)],
            absent={"list3": {"stratum": "A"}},
            shared=shared,
            interactions="list1:list2" if shared else None,
        ).fit()

    return np.array([outcome(fit, scenario.N) for _ in range(draws)])


LITTLE = np.full((3, 3), 0.05) + 0.85 * np.eye(3)
MUCH = [[0.5, 0.35, 0.15], [0.25, 0.5, 0.25], [0.1, 0.3, 0.6]]
MARKING, RECOVERY = [0.1, 0.25, 0.4], [0.15, 0.25, 0.35]
MOVEMENT = {
    "Little movement": sim.darroch([1800, 1500, 1200], MARKING, LITTLE, RECOVERY),
    "The same, small": sim.darroch([360, 300, 240], MARKING, LITTLE, RECOVERY),
    "Much movement": sim.darroch([1800, 1500, 1200], MARKING, MUCH, RECOVERY),
    "Two marking strata, three of recovery": sim.darroch(
        [2500, 2000], [0.15, 0.35], [[0.6, 0.3, 0.1], [0.1, 0.3, 0.5]], RECOVERY
    ),
    "Three marking strata, two of recovery": sim.darroch(
        [1800, 1500, 1200], MARKING, [[0.9, 0.1], [0.5, 0.5], [0.1, 0.9]], [0.15, 0.35]
    ),
}


def darroch_outcomes(name, draws=500):
    """Only the total is judged where the sizes are by recovery stratum, which vary by chance."""
    scenario, rng = MOVEMENT[name], np.random.default_rng(2027)
    found = np.array(
        [outcome(cr.Darroch(*scenario.counts(rng)).fit, scenario.N) for _ in range(draws)]
    )
    return found if found.shape[1] == len(scenario.N) + 2 else found[:, -2:]


def random_square_outcomes(draws=600):
    """Each draw is of another design, with 2 to 5 strata. The strata are judged by the first."""
    rng, found = np.random.default_rng(2028), []
    for _ in range(draws):
        strata = rng.integers(2, 6)
        weeks = np.arange(strata)
        movement = np.exp(-np.abs(weeks - weeks[:, None]) * rng.uniform(0.5, 3))
        movement *= rng.uniform(0.5, 1.5, movement.shape)
        sizes = (rng.uniform(0.3, 1, strata) * rng.choice([400, 2000, 10_000])).round()
        marking, recovery = rng.uniform(0.05, 0.9, (2, strata))
        movement /= movement.sum(1, keepdims=True)
        scenario = sim.darroch(sizes, marking, movement, recovery)
        first, *_, total, warned = outcome(cr.Darroch(*scenario.counts(rng)).fit, scenario.N)
        found.append([first, total, warned])
    return np.array(found)


def other_label_outcomes(draws=1000):
    sizes, rng = np.array([[600, 150], [100, 650]]), np.random.default_rng(2027)

    def fit():
        first = rng.binomial(sizes, [0.3, 0.55])
        both, second = (rng.binomial(x, [[0.5], [0.25]]) for x in (first, sizes - first))
        return cr.Darroch(both, (first - both).sum(1), second.sum(0), coverage="other").fit()

    return np.array([outcome(fit, pd.Series(sizes.sum(1))) for _ in range(draws)])


def _row(name, outcomes):
    covered, warned = outcomes[:, :-1], outcomes[:, -1:]
    strata, or_warned = covered[:, :-1].mean(0), (covered | warned).mean(0)
    # Among many strata the least coverage would be mostly noise.
    worst = np.quantile(strata, 0.1) if len(strata) > 10 else strata.min(initial=np.inf)
    shares = covered[:, -1].mean(), worst, warned.mean(), or_warned[[0, -1]].min()
    if len(strata) <= 10:
        shares = *shares[:3], or_warned.min()
    return [name, len(outcomes), *(f"{100 * x:.1f}" if np.isfinite(x) else "" for x in shares)]


def coverage_incomplete():
    jobs = {f"Labels: {name}": delayed(allocated_outcomes)(name) for name in GAPS}
    jobs["Absent list: own lists"] = delayed(absent_outcomes)(False)
    jobs["Absent list: shared terms"] = delayed(absent_outcomes)(True)
    jobs |= {f"Darroch: {name.lower()}": delayed(darroch_outcomes)(name) for name in MOVEMENT}
    jobs["Darroch: square designs drawn at random"] = delayed(random_square_outcomes)()
    jobs['Darroch: `coverage="other"`'] = delayed(other_label_outcomes)()
    rows = map(_row, jobs, Parallel(-1)(jobs.values()))
    header = ["Design", "Draws", "Total", "Worst stratum", "Warned", "Worst, covered or warned"]
    return markdown(header, rows)
