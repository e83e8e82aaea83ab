import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import capturerecap as cr
from capturerecap.cli import main
from tests.helpers import ours_allowed, quietly
from tests.models.pes.files import (
    BY_FAY,
    CENSUS,
    DESIGN,
    FOLDER,
    RATIOS,
    REFERENCE,
    E,
    P,
    assert_as_in_r,
    pes,
    with_fay_weights,
)

RESULTS = pes().fit()
BY_AGE = {age: {"Male": ratio, "Female": 1} for age, ratio in RATIOS.to_numpy()}
ANCHORED = {"independent": {"sex": "Female"}, "within": "age_group"}


@pytest.mark.parametrize(
    ("key", "changes"),
    [
        ("dse_A", {"procedure": "A"}),
        ("dse_B", {"procedure": "B"}),
        ("dse_C", {}),
        ("no_e_sample_C", {"e_sample": None}),
        ("no_census_totals_C", {"census": None}),
        ("sex_ratio_C_anchor_female", {"ratio": BY_AGE, **ANCHORED}),
    ],
)
def test_the_estimates_and_errors_are_rs(key, changes):
    assert_as_in_r(pes(**changes).fit().population, REFERENCE[key])
    fay = {"design": BY_FAY, "data": with_fay_weights(P), "e_sample": with_fay_weights(E)}
    assert_as_in_r(pes(**fay | changes).fit().population, REFERENCE[key], "se_fay")


def test_sums_keep_the_covariance_of_post_strata_that_share_clusters():
    assert_as_in_r(RESULTS.get_population(by="sex"), REFERENCE["by_sex_C"])
    assert_as_in_r(RESULTS.get_population(by="age_group"), REFERENCE["by_age_C"])
    total = RESULTS.population.loc["Total"]
    assert RESULTS.cov_params().to_numpy().sum() == pytest.approx(total["std_err"] ** 2)
    assert np.linalg.norm(RESULTS.bse) < 0.8 * total["std_err"]
    assert total["upper"] - total["estimate"] == pytest.approx(
        stats.t.isf(0.025, 57) * total["std_err"]
    )


def test_the_table_to_publish():
    table = RESULTS.coverage()
    for name, rows in REFERENCE["coverage_C"].items():
        assert_as_in_r(table, rows, columns=(name, f"{name}_std_err"))
    assert table.loc["Total", ["census", "imputed"]].tolist() == [117_820, 2299]
    balance = table["omissions"] - table["erroneous"] - table["imputed"]
    np.testing.assert_allclose(table["net_undercount"], balance)
    text = str(RESULTS.summary())
    assert "8749 (2176)" in text and "6.91 (1.61)" in text and "57 degrees" in text


@pytest.mark.parametrize("synthetic", ["count", "data_defined"])
def test_small_areas_come_with_their_caveat(synthetic):
    results = pes(synthetic=synthetic).fit()
    with pytest.warns(cr.AssumptionWarning, match="far too short"):
        assert_as_in_r(
            results.get_population(by="district"), REFERENCE[f"district_C_by_{synthetic}"]
        )
        table, summary = results.coverage("district"), results.summary(by="district")
    assert table["omissions"].iloc[:-1].sum() == pytest.approx(table.loc["Total", "omissions"])
    assert "far too short" in " ".join(str(summary).split())


def test_the_logistic_version():
    results = pes("match ~ sex + age_group + stratum", procedure="B").fit("logistic")
    for by in ("district", ["sex", "age_group"]):
        with ours_allowed():
            assert_as_in_r(
                results.get_population(by=by), REFERENCE["logistic_B"]["population"], rtol=1e-6
            )
    assert results.params["match:sex[T.Male]"] == pytest.approx(-0.170731093, rel=1e-6)
    saturated = pes("match ~ sex * age_group", procedure="B").fit("logistic")
    assert_as_in_r(saturated.population, REFERENCE["dse_B"], rtol=1e-6)
    with pytest.raises(ValueError, match="Procedure C.*has no regression"):
        pes().fit("logistic")
    with pytest.raises(cr.DataError, match="cannot estimate every term"):
        pes(data=P[P["sex"] == "Male"], procedure="A").fit("logistic")


