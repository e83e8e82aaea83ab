import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy import optimize, special

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import (
    CHILD_DEATHS,
    assert_derivatives_match,
    by_vgams_names,
    limits,
    numerical_jacobian,
    ours_allowed,
    quietly,
)


def population(seed, size=1200):
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(
        {
            "age": rng.uniform(20, 70, size),
            "sex": rng.choice(["f", "m"], size),
            "site": rng.integers(1, 4, size),
        }
    )
    odds = (0.02 * (people["age"] - 45) + 0.5 * (people["sex"] == "m")).to_numpy()[:, None] + [
        -0.8,
        -0.4,
        -1,
    ]
    return cr.simulation.heterogeneous(special.expit(odds), covariates=people).individuals(rng)


PEOPLE = population(0)


@pytest.mark.parametrize(
    "options", [{}, {"slopes": "list"}, {"behavior": True}, {"time": False, "behavior": True}]
)
def test_fits_match_a_brute_force_optimiser(options):
    model = crf.huggins("~ I(age / 50)", PEOPLE, **options)
    results, caught, x = (
        quietly(model),
        PEOPLE.iloc[:, :3].to_numpy(),
        PEOPLE[["age"]].to_numpy() / 50,
    )
    intercepts, slopes = 3 if model.time else 1, 3 if model.slopes == "list" else 1

    def chances(theta):
        odds = theta[:intercepts] + x * theta[intercepts : intercepts + slopes] + np.zeros(3)
        before = caught.cumsum(1) - caught > 0
        return 1 - special.expit(-odds).prod(1), special.expit(
            odds + model.behavior * theta[-1] * before
        )

    def loglike(theta):
        seen, p = chances(theta)
        return np.log(np.where(caught, p, 1 - p)).sum() - np.log(seen).sum()

    best = optimize.minimize(lambda theta: -loglike(theta), np.zeros(model.nparams))
    np.testing.assert_allclose(results.params, best.x, atol=1e-3)
    assert results.llf == pytest.approx(-best.fun) and results.llf == pytest.approx(
        model.loglike(results.params)
    )
    assert_derivatives_match(model, results.params + 0.1)
    theta = results.params.to_numpy()
    np.testing.assert_allclose(
        results.cov_params(), np.linalg.inv(-model.hessian(theta)), rtol=1e-7
    )
    with ours_allowed():
        by_sex = results.get_population(by="sex")
    for label, row in by_sex.iterrows():
        chosen = (PEOPLE["sex"] == label) | (label == "Total")
        seen = chances(theta)[0][chosen]
        slope = numerical_jacobian(
            lambda t, chosen=chosen: (1 / chances(t)[0][chosen]).sum(), theta
        )
        variance = ((1 - seen) / seen**2).sum() + slope @ results.cov_params() @ slope
        assert row.iloc[1:3].tolist() == pytest.approx(
            [(1 / seen).sum(), np.sqrt(variance)], rel=1e-6
        )


def test_two_lists_without_covariates_are_mt():
    ours = cr.Huggins(CHILD_DEATHS, slopes="list").fit().get_population(method="log", by="stratum")
    np.testing.assert_allclose(
        ours, cr.Mt(CHILD_DEATHS).fit().get_population(method="log"), rtol=1e-7
    )
    assert cr.Huggins([17, 38, 82]).fit().population["estimate"].item() == pytest.approx(320.2941)
    assert cr.Huggins([40, 60, 50], time=False, behavior=True).fit().population[
        "estimate"
    ].item() == pytest.approx(200)


