"""Designs and linkage errors on the models for tables, and on Huggins'."""

import io
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportion_confint

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.cli import main
from tests.cases import CASES, CLUSTERS, TWO
from tests.helpers import ours_allowed, quietly
from tests.models.pes.files import (
    BY_FAY,
    DESIGN,
    FOLDER,
    MATCHED,
    REFERENCE,
    assert_as_in_r,
    with_fay_weights,
)
from tests.studies import CLUSTERED, clustered_coverage, survey_coverage, unclustered_coverage

FORMULA = "census + pes ~ sex + age_group"
MODEL_I = {"independent": {"sex": "Female"}, "within": "age_group"}
IN_R = REFERENCE["matched_file_sample_only"]
LINKED = cr.Table.from_margins(8000, 6000, 4500)


@pytest.mark.parametrize(
    ("name", "options"), [("petersen", {}), ("mt", {}), ("mtb", {"phi": 1}), ("loglinear", {})]
)
def test_independent_lists_agree_with_r(name, options):
    model = getattr(crf, name)
    assert_as_in_r(model(FORMULA, MATCHED, design=DESIGN, **options).fit().population, IN_R)
    by_fay = model(FORMULA, with_fay_weights(MATCHED), design=BY_FAY, **options).fit()
    assert_as_in_r(by_fay.population, IN_R, "se_fay")


def test_model_one_within_age_groups():
    free, bounded = (
        crf.bbm(FORMULA, MATCHED, design=DESIGN, direction=direction, **MODEL_I)
        .fit()
        .population.loc["Total"]
        for direction in ("either", "positive")
    )
    assert free[["estimate", "std_err"]].tolist() == pytest.approx(
        [124_872.798, 6917.430], abs=1e-3
    )
    assert bounded["std_err"] == free["std_err"] and bounded["lower"] == pytest.approx(
        free["lower"]
    )


def jackknifed(statistic):
    full, squares = statistic(MATCHED), 0
    for _, stratum in MATCHED.groupby("stratum"):
        n = stratum["cluster"].nunique()
        for _, cluster in stratum.groupby("cluster"):
            weight = MATCHED["weight"] * np.where(MATCHED.index.isin(stratum.index), n / (n - 1), 1)
            squares += (
                (n - 1)
                / n
                * (statistic(MATCHED.assign(weight=weight).drop(cluster.index)) - full) ** 2
            )
    return np.sqrt(squares)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "options"),
    [("huggins", {}), ("wolter", {"independent": "Female", "ratio": {"Male": 1.1, "Female": 1}})],
)
def test_against_a_jackknife_by_hand(name, options):
    def summary(results):
        return np.append(results.params, results.get_population(by="sex")["estimate"])

    def model(data, **more):
        return getattr(crf, name)("census + pes ~ sex", data, **options, **more)

    results = model(MATCHED, design=DESIGN).fit()
    with ours_allowed():
        expected = jackknifed(lambda data: summary(model(data, freq_weights="weight").fit()))
    errors = np.append(results.bse, results.get_population(by="sex")["std_err"])
    np.testing.assert_allclose(errors, expected, rtol=1e-6)
    drawn = results.bootstrap(300, rng=0, by="sex").population["std_err"]
    np.testing.assert_allclose(drawn, expected[-3:], rtol=0.15)
    assert results.get_ratio("Male", "Total", by="sex")["std_err"] < 0.02
    saved = pickle.dumps(results)
    assert pickle.loads(saved).population.equals(results.population) and len(saved) < 20_000


