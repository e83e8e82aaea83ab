"""Simulations that the tests run briefly, and the validation command at length."""

import itertools
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.models.many_lists.loglinear import selection as loglinear_selection
from capturerecap.models.many_lists.loglinear.search import Search
from capturerecap.models.many_lists.loglinear.selection import candidate_terms
from tests.helpers import batch_limits, histories, ours_allowed, quietly

RATIO_DESIGNS = {
    "Model I": (sim.bbm([600, 500], 0.6, 0.5, [0.3, 0]), partial(cr.BBM, independent=1)),
    "Model II": (sim.bbm([1200, 1000], 0.6, [0.3, 0.8], 0.4), partial(cr.BBM, dependence="common")),
    "Chapman": (sim.mt([600, 300], 0.4, [0.3, 0.5]), cr.Chapman),
    "Mt, small strata": (sim.mt([120, 80], 0.5, 0.4), cr.Mt),
    "LogLinear": (sim.mt([500, 300], 0.3, 0.4, 0.3), cr.LogLinear),
    "Huggins": (sim.mt([500, 300], 0.3, 0.4, 0.3), cr.Huggins),
}


def covers(row, truth):
    return row["lower"] <= truth <= row["upper"]


def ratio_coverage(design, draws):
    scenario, model = RATIO_DESIGNS[design]
    truth, rng = scenario.N.iloc[0] / scenario.N.iloc[1], np.random.default_rng(2026)
    with ours_allowed():
        ratios = [
            model(scenario.table(rng)).fit().get_ratio(0, 1, by="stratum") for _ in range(draws)
        ]
    return np.mean([covers(ratio, truth) for ratio in ratios])


def _imputed(rng, copies):
    """Lose labels, most often among those in one list, and draw them from their posterior."""
    counts = sim.mt([700, 500], [0.5, 0.3], 0.4).table(rng).counts.astype(int)
    lost = rng.binomial(counts, [0.1, 0.35, 0.35])
    known, unknown = counts - lost, lost.sum(0)
    for _ in range(copies):
        first = rng.binomial(unknown, rng.beta(known[0] + 0.5, known[1] + 0.5))
        yield known + np.array([first, unknown - first])


def _relinked(rng, copies):
    """Leave doubtful pairs, half of them true, and draw how many are, from a clerical sample."""
    counts = sim.mt([700, 500], [0.5, 0.3], 0.4).table(rng).counts.astype(int)
    true_pairs = rng.binomial(counts[:, 0], 0.25)
    doubtful = true_pairs + rng.binomial(counts[:, 0], 0.25)
    checked = doubtful // 3
    right = rng.hypergeometric(true_pairs, doubtful - true_pairs, checked)
    for _ in range(copies):
        links = right + rng.binomial(
            doubtful - checked, rng.beta(right + 0.5, checked - right + 0.5)
        )
        yield counts + (links - true_pairs)[:, None] * [1, -1, -1]


def pooled_coverage(design, draws, copies=5):
    """Return the coverage of the first stratum and of the total."""
    rng, versions = (
        np.random.default_rng(2026),
        {"imputed": _imputed, "relinked": _relinked}[design],
    )
    pooled = [
        cr.pool([cr.Chapman(counts).fit() for counts in versions(rng, copies)])
        for _ in range(draws)
    ]
    return np.mean([[covers(p.iloc[0], 700), covers(p.iloc[-1], 1200)] for p in pooled], axis=0)


def survey_coverage(alpha, recall, draws):
    """Return the total's coverage by each survey estimator whose assumptions hold."""
    rng, design, hits = np.random.default_rng(2026), cr.Design("weight", "stratum", "cluster"), []
    precision = 1 if recall == 1 else 0.99
    for _ in range(draws):
        survey = sim.coverage_survey(alpha=alpha, precision=precision, recall=recall, rng=rng)
        audits = [(rng.binomial(200, rate), 200) for rate in (precision, recall)]
        given = {"design": design, "linkage": None if recall == 1 else cr.Linkage(*audits)}
        with ours_allowed():
            table = cr.tabulate("census + pes ~ sex + age_group", survey.matched, **given)
            models = {"BBM": cr.BBM(table, independent="Female", within="age_group")}
            if not alpha:
                given |= {"e_sample": survey.e_sample, "census": survey.census, "movers": "mover"}
                models["pes"] = crf.pes(
                    "match ~ sex + age_group", survey.p_sample, data_defined="data_defined", **given
                )
                models["Petersen"] = cr.Petersen(table)
            truth = survey.truth["population"].sum()
            hits.append(
                [covers(model.fit().population.iloc[-1], truth) for model in models.values()]
            )
    return dict(zip(models, np.mean(hits, axis=0), strict=True))


#: For each function: its formula, the lists' probabilities, and the keywords of ``fit``.
CLUSTERED = {
    "tbm": ("a + b + c ~ 1", [0.4, 0.5, 0.35], {}),
    "chao": ("a + b + c + d ~ 1", [0.3] * 4, {}),
    "sample_coverage": ("a + b + c ~ 1", [0.4, 0.5, 0.35], {}),
    "schnabel": ("a + b + c + d ~ 1", [0.3] * 4, {"method": "schumacher"}),
    "loglinear": ("a + b + c ~ 1", [0.4, 0.5, 0.35], {}),
    "zero_truncated": ("times ~ 1", [], {}),
}