@pytest.mark.parametrize(
    "right",
    [
        "sex * age + C(site)",
        "C(site, Sum):center(age) + sex",
        "bs(age, df=4) + C(site, Treatment(2))",
        "C(site, Poly) + I(age > 40)",
        "sex:C(site) + np.log(age)",
        "C(sex, levels=['m', 'f']) + standardize(age)",
    ],
)
def test_the_design_is_patsys(right):
    expected, model = patsy.dmatrix(right, PEOPLE), crf.huggins(f"~ {right}", PEOPLE)
    assert model.model_matrix.names == expected.design_info.column_names
    np.testing.assert_allclose(model.exog, expected, atol=1e-12)
    loaded = pickle.loads(pickle.dumps(results := model.fit()))
    loaded.remove_data()
    loaded = pickle.loads(pickle.dumps(loaded))
    pd.testing.assert_frame_equal(loaded.predict(PEOPLE.iloc[5:8]), results.predict().iloc[5:8])
    assert str(loaded.summary()) == str(results.summary())


def test_frequency_weights_and_sightings_equal_individuals():
    expected = crf.huggins("~ sex + site", PEOPLE).fit()
    cells = PEOPLE.drop(columns="age").value_counts().reset_index()
    long = PEOPLE.reset_index().melt(["index", "age", "sex", "site"]).query("value == 1")
    sightings = crf.huggins(
        "~ sex + site", long, id="index", source="variable", lists=["list1", "list2", "list3"]
    )
    for results in (crf.huggins("~ sex + site", cells).fit(), sightings.fit()):
        np.testing.assert_allclose(
            results.get_population(by=["sex", "site"]), expected.get_population(by=["sex", "site"])
        )
        assert (results.llf, results.bic) == pytest.approx((expected.llf, expected.bic))
    with pytest.raises(cr.DataError, match="differs among the rows"):
        results.get_population(by="variable")


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e9, 0), (1, 2000), (86400, 1.7e9)])
def test_results_do_not_depend_on_a_covariates_scale(scale, shift):
    fits = [
        crf.huggins("~ age + I(age**2)", data).fit()
        for data in (PEOPLE, PEOPLE.assign(age=PEOPLE["age"] * scale + shift))
    ]
    np.testing.assert_allclose(fits[0].population, fits[1].population, rtol=1e-6)


@pytest.mark.sweep
@pytest.mark.simulation
def test_intervals_cover_a_simulated_size():
    rows = pd.concat(
        [
            quietly(crf.huggins("~ age + sex", population(seed, 600))).population
            for seed in range(300)
        ]
    )
    assert ((rows["lower"] < 600) & (rows["upper"] > 600)).mean() == pytest.approx(0.95, abs=0.03)
    assert rows["estimate"].mean() == pytest.approx(600, rel=0.01)


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_variance_formula():
    results = crf.huggins("~ age", PEOPLE).fit()
    assert results.bootstrap(300, rng=0).population["std_err"].item() == pytest.approx(
        results.population["std_err"].item(), rel=0.12
    )


class TestSeparation:
    def test_a_group_with_no_recaptures(self):
        data = PEOPLE[(PEOPLE["site"] < 3) | (PEOPLE.iloc[:, :3].sum(axis=1) == 1)]
        with pytest.warns(cr.IdentifiabilityWarning, match=r"'C\(site\)\[T.3\]' \(separation"):
            results = crf.huggins("~ age + C(site)", data).fit()
        assert np.isinf(results.get_population(by="site")["estimate"]).tolist() == [
            False,
            False,
            True,
            True,
        ]
        assert results.params["C(site)[T.3]"] == -np.inf and np.isfinite(results.bse["age"])
        assert len(data) < limits(results)[0] < np.inf
        with pytest.raises(cr.DataError, match="infinite"):
            results.bootstrap()

    def test_a_continuous_covariate(self):
        data = PEOPLE[(PEOPLE["age"] > 45) == (PEOPLE.iloc[:, :3].sum(axis=1) == 3)]
        data = data[data.iloc[:, :3].sum(axis=1) != 2]
        with pytest.warns(cr.IdentifiabilityWarning, match="'age'"):
            assert crf.huggins("~ age", data).fit().population["estimate"].item() == np.inf

    def test_a_complete_list_leaves_n_finite(self):
        with pytest.warns(cr.IdentifiabilityWarning, match="but N is finite"):
            results = cr.Huggins([10, 20, 0]).fit()
        assert [results.population["estimate"].item(), *limits(results)] == pytest.approx(
            [30, *limits(cr.Mt([10, 20, 0]).fit(), method="profile")]
        )

    def test_mtb_on_two_lists_is_not_identified(self):
        with pytest.warns(cr.IdentifiabilityWarning, match="cannot identify"):
            assert limits(cr.Huggins([30, 153, 8], behavior=True).fit())[1] == np.inf

    def test_a_few_tiny_probabilities(self):
        outlier = PEOPLE.iloc[:1].assign(age=-450.0, list1=1, list2=0, list3=0)
        with pytest.warns(cr.IdentifiabilityWarning, match="A few tiny probabilities dominate"):
            crf.huggins("~ age", pd.concat([PEOPLE, outlier])).fit()


