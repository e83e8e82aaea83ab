"""Random effects for areas: how often they cover, how they do on real lists, and their speed."""

import itertools
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.backtesting.cases import cases_of
from capturerecap.models.regression.huggins.areas import effects
from capturerecap.notes import collected
from tests import areas
from tests.areas import Design
from tests.benchmarks.measures import best_of, in_r, peak_megabytes
from tests.benchmarks.pages import markdown
from tests.models.regression.examples import example

STUDIES = 1200
UNUSUAL = {
    "100 of 300, nearly all seen": Design(100, 300, log_odds=(1, 1), spread=0.3, unusual=5),
    "100 of 60, nearly all seen": Design(100, 60, log_odds=(1, 1), spread=0.3, unusual=5),
    "100 of 60, three in four seen": Design(100, 60, log_odds=(0, 0), spread=0.3, unusual=5),
    "60 of 60, three lists": Design(60, 60, log_odds=(-0.5,) * 3, spread=0.4, unusual=5),
}


def _percent(values):
    return f"{100 * values.mean():.1f}"


def _at_random(number):
    rng = np.random.default_rng([2027, number])
    design = areas.random_design(rng)
    described = {"count": design.areas, "lists": len(design.log_odds), "spread": design.spread}
    return areas.outcome(design, rng) | described | {"size": design.size}


def coverage_areas():
    found = pd.DataFrame(Parallel(-1)(map(delayed(_at_random), range(STUDIES))))
    parts = {
        "All": "count > 0",
        "10 to 50 areas": "count <= 50",
        "51 to 300 areas": "50 < count <= 300",
        "301 to 2,000 areas": "count > 300",
        "Two lists": "lists == 2",
        "Three lists": "lists == 3",
        "Four lists": "lists == 4",
        "No spread": "spread == 0",
        "A spread up to 0.6": "0 < spread <= 0.6",
        "A spread of 0.6 to 1.2": "spread > 0.6",
        "Areas of under 25 people": "size < 25",
    }
    rows = []
    for name, condition in parts.items():
        own = found.query(condition)
        shares = [own[column] for column in ("areas", "smallest", "fewest_seen", "total", "warned")]
        shares.append(own.query("not warned")["total"])
        errors = (f"{own[column].mean():.3f}" for column in ("error", "own_error"))
        rows.append(
            [name, len(own), *map(_percent, shares), *errors, _percent(own["own_unbounded"])]
        )
    header = ["Studies", "Number", "Areas", "Smallest", "Fewest seen", "Total", "Warned"]
    return markdown(
        [*header, "Total, if no warning", "Error", "Error alone", "Unbounded alone"], rows
    )


def _with_tail(design, number, heavy):
    with mock.patch.object(effects, "UNUSUAL_SPREAD", effects.UNUSUAL_SPREAD * heavy):
        return areas.outcome(design, [2028, number])


def coverage_unusual_areas():
    rows = []
    for (name, design), heavy in itertools.product(UNUSUAL.items(), (False, True)):
        jobs = (delayed(_with_tail)(design, number, heavy) for number in range(150))
        found = pd.DataFrame(Parallel(-1)(jobs))
        columns = "flagged_unusual", "flagged_others", "unusual", "areas", "total"
        shares = [_percent(found[column]) for column in columns]
        warned = _percent(found["warned"]) if heavy else ""
        tail = "Heavier" if heavy else "Normal"
        rows.append([name, tail, *shares, warned, f"{found['width'].mean():.3f}"])
    header = ["Areas", "Tail", "Unusual: flagged", "Others: flagged", "Unusual: covered"]
    return markdown([*header, "All areas", "Total", "Warned", "Upper / lower"], rows)


def _statistic_under_null(design, number):
    with collected():
        return areas.draw(design, [2029, number]).fit().test_areas().pvalue


def level_of_areas():
    rows = []
    for count, lists in (10, 2), (100, 2), (40, 3):
        design = Design(count, log_odds=(0,) * lists, spread=0)
        jobs = (delayed(_statistic_under_null)(design, number) for number in range(1000))
        rows.append([count, lists, _percent(np.array(Parallel(-1)(jobs)) < 0.05)])
    return markdown(["Areas of 40", "Lists", "Rejected at 5%"], rows)