def clustered_coverage(name, draws):
    """Return the coverage on 40 clusters of unequal sizes, and how often the model is rejected."""
    (formula, p, settings), rng, found = CLUSTERED[name], np.random.default_rng(2026), []
    for _ in range(draws):
        cluster = np.arange(40).repeat(rng.poisson(rng.gamma(4, 15, 40)))
        if name == "tbm":
            people = sim.tbm(len(cluster), *p, alpha1=0.2, alpha2=0.15, alpha4=0.1).individuals(rng)
            people.columns, cluster = list("abc"), rng.choice(cluster, len(people), replace=False)
        else:
            people = pd.DataFrame(
                rng.random((len(cluster), len(p))) < p, columns=[*"abcd"[: len(p)]]
            )
            people["times"] = people.sum(axis=1) if p else rng.poisson(1.0, len(cluster))
        people = people.assign(cluster=cluster, weight=50.0)
        with ours_allowed():
            model = getattr(crf, name)(formula, people, design=cr.Design("weight", None, "cluster"))
            results = model.fit(**settings)
        rejected = any("reject" in note or "in step" in note for note in results.notes)
        found.append([covers(results.population.iloc[-1], 50 * 40 * 60), rejected])
    return np.mean(found, axis=0)


def interacting(rng, lists, pairs, size, main=-1.0, strength=0.4):
    """Draw a table in which the given pairs of lists interact."""
    flags = np.array(list(itertools.product([1, 0], repeat=lists)))
    strengths = np.broadcast_to(strength, len(pairs))
    eta = flags @ np.broadcast_to(main, lists) + sum(
        s * flags[:, i] * flags[:, j] for s, (i, j) in zip(strengths, pairs, strict=True)
    )
    return histories(rng.multinomial(size, special.softmax(eta))[:-1], "abcdefghijklmno"[:lists])


def sparse_table(seed, lists, size=3000):
    """Draw a table with small chances, and about half its pairs interacting."""
    rng = np.random.default_rng(seed)
    pairs = [pair for pair in itertools.combinations(range(lists), 2) if rng.random() < 0.5]
    strength = rng.normal(0, 0.9 * min(6 / lists, 1), len(pairs))
    return interacting(rng, lists, pairs, size, rng.uniform(-4, -2, lists), strength)


def local_search_finds_the_best(seed):
    model = cr.LogLinear(sparse_table(seed, 6))
    candidates = candidate_terms(model, (True, None), ["aic", "bic"][seed % 2], True)
    local = Search(candidates, model.table.counts)
    local.locally()
    return (
        min(local.known.values())[0]
        < Search(candidates, model.table.counts).run()[0].score.min() + 1e-6
    )


def _to_report(selection, nrep, rng):
    """Return the population that a selection's summary reports, and the best model's own."""
    replicated, best = selection._replicated(nrep, rng, 1)
    sizes = loglinear_selection.SelectedSizes(replicated, None, best)
    return sizes.population(), best.default_population.frame


def selection_coverage(lists, pairs, draws, nrep):
    """Return the coverage of the summary's interval, the best model's and the average's."""
    rng, hits = np.random.default_rng(2026), []
    for _ in range(draws):
        table = interacting(rng, lists, list(itertools.combinations(range(lists), 2))[:pairs], 1000)
        with ours_allowed():
            selection = cr.LogLinear(table).select()
            frames = [*_to_report(selection, nrep, rng), selection.average()]
        hits.append([covers(frame.iloc[-1], 1000) for frame in frames])
    return np.mean(hits, axis=0)


def coverage_by_candidates(pairs, draws, nrep):
    """Return the coverage and median width with the limit on candidates, and then without it."""
    rng, found = np.random.default_rng(2027), []
    for seed in range(draws):
        table = interacting(rng, 5, list(itertools.combinations(range(5), 2))[:pairs], 1000)
        with ours_allowed():
            selection = cr.LogLinear(table).select()
            for most in (loglinear_selection._MOST_CANDIDATES, 10**6):
                with mock.patch.object(loglinear_selection, "_MOST_CANDIDATES", most):
                    total = _to_report(selection, nrep, seed)[0].iloc[-1]
                found.append([covers(total, 1000), total["upper"] - total["lower"]])
    covered, width = np.reshape(found, (draws, 2, 2)).T
    return covered.mean(1), np.median(width, axis=1)


TBM_DESIGNS = {
    "Model 1": (1, {"alpha1": 0.1, "alpha2": 0.2, "alpha4": 0.1}),
    "Model 1, independent": (1, {}),
    "Model 2": (2, {"alpha1": 0.1, "alpha2": 0.1, "alpha3": 0.1}),
    "Model 2, one alpha": (2, {"alpha1": 0.3}),
}


