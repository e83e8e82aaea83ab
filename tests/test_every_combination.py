"""Every model, under every option, with every method of its results.

Each combination gives a coherent answer, or a refusal that the package wrote.
"""

import contextlib
import pickle
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
from capturerecap.base.results import IntervalName
from tests.cases import CASES, CLUSTERS, DATA_OPTIONS
from tests.helpers import ours_allowed

PACKAGE = Path(cr.__file__).parent


@contextlib.contextmanager
def answer_or_refusal():
    """Let an error pass only if a ``raise`` of ours gave it, with a reason."""
    try:
        with ours_allowed():
            yield
    except (ValueError, NotImplementedError) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        if PACKAGE not in Path(last.filename).parents or not last.line.startswith("raise"):
            raise
        assert len(str(error).split()) >= 7 and str(error).endswith((".", "?"))


def assert_ordered(frame, low="lower", high="upper"):
    assert len(frame) and not frame[[low, high]].isna().any(axis=None)
    assert (frame[low] <= frame[high]).all()


def assert_coherent(population, results):
    assert_ordered(population)
    total, rows = population.iloc[-1], population.iloc[:-1]
    assert population.index[-1] == "Total" and total["observed"] > 0
    assert total["estimate"] == pytest.approx(results.population["estimate"].iloc[-1])
    assert (population["lower"] >= 0).all() and not (population["std_err"] < 0).any()
    if len(rows):
        assert rows["observed"].sum() == pytest.approx(total["observed"])
    # The median of a sum is not the sum of the medians.
    if len(rows) and not results.analysis.method.bayesian:
        assert rows["estimate"].sum() == pytest.approx(total["estimate"])
    if results.analysis.have_likelihood and results.analysis.observed_is_fixed:
        assert (population["lower"] >= population["observed"]).all()


def check_intervals(results):
    assert_coherent(results.population, results)
    for method in IntervalName.__args__:
        with answer_or_refusal():
            assert_coherent(results.get_population(method=method), results)
            assert_coherent(results.get_population(0.3, method), results)
            assert "Assumes" in str(results.summary(method=method))
    with answer_or_refusal():
        assert_coherent(by_sex := results.get_population(by="sex"), results)
        ratio = results.get_ratio(*by_sex.index[:2], by="sex")
        assert ratio["estimate"] == pytest.approx(np.divide(*by_sex["estimate"].iloc[:2]))
        assert ratio["lower"] <= ratio["estimate"] * (1 + 1e-9) <= ratio["upper"] * (1 + 2e-9)
    rate = results.get_rate(1e6, per=1e6)
    assert rate["upper"].item() == pytest.approx(results.population["upper"].iloc[-1])


def check_parameters(results):
    names = list(results.params.index)
    assert list(results.conf_int().index) == list(results.pvalues.index) == names
    finite = np.isfinite(results.bse)
    np.testing.assert_allclose(
        np.diagonal(results.cov_params())[finite] ** 0.5, results.bse[finite]
    )
    first = np.eye(len(names))[:1]
    with answer_or_refusal():
        statistic = results.t_test(first).tvalue.item()
        assert results.wald_test(first).statistic == pytest.approx(statistic**2)
        doubled = results.get_nlfun(lambda params: 2 * np.asarray(params)[0])
        assert doubled["std_err"].item() == pytest.approx(2 * results.bse.iloc[0], rel=1e-4)


def check_fit(results):
    with answer_or_refusal():
        assert results.aic == pytest.approx(2 * (results.df_model - results.llf), nan_ok=True)
        assert results.analysis.have_likelihood
    with answer_or_refusal():
        assert not results.deviance < 0
    with answer_or_refusal():
        assert results.fittedvalues.shape == results.resid_pearson.shape
        assert len(results.predict())
    with answer_or_refusal():
        assert np.isfinite(results.profile(stratum=results.population.index[0])).any()
    with answer_or_refusal():
        results.compare_lr_test(results)
        pytest.fail("A model is no special case of itself.")


def check_bootstrap(results):
    with answer_or_refusal():
        bootstrap = results.bootstrap(6, rng=0)
        assert_coherent(bootstrap.population, results)
        assert bootstrap.draws.equals(results.bootstrap(6, rng=0).draws)


def check_own_members(results):
    calls = {
        "sensitivity": lambda: assert_ordered(results.sensitivity(phi=[1, 2])),
        "bounds": lambda: assert_ordered(
            results.bounds(**{} if isinstance(results.model, cr.TBM) else {"phi": (1, 2)})
        ),
        "test_dependence": lambda: np.testing.assert_array_less(
            results.test_dependence().pvalue, 1.01
        ),
        "adjusted_profile_likelihood": lambda: results.adjusted_profile_likelihood(
            stratum=results.population.index[0]
        ).idxmax(),
        "wald_test_terms": lambda: str(results.wald_test_terms()),
        "get_prediction": lambda: results.get_prediction().summary_frame(),
        "coverage": lambda: np.testing.assert_allclose(
            results.coverage()["estimate"], results.population["estimate"]
        ),
        "quantiles": lambda: np.testing.assert_array_less(
            *results.quantiles([0.1, 0.9]).T.to_numpy()
        ),
    }
    for name, call in calls.items():
        if hasattr(results, name):
            with answer_or_refusal():
                call()


def check_together(results):
    loaded = pickle.loads(pickle.dumps(results))
    assert str(loaded.summary()) == str(results.summary())
    assert loaded.methods() == results.methods()
    compared = cr.compare({"new": results, "saved": loaded})
    pd.testing.assert_frame_equal(compared.loc["new"], compared.loc["saved"])
    pooled = cr.pool([results, loaded])
    np.testing.assert_allclose(pooled["estimate"], results.population["estimate"])