def _rows_of(case):
    table = case.table
    flags = np.tile(table.indicators.astype(int), (len(table.strata), 1))
    rows = pd.DataFrame(flags, columns=[f"list{j + 1}" for j in range(flags.shape[1])])
    return rows.assign(
        area=np.repeat(table.strata, len(table.histories)), count=table.counts.ravel()
    )


def _back_test(case):
    """Yield each stratum's truth, with its pooled estimate, its own, and that of shared terms."""
    rows = _rows_of(case)
    left = " + ".join(rows.columns[:-2])
    truth = pd.Series(case.truth, case.table.strata)
    ways = {
        "Pooled": ("(1 | area)", "common"),
        "Shared terms": ("1", "common"),
        "Alone": ("area", "list"),
    }
    for name, (right, slopes) in ways.items():
        with collected():
            model = crf.huggins(f"{left} ~ {right}", rows, freq_weights="count", slopes=slopes)
            results = model.fit()
            own = results.get_population(by="area").iloc[:-1]
            empirical = results.get_population(method="empirical", by="area").iloc[:-1]
        size = truth[own.index]
        yield own.assign(
            way=name,
            error=np.abs(np.log(own["estimate"] / size)),
            ratio=own["estimate"] / size,
            unbounded=np.isinf(own["upper"]),
            covers=size.between(own["lower"], own["upper"]) & np.isfinite(own["upper"]),
            empirical=size.between(empirical["lower"], empirical["upper"])
            & np.isfinite(own["upper"]),
        )


def back_test_of_areas(folder, sources):
    rows = []
    for source, (files, factors) in sources.items():
        found = []
        for name in files * bool(factors):
            data = pd.read_csv(folder / "data" / f"{name}.csv")
            lists = [column for column in data if column not in ("count", *factors)]
            formula = f"{' + '.join(lists)} ~ {' + '.join(factors)}"
            table = cr.tabulate(formula, data, freq_weights="count", missing="drop")
            for case in cases_of(table, 2):
                seen = case.table.counts.sum(1)
                in_lists = case.table.counts.sum(0) @ case.table.indicators
                if (seen > 0).sum() >= 3 and seen.sum() >= 30 and in_lists.all():
                    found += _back_test(case)
        for way, own in pd.concat(found).groupby("way", sort=False) if found else ():
            medians = (f"{own[column].median():.2f}" for column in ("ratio", "error"))
            shares = (f"{100 * own[x].mean():.0f}" for x in ("unbounded", "covers", "empirical"))
            rows.append([source, len(own), way, *medians, *shares])
    header = ["Source", "Strata tested", "Fit", "Estimate / truth", "Error", "No upper limit"]
    return markdown([*header, "Covered", "Empirical"], rows)


def _fit_with_intervals(data, formula="a + b ~ (1 | area)"):
    return crf.huggins(formula, data, freq_weights="count").fit().get_population(by="area")


def area_effects():
    districts = example("districts")
    (ours,) = best_of(partial(_fit_with_intervals, districts))
    text = f"On the 120 districts, a fit with every area's interval takes {ours:.2f} s."
    if theirs := in_r("mgcv", districts):
        text += f" mgcv takes {theirs[0]:.1f} s, which is {theirs[0] / ours:.0f} times as long."
    rows = []
    for lists in 2, 4:
        studies = [areas.draw(Design(count, log_odds=(0,) * lists), 0) for count in (1000, 10_000)]
        jobs = [partial(_fit_with_intervals, study.seen, study.formula) for study in studies]
        times, memory = best_of(*jobs, repeats=2), [peak_megabytes(job) for job in jobs]
        ratios = (f"{own[1] / own[0]:.1f}" for own in (times, memory))
        rows.append([f"{lists} lists", f"{times[0]:.2f}", f"{memory[0]:.0f}", *ratios])
    header = ["1,000 areas", "Seconds", "Peak MB", "Time at 10,000", "Memory at 10,000"]
    return f"{text}\n\n{markdown(header, rows)}"
