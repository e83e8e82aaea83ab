import copy
import pickle
import pickletools

import pandas as pd

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim
from tests.fits import FITS
from tests.helpers import fit_arguments, quietly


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
