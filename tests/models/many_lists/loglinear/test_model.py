import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import (
    CHILD_DEATHS,
    assert_derivatives_match,
    assert_sound,
    histories,
    limits,
    ours_allowed,
    quietly,
)

THREE = histories([12, 40, 18, 134, 20, 95, 110])
FOUR = histories([9, 14, 11, 40, 8, 25, 21, 130, 6, 17, 19, 88, 15, 97, 105], "abcd")


def glm(table, terms):
    frame = pd.DataFrame([list(map(int, h)) for h in table.histories], columns=table.lists)
    frame = frame.assign(k=frame.sum(axis=1), count=table.counts[0])
    return smf.glm(f"count ~ {terms}", frame, family=sm.families.Poisson()).fit(tol=1e-12)


def public_model(public, name, **options):
    data = public.data(name)
    return crf.loglinear(
        " + ".join(data.columns[:-1]) + " ~ 1", data, freq_weights="count", **options
    )


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({}, "a + b + c + d"),
        ({"time": False}, "k"),
        ({"interactions": "a:b + b:c"}, "a + b + c + d + a:b + b:c"),
        ({"interactions": "a:b:c"}, "a * b * c + d"),
        ({"interactions": "(a + b + c + d)**2"}, "(a + b + c + d)**2"),
        ({"heterogeneity": "poisson"}, "a + b + c + d + I(2**k - 1)"),
        ({"heterogeneity": "darroch", "time": False}, "k + I(k**2 / 2)"),
        ({"heterogeneity": "gamma"}, "a + b + c + d + I(np.log(3.5 / (3.5 + k)))"),
        ({"heterogeneity": "chao"}, "a + b + c + d + np.maximum(k - 2, 0) + np.maximum(k - 3, 0)"),
    ],
)
def test_fits_match_the_poisson_glm(options, terms):
    ours, theirs = quietly(cr.LogLinear(FOUR, **options)), glm(FOUR, terms)
    unseen = np.exp(theirs.params.iloc[0])
    assert ours.params["N"] == pytest.approx(ours.nobs + unseen)
    assert ours.bse["N"] == pytest.approx(np.sqrt(unseen + (unseen * theirs.bse.iloc[0]) ** 2))
    # Lists and their interactions have the same names; the other terms follow in order.
    joint = [name for name in ours.params.index[1:] if name in theirs.params.index]
    order = [*joint, *(name for name in theirs.params.index[1:] if name not in joint)]
    for name in ("params", "bse"):
        np.testing.assert_allclose(
            getattr(ours, name).iloc[1:], getattr(theirs, name)[order], rtol=1e-6
        )
    for name in ("llf", "aic", "deviance", "df_resid"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name))
    for name in ("fittedvalues", "resid_pearson", "resid_deviance"):
        np.testing.assert_allclose(getattr(ours, name).iloc[0], getattr(theirs, name), atol=1e-6)


@pytest.mark.parametrize("form", ["stirling", "stirling3", "exact"])
def test_two_lists_are_mt(form):
    ours, mt = (model(CHILD_DEATHS, log_factorial=form).fit() for model in (cr.LogLinear, cr.Mt))
    np.testing.assert_allclose(ours.population, mt.population, rtol=1e-6)
    assert ours.llf == pytest.approx(mt.llf)
    np.testing.assert_allclose(ours.profile([500, 600]), mt.profile([500, 600]))


@pytest.mark.parametrize("form", ["stirling", "exact"])
def test_likelihood_derivatives_and_covariance(form):
    model = cr.LogLinear(FOUR, interactions="a:b", heterogeneity="gamma", log_factorial=form)
    results = model.fit()
    assert model.loglike(results.params) == pytest.approx(results.llf)
    assert_derivatives_match(model, results.params * 1.02)
    np.testing.assert_allclose(
        results.cov_params(), np.linalg.inv(-model.hessian(results.params)), rtol=1e-5
    )


def test_chaos_terms_stay_at_or_above_zero():
    table = histories([1, 14, 11, 40, 8, 25, 21, 130, 16, 17, 19, 88, 15, 97, 105], "abcd")
    results = cr.LogLinear(table, heterogeneity="chao").fit()
    assert results.params["eta4"] == 0 and results.df_model == 6
    assert results.llf == pytest.approx(glm(table, "a + b + c + d + np.maximum(k - 2, 0)").llf)