def test_tests_sensitivity_and_bounds_are_design_based():
    results = crf.bbm(FORMULA, MATCHED, design=DESIGN, direction="either", **MODEL_I).fit()
    assert_as_in_r(results.sensitivity(phi=1).loc[1], IN_R)
    assert results.sensitivity(p1_ratio=1)["std_err"].iloc[-1] == pytest.approx(6917.430, abs=1e-3)
    wide = crf.mtb(FORMULA, MATCHED, design=DESIGN, odds_ratio=2).fit().population
    assert results.bounds(odds_ratio=(1, 2))["upper"].tolist() == pytest.approx(
        wide["upper"].tolist()
    )
    test = results.wald_test("alpha[Male:0-17] = 0")
    assert test.df_denom == 57 and test.pvalue == pytest.approx(results.pvalues["alpha[Male:0-17]"])
    assert "jackknife of 60 clusters in 3 strata" in str(results.summary())
    assert np.isnan(cr.compare({"": results})["aic"]).all()


def test_what_a_design_makes_invalid():
    results = crf.bbm(FORMULA, MATCHED, design=DESIGN, **MODEL_I).fit()
    for use in (
        lambda: results.aic,
        lambda: results.llf,
        results.profile,
        results.test_dependence,
        lambda: results.compare_lr_test(results),
    ):
        with pytest.raises(NotImplementedError, match="rests on a likelihood"):
            use()
    table = results.model.table
    for use, message in [
        (lambda: results.get_population(method="profile"), "treats the weighted counts"),
        (lambda: cr.Chapman(table), r"Chapman's \+1"),
        (lambda: cr.Mt(table).fit("corrected"), r"Chapman's \+1"),
        (lambda: cr.Mt(table, log_factorial="exact").fit(), "default log_factorial"),
        (lambda: cr.Mtb(table).fit(), "for Mtb give phi="),
        (lambda: cr.Mt(table).fit("bfgs"), "no likelihood for an optimiser"),
        (lambda: cr.LogLinear(table).select(), "select compares likelihoods"),
        (lambda: cr.Huggins(table), "would be lost"),
        (lambda: table + table, "cannot be added"),
        (
            lambda: crf.mt(FORMULA, MATCHED, design=DESIGN, freq_weights="weight"),
            "Drop freq_weights=",
        ),
        (lambda: cr.Design("w", "s", replicates="r*", scale=1), "Drop strata="),
        (lambda: cr.Design("w", replicates="r*"), "go together"),
        (
            lambda: crf.mt(FORMULA, with_fay_weights(MATCHED).assign(weight=1), design=BY_FAY),
            "If they are factors",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            use()


def test_a_subset_and_chunks_keep_every_cluster():
    part = crf.petersen(FORMULA, MATCHED, "cluster != 101", design=DESIGN).fit()
    zeroed = MATCHED.assign(weight=MATCHED["weight"] * (MATCHED["cluster"] != 101))
    chunks = crf.petersen(FORMULA, (zeroed[:999], zeroed[999:]), design=DESIGN).fit()
    assert part.df_resid_inference == 57
    np.testing.assert_allclose(part.population, chunks.population)


@pytest.mark.parametrize("rows", [900, len(MATCHED)])
def test_without_clusters_each_row_is_one(rows):
    data = MATCHED[:rows].assign(row=range(rows))
    found, exact = (
        crf.petersen("census + pes ~ 1", data, design=cr.Design("weight", clusters=c)).fit()
        for c in (None, "row")
    )
    assert found.bse.item() == pytest.approx(exact.bse.item(), rel=1e-9 if rows < 2000 else 0.1)


def test_fragile_survey_estimates_warn():
    with pytest.warns(cr.IdentifiabilityWarning) as caught:
        crf.petersen(
            "census + pes ~ I(cluster == 101)",
            MATCHED.assign(
                pes=MATCHED["pes"]
                * (
                    (MATCHED["cluster"] == 101)
                    | (MATCHED["cluster"] == 102)
                    | (MATCHED["census"] == 0)
                )
            ),
            design=DESIGN,
        ).fit()
    text = " ".join(str(warning.message) for warning in caught)
    assert "Without one of the clusters" in text and "over a quarter of its estimate" in text
    with ours_allowed():
        notes = (
            crf.bbm(FORMULA, MATCHED, design=DESIGN, dependence="common", direction="either")
            .fit()
            .notes
        )
    assert "only a symmetric interval" in " ".join(notes)


def test_survey_weights_given_as_counts():
    for name in ("weight", "w"):
        with pytest.warns(cr.DataWarning, match="looks like a survey's weights"):
            crf.petersen(FORMULA, MATCHED.assign(w=MATCHED["weight"]), freq_weights=name)
    for model in (crf.petersen, crf.huggins):
        with pytest.raises(TypeError, match="freq_weights=.*design="):
            model(FORMULA, MATCHED, weights="weight")
    counts = MATCHED.groupby(["cluster", "sex", "census", "pes"]).size().reset_index(name="n")
    assert crf.petersen("census + pes ~ sex", counts, freq_weights="n").nobs == len(MATCHED)


@pytest.mark.parametrize(
    ("case", "linkage"),
    [
        ("uncorrected", cr.Linkage()),
        ("audit", cr.Linkage.from_audit((3, 200), (50, 200), list="list2")),
        ("known_rates", cr.Linkage(0.985, 0.92)),
        ("sampled_rates", cr.Linkage((197, 200), (184, 200))),
    ],
)
@pytest.mark.parametrize("model", [cr.Petersen, cr.Mt])
def test_linkage_errors_agree_with_r(case, linkage, model):
    expected = json.loads((FOLDER / "reference_linkage.json").read_text())[case]
    results = pickle.loads(pickle.dumps(model(linkage.correct(LINKED)).fit()))
    found = [results.model.table.counts[0, 0], results.params["N"], results.bse["N"]]
    assert found == pytest.approx(
        [expected[key] for key in ("overlap", "estimate", "std_err")], rel=1e-8
    )
    assert "10666.7" in str(results.summary())
    assert results.bootstrap(2000, rng=0).population["std_err"].item() == pytest.approx(
        found[2], rel=0.08
    )


def test_rates_by_stratum_are_separate_corrections():
    table, recall = (
        cr.Table([450, 300], [350, 200], [150, 250], ["a", "b"]),
        {"a": (90, 100), "b": 0.8},
    )
    found = cr.Mt(cr.Linkage(recall=recall).correct(table)).fit().population
    for label, counts in zip("ab", table.counts, strict=True):
        alone = cr.Mt(cr.Linkage(recall=recall[label]).correct(cr.Table(*counts))).fit().population
        np.testing.assert_allclose(found.loc[label], alone.iloc[0], rtol=1e-6)


@pytest.mark.sweep
def test_an_audit_gives_intervals_that_cover():
    rng, hits = np.random.default_rng(0), []
    for _ in range(300):
        counts = sim.mt([2000, 1000], 0.6, 0.5).table(rng).counts
        missed = rng.binomial(counts[:, 0].astype(int), 0.1)
        table = cr.Table(*(counts + missed[:, None] * [-1, 1, 1]).T)
        found = rng.hypergeometric(missed.sum(), int(counts[:, 2].sum()), 200)
        rows = (
            cr.Petersen(cr.Linkage.from_audit((0, 200), (found, 200)).correct(table))
            .fit()
            .population
        )
        hits.append((rows["lower"] <= [2000, 1000, 3000]) & (rows["upper"] >= [2000, 1000, 3000]))
    assert np.mean(hits, axis=0).min() >= 0.93


def test_linkages_that_cannot_be_used():
    two = cr.Table([4, 5], [6, 7], [8, 9], ["a", "b"])
    for use, message in [
        (lambda: cr.Linkage(recall=0), "above 0"),
        (lambda: cr.Linkage(recall=(201, 200)), "The count for recall"),
        (lambda: cr.Linkage.from_audit(0.1, (3, 9)), "must be a pair"),
        (lambda: cr.Linkage.from_audit((9, 9), (0, 9)).correct(LINKED), "no true link"),
        (
            lambda: cr.Linkage.from_audit((0, 9), (0, 9), "x").correct(LINKED),
            "not one of the lists",
        ),
        (lambda: cr.Linkage(recall={"a": 0.9}).correct(two), "no value for 'b'"),
        (lambda: cr.Linkage().correct(cr.Linkage().correct(two)), "once"),
        (lambda: crf.huggins(FORMULA, MATCHED, linkage=cr.Linkage()), "takes no linkage"),
    ]:
        with pytest.raises(ValueError, match=message):
            use()
    with pytest.warns(cr.AssumptionWarning, match="more than the shorter list"):
        assert cr.Linkage(recall=0.5).correct(LINKED).counts[0, 0] == 6000


@pytest.mark.slow
def test_the_commands_flags(capsys, tmp_path):
    with_fay_weights(MATCHED).to_csv(path := tmp_path / "matched.csv", index=False)
    words = [
        "fit",
        str(path),
        FORMULA,
        "--model",
        "petersen",
        "--format",
        "csv",
        "--weights",
        "weight",
    ]
    assert (
        main(
            [
                *words,
                *[
                    "--replicates",
                    "r*",
                    "--scale",
                    "0.125",
                    "--df",
                    "30",
                    "--precision",
                    "0.99",
                    "--recall",
                    "Male=95/100",
                    "Female=0.97",
                ],
            ]
        )
        == 0
    )
    linkage = cr.Linkage(0.99, {"Male": (95, 100), "Female": 0.97})
    expected = quietly(
        crf.petersen(FORMULA, with_fay_weights(MATCHED), design=BY_FAY, linkage=linkage)
    )
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0), expected.population
    )
    assert main([*words, "--audit-links", "3/200"]) == 1 and main([*words[:-2], "--df", "3"]) == 1
    assert (
        main(
            [
                "compare",
                str(path),
                FORMULA,
                "--weights",
                "weight",
                "--clusters",
                "cluster",
                "--by",
                "sex",
            ]
        )
        == 0
    )


