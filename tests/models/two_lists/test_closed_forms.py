import itertools

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.benchmarks.papers.shared_population import TABLE_6
from tests.helpers import CHILD_DEATHS, SEX_RATIO, VOLES, limits, quietly

COLUMNS = ["estimate", "std_err", "lower", "upper"]


@pytest.mark.parametrize(("year", "sex"), TABLE_6)
@pytest.mark.parametrize("form", ["petersen", "chapman"])
def test_chaos_table_6(year, sex, form):
    if year == "Shared":
        data = cr.datasets.taiwan_shared().rename(columns={"stratum": "sex"})
    else:
        data = cr.datasets.taiwan_drug_users().query("year == @year")
    formula, row = ("~ 1", "Total") if sex == "Both" else ("~ sex", sex)
    if year == "Shared":
        results = crf.shared_population(formula, data).fit(form)
    else:
        results = getattr(crf, form)(formula, data).fit()
    found, printed = (
        results.get_population(method="log").loc[row, COLUMNS],
        TABLE_6[year, sex][form == "chapman"],
    )
    # The paper prints whole estimates and errors, and limits to the nearest ten.
    assert found.iloc[:2].tolist() == pytest.approx(printed[:2], abs=1)
    assert found.iloc[2:].tolist() == pytest.approx(printed[2:4], abs=10)


def test_chaos_stratified_sums():
    results = crf.petersen("~ year + sex", cr.datasets.taiwan_drug_users()).fit()
    assert results.get_population(method="log").loc["1999:Male", COLUMNS].tolist() == pytest.approx(
        [22891.1, 3018.0, 17816, 29755], abs=0.5
    )
    by_year = results.get_population(by="year")[COLUMNS[:2]].to_numpy()[:2]
    np.testing.assert_allclose(by_year, [[25482, 3088], [24440, 2772]], atol=1)
    shared = (
        crf.shared_population("~ stratum", cr.datasets.taiwan_shared())
        .fit()
        .get_population(method="log")
    )
    assert shared.loc["Male", COLUMNS].tolist() == pytest.approx(
        [8261, 3514.5, 3810, 18558], abs=0.5
    )
    assert shared.loc["Total", COLUMNS[:2]].tolist() == pytest.approx([8480, 3516], abs=0.5)
    assert shared.loc["Total", COLUMNS[2:]].tolist() == pytest.approx([3990, 18700], abs=10)


def test_mingotis_example():
    models = (crf.petersen, crf.chapman, crf.bailey, crf.mingoti)
    found = [model("~ 1", cr.datasets.porto_alegre()).fit().params["N"] for model in models]
    assert found == pytest.approx([320.29, 310.11, 305.56, 284.53], abs=5e-3)


def test_nour_and_wolter_on_the_voles():
    assert cr.Nour(VOLES).fit().params.tolist() == pytest.approx([85.66, 74.35], abs=5e-3)
    for options, sizes in [
        ({"dependence": "common"}, [84.85, 73.98]),
        ({"independent": "Female"}, [83.96, 73.20]),
    ]:
        assert quietly(
            cr.Wolter(VOLES, ratio=SEX_RATIO, **options)
        ).params.tolist() == pytest.approx(sizes, abs=5e-3)


def test_agreement_with_fsa_and_recapr(public):
    for case in public.reference("two_list_closed_forms")["tables"].values():
        table = cr.Table.from_margins(case["n1"], case["n2"], case["m"])
        if not case["m"] or table.counts.min() == 0:
            continue
        for name, package in itertools.product(
            ("Petersen", "Chapman", "Bailey"), ("FSA", "recapr")
        ):
            theirs, ours = case[package][name], quietly(getattr(cr, name)(table))
            assert ours.params["N"] == pytest.approx(theirs["N"], rel=1e-9)
            # Their Petersen error is binomial, and ours is hypergeometric.
            assert name == "Petersen" or ours.bse["N"] == pytest.approx(theirs["SE"], rel=1e-8)
        lower, upper = limits(cr.Petersen(table).fit(), method="hypergeometric")
        theirs = case["FSA"]["Petersen"]["ci95"]["hypergeometric"]
        # FSA's upper limit is the first size rejected, and ours the last one not.
        assert (lower, upper + 1) == (max(theirs["lower"], case["observed"]), theirs["upper"])


WOLTER = {"ratio": {"A": 1.2, "B": 1}}
SIZES = {"A": 24_000, "B": 20_000}


@pytest.mark.parametrize(
    ("model", "options", "scenario"),
    [
        (cr.Mingoti, {}, cr.simulation.hypergeometric(5000, 1500, 1000)),
        (cr.Chapman, {}, cr.simulation.hypergeometric(5000, 1500, 1000)),
        (cr.Nour, {}, cr.simulation.bbm(5000, 0.7, 0.6, 0.12)),
        (cr.Mb, {}, cr.simulation.mtb(5000, 0.4, 0.4, 1.5)),
        (cr.SharedPopulation, {}, cr.simulation.mt(5000, 0.2, 0.3)),
        (cr.Wolter, WOLTER | {"independent": "B"}, cr.simulation.bbm(SIZES, 0.6, 0.7, [0.4, 0])),
        (
            cr.Wolter,
            WOLTER | {"dependence": "common"},
            cr.simulation.mt(SIZES, [0.5, 0.8], [0.5, 0.8]),
        ),
    ],
)
def test_variances_match_a_simulation(model, options, scenario):
    counts = scenario.draw_counts(np.random.default_rng(0), 20_000)
    results = model(scenario.table_of(counts.mean(0).round()), **options).fit()
    sizes = results.analysis.estimator.sizes(counts)
    assert results.bse.iloc[: sizes.shape[1]].tolist() == pytest.approx(sizes.std(0), rel=0.03)
    assert results.population["std_err"].iloc[-1] == pytest.approx(sizes.sum(1).std(), rel=0.03)