def test_a_ratio_for_some_groups_scales_all_their_male_strata_alike():
    formula, ratio = "match ~ sex + age_group + stratum", {"18-29": {"Male": 1.1, "Female": 1}}
    plain, scaled = (
        quietly(pes(formula, **more)).params for more in ({}, {"ratio": ratio, **ANCHORED})
    )
    young = scaled.filter(like="Male:18-29")
    assert young.sum() == pytest.approx(1.1 * plain.filter(like="Female:18-29").sum())
    assert (young / plain[young.index]).std() < 1e-12
    assert scaled.drop(young.index).equals(plain.drop(young.index))


@pytest.mark.parametrize(("procedure", "blank"), [("A", "in"), ("B", "out"), ("C", "in")])
def test_a_match_status_that_is_not_used_may_be_blank(procedure, blank):
    data = P.assign(
        match=P["match"].mask(P["mover"] == blank), mover=P["mover"].str.title() + "-mover"
    )
    assert_as_in_r(
        pes(data=data, procedure=procedure).fit().population, REFERENCE[f"dse_{procedure}"]
    )


def test_procedure_c_gives_way_to_a_with_few_out_movers():
    data = P.drop(P.query("mover == 'out' and sex == 'Male' and age_group == '50+'").index[1:])
    found, as_a = pes(data=data).fit(), pes(data=data, procedure="A").fit()
    assert (
        found.bse.iloc[-1] == pytest.approx(as_a.bse.iloc[-1])
        and found.params.iloc[0] != as_a.params.iloc[0]
    )
    assert "Procedure A is used in 'Male:50+'" in " ".join(found.notes)
    # All in one cluster: the replicate without it has none.
    lumped = P.assign(
        cluster=P["cluster"].mask(
            P["mover"] == "out", P.groupby("stratum")["cluster"].transform("first")
        )
    )
    lumped = lumped[(lumped["mover"] != "out") | (lumped["stratum"] == "urban")]
    assert np.isfinite(pes("match ~ 1", data=lumped).fit().bse).all()


def test_cluster_labels_may_restart_in_each_stratum():
    p, e = (
        frame.assign(
            cluster=frame["cluster"] - frame.groupby("stratum")["cluster"].transform("min")
        )
        for frame in (P, E)
    )
    assert p["cluster"].nunique() < 60
    assert_as_in_r(pes(data=p, e_sample=e).fit().population, REFERENCE["dse_C"])


def test_a_cluster_that_lacks_a_sample_or_a_subset_still_counts():
    assert pes(data=P[P["cluster"] != 101]).fit().df_resid_inference == 57
    women = pes(subset="sex == 'Female'").fit().population
    assert_as_in_r(women.iloc[:-1], REFERENCE["dse_C"])
    assert quietly(pes("match ~ 1", subset="stratum == 'urban'")).df_resid_inference == 57


