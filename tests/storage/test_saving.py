import copy
import io
import pickle
import pickletools

import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from capturerecap.base.registry import MODELS
from tests.cases import CASES, DATA_OPTIONS
from tests.fits import FITS
from tests.helpers import fit_arguments, limits, ours_allowed, quietly
from tests.storage.test_every_case import EARLIEST


@pytest.mark.sweep
def test_saving_loading_and_removing_data(results, tmp_path):
    text = str(results.summary(alpha=0.1))
    results.save(tmp_path / "fit.pickle")
    copies = [type(results).load(tmp_path / "fit.pickle"), copy.deepcopy(results)]
    assert str(quietly(copies[0].model, **fit_arguments(results)).summary(alpha=0.1)) == text
    results.save(tmp_path / "small.pickle", remove_data=True)
    for loaded in [*copies, results, type(results).load(tmp_path / "small.pickle")]:
        assert str(loaded.summary(alpha=0.1)) == text
        assert loaded.cov_params().equals(copies[0].cov_params())


def test_a_result_holds_nothing_of_the_frame_and_gives_out_copies():
    def local(label):
        return label.str.upper()

    results = crf.mt("~ local(stratum)", cr.datasets.child_deaths().assign(name="a secret")).fit()
    assert b"a secret" not in pickle.dumps(results)
    population, params = results.population, results.params
    population.iloc[0, 1] = params.iloc[0] = -1
    assert results.population.iloc[0, 1] == results.params.iloc[0] > 0


def assert_plain(stored):
    operations = pickletools.genops(pickle.dumps(stored, protocol=2))
    modules = {
        argument.split()[0] for operation, argument, _ in operations if operation.name == "GLOBAL"
    }
    others = {module.split(".")[0] for module in modules - {"capturerecap.storage"}}
    assert others <= {"numpy", "_codecs", "__builtin__"}


def test_saved_state_is_plain(results):
    for stored in (results, results.summary(), results.summary2()):
        assert_plain(stored)


def test_so_is_that_of_everything_else():
    people = pd.DataFrame({"sex": ["f", "m"]})
    for stored in (
        FITS["bbm I"]().test_dependence(),
        FITS["mt"]().bootstrap(5, rng=0, by="stratum"),
        FITS["loglinear"]().model.select(),
        sim.mt({"A": 100, "B": 50}, 0.5, 0.5),
        sim.hypergeometric(100, 20, 30),
        sim.heterogeneous([[0.5, 0.5]] * 2, covariates=people),
        sim.Estimator(cr.BBM, independent="B"),
    ):
        assert_plain(stored)
        assert repr(pickle.loads(pickle.dumps(stored))) == repr(stored)


def test_a_selection_keeps_its_methods_and_its_edits():
    selection = FITS["loglinear"]().model.select()
    selection["note"] = "mine"
    for other in (
        copy.deepcopy(selection),
        copy.copy(selection),
        pickle.loads(pickle.dumps(selection)),
    ):
        assert other.best().aic == selection.best().aic and (other["note"] == "mine").all()


def _without_overlap(case):
    """The case with nobody seen twice in one stratum, which leaves most estimates infinite."""
    data, formula = case.data, case.formula
    if case.settings.get("method") == "mme" and "dependence" in case.options:
        # Model II's moment equations refuse such counts.
        return case
    if case.function == "pes":
        return case._replace(data=data.assign(match=data["match"].where(data["sex"] == "Male", 0)))
    seen = data["times"] if "times" in formula else data.filter(regex="^[a-e]$").sum(axis=1)
    stratum = data.get("sex", data.get("group", data.get("period")))
    in_stratum = (stratum == stratum.iloc[0]) | formula.endswith("~ 1")
    return case._replace(data=data[(seen == 1) | ~in_stratum])


def _saved_without_data(results):
    file = io.BytesIO()
    results.save(file, remove_data=True)
    return pickle.loads(file.getvalue())


@pytest.mark.parametrize(
    ("name", "option"),
    [
        key[1:] if key[1] in MODELS else pytest.param(*key[1:], marks=pytest.mark.sweep)
        for key in EARLIEST
        if key[2] in ("plain", "design")
    ],
)
def test_a_fit_without_its_data_keeps_its_population_even_if_infinite(name, option):
    with ours_allowed():
        results = _without_overlap(CASES[name]).fit(**DATA_OPTIONS[option])
        population, summary = results.population, str(results.summary())
        loaded = _saved_without_data(results)
        pd.testing.assert_frame_equal(loaded.population, population)
        assert str(loaded.summary()) == summary


def test_at_another_level_an_infinite_register_without_its_data_has_a_safe_limit():
    data = pd.DataFrame({"g": list("pppppqq") * 10, "v": [1, 1, 2, 3, 1, 1, 1] * 10})
    results = quietly(crf.zero_truncated("times(v) ~ g", data))
    exact = {alpha: limits(results, alpha=alpha)[0] for alpha in (0.01, 0.05, 0.2)}
    loaded = _saved_without_data(results)
    assert 70 < exact[0.01] < exact[0.05] < exact[0.2]
    found = {alpha: limits(loaded, alpha=alpha)[0] for alpha in exact}
    assert 70 <= found[0.01] < exact[0.01] and found[0.05] == found[0.2] == exact[0.05]
    assert "only the 95% lower limit" in " ".join(str(loaded.summary(alpha=0.2)).split())
