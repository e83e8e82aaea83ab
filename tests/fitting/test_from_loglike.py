"""A subclass's own loglike is what gets fitted."""

import pickle

import numpy as np
import pytest
from scipy import optimize

import capturerecap as cr
import capturerecap.formula.api as crf
from tests import oracles
from tests.fitting.test_optimisers import MODELS_BY_SEED
from tests.helpers import CHILD_DEATHS, SEX_RATIO, assert_derivatives_match, limits, quietly
from tests.models.regression.huggins.test_model import PEOPLE


class Penalised(cr.Mt):
    """Mt with a normal prior on log N."""

    def __init__(self, table, spread):
        super().__init__(table)
        self.spread = spread

    def loglike(self, params):
        return super().loglike(params) - np.log(params[0] / 250) ** 2 / (2 * self.spread**2)


def penalised_curve(size, spread=0.2, cells=(17, 38, 82)):
    p1, p2 = (cells[0] + cells[1]) / size, (cells[0] + cells[2]) / size
    return oracles.two_list_loglike([cells], size, p1, p2, p2) - np.log(size / 250) ** 2 / (
        2 * spread**2
    )


class TestPenalised:
    model = Penalised([17, 38, 82], 0.2)
    best = optimize.minimize_scalar(lambda size: -penalised_curve(size), (200, 300), tol=1e-10)

    @pytest.mark.slow
    @pytest.mark.parametrize("method", [None, "newton", "nm"])
    def test_the_estimate_its_error_and_its_limits(self, method):
        results, size = self.model.fit(method), self.best.x
        assert results.params["N"] == pytest.approx(size, rel=1e-5) and size < 300
        assert results.llf == pytest.approx(-self.best.fun)
        bend = 2 * penalised_curve(size) - penalised_curve(size + 0.5) - penalised_curve(size - 0.5)
        assert results.bse["N"] == pytest.approx(0.5 / np.sqrt(bend), rel=1e-4)
        assert [results.llf - penalised_curve(limit) for limit in limits(results)] == pytest.approx(
            [1.920729] * 2, abs=1e-5
        )
        np.testing.assert_allclose(
            results.profile([100, 200, 400]), [-np.inf, penalised_curve(200), penalised_curve(400)]
        )
        assert results.mle_settings["optimizer"] == (method or "bfgs")

    def test_the_derivatives_are_its_own(self):
        assert_derivatives_match(self.model, np.array([300, 0.2, 0.3]), rtol=1e-3)

    @pytest.mark.sweep
    def test_so_are_the_replicates(self):
        ours, plain = (
            model.fit().bootstrap(40, rng=0).population["std_err"].item()
            for model in (self.model, cr.Mt([17, 38, 82]))
        )
        assert ours < 0.7 * plain

    @pytest.mark.slow
    def test_saving_keeps_its_attributes(self):
        results = self.model.fit()
        loaded = pickle.loads(pickle.dumps(results))
        assert loaded.model.spread == 0.2 and limits(loaded, alpha=0.1) == limits(
            results, alpha=0.1
        )

    def test_it_is_not_compared_with_the_plain_likelihood(self):
        with pytest.raises(ValueError, match="different kinds"):
            self.model.fit().compare_lr_test(cr.Mt([17, 38, 82]).fit())

    def test_a_method_that_ignores_it_says_so(self):
        with pytest.warns(
            cr.AssumptionWarning, match="method='adpl' does not use the loglike of Penalised"
        ):
            self.model.fit("adpl")


def with_own_loglike(model, extra=lambda params: 0, **methods):
    parent = type(model)
    methods["loglike"] = lambda self, params: parent.loglike(self, params) + extra(params)
    model.__class__ = type("Own", (parent,), methods)
    return model


@pytest.mark.sweep
@pytest.mark.grid
@pytest.mark.parametrize("name", MODELS_BY_SEED)
def test_an_override_that_changes_nothing_gives_the_fast_paths_table(name):
    fast = MODELS_BY_SEED[name](0).fit()
    own = with_own_loglike(MODELS_BY_SEED[name](0)).fit()
    plain = fast.get_population(method=own.analysis.default_population.interval.name)
    np.testing.assert_allclose(own.population, plain, rtol=1e-4)
    np.testing.assert_allclose(own.fittedvalues, fast.fittedvalues, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [(10, 20, 0), (0, 20, 30), (1, 19, 14)])
def test_bounds_and_infinity(cells):
    own, fast = quietly(with_own_loglike(cr.Mt(cells))), quietly(cr.Mt(cells))
    np.testing.assert_allclose(own.population, fast.get_population(method="profile"), rtol=1e-3)


def test_a_score_of_its_own_is_used():
    calls = []

    def score(self, params):
        calls.append(params)
        return cr.Mt.score(self, params) - np.array([0.01, 0, 0])

    model = with_own_loglike(cr.Mt([17, 38, 82]), lambda params: -0.01 * params[0], score=score)
    results = model.fit()
    assert calls and model.score(results.params) * results.bse.to_numpy() == pytest.approx(
        [0] * 3, abs=1e-4
    )
    assert results.params["N"] < 300


@pytest.mark.slow
def test_a_prior_on_phi_identifies_mtb_and_nothing_else_does():
    results = with_own_loglike(
        cr.Mtb([30, 153, 8]), lambda params: -(np.log(params[3] / 2) ** 2) / 0.02
    ).fit()
    assert results.params[["N", "phi"]].tolist() == pytest.approx([280.6, 2], rel=1e-4)
    assert results.bse["N"] > cr.Mtb([30, 153, 8], phi=2).fit().bse["N"]
    with pytest.warns(cr.IdentifiabilityWarning, match="N is not identified"):
        assert with_own_loglike(cr.Mtb([30, 153, 8])).fit().params["N"] == np.inf


@pytest.mark.slow
def test_a_ridge_on_huggins():
    plain = crf.huggins("~ sex", PEOPLE).fit()
    model = with_own_loglike(crf.huggins("~ sex", PEOPLE), lambda params: -200 * params[-1] ** 2)
    results = model.fit()
    best = optimize.minimize(lambda theta: -model.loglike(theta), plain.params)
    np.testing.assert_allclose(results.params, best.x, atol=1e-4)
    information = -plain.model.hessian(results.params) + np.diag([0, 0, 0, 400])
    np.testing.assert_allclose(results.cov_params(), np.linalg.inv(information), rtol=1e-4)
    ratios = [
        fit.bootstrap(12, rng=0, by="sex").draws.eval("m / f").mean() for fit in (results, plain)
    ]
    assert ratios[0] > 1.05 * ratios[1]


@pytest.mark.sweep
def test_tools_that_know_only_the_standard_likelihood_say_so():
    results = with_own_loglike(cr.BBM(CHILD_DEATHS, independent="Female", ratio=SEX_RATIO)).fit()
    with pytest.warns(cr.AssumptionWarning, match="test_dependence does not use the loglike"):
        results.test_dependence()
    with pytest.warns(cr.AssumptionWarning, match="select does not use the loglike"):
        with_own_loglike(cr.LogLinear([5, 6, 7])).select()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (
            lambda: type("Rows", (cr.Mt,), {"nloglikeobs": print})([5, 6, 7]),
            TypeError,
            "Override loglike instead",
        ),
        (lambda: with_own_loglike(cr.Mt([(5, 6, 7)] * 40)), ValueError, "Define score as well"),
        (
            lambda: with_own_loglike(cr.Mt([5, 6, 7]), lambda params: np.nan),
            ValueError,
            "not finite at any start",
        ),
    ],
)
def test_errors(make, error, message):
    with pytest.raises(error, match=message):
        make().fit()