def test_an_overcount_is_not_floored():
    total = pes(census=CENSUS.assign(count=2 * CENSUS["count"])).fit().population.loc["Total"]
    assert total["upper"] < total["observed"] and total["estimate"] == pytest.approx(126_568.8522)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        (
            {"data": P.assign(stratum=P["stratum"].mask(P["cluster"] == 101, "x"))},
            cr.DataError,
            "'x' has only one cluster",
        ),
        ({"data": P.assign(weight=-P["weight"])}, cr.DataError, "'weight' in p_sample is -60"),
        ({"e_sample": E.assign(weight=np.nan)}, cr.DataError, "'weight' in e_sample is missing"),
        ({"e_sample": E.drop(columns="cluster")}, cr.DataError, "In e_sample: There is no column"),
        (
            {"data": P.assign(cluster=P["cluster"].mask(P.index == 3))},
            cr.DataError,
            "'cluster' is missing in 1 row",
        ),
        ({"data": P.assign(match=2 * P["match"])}, cr.DataError, "from 0 to 1"),
        ({"data": P.assign(mover="gone")}, cr.DataError, "'mover' has 'gone'"),
        ({"data": P.assign(sex=P["sex"].mask(P.index == 3))}, cr.DataError, "1 row of p_sample"),
        ({"data": P[P["age_group"] != "50+"]}, cr.DataError, "Nobody in the P-sample is in"),
        ({"e_sample": E[E["age_group"] != "50+"]}, cr.DataError, "Nobody in the E-sample is in"),
        ({"census": CENSUS[CENSUS["sex"] == "Male"]}, cr.DataError, "Nobody in the census is in"),
        ({"census": CENSUS.assign(count=1)}, cr.DataError, "'data_defined' is more than 'count'"),
        ({"census": CENSUS.replace("urban1", "Total")}, cr.DataError, "Total"),
        ({"freq_weights": "weight"}, cr.DataError, "Drop freq_weights="),
        ({"weights": "weight"}, TypeError, "could mean two things"),
        ({"design": None}, ValueError, "pes needs design="),
        ({"design": cr.Design("weight")}, ValueError, "replicated together"),
        ({"census": None, "e_sample": None}, ValueError, "only a match rate"),
        ({"movers": None, "procedure": "B"}, ValueError, "needs movers="),
        ({"subset": "sex == 'x'"}, cr.DataError, "has no rows"),
        ({"subset": [True]}, cr.DataError, "applies to every file"),
        ({"formula": "match + unresolved ~ sex"}, cr.DataError, "alone on the left"),
        ({"ratio": BY_AGE}, ValueError, "needs ratio= and independent= together"),
        ({"ratio": {"9": BY_AGE["50+"]}, **ANCHORED}, cr.DataError, "in groups of within="),
        ({"ratio": {"Male": 1}, **ANCHORED}, cr.DataError, "must have a level that independent="),
    ],
)
def test_bad_input(changes, error, message):
    with pytest.raises(error, match=message):
        pes(**changes).fit()


def test_what_makes_the_errors_too_small_is_warned_of():
    with pytest.warns(cr.AssumptionWarning, match="of p_sample is unresolved"):
        pes(data=P.assign(match=P["match"].mask(P.index % 4 == 0, 0.9))).fit()
    with pytest.warns(cr.AssumptionWarning, match="under 100 non-movers"):
        pes("match ~ sex + age_group + stratum").fit()
    assert "taken to be data-defined" in " ".join(pes(data_defined=None).fit().notes)


@pytest.mark.parametrize(
    ("spared", "column", "message"),
    [(0, "estimate", "Nobody was matched"), (101, "std_err", "Without one of the clusters")],
)
def test_no_match_in_the_sample_or_a_replicate(spared, column, message):
    data = P.assign(match=P["match"].mask((P["sex"] == "Male") & (P["cluster"] != spared), 0))
    with pytest.warns(cr.IdentifiabilityWarning) as caught:
        found = pes("match ~ sex", data).fit().population
    assert message in str(caught[0].message)
    assert np.isinf(found[column]).tolist() == [False, True, True]


def test_the_bootstrap_resamples_clusters():
    found = RESULTS.bootstrap(4000, rng=0).get_population(by="sex")
    expected = RESULTS.get_population(by="sex")
    np.testing.assert_allclose(found["std_err"], expected["std_err"], rtol=0.06)
    np.testing.assert_allclose(found["lower"], expected["lower"], rtol=0.005)
    fay = pes(design=BY_FAY, data=with_fay_weights(P), e_sample=with_fay_weights(E)).fit()
    with pytest.raises(ValueError, match="nothing to resample"):
        fay.bootstrap()