class TestWhereThePeersGoWrong:
    def test_no_overlap(self):
        with pytest.warns(cr.IdentifiabilityWarning, match="no finite estimate"):
            petersen = cr.Petersen([0, 20, 15]).fit()
        assert petersen.params["N"] == np.inf and 35 < limits(petersen)[0] < np.inf
        with pytest.warns(cr.IdentifiabilityWarning, match="no upper limit"):
            assert cr.Chapman([0, 20, 15]).fit().params["N"] == 335

    @pytest.mark.parametrize("cells", [(1, 19, 14), (45, 5, 3), (10, 20, 0)])
    @pytest.mark.parametrize("method", ["log", "wald", "hypergeometric", "profile"])
    @pytest.mark.parametrize("model", [cr.Petersen, cr.Chapman, cr.Bailey, cr.Mingoti])
    def test_intervals_start_at_the_observed_and_have_width(self, model, method, cells):
        lower, upper = limits(quietly(model(cells)), method=method)
        assert sum(cells) <= lower < upper < np.inf

    def test_bad_counts_are_refused_by_name(self):
        with pytest.raises(cr.DataError, match="m2 = 10 is larger .* n1 = 5"):
            cr.Table.from_margins(5, 20, 10)
        with pytest.raises(cr.DataError, match="'n2' has a missing count"):
            crf.petersen("~ 1", pd.DataFrame({"n1": [5], "n2": [None], "m2": [1]}))

    @pytest.mark.parametrize(
        "model",
        [
            cr.Petersen,
            cr.Chapman,
            cr.Bailey,
            cr.Nour,
            cr.Mb,
            cr.Mt,
            cr.Mtb,
            cr.LogLinear,
        ],
    )
    def test_an_empty_stratum_does_not_sink_the_others(self, model):
        chosen = {"k": 1} if model is cr.Mtb else {}
        with pytest.warns(cr.DataWarning, match="Nobody was observed in 'None'"):
            found = model(VOLES + cr.Table(0, 0, 0, ["None"])).fit(**chosen).population
        expected = model(VOLES).fit(**chosen).population
        np.testing.assert_allclose(found.drop("None"), expected, rtol=1e-6)
        assert found.loc["None", ["estimate", "upper"]].tolist() == [0, np.inf]

    def test_an_infinite_stratum_does_not_either(self):
        found = quietly(cr.Mt(VOLES + cr.Table(0, 5, 5, ["Bad"]))).population
        np.testing.assert_allclose(
            found.loc[["Male", "Female"]], cr.Mt(VOLES).fit().population.iloc[:2]
        )


class TestConditions:
    def test_nour(self):
        with pytest.warns(cr.AssumptionWarning, match="x11\\^2 > x10 x01"):
            results = cr.Nour(CHILD_DEATHS).fit()
        with pytest.warns(cr.AssumptionWarning, match="assumes independent lists"):
            results.get_population(method="hypergeometric")
        with pytest.raises(ValueError, match="no likelihood"):
            results.profile()

    @pytest.mark.parametrize("model", [cr.Bailey, cr.Mingoti])
    def test_an_estimate_below_the_observed(self, model):
        with pytest.warns(cr.AssumptionWarning, match="below the number observed"):
            assert model([2, 0, 30] if model is cr.Bailey else [40, 20, 5]).fit().params["N"] < 65


def test_baileys_variance_is_that_of_a_sample_with_replacement():
    recaptured = np.random.default_rng(0).binomial(1000, 1500 / 5000, 100_000)
    spread = (1500 * 1001 / (recaptured + 1)).std()
    assert cr.Bailey(cr.Table.from_margins(1500, 1000, 300)).fit().bse["N"] == pytest.approx(
        spread, rel=0.01
    )
    assert cr.Bailey([17, 38, 82]).fit().bse["N"] ** 2 == pytest.approx(
        55**2 * 100 * 82 / (18**2 * 19)
    )


def test_nours_condition_is_tested_at_its_edge():
    cr.Nour([31, 30, 30]).fit()
    with pytest.warns(cr.AssumptionWarning, match="Nour"):
        cr.Nour([30, 30, 30]).fit()


@pytest.mark.parametrize("method", ["profile", "hypergeometric"])
def test_limits_that_leave_out_their_estimate_are_warned_of(method):
    results = cr.Mingoti(cr.Table(500, 500, 500)).fit()
    with pytest.warns(cr.AssumptionWarning, match="'Total' is outside its interval"):
        assert "outside its interval" in str(results.summary(method=method))
    assert cr.Petersen(cr.Table(500, 500, 500)).fit().get_population(method=method).size