class TestEmptyCells:
    def test_lists_that_never_overlap(self):
        results = cr.LogLinear(histories([0, 0, 18, 134, 20, 95, 110]), interactions="a:b").fit()
        assert results.params["a:b"] == -np.inf
        # Without the two empty cells, the rest are an independence model.
        rest = sm.GLM(
            [18, 134, 20, 95, 110],
            [[1, 1, 0, 1], [1, 1, 0, 0], [1, 0, 1, 1], [1, 0, 1, 0], [1, 0, 0, 1]],
            sm.families.Poisson(),
        ).fit()
        assert results.params["N"] == pytest.approx(377 + np.exp(rest.params[0]))
        assert results.model.loglike(results.params) == pytest.approx(results.llf)

    def test_no_finite_estimate(self):
        with pytest.warns(cr.IdentifiabilityWarning, match="linear programme"):
            results = cr.LogLinear(histories([0, 6, 0, 40, 0, 30, 20]), interactions="a:b").fit()
        assert results.params["N"] == np.inf and 96 < limits(results)[0] < np.inf

    @pytest.mark.slow
    @given(
        st.lists(st.sampled_from([0, 0, 1, 3, 10]), min_size=15, max_size=15).filter(any),
        st.sets(st.sampled_from(["a:b", "a:c", "b:c", "c:d", "a:b:c", "b:d"])),
    )
    def test_infinite_exactly_when_one_linear_programme_says_so(self, counts, terms):
        model = cr.LogLinear(histories(counts, "abcd"), interactions=sorted(terms))
        design, seen = model.terms.model_matrix[:-1], np.array(counts) > 0
        rise = optimize.linprog(
            -np.eye(design.shape[1])[0],
            design,
            np.zeros(15),
            design[seen],
            np.zeros(seen.sum()),
            (-1, 1),
        )
        results = quietly(model)
        assert np.isinf(results.params["N"]) == (rise.fun < -1e-9)
        assert np.isinf(results.params["N"]) or results.params["N"] < 1e6
        np.testing.assert_allclose(
            results.fittedvalues.to_numpy() @ design, [counts @ design], atol=1e-6
        )
        assert_sound(results)


class TestSelection:
    def test_every_hierarchical_model(self):
        assert [len(cr.LogLinear(table).select()) for table in (CHILD_DEATHS, THREE, FOUR)] == [
            1,
            8,
            113,
        ]
        selection = cr.LogLinear(FOUR).select()
        assert selection["aic"].is_monotonic_increasing and selection[
            "weight"
        ].sum() == pytest.approx(1)
        for label, row in selection.iloc[::9].iterrows():
            fit = quietly(cr.LogLinear(FOUR, interactions=label))
            expected = fit.params["N"], fit.bse["N"], fit.deviance, fit.df_resid, fit.aic, fit.bic
            assert row.iloc[:6].tolist() == pytest.approx(expected, abs=1e-6)
        assert selection.best().aic == pytest.approx(selection["aic"].min())

    def test_own_terms_are_kept(self):
        assert all(
            "a:b" in label for label in cr.LogLinear(THREE, interactions="a:b").select("bic").index
        )
        # With Darroch's term, all three pairs together cannot be identified.
        assert len(cr.LogLinear(THREE, heterogeneity="darroch").select()) == 7

    def test_stepwise_finds_a_planted_pair(self):
        flags = np.array(list(itertools.product([1, 0], repeat=6)))[:-1]
        means = np.exp(7 - 1.2 * flags.sum(1) + 1.1 * flags[:, 1] * flags[:, 4])
        selection = cr.LogLinear(
            histories(np.random.default_rng(0).poisson(means), "abcdef")
        ).select("bic")
        assert selection.index[0] == "b:e" and selection.index.is_unique
        assert selection.bootstrap(20, rng=0).n_infinite == 0

    def test_the_average(self):
        selection = cr.LogLinear(THREE).select()
        weight, size, average = (
            selection["weight"],
            selection["estimate"],
            selection.average().loc["Total"],
        )
        assert average["estimate"] == pytest.approx(weight @ size)
        spread = weight @ (selection["std_err"] ** 2 + (size - weight @ size) ** 2)
        assert average["std_err"] == pytest.approx(np.sqrt(spread))

    def test_infinite_models_leave_the_average_unbounded(self):
        selection = cr.LogLinear(histories([0, 6, 0, 40, 0, 30, 20])).select()
        with pytest.warns(cr.IdentifiabilityWarning, match="hold .* of the weight"):
            assert selection.average().loc["Total", "upper"] == np.inf

    def test_an_average_that_misses_nobody_keeps_an_interval(self):
        average = cr.LogLinear([10, 20, 0]).select().average().loc["Total"]
        assert average[["lower", "upper"]].tolist() == pytest.approx(
            limits(cr.LogLinear([10, 20, 0]).fit()), abs=1e-4
        )

    def test_the_bootstrap_repeats_the_selection(self):
        selection = pickle.loads(pickle.dumps(cr.LogLinear(THREE).select()))
        repeated, fixed = selection.bootstrap(300, rng=1), selection.best().bootstrap(300, rng=1)
        assert repeated.population["std_err"].item() > 1.2 * fixed.population["std_err"].item()
        assert type(selection.head()) is pd.DataFrame