@pytest.mark.sweep
def test_surveys_cover():
    # The validation has the same with 1,000 surveys.
    assert min(survey_coverage(0.0, 1.0, 60).values()) >= 0.87


def test_a_table_with_a_design_differs_from_one_without():
    people = TWO.assign(weight=1.0)
    plain, sampled = (cr.tabulate("a + b ~ sex", people, design=own) for own in (None, CLUSTERS))
    assert (plain.counts == sampled.counts).all() and plain != sampled
    assert sampled == cr.tabulate("a + b ~ sex", people, design=CLUSTERS)


def test_a_saved_regression_of_a_survey_can_be_summed_by_its_factors():
    results = CASES["huggins"].fit(design=CLUSTERS)
    loaded = pickle.loads(pickle.dumps(results))
    pd.testing.assert_frame_equal(loaded.get_population(by="sex"), results.get_population(by="sex"))


def test_huggins_says_why_it_takes_no_linkage():
    with pytest.raises(ValueError, match="does not say which individuals were linked wrongly"):
        CASES["huggins"].model(linkage=cr.Linkage(recall=0.9))


@pytest.mark.sweep
@pytest.mark.simulation
@pytest.mark.parametrize("name", CLUSTERED)
def test_other_models_cover_under_a_design(name):
    # These few draws can show only a large shortfall. The validation has 1,000.
    coverage, rejected = clustered_coverage(name, 60)
    assert coverage >= 0.87 and rejected <= 0.07


