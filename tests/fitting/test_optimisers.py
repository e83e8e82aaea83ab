import pickle
import warnings

import numpy as np
import pytest
from statsmodels.imputation import mice
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.fitting.optimizers import OPTIMIZERS
from tests.fits import FITS
from tests.helpers import CHILD_DEATHS, ENCEPHALITIS, SEX_RATIO, VOLES, ours_allowed, quietly
from tests.models.regression.huggins.test_model import population

MODELS_BY_SEED = {
    "BBM I": lambda seed: cr.BBM(
        sim.bbm([900, 700, 800], 0.6, [0.5, 0.7, 0.4], [0.4, 0, 0.3]).table(seed), independent=1
    ),
    "BBM II": lambda seed: cr.BBM(
        sim.bbm([2400, 2000], 0.6, [0.3, 0.8], 0.4).table(seed), dependence="common"
    ),
    "BBM, either": lambda seed: cr.BBM(
        sim.bbm([6000, 5000], 0.6, 0.5, [-0.2, 0]).table(seed), independent=1, direction="either"
    ),
    "BBM, ratio": lambda seed: cr.BBM(
        sim.bbm([600, 500], 0.6, 0.5, [0.3, 0]).table(seed), independent=1, ratio={0: 6, 1: 5}
    ),
    "Mt": lambda seed: cr.Mt(sim.mt([300, 5e6], 0.3, 0.2).table(seed), log_factorial="exact"),
    "Mb": lambda seed: cr.Mb(sim.mtb(500, 0.5, 0.5, 1.5).table(seed)),
    "Mtb, phi": lambda seed: cr.Mtb(sim.mtb([500, 300], 0.5, 0.3, 2).table(seed), phi=2),
    "Mtb, odds": lambda seed: cr.Mtb(sim.mtb(500, 0.5, 0.3, 2).table(seed), odds_ratio=3),
    "LogLinear": lambda seed: cr.LogLinear(
        sim.mt(900, 0.3, 0.4, 0.5, 0.2).table(seed),
        interactions="list1:list2",
        heterogeneity="darroch",
    ),
    "Huggins": lambda seed: crf.huggins(
        "~ I(age * 365) + sex", population(seed, 400), behavior=True, time=False
    ),
}
MODEL = cr.BBM(CHILD_DEATHS, independent="Female")


@pytest.mark.parametrize("method", ["nm", "bfgs"])
def test_an_optimiser_that_strays_onto_a_bound_comes_back(method):
    model = cr.Mt([20, 62, 41], log_factorial="exact")
    stuck = [123 + 1e-13, 82 / 123, 61 / 123]
    assert model.fit(method, start_params=stuck).llf == pytest.approx(model.fit().llf, abs=1e-7)


@pytest.mark.sweep
@pytest.mark.grid
@pytest.mark.parametrize("method", OPTIMIZERS)
@pytest.mark.parametrize("name", MODELS_BY_SEED)
def test_every_optimiser_agrees_with_the_fast_path(name, method):
    model = MODELS_BY_SEED[name](list(OPTIMIZERS).index(method))
    with warnings.catch_warnings():
        if name == "Huggins":
            # Its lists differ in their rates, which time=False denies.
            warnings.filterwarnings("ignore", "The data reject this model")
        fast, general = model.fit(), model.fit(method)
    assert (
        general.converged
        and general.mle_settings["optimizer"] == method
        and general.method == "mle"
    )
    assert not general.params.equals(fast.params) and general.llf == pytest.approx(
        fast.llf, abs=1e-7
    )
    assert np.nanmax(np.abs(general.params - fast.params) / fast.bse) < 1e-3
    np.testing.assert_allclose(general.bse, fast.bse, rtol=1e-3)
    np.testing.assert_allclose(general.population, fast.population, rtol=1e-4)
    assert (general.df_model, general.df_resid) == (fast.df_model, fast.df_resid)


def test_the_optimiser_starts_where_it_is_told_and_moves_only_what_is_free():
    model, visited = cr.BBM(VOLES, independent="Female", ratio=SEX_RATIO), []
    start = [114.7, 100, 0.5, 0.5, 0.5, 0.2]
    results = model.fit(start, method="nm", callback=visited.append, retall=True)
    path = results.mle_retvals["allvecs"]
    assert path[0] == pytest.approx(start) and np.array_equal(path[1:], visited)
    assert path[:, 0] / path[:, 1] == pytest.approx(1.147)
    assert results.mle_settings["start_params"] == start and results.mle_retvals["fcalls"] > 50
    assert str(pickle.loads(pickle.dumps(results)).summary()) == str(results.summary())
    known = cr.Mtb([30, 153, 8], phi=2).fit([250, 0.7, 0.1, 1.0], "bfgs", retall=True)
    assert (known.mle_retvals["allvecs"][:, 3] == 2).all() and np.isnan(known.bse["phi"])


@pytest.mark.parametrize("model", [MODEL, MODELS_BY_SEED["Huggins"](0)])
@pytest.mark.parametrize("method", ["bfgs", "nm"])
def test_stopping_early_warns(model, method):
    with pytest.warns(ConvergenceWarning, match=f"'{method}' stopped .* below the highest"):
        results = model.fit(method=method, maxiter=1)
    assert not results.converged and results.llf < model.fit().llf