@pytest.mark.slow
def test_intervals_cover_a_simulated_size():
    scenarios = {"three": cr.simulation.mt([800, 500], 0.3, 0.4, [0.2, 0.3])}
    estimators = {"a:b": cr.simulation.Estimator(cr.LogLinear, interactions="list1:list2")}
    table = cr.simulation.study(scenarios, estimators, 1000, rng=0, progress=False)
    assert table["coverage"].tolist() == pytest.approx([0.95] * 3, abs=0.02)
    assert table["relative_bias"].abs().max() < 0.02


@pytest.mark.slow
def test_fifteen_lists_fit_and_sixteen_are_refused():
    people = cr.simulation.mt(3000, *[0.08] * 15).individuals(0)
    lower, upper = limits(crf.loglinear("~ 1", people).fit())
    assert lower < 3000 < upper < 3300
    with pytest.raises(cr.DataError, match="at most 15 lists.*Huggins"):
        crf.loglinear("~ 1", people.assign(list16=1))
    with pytest.raises(cr.DataError, match="over the limit"):
        crf.loglinear("~ 1", people, interactions=f"({' + '.join(people.columns)})**4")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (THREE, {"interactions": "a:b:c"}, "No data can identify"),
        (THREE, {"interactions": "a:x"}, "'x', which is not one of the lists"),
        (THREE, {"interactions": "a:("}, "Cannot read"),
        (THREE, {"heterogeneity": "normal"}, "heterogeneity must be"),
        (CHILD_DEATHS, {"heterogeneity": "chao"}, "from two lists"),
    ],
)
def test_bad_options(table, options, message):
    with pytest.raises(ValueError, match=message):
        cr.LogLinear(table, **options)


def error_where_r_stops(model, kept):
    """Return N's error by R's glm, which stops early and reports its last step's weights."""
    design, counts = model.terms.model_matrix[:-1, kept], model.table.counts[0]
    means, family, deviance = counts + 0.1, sm.families.Poisson(), np.inf
    while True:
        covariance = np.linalg.inv(design.T * means @ design)
        beta = covariance @ design.T @ (means * np.log(means) + counts - means)
        means, previous = np.exp(design @ beta), deviance
        deviance = family.deviance(counts, means)
        if abs(deviance - previous) < 1e-8 * (abs(deviance) + 0.1):
            return np.sqrt(np.exp(beta[0]) + np.exp(2 * beta[0]) * covariance[0, 0])


def assert_matches_rcapture(fit, row):
    theirs = [row[key] for key in ("abundance", "AIC", "BIC")]
    assert [fit.params["N"], fit.aic, fit.bic] == pytest.approx(theirs, rel=1e-5)
    if fit.bse["N"] != pytest.approx(row["stderr"], rel=1e-5):
        # The gap must be R's early stop and nothing else.
        stopped = error_where_r_stops(fit.model, (fit.params != 0).to_numpy())
        assert stopped == pytest.approx(row["stderr"], rel=1e-7)
        assert fit.bse["N"] == pytest.approx(row["stderr"], rel=5e-5)


