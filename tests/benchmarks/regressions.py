"""The regressions of dependent lists: how often they cover, and how long they take."""

from functools import partial

import numpy as np
from scipy.special import expit
from statsmodels.base.model import GenericLikelihoodModel

import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from tests import regressions
from tests.benchmarks.measures import best_of, in_r, peak_megabytes
from tests.benchmarks.pages import markdown
from tests.oracles import bbm_regression_loglike


def coverage_regressions():
    rows = []
    for number, (name, design) in enumerate(regressions.DESIGNS.items()):
        found = regressions.coverage(design, 800, 20_270 + number)
        quiet = found[~found["warned"]]
        shares = [found[column].mean() for column in ("total", "sums", "warned", "unbounded")]
        shares += [quiet["total"].mean(), quiet["sums"].mean()]
        rows.append([name, *(f"{100 * share:.1f}" for share in shares)])
    header = ["Studies", "Total", "Each sex", "Warned", "No upper limit"]
    return markdown([*header, "Total, if no warning", "Each sex, if no warning"], rows)


def _people(rng, rows):
    """Everyone has an age of their own, so that no two rows are alike."""
    people = regressions.population(rng, 2 * rows)
    return people.assign(age=people["age"] + rng.random(len(people)))


def two_lists(rows):
    rng = np.random.default_rng(0)
    scenario = sim.bbm_regression(
        _people(rng, rows),
        lambda d: expit(0.035 * d.age - 1.1),
        lambda d: expit(2.4 - 0.027 * d.age - 0.15 * d.km),
        0.3,
    )
    return scenario.individuals(rng).head(rows)


def three_lists(rows):
    rng = np.random.default_rng(0)
    people = _people(rng, rows)
    age = people["age"].to_numpy()
    main = [0.02 * age - 1.4, 0.02 * age - 1.8, -0.02 * age]
    return regressions.log_linear_draw(rng, people, main, {(0, 1): 0.9}).head(rows)


def _bbm(data):
    return crf.bbm_regression("~ age + sex + km", data, p1="~ age", dependence="common").fit()


def _interactions(data):
    return crf.huggins("a + b + c ~ age", data, interactions="a:b + c:age").fit()


def _stock(data):
    """The same likelihood as a user would write it, on standardised columns, for BFGS."""
    columns = np.column_stack([data["age"], data["sex"] == "m", data["km"]])
    x2 = np.column_stack([np.ones(len(data)), (columns - columns.mean(0)) / columns.std(0)])
    first, second = data[["list1", "list2"]].to_numpy().T

    class Stock(GenericLikelihoodModel):
        def loglike(self, params):
            theta = np.append(params[:-1], expit(params[-1]))
            return bbm_regression_loglike(theta, first, second, x2[:, :2], x2, x2[:, :1])

    return Stock(first, np.zeros((len(data), 7))).fit(np.zeros(7), method="bfgs", disp=0)


def dependent_regressions():
    rows = []

    def add(job, ours, other, theirs, aim):
        rows.append([job, f"{ours:.3f}", other, f"{theirs:.3f}", f"{ours / theirs:.3f}", aim])

    two, three = two_lists(100_000), three_lists(100_000)
    assert abs(_bbm(two).llf - _stock(two).llf) < 0.01
    ours, huggins, stock = best_of(
        lambda: _bbm(two),
        lambda: crf.huggins("~ age + sex + km", two).fit(),
        lambda: _stock(two),
        repeats=3,
    )
    add("BBM's regression", ours, "Huggins on the same rows", huggins, 5)
    add("BBM's regression", ours, "stock `GenericLikelihoodModel`", stock, 0.1)
    (ours,) = best_of(lambda: _interactions(three))
    for job, name in ("multinomial", "VGAM's `multinomial`"), ("nnet", "nnet's `multinom`"):
        if theirs := in_r(job, three):
            if job == "multinomial":
                assert abs(theirs[1] - _interactions(three).llf) < 0.01
            add("Huggins with interactions", ours, name, theirs[0], 0.1)
    return markdown(["Fit", "Seconds", "Beside", "Its seconds", "Ratio", "Aim"], rows)


def regressions_at_scale():
    rows = []
    cases = [("BBM's regression", two_lists, _bbm), ("Interactions", three_lists, _interactions)]
    for name, make, fit in cases:
        jobs = [partial(fit, make(count)) for count in (100_000, 1_000_000)]
        times, memory = best_of(*jobs, repeats=2), [peak_megabytes(job) for job in jobs]
        ratios = (f"{own[1] / own[0]:.1f}" for own in (times, memory))
        rows.append([name, f"{times[0]:.2f}", f"{memory[0]:.0f}", *ratios])
    header = [
        "100,000 rows",
        "Seconds",
        "Peak MB",
        "Time at 10 times the rows",
        "Memory at 10 times",
    ]
    return markdown(header, rows)