def check_quantities(results):
    """Each derived quantity, by sex, of the fit and of its bootstrap."""
    at_risk = pd.DataFrame({"sex": [], "population": []})
    sources = [results]
    with answer_or_refusal():
        at_risk = results.get_population(by="sex", tidy=True)[["sex"]].assign(population=1e5)
        sources.append(results.bootstrap(8, rng=0, by="sex"))
    levels = at_risk["sex"].tolist()
    for source in sources if levels else []:
        sizes = source.get_population(by="sex")
        with answer_or_refusal():
            variances = np.diagonal(source.cov_population("sex"))
            has_one = np.isfinite(sizes["std_err"][:-1])
            np.testing.assert_allclose(
                variances[has_one], sizes["std_err"][:-1][has_one] ** 2, 1e-6
            )
        with answer_or_refusal():
            shares = source.get_completeness(by="sex")
            assert_ordered(shares)
            assert shares["lower"].min() >= 0 and shares["upper"].max() <= 1
        for variation in ("none", "poisson"):
            assert_ordered(source.get_ratio(*levels, by="sex", variation=variation).to_frame().T)
            assert_ordered(source.get_rate(at_risk, by="sex", variation=variation))
            nearly_equal = {"sex": dict(zip(levels, [1, 1.0001], strict=True))}
            rate = source.get_rate(at_risk, 2e5, [], standard=nearly_equal, variation=variation)
            assert_ordered(rate)
            if variation == "none" and len(results.population) <= 3:
                limits = ["lower", "upper"]
                np.testing.assert_allclose(rate[limits].iloc[0], sizes[limits].iloc[-1], 0.01)
        with answer_or_refusal():
            trend = source.fit_rates("~ sex", at_risk, by="sex")
            assert "Rate ratios" in str(pickle.loads(pickle.dumps(trend)).summary())


CHECKS = [
    check_quantities,
    check_intervals,
    check_parameters,
    check_fit,
    check_bootstrap,
    check_own_members,
    check_together,
]


@pytest.mark.sweep
@pytest.mark.grid
@pytest.mark.parametrize("option", DATA_OPTIONS)
@pytest.mark.parametrize("name", CASES)
def test_an_answer_or_a_reason(name, option):
    results = None
    with answer_or_refusal():
        results = CASES[name].fit(**DATA_OPTIONS[option])
    assert results is not None or option != "plain"
    if results is not None:
        with ours_allowed():
            for check in CHECKS:
                check(results)


TABLE_CASES = [
    name
    for name, case in CASES.items()
    if case.function not in ("huggins", "bbm_regression", "zero_truncated", "pes", "darroch")
    and not {"missing", "absent"} & set(case.options)
]


@pytest.mark.sweep
@pytest.mark.grid
@pytest.mark.parametrize("name", [name for name in TABLE_CASES if "sex" in CASES[name].formula])
def test_every_model_of_a_table_allocates(name):
    case, results = CASES[name], None
    # A third of those seen once lose their label, in every stratum alike, so chance has no part.
    once = case.data[case.data["times"] == 1]
    complete, with_gaps = (
        case._replace(data=pd.concat([case.data, case.data, copy], ignore_index=True))
        for copy in (once, once.assign(sex=np.nan))
    )
    with answer_or_refusal():
        results = with_gaps.fit(missing="allocate")
    assert (results is None) == name.endswith(("bfgs", "register")) or case.function == "schnabel"
    if results is not None:
        with ours_allowed():
            for check in CHECKS:
                check(results)
        expected = complete.fit()
        if name == "bbm crossed common moments":
            # Maximum likelihood completes the table, which moves the line through the strata.
            completed = with_gaps._replace(settings={}).fit(missing="allocate").analysis.counts
            with ours_allowed():
                expected = cr.BBM(cr.Table(*completed.T), dependence="common").fit("mme")
        total = results.population["estimate"].iloc[-1]
        assert total == pytest.approx(expected.population["estimate"].iloc[-1], rel=0.01)


@pytest.mark.parametrize("name", [name for name in TABLE_CASES if not name.endswith("bfgs")])
def test_an_estimator_takes_a_design_exactly_if_it_scales_with_the_weights(name):
    case = CASES[name]
    try:
        analysis, takes_design = case.fit(design=CLUSTERS).analysis, True
    except ValueError:
        analysis, takes_design = case.model().analyze(**case.settings), False
    if analysis.method.bayesian:
        assert not takes_design
    else:
        sizes, scaled = (analysis.estimator.sizes(k * analysis.counts[None]) for k in (1, 1000))
        assert takes_design == np.allclose(scaled, 1000 * sizes, rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "option"),
    [
        *(("bbm", option) for option in DATA_OPTIONS),
        *((name, "plain") for name in ("bbm corrected", "bbm moments", "bbm bfgs")),
        ("bbm corrected", "linkage"),
        ("bbm moments", "design"),
    ],
)
def test_no_route_loses_the_warning_that_the_data_reject_the_model(name, option):
    counts = cr.Table([300, 140], [200, 260], [200, 200], ["f", "m"]).to_frame().stack()
    cells = counts.rename_axis(["sex", "cell"]).index.repeat(counts).to_frame(index=False)
    people = cells.assign(a=cells["cell"] != "x01", b=cells["cell"] != "x10", weight=1.0)
    case = CASES[name]._replace(data=people.assign(cluster=np.arange(len(people)) % 97))
    notes = case.fit(**DATA_OPTIONS[option]).notes
    assert any("The data reject this model" in note for note in notes)