def test_predictions():
    results = crf.huggins("~ age + sex", PEOPLE, behavior=True).fit()
    new, b = pd.DataFrame({"age": [30], "sex": ["m"]}, index=["x"]), results.params
    odds = b.iloc[:3].to_numpy() + 30 * b["age"] + b["sex[T.m]"]
    np.testing.assert_allclose(results.predict(new).loc["x"], special.expit(odds))
    np.testing.assert_allclose(
        results.predict(new, "recapture").loc["x"], special.expit(odds + b["behavior"])
    )
    assert (1 / results.predict(which="any")).sum() == pytest.approx(
        results.population["estimate"].item()
    )
    assert abs(
        results.resid_pearson.mean(axis=None)
    ) < 0.01 and results.resid_pearson.to_numpy().std() == pytest.approx(1, abs=0.02)
    for change, message in [
        ({"sex": "x"}, "not fitted to"),
        ({"age": np.nan}, "missing or infinite"),
        ({"age": "old"}, "was a number"),
    ]:
        with pytest.raises(cr.DataError, match=message):
            results.predict(new.assign(**change))


def test_a_local_function_is_found_again_after_loading():
    def decades(age, cuts=(30, 50)):
        return np.digitize(age, cuts)

    edges = [0, 40, 99]  # noqa: F841  (used by the formula)
    results = crf.huggins("~ decades(age) + pd.cut(age, edges)", PEOPLE).fit()
    loaded = pickle.loads(pickle.dumps(results))
    pd.testing.assert_frame_equal(loaded.predict(PEOPLE), results.predict())
    with pytest.warns(cr.AssumptionWarning, match="assume that the groups are alike"):
        pd.testing.assert_frame_equal(
            loaded.get_population(by="sex"), results.get_population(by="sex")
        )
    with pytest.raises(cr.DataError, match="decades"):
        loaded.predict(PEOPLE, eval_env={})


def test_the_callers_arrays_and_functions_are_saved_with_the_fit():
    knots, root = np.array([40.0]), np.sqrt  # noqa: F841  (used by the formula)
    results = crf.huggins(
        "~ bs(root(age), knots=root(knots))", PEOPLE.assign(notes=[[]] * len(PEOPLE))
    ).fit()
    loaded = pickle.loads(pickle.dumps(results))
    pd.testing.assert_frame_equal(loaded.predict(PEOPLE, eval_env={}), results.predict())


def test_remove_data_forgets_the_individuals():
    results = crf.huggins("~ age", PEOPLE.assign(name="a secret")).fit()
    assert b"a secret" in pickle.dumps(results)
    results.remove_data()
    assert b"a secret" not in pickle.dumps(results) and len(pickle.dumps(results)) < 4000
    assert limits(results, alpha=0.1)[0] > limits(results)[0]
    with pytest.raises(ValueError, match="remove_data"):
        results.get_population(by="sex")