def test_so_does_a_local_maximum():
    # The global maximum is at infinity, and there is another at alpha = 0.
    model = cr.BBM([(300, 100, 90), (200, 150, 160)], dependence="common")
    with pytest.warns(ConvergenceWarning, match="not the maximum likelihood"), ours_allowed():
        results = model.fit([600, 550, 0.67, 0.6, 0.6, 0.01], "bfgs")
    assert results.converged and results.llf < quietly(model).llf - 5


@pytest.mark.parametrize(
    "model",
    [
        cr.BBM(ENCEPHALITIS, independent="Children"),
        cr.BBM([(0, 20, 30), (10, 20, 30)], independent=0),
        cr.Mt([0, 20, 30]),
        cr.Mt([10, 20, 0]),
        cr.Huggins([0, 20, 30]),
    ],
    ids=repr,
)
def test_a_bound_or_infinity_is_reported_as_such(model):
    fast, general = quietly(model), quietly(model, method="bfgs")
    assert general.population.equals(fast.population) and general.notes == fast.notes


def test_replicates_and_curves_are_the_fast_paths():
    fast, general = MODEL.fit(), MODEL.fit("lbfgs")
    np.testing.assert_allclose(general.profile([500, 600]), fast.profile([500, 600]))
    assert general.bootstrap(4000, rng=0).draws.median().tolist() == pytest.approx(
        fast.bootstrap(4000, rng=0).draws.median().tolist(), rel=0.01
    )


@pytest.mark.parametrize(
    ("name", "optimizer"),
    [
        ("bbm I", "closed form"),
        ("bbm II", "closed form"),
        ("bbm II three", "newton"),
        ("bbm I exact", "newton"),
        ("bbm I moments", "closed form"),
        ("mt", "closed form"),
        ("mt profile", "newton"),
        ("mtb", "root finding"),
        ("mtb bayes", "quadrature"),
        ("chapman", "closed form"),
        ("huggins", "newton"),
    ],
)
def test_mle_settings_name_what_ran(name, optimizer):
    assert FITS[name]().mle_settings["optimizer"] == optimizer


def test_the_arguments_come_in_either_order():
    start, expected = [250, 250, 0.7, 0.1, 0.1, 0.1], MODEL.fit().params
    assert MODEL.fit(start).params.equals(expected) and MODEL.fit(
        "mle", start, 50, False
    ).params.equals(expected)
    assert MODEL.fit(full_output=False, cov_type="nonrobust", disp=0).params.equals(expected)
    for results in (
        MODEL.fit(start, "cg"),
        MODEL.fit(None, "cg", 99, True, False),
        MODEL.fit("cg", start),
    ):
        assert results.mle_settings["optimizer"] == "cg"


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cr.Mtb([30, 153, 8]).fit("bfgs"), ValueError, "N is not identified"),
        (lambda: cr.Chapman([30, 153, 8]).fit("bfgs"), ValueError, "must be one of 'closed_form'"),
        (
            lambda: MODEL.fit([9, 250, 0.7, 0.1, 1.2, 0.1], "nm"),
            ValueError,
            r"for 'N\[Male\]', 'p2\[Female\]'",
        ),
        (lambda: MODEL.fit(gtol=1e-3), TypeError, "unexpected keyword argument 'gtol'"),
        (lambda: MODEL.fit("nm", gtol=1e-3), TypeError, "unexpected keyword argument 'gtol'"),
        (lambda: MODEL.fit("nm", method="cg"), TypeError, "multiple values for argument 'method'"),
        (lambda: MODEL.fit("nm", None, 1, False, 5), TypeError, "at most 4 positional"),
        (lambda: cr.Mt([(5, 6, 7)] * 200).fit("nm"), ValueError, "limited to 500 free parameters"),
    ],
)
def test_errors(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_formula_is_kept():
    results = crf.mt("~ stratum", cr.datasets.child_deaths()).fit()
    assert (
        pickle.loads(pickle.dumps(results)).model.formula == "~ stratum" and MODEL.formula is None
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "formula"), [(cr.Huggins, "~ age"), (cr.LogLinear, "~ I(age > 45)")]
)
def test_statsmodels_mice_runs(model, formula):
    people = population(0, 500).drop(columns=["sex", "site"]).astype(float)
    complete = model.from_formula("list1 + list2 + list3 " + formula, people).fit()
    people.loc[::9, "age"] = np.nan
    with warnings.catch_warnings():
        # Its imputation draws from NumPy's global state, and says so.
        warnings.filterwarnings("ignore", category=FutureWarning)
        np.random.seed(0)  # noqa: NPY002
        pooled = mice.MICE("list1 + list2 + list3 " + formula, model, mice.MICEData(people)).fit(
            2, 4
        )
    assert (np.abs(pooled.params - complete.params) < 2 * complete.bse).all()
    assert complete.params.index[-1] in str(pooled.summary())