class TestUnitsThatNobodySaw:
    PEOPLE = pd.DataFrame({"a": [1, 1, 0], "b": [1, 0, 1]}).loc[
        np.repeat(range(3), [640, 160, 160])
    ]
    PEOPLE = PEOPLE.reset_index(drop=True).assign(w=1.0, person=range(960))

    @pytest.mark.parametrize("clusters", [None, "person"])
    @pytest.mark.parametrize("model", [crf.mt, crf.petersen, crf.loglinear])
    def test_weights_of_one_give_the_unweighted_error(self, model, clusters):
        weighted = model("a + b ~ 1", self.PEOPLE, design=cr.Design("w", clusters=clusters)).fit()
        assert weighted.bse["N"] == pytest.approx(np.sqrt(62.5), rel=1e-5)
        assert weighted.bootstrap(2000, rng=0).draws.std().iloc[0] == pytest.approx(7.9, rel=0.06)

    def test_huggins_has_that_error_too(self):
        results = crf.huggins("a + b ~ 1", self.PEOPLE, design=cr.Design("w")).fit()
        assert results.population["std_err"].item() == pytest.approx(np.sqrt(62.5), rel=0.05)

    @pytest.mark.sweep
    @pytest.mark.parametrize("name", ["Bernoulli sample of 2%", "Fixed sample of 50%"])
    def test_a_sample_of_individuals_covers(self, name):
        assert unclustered_coverage(name, 0.8, 100) >= 0.92


