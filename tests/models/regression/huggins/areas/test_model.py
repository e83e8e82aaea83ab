"""What takes (1 | area), what refuses it, and what a fit warns of."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import memory, progress
from capturerecap.models.regression.huggins.areas import model, posterior
from capturerecap.notes import collected
from tests import areas
from tests.cases import CLUSTERS, TWO
from tests.helpers import text_of
from tests.models.regression.huggins.areas.fits import DISTRICTS, districts, model_of


@pytest.mark.parametrize(
    "formula",
    [
        "a + b ~ (1|area)",
        "~ 1 + (1 | C(area))",
        'a + b ~ (1 | Q("the area"))',
        "a + b ~ (1 | region:number)",
        "a + b ~ (1 | code)",
    ],
)
def test_each_way_to_write_the_areas_gives_the_same_fit(formula):
    code = DISTRICTS["area"].str[1:].astype(int)
    data = DISTRICTS.assign(**{"the area": DISTRICTS["area"], "code": code, "number": code % 60})
    before = data.copy()
    found = model_of(formula, data, **({"lists": ["a", "b"]} if formula[0] == "~" else {}))
    assert isinstance(found, cr.Huggins) and found.formula == formula
    pd.testing.assert_frame_equal(found.fit().population, districts().population)
    pd.testing.assert_frame_equal(data, before)


def test_people_give_the_numbers_that_their_counts_do():
    people = DISTRICTS.loc[DISTRICTS.index.repeat(DISTRICTS["count"])].sample(
        frac=1, random_state=0
    )
    found = (
        crf.huggins("a + b ~ (1 | area)", people.drop(columns="count"))
        .fit()
        .get_population(by="area")
    )
    pd.testing.assert_frame_equal(found, districts().get_population(by="area"), rtol=1e-6)


def test_the_other_terms_are_kept():
    found = crf.huggins("a + b ~ 0 + sex*age + (1 | cluster) - sex:age", TWO, slopes="list")
    plain = crf.huggins("a + b ~ 0 + sex + age", TWO, slopes="list")
    assert found.exog_names == [*plain.exog_names, "sd[a]", "sd[b]", "corr[a:b]"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("(1 | cluster) + (1 | age)", {}, "2 terms of random effects, and one is the limit"),
        ("(1 | age/cluster)", {}, r"write \(1 \| region:area\)"),
        ("(1 + income | cluster)", {}, "It takes no random slopes, since"),
        ("(income | cluster)", {}, "It takes no random slopes, since"),
        ("(1 || cluster)", {}, "its effects are correlated"),
        ("(1 | sex)", {}, "needs at least 3 areas"),
        ("(1 | clutser)", {}, "cluster"),
        ("(1 | cluster)", {"behavior": True}, "behavior=True cannot take.*interactions="),
        ("(1 | cluster)", {"design": CLUSTERS}, "design= cannot take.*pes"),
        ("sex", {"interactions": "a:(1 | cluster)"}, "as a term .* of its formula"),
    ],
)
def test_what_huggins_refuses(formula, options, message):
    with pytest.raises(ValueError, match=message):
        crf.huggins(f"a + b ~ {formula}", TWO, **options)


@pytest.mark.parametrize(
    "call",
    [crf.mt, crf.bbm, crf.loglinear, crf.bbm_regression, cr.tabulate, cr.report],
)
def test_the_other_models_name_huggins(call):
    with pytest.raises(cr.DataError, match="Random effects are for Huggins alone"):
        call("a + b ~ sex + (1 | cluster)", TWO)


def test_what_a_fit_refuses():
    with pytest.raises(ValueError, match="method='bfgs' cannot take"):
        model_of().fit("bfgs")
    with pytest.raises(NotImplementedError, match="bootstrap cannot take"):
        districts().bootstrap(10)
    with pytest.raises(NotImplementedError, match="sensitivity and bounds cannot take"):
        districts().sensitivity(phi=[2])

    class Own(cr.Huggins):
        pass

    with pytest.raises(TypeError, match="Own cannot take"):
        Own.from_formula("a + b ~ (1 | cluster)", TWO)


def test_the_limits_of_size(monkeypatch):
    seven = cr.simulation.mt([50] * 4, *[0.3] * 7).individuals(0)
    with pytest.raises(cr.DataError, match="limited to 6 lists"):
        crf.huggins("~ (1 | stratum)", seven)
    monkeypatch.setattr(model, "_MOST_ENTRIES", memory.Limit(300, 300))
    with pytest.raises(cr.DataError, match="120 combinations .* limit for 2 lists is 100"):
        model_of().fit()
    monkeypatch.setattr(posterior, "MOST_GROUPS", memory.Limit(100, 100))
    with pytest.raises(cr.DataError, match="groups are over the limit of 100"):
        districts().get_population(by=["area", "a"])
    monkeypatch.setattr(model, "MOST_GROUPS", memory.Limit(100, 100))
    with pytest.raises(cr.DataError, match="limited to 100 areas"):
        model_of()


def test_a_search_that_is_cut_short_warns():
    with pytest.warns(ConvergenceWarning):
        assert not model_of().fit(maxiter=1).converged


def test_areas_of_one_person_are_refused():
    with pytest.raises(cr.DataError, match="nobody shares an area"):
        crf.huggins("a + b ~ (1 | person)", TWO.rename_axis("person").reset_index())


def test_areas_that_each_have_one_list_bound_nothing():
    data = pd.DataFrame(
        {"a": [1, 0] * 6 + [1], "b": [0, 1] * 6 + [1], "area": range(13), "count": 30}
    )
    with collected() as notes:
        results = model_of(data=data).fit()
    assert any("no limit on how much the areas differ" in note.finding for note in notes)
    assert results.population[["estimate", "upper"]].to_numpy().tolist() == [[np.inf, np.inf]]


def test_a_group_with_no_overlap_does_not_sink_the_others():
    data = DISTRICTS.query("not (region == 'north' and a + b == 2)")
    with collected() as notes:
        table = model_of("a + b ~ region + (1 | area)", data).fit().get_population(by="region")
    assert any(note.category is cr.IdentifiabilityWarning for note in notes)
    assert np.isinf(table["estimate"]).tolist() == [True, False, True]
    alone = model_of(data=data.query("region == 'south'")).fit().population.iloc[0]
    assert alone["lower"] < table.loc["south", "estimate"] < alone["upper"]


def test_a_list_that_holds_everyone_leaves_nobody_missed():
    with collected() as notes:
        total = model_of(data=DISTRICTS.query("a == 1")).fit().population.iloc[0]
    assert total["estimate"] == total["observed"] and np.isfinite(total["upper"])
    assert any(note.category is cr.IdentifiabilityWarning for note in notes)


def test_an_omitted_dependence_is_rejected():
    study = areas.draw(areas.Design(60, 80, log_odds=(-0.5,) * 3, interaction=1), 0)
    assert study.fit().params["a:b"] == pytest.approx(1, abs=0.2)
    with pytest.warns(cr.AssumptionWarning, match="The data reject this model"):
        study._replace(options={}).fit()


def test_areas_far_from_the_rest_are_warned_of_and_named():
    study = areas.draw(areas.Design(100, 300, log_odds=(1, 1), spread=0.2, unusual=3), 0)
    with pytest.warns(cr.AssumptionWarning, match="too unlike the rest for normal effects"):
        results = study.fit()
    assert results.compare_areas()["unusual"].iloc[:3].all()
    assert "disagree with the pooled estimate" in text_of(results.summary())
    assert "cover on average over the areas" in text_of(results.summary())


def test_an_unusual_area_with_no_overlap_keeps_a_finite_interval():
    odd = pd.DataFrame({"a": [1, 0], "b": [0, 1], "area": "odd", "count": [60, 50]})
    with collected():
        results = model_of(data=pd.concat([DISTRICTS, odd])).fit()
    row = results.compare_areas().loc["odd"]
    assert row["unusual"] and np.isinf(row["own_upper"]) and np.isfinite(row["upper"])
    assert "Nobody in 'odd' is in two lists" in text_of(results.summary())


@pytest.mark.slow
def test_the_bias_of_many_terms_lowers_the_limit():
    study = areas.draw(areas.Design(200, 20, regions=50), [77, 0])
    with pytest.warns(cr.AssumptionWarning, match="The total is too high by about"):
        results = study.fit()
    plain = np.quantile(results.analysis.sizes(None).draws, 0.025)
    total = results.population.iloc[0]
    assert total["lower"] < plain - total["std_err"] / 2


def test_a_level_beyond_the_draws_warns():
    with pytest.warns(cr.AssumptionWarning, match="too few for this level"):
        districts().get_population(1e-4)


def test_a_saved_fit_has_the_same_areas_and_without_its_data_still_predicts():
    results = districts()
    loaded = pickle.loads(pickle.dumps(results))
    pd.testing.assert_frame_equal(loaded.compare_areas(), results.compare_areas())
    loaded.remove_data()
    bare = pickle.loads(pickle.dumps(loaded))
    rows = {"area": ["d007", "new"]}
    assert text_of(bare.summary(0.2)) == text_of(results.summary(0.2))
    np.testing.assert_array_equal(bare.get_prediction(rows).se, results.get_prediction(rows).se)
    assert bare.test_areas() == results.test_areas()
    with pytest.raises(ValueError, match="This needs the individuals"):
        loaded.get_population(by="area")


def test_a_terminal_is_shown_progress(monkeypatch, capsys):
    for module in ("tqdm", "tqdm.auto"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "DELAY", 0)
    model_of().fit()
    shown = capsys.readouterr().err
    assert "Steps of the search" in shown and "Draws of the areas" in shown


def test_sparse_strata_are_pointed_to_this_model():
    study = areas.draw(areas.Design(100, 15), 0)
    with collected() as notes:
        crf.mt("a + b ~ C(area)", study.seen, freq_weights="count").fit("corrected")
        crf.mt("a + b ~ C(area)", study.seen, freq_weights="count").fit()
    unbounded = [note for note in notes if note.kind.name == "UNBOUNDED"]
    assert unbounded and all("Huggins with (1 | area)" in note.remedy for note in unbounded)
    assert np.isfinite(study.fit().get_population(by="area")["upper"]).all()


def test_an_area_with_nobody_is_named():
    results = model_of(data=DISTRICTS.eval("count = count * (area != 'd003')")).fit()
    assert "Nobody was seen in 'd003'." in results.notes
    assert "d003" not in results.get_population(by="area").index