def is_sound(row):
    return row["infoFit"] == 0 and row["stderr"] < 5 * row["abundance"]


class TestPeers:
    @pytest.mark.slow
    def test_rcapture_models(self, public):
        compared = 0
        for name, case in public.reference("rcapture_closedp")["data"].items():
            if not (public.folder / "data" / f"{name}.csv").exists():
                continue
            for row in filter(is_sound, case["results"]):
                model, _, kind = row["model"].partition(" ")
                if "b" not in model:
                    heterogeneity = kind.split(" ")[0].rstrip("235.").lower() or None
                    fit = quietly(
                        public_model(public, name, time="t" in model, heterogeneity=heterogeneity)
                    )
                    assert_matches_rcapture(fit, row)
                    assert fit.df_resid == row["df"]
                    compared += 1
        assert compared > 40

    @pytest.mark.slow
    def test_rcapture_profile_limits(self, public):
        for case in public.reference("rcapture_closedpCI")["fits"]:
            given, theirs = case["args"], case["multinomial_profile"]
            lists = public.data(case["data"]).columns[:-1]
            terms = (
                given.get("mX", "").replace("~.^2", f"({' + '.join(lists)})**2").replace("~. +", "")
            )
            options = {
                "time": given.get("m") != "M0",
                "heterogeneity": given.get("h", "").lower() or None,
            }
            fit = quietly(
                public_model(
                    public, case["data"], interactions=terms, log_factorial="exact", **options
                )
            )
            found = [
                fit.params["N"],
                *limits(fit, alpha=given.get("alpha", 0.05), method="profile"),
            ]
            assert found == pytest.approx(
                [theirs[key] for key in ("abundance", "infCL", "supCL")], abs=0.1
            ), case

    @pytest.mark.slow
    def test_rcapture_selection(self, public):
        for name, case in public.reference("rcapture_closedpMS")["data"].items():
            if len(case["lists"]) > 4:
                continue
            model = public_model(public, name)
            selection = model.select()
            assert len(selection) == len(case["results"])
            for row in filter(is_sound, case["results"]):
                terms = [
                    [case["lists"][int(d) - 1] for d in term]
                    for term in row["model"].strip("[]").split(",")
                ]
                fit = quietly(cr.LogLinear(model.table, interactions=terms))
                assert_matches_rcapture(fit, row)
                found = selection.loc[fit.model.interactions, ["estimate", "std_err", "aic"]]
                assert found.tolist() == pytest.approx([fit.params["N"], fit.bse["N"], fit.aic])

    def test_sparsemse(self, public):
        for name, case in public.reference("sparsemse")["data"].items():
            fit = public_model(
                public, name, interactions=[t for t in case["coef"] if ":" in t]
            ).fit()
            assert fit.params["N"] == pytest.approx(case["estimate"]["point est."], rel=1e-5)
            assert fit.params.iloc[1:].to_dict() == pytest.approx(
                {k: v for k, v in case["coef"].items() if k[0] != "("}, rel=1e-5
            )

    def test_artificial_3(self, public):
        with pytest.warns(cr.IdentifiabilityWarning, match="no finite estimate"):
            assert (
                public_model(public, "artificial_3", interactions="A:B").fit().params["N"] == np.inf
            )

    @pytest.mark.parametrize("model", [crf.loglinear, crf.huggins])
    def test_gaza_under_each_missing_option(self, public, model):
        data, formula = (
            public.data("gaza_by_sex_age"),
            "hospital + survey + social_media ~ sex + age_group",
        )
        with pytest.raises(cr.DataError, match="'sex' is missing in"):
            model(formula, data, freq_weights="count")
        for missing, rows in (("drop", data.dropna()), ("stratum", data)):
            with ours_allowed():
                results = model(formula, data, freq_weights="count", missing=missing).fit()
            assert results.nobs == rows["count"].sum()
            assert ("Dropped" in str(results.summary())) == (missing == "drop")
            assert_sound(results)