class TestExternalAudit:
    TABLE = cr.Table.from_margins(300, 280, 160)

    def fitted(self, *rates, table=TABLE, **keywords):
        return cr.Petersen(cr.Linkage(*rates, **keywords).correct(table)).fit()

    def test_an_audit_larger_than_the_table_is_external_and_adds_doubt(self):
        known, inferred = self.fitted(0.95, 0.85), self.fitted((190, 200), (170, 200))
        declared = self.fitted((190, 200), (170, 200), external=True)
        assert inferred.bse["N"] == declared.bse["N"] > 1.2 * known.bse["N"]
        assert "external=True" in inferred.notes[0] and not declared.notes

    def test_an_external_audit_tends_to_known_rates(self):
        huge = self.fitted((950_000, 10**6), (850_000, 10**6), external=True)
        assert huge.bse["N"] == pytest.approx(self.fitted(0.95, 0.85).bse["N"], rel=1e-3)

    def test_the_keyword_is_checked_shown_and_saved(self):
        linkage = cr.Linkage.from_audit((2, 100), (5, 100), external=True)
        assert "external=True" in repr(linkage) and pickle.loads(pickle.dumps(linkage)) == linkage
        assert linkage != cr.Linkage.from_audit((2, 100), (5, 100))
        with pytest.raises(ValueError, match="external"):
            cr.Linkage(external="yes")

    def test_good_lists_with_a_true_recall_raise_no_alarm(self):
        rng, scenario, alarms = (
            np.random.default_rng(0),
            cr.simulation.mt([400] * 10, 0.95, 0.95),
            0,
        )
        for _ in range(200):
            counts = scenario.table(rng).counts
            missed = rng.binomial(counts[:, 0].astype(int), 0.1)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                cr.Linkage(recall=0.9).correct(cr.Table(*(counts + np.outer(missed, [-1, 1, 1])).T))
            alarms += bool(caught)
        assert alarms <= 4


def test_the_skew_of_an_audit_is_allowed_for():
    """Where the audit is the only error, the limits hold those of Wilson's interval for recall."""
    linked = cr.Table.from_margins(8e8, 6e8, 4e8)
    for found in (180, 197):
        linkage = cr.Linkage(recall=(found, 200), external=True)
        row = cr.Petersen(linkage.correct(linked)).fit().population.iloc[-1]
        low, high = 12e8 * np.array(proportion_confint(found, 200, method="wilson"))
        assert low * 0.99 < row["lower"] < low * 1.002 and high <= row["upper"]


def test_an_overlap_that_reaches_the_shorter_list_keeps_its_error():
    def std_err(links):
        table = cr.Linkage(recall=(180, 200), external=True).correct(
            cr.Table.from_margins(340, 328, links)
        )
        return cr.Petersen(table).fit().bse["N"]

    assert std_err(297) == pytest.approx(std_err(295), rel=0.05)
