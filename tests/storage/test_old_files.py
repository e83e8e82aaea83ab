"""Files written by released versions. They are never regenerated."""

import functools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap import storage
from capturerecap.base.registry import MODELS
from tests.fits import FITS
from tests.helpers import text_of


def opened(name):
    return pickle.loads((Path(__file__).parent / name).read_bytes())


@pytest.mark.slow
def test_files_saved_in_format_1_still_open():
    saved = opened("format_1.pickle")
    assert len(saved["fits"]) == 28
    for results, population, params, at_90 in saved["fits"].values():
        np.testing.assert_allclose(results.population, population, rtol=1e-7)
        np.testing.assert_array_equal(results.params, params)
        np.testing.assert_allclose(results.get_population(0.1), at_90, rtol=1e-7)
        assert "Assumes" in str(results.summary())
    new = pd.DataFrame({"sex": ["Male"], "year": [2000]})
    np.testing.assert_allclose(
        saved["fits"]["huggins"][0].predict(new), FITS["huggins"]().predict(new)
    )
    assert saved["bootstrap"].draws.shape == (20, 3) and len(saved["selection"].average()) == 3


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="newer capturerecap"):
        storage.restore("Table", storage.FORMAT + 1, {})


def test_a_tag_belongs_to_one_class():
    with pytest.raises(TypeError, match="'BBM' belongs to BBM"):
        type("Other", (cr.Mt,), {}, kind="BBM")


class TestOtherObjectsOfFormat1:
    """These pickles name modules and classes, and hold their attributes as they were."""

    @pytest.fixture(params=["as saved", "saved again"])
    def saved(self, request):
        saved = opened("format_1_objects.pickle")
        return saved if request.param == "as saved" else pickle.loads(pickle.dumps(saved))

    def test_summaries(self, saved):
        summary, *texts = saved["summary"]
        assert [summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()] == texts
        summary, text, tables = saved["summary2"]
        assert summary.as_text() == text
        assert [table.to_numpy().tolist() for table in summary.tables] == tables

    def test_tests_and_other_tuples(self, saved):
        for found, values in [saved["dependence test"], *saved["tuples"]]:
            assert tuple(found) == values and len(found._fields) == len(values)
        assert saved["error"].args == ("A message.",)

    def test_scenarios_and_estimators(self, saved):
        for scenario, counts in saved["scenarios"].values():
            assert scenario.table(3).counts.tolist() == counts
        anew = {
            "bbm": sim.Estimator(cr.BBM, fit={"method": "mme"}, interval="log", independent="B"),
            "chapman": sim.Estimator(cr.Chapman, interval=False),
        }
        scenarios = {"bbm": saved["scenarios"]["bbm"][0]}
        studies = [sim.study(scenarios, given, 50, rng=0) for given in (saved["estimators"], anew)]
        pd.testing.assert_frame_equal(*studies)

    def test_classes_and_functions(self, saved):
        assert all(found is getattr(cr, name) for name, found in saved["names"].items())
        # A formula function was saved as the from_formula that it calls.
        assert all(f == MODELS[name].from_formula for name, f in saved["formula functions"].items())
        for path, found in saved["tools"].items():
            assert found is functools.reduce(getattr, path.split("."), cr)
        assert type(FITS["bbm I"]()) is saved["results classes"][0]
        assert type(FITS["huggins"]()) is saved["results classes"][1]

    def test_models_and_a_regression(self, saved):
        results, people, chances, by_sex = saved["regression"]
        np.testing.assert_allclose(results.predict(people), chances, rtol=1e-12)
        np.testing.assert_allclose(results.get_population(by="sex"), by_sex, rtol=1e-9)
        bbm, huggins = (model.fit() for model in saved["models"])
        assert bbm.params["N[Male]"] == pytest.approx(268.4)
        np.testing.assert_allclose(huggins.params, results.params, rtol=1e-6)


#: The rows whose calibrated limits have changed since; see docs/upgrading.md.
NEW_LIMITS = dict.fromkeys(["within", "corrected", "huggins", "register", "schnabel"], -1)
NEW_LIMITS |= dict.fromkeys(["shared", "linkage"], slice(None))


def test_files_saved_in_format_2_still_open():
    saved = opened("format_2.pickle")
    assert len(saved["tables"]) == 17
    for name, (stored, population) in saved["tables"].items():
        found = stored.average() if name == "selection" else stored.population
        # The limits recorded for TBM are the plain profile's.
        found = stored.get_population(method="profile") if name == "tbm" else found
        found, population = np.array(found, dtype=float), np.array(population, dtype=float)
        if name in NEW_LIMITS:
            changed = np.s_[NEW_LIMITS[name], 3:5]
            np.testing.assert_allclose(found[changed], population[changed], rtol=0.2, err_msg=name)
            found[changed] = population[changed]
        np.testing.assert_allclose(found, population, rtol=1e-6, err_msg=name)
    assert saved["tables"]["pes"][0].coverage("sex").shape == (3, 20)
    assert saved["design"].clusters == ["cluster"] and "(197.0, 200)" in repr(saved["linkage"])


def test_a_fit_of_format_1_keeps_its_default_interval_when_saved_again():
    for results, population, *_ in opened("format_1.pickle")["fits"].values():
        np.testing.assert_allclose(
            pickle.loads(pickle.dumps(results)).population, population, rtol=1e-7
        )


def test_objects_saved_in_format_3_still_open():
    saved = opened("format_3_objects.pickle")
    assert "estimated at 310" in saved["report"].answer and "<svg" in saved["report"].as_html()
    assert len(saved["backtest"].test_assumptions()) == 6
    assert saved["design"].scale == [0.5, 0.75] and saved["scenario"].N.sum() == 1500
    assert "1 with one cluster: average" in text_of(saved["single"].summary())
    assert saved["selection"].average()["estimate"].iloc[-1] == pytest.approx(903.6475)
    assert saved["register"].model.fit().params.item() == pytest.approx(48 + 37.5 * 668 / 669)


def test_objects_saved_in_format_4_still_open():
    saved = opened("format_4_objects.pickle")
    assert saved["trend"].params["year"] == pytest.approx(-0.04903, abs=5e-6)
    assert saved["trend"].predict({"age": "65+", "year": 2020}, 1e5).item() == pytest.approx(
        222.246
    )
    assert saved["drawn trend"].conf_int().to_numpy() == pytest.approx(saved["its limits"])
    assert saved["bootstrap"].get_completeness(by="year")["count"].iloc[0] == 485
    assert "disagree about 'age'" in text_of(saved["conflicts"].summary())
    assert saved["register"].get_completeness().index.tolist() == [("person", "Total")]