def test_linkage_error_scales_the_estimates_and_adds_its_variance_once():
    results = pes(linkage=cr.Linkage(precision=(197, 200), recall=(184, 200))).fit()
    plain, found = RESULTS.population.loc["Total"], results.population.loc["Total"]
    audit = sum((k + 0.5) * (200.5 - k) / 201**2 / 199 / (k / 200) ** 2 for k in (197, 184))
    assert found["estimate"] == pytest.approx(plain["estimate"] * 184 / 197)
    expected = np.hypot(plain["std_err"] / plain["estimate"], np.sqrt(audit))
    assert found["std_err"] / found["estimate"] == pytest.approx(expected, rel=2e-3)
    assert "126568.9" in str(results.summary()).split("Before and after")[1]
    assert results.bootstrap(2000, rng=0).population["std_err"].iloc[-1] == pytest.approx(
        found["std_err"], rel=0.08
    )
    with pytest.warns(cr.AssumptionWarning, match="more than the P-sample"):
        pes(linkage=cr.Linkage(recall=0.5)).fit()


def test_saved_results_hold_no_rows():
    twice = pes(data=pd.concat([P, P]), e_sample=pd.concat([E, E])).fit()
    assert len(pickle.dumps(twice)) < len(pickle.dumps(RESULTS)) + 50
    loaded = pickle.loads(pickle.dumps(pes(ratio=BY_AGE, **ANCHORED).fit()))
    assert_as_in_r(loaded.population, REFERENCE["sex_ratio_C_anchor_female"])
    assert loaded.get_ratio("Male:50+", "Female:50+")["std_err"] < 1e-9
    assert pickle.loads(pickle.dumps(DESIGN)).clusters == ["cluster"]


def test_the_plot_of_the_undercount():
    figure = cr.graphics.plot_undercount(RESULTS, "sex")
    rates = 100 * RESULTS.coverage("sex")["net_undercount_rate"]
    assert figure.axes[0].lines[0].get_xdata().tolist() == pytest.approx(rates.tolist())
    pyplot.close(figure)
    with pytest.raises(TypeError, match="fit of crf.pes"):
        cr.graphics.plot_undercount(cr.Mt([5, 6, 7]).fit())


def test_the_command(capsys):
    words = ["fit", str(FOLDER / "p_sample.csv"), "match ~ sex + age_group", "--model", "pes"]
    words += ["--e-sample", str(FOLDER / "e_sample.csv"), "--census", str(FOLDER / "census.csv")]
    words += [
        "--weights",
        "weight",
        "--strata",
        "stratum",
        "--clusters",
        "cluster",
        "--movers",
        "mover",
        "--procedure",
        "B",
    ]
    words += [
        "--data-defined",
        "data_defined",
        "--correct",
        "correct",
        "--count",
        "count",
        "--format",
        "json",
    ]
    words += [
        "--ratio",
        "50+:Male=0.9",
        "50+:Female=1",
        "--independent",
        "Female",
        "--within",
        "age_group",
    ]
    words += [
        "--audit-links",
        "3/200",
        "--audit-unlinked",
        "10/200",
        "--synthetic",
        "data_defined",
        "--by",
        "district",
    ]
    assert main(words) == 0
    found = json.loads(capsys.readouterr().out)["coverage"][0]
    options = {
        "procedure": "B",
        "synthetic": "data_defined",
        "ratio": {"50+": {"Male": 0.9, "Female": 1}},
    }
    results = pes(linkage=cr.Linkage.from_audit((3, 200), (10, 200)), **options, **ANCHORED).fit()
    with ours_allowed():
        assert found == {"stratum": "remote1", **results.coverage("district").iloc[0].to_dict()}


def test_a_survey_has_no_residuals_to_plot():
    with pytest.raises(TypeError, match="no residuals"):
        cr.graphics.plot_residuals(RESULTS)