def tbm_coverage(name, sizes, draws):
    """Return the coverage of the first stratum and of the total."""
    model, alphas = TBM_DESIGNS[name]
    scenario = sim.tbm(sizes, 0.4, 0.5, 0.35, **alphas)
    with ours_allowed():
        table = sim.study(
            {"": scenario},
            {"": sim.Estimator(cr.TBM, model=model)},
            draws,
            rng=2026,
            progress=False,
        )
    return table["coverage"].iloc[[0, -1]].to_numpy()


REGISTER_MODELS = [
    (family, None) for family in ("poisson", "geometric", "negbin", "chao", "zelterman")
]
REGISTER_MODELS += [
    (family, inflation) for family in ("poisson", "geometric") for inflation in ("before", "after")
]


def register(rng, size, family="poisson", inflation=None):
    """Draw a register with one covariate; Chao's and Zelterman's are true of the Poisson."""
    x = rng.normal(size=size)
    shape = {"geometric": 1, "negbin": 2}.get(family)
    y = rng.poisson(np.exp(0.3 + 0.4 * x) * (rng.gamma(shape, 1 / shape, size) if shape else 1))
    if inflation:
        y = np.where((rng.random(size) < 0.2) & ((y > 0) | (inflation == "before")), 1, y)
    return pd.DataFrame({"y": y, "x": x, "sex": rng.choice(["f", "m"], size)})[y > 0]


def register_coverage(family, inflation, size, draws):
    rng, options = np.random.default_rng(2026), {"family": family, "inflation": inflation}
    fits = (
        quietly(crf.zero_truncated("y ~ x", register(rng, size, **options), **options))
        for _ in range(draws)
    )
    return np.mean([covers(fit.population.iloc[0], size) for fit in fits])


def total_coverage(scenario, model, draws, method=None, seed=2026, fit=None, **options):
    """Return how often the total's default interval, or that of `method`, holds the truth."""
    analysis = model(scenario.blank_table(), **options).analyze(**fit or {})
    counts = scenario.draw_counts(np.random.default_rng(seed), draws)
    lower, upper = batch_limits(analysis, counts, [np.arange(len(scenario.N))], method)
    return np.mean((lower <= scenario.N.sum()) & (scenario.N.sum() <= upper))


#: The size of the population, the share sampled and how, and the mean size of a sampled unit.
UNCLUSTERED = {
    "Everyone, with weights of 1": (1000, 1.0, "Bernoulli", 1),
    "Bernoulli sample of 2%": (50_000, 0.02, "Bernoulli", 1),
    "Bernoulli sample of 50%": (2000, 0.5, "Bernoulli", 1),
    "Fixed sample of 2%": (50_000, 0.02, "fixed", 1),
    "Fixed sample of 50%": (2000, 0.5, "fixed", 1),
    "Households, Bernoulli sample of 2%": (50_000, 0.02, "Bernoulli", 2.5),
    "Households, fixed sample of 2%": (50_000, 0.02, "fixed", 2.5),
    "Households, all of them": (1000, 1.0, "fixed", 2.5),
}


def unclustered_coverage(name, p, draws):
    """Return Mt's coverage when the file has only the sampled units in which someone was seen."""
    (size, share, kind, members), rng = UNCLUSTERED[name], np.random.default_rng(2026)
    unit_sizes = 1 + rng.poisson(members - 1, int(size / members))
    units, hits = len(unit_sizes), []
    design = cr.Design("weight", clusters="unit" if members > 1 else None)
    for _ in range(draws):
        count = rng.binomial(units, share) if kind == "Bernoulli" else round(units * share)
        unit = np.arange(count).repeat(rng.choice(unit_sizes, count, replace=False))
        people = pd.DataFrame(rng.random((len(unit), 2)) < p, columns=["a", "b"])
        people = people.assign(unit=unit, weight=1 / share)[people.any(axis=1)]
        results = quietly(crf.mt("a + b ~ 1", people, design=design))
        hits.append(covers(results.population.iloc[-1], unit_sizes.sum()))
    return np.mean(hits)


#: True log-linear models, from well filled to nearly empty: the strata's sizes, and the lists.
SPARSE_TABLES = {
    "3 lists, 1,000 people": ([1000], [0.3] * 3),
    "3 lists, 40 strata of 20": ([20] * 40, [0.3] * 3),
    "4 lists, 20 strata of 100": ([100] * 20, [0.5, 0.2, 0.1, 0.1]),
    "6 lists, 150 people": ([150], [0.4] * 6),
    "6 lists, 3,000 people, few seen": ([3000], [0.03] * 6),
    "8 lists, 500 people": ([500], [0.25] * 8),
}


def rejection_rate(name, model, draws, **fit):
    """Return how often a fit says that the data reject its model, which is true."""
    sizes, p = SPARSE_TABLES[name]
    scenario, rng = sim.mt(sizes, *p), np.random.default_rng(2026)
    fits = (quietly(model(scenario.table(rng)), **fit) for _ in range(draws))
    return np.mean([any("data reject" in note for note in results.notes) for results in fits])