def test_missing_covariates():
    data = PEOPLE.assign(age=PEOPLE["age"].mask(PEOPLE.index < 3))
    for missing in ("raise", "stratum"):
        with pytest.raises(cr.DataError, match="'age' is missing in 3 rows"):
            crf.huggins("~ age", data, missing=missing)
    for right in ("age", "center(age)", "bs(age, df=4)"):
        results = crf.huggins(f"~ {right}", data, missing="drop").fit()
        assert results.llf == pytest.approx(crf.huggins(f"~ {right}", PEOPLE[3:]).fit().llf)
        assert "Dropped 3 rows" in results.notes[-1]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ age + I(2 * age)", {}, "combination of the others"),
        ("~ 0 + sex", {}, "removes the intercept"),
        ("~ 0", {}, "needs 1 to 500"),
        ("~ C(age)", {}, "over the limit"),
        ("~ I(age.round().astype(str).mask(site == 1, '?'))", {}, "has numbers and also '\\?'"),
        ("~ C(sex, Treatment('x'))", {}, "Cannot build the regression"),
        ("~ center(sex)", {}, "Cannot evaluate"),
        ("~ agee", {}, "Did you mean 'age'"),
        ("~ np.log(site - 1)", {}, "infinite"),
        ("~ age", {"slopes": "each"}, "slopes must be"),
        ("~ age", {"freq_weights": np.zeros(len(PEOPLE))}, "Nobody was observed"),
    ],
)
def test_bad_models(formula, options, message):
    with pytest.raises(ValueError, match=message):
        crf.huggins(formula, PEOPLE, **options)


def test_what_needs_a_likelihood_in_n_is_refused():
    results = crf.huggins("~ age", PEOPLE).fit()
    with pytest.raises(ValueError, match="does not contain N"):
        results.get_population(method="profile")
    with pytest.raises(NotImplementedError, match="does not contain N"):
        results.sensitivity(phi=2)
    assert results.compare_lr_test(crf.huggins("~ 1", PEOPLE).fit())[2] == 1


class TestPeers:
    def test_vgam(self, public):
        for case in public.reference("vgam_huggins")["fits"]:
            data, family = public.data(case["data"]), case["family"]
            left, right = case["formula"].replace("^", "**").split(" ~ ")
            options = {
                "behavior": family.startswith(("posbernoulli.b", "posbernoulli.tb")),
                "time": not family.startswith("posbernoulli.b") and "TRUE" not in family,
                "slopes": "list" if "FALSE" in family else "common",
            }
            results = quietly(
                crf.huggins(f"{left[6:-1].replace(',', ' +')} ~ {right}", data, **options)
            )
            size, error = results.population.iloc[0, 1:3]
            if not case["verified"]:
                assert size == np.inf and "'fat" in results.notes[0]
                continue
            assert [size, results.llf, results.aic] == pytest.approx(
                [case["N.hat"], case["logLik"], case["AIC"]], rel=1e-5
            )
            assert by_vgams_names(results.params, results.model.lists) == pytest.approx(
                case["coef"], rel=1e-5, abs=1e-5
            )
            # With a behavioural effect VGAM's expected information differs from the observed.
            own = case["own_check_NOT_VGAM"]["SE_observed_information"]
            assert error == pytest.approx(
                own if options["behavior"] else case["SE.N.hat"], rel=1e-5
            )
            assert options["behavior"] or by_vgams_names(
                results.bse, results.model.lists
            ) == pytest.approx(case["coef_se"], rel=1e-5)

    def test_petersen_by_group_and_on_a_badly_scaled_square(self, public):
        pike, reference = public.data("northern_pike"), public.reference("petersen_lp")
        theirs = next(fit for fit in reference["fits"] if fit["p_model"] == "~..time+length+sex")[
            "by_group"
        ]
        ours = crf.huggins("y1 + y2 ~ length + sex", pike).fit().get_population(by="sex")
        np.testing.assert_allclose(
            ours.iloc[:2, 1:3], [[row["N_hat"], row["N_hat_SE"]] for row in theirs], rtol=1e-5
        )
        with ours_allowed():
            square = crf.huggins("y1 + y2 ~ length + I(length**2) + sex", pike, slopes="list").fit()
        assert square.population["std_err"].item() == pytest.approx(9407.2, rel=1e-4)
