import json
import pickle
import re

import pandas as pd
import pytest

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap.cli import main
from tests.helpers import CHILD_DEATHS, ENCEPHALITIS, ours_allowed


def compared(table, **options):
    with ours_allowed():
        found = cr.compare(table, **options)
    return set(found.index.get_level_values("model")), found.attrs["skipped"]


@pytest.mark.slow
def test_models_are_chosen_for_the_shape_of_the_table():
    fitted, skipped = compared(CHILD_DEATHS)
    assert {"Petersen", "Mtb, phi 2", "BBM II"} <= fitted and list(skipped) == ["BBM I"]
    assert "BBM I" in compared(CHILD_DEATHS, independent="Female")[0]
    fitted, skipped = compared(sim.mt(900, 0.4, 0.4, 0.4).table(0))
    assert {"Average over graphs", "Sample coverage"} <= fitted and set(skipped) == {
        "TBM",
        "Latent classes",
    }
    assert "slow on so many lists" in "".join(
        compared(sim.mt(900, *[0.1] * 12).table(0))[1].values()
    )


def test_options_that_would_be_lost_are_refused():
    with pytest.raises(ValueError, match="applies to none"):
        cr.compare(CHILD_DEATHS, interactions="a:b")
    with pytest.raises(TypeError, match="when given a Table"):
        cr.compare({"": cr.Mt(CHILD_DEATHS).fit()}, phi=2)


def test_the_command_on_one_register(tmp_path, capsys):
    (path := tmp_path / "register.csv").write_text("y,n\n1,500\n2,200\n3,80\n4,30\n5,9\n")
    assert (
        main(["compare", str(path), "times(y) ~ 1", "--freq-weights", "n", "--format", "json"]) == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert len(found["population"]) == 5 and "--inflation" in found["skipped"][0]


def test_one_warning_and_notes_beside_the_rows():
    with pytest.warns(UserWarning) as caught:
        found = cr.compare(ENCEPHALITIS)
    (only,) = caught
    assert "2 of the 8 models gave warnings: 'Mtb, adjusted', 'BBM II'" in str(only.message)
    assert issubclass(only.category, cr.AssumptionWarning)
    assert issubclass(only.category, cr.IdentifiabilityWarning)
    notes = found["notes"].xs("Total", level="stratum")
    assert "no upper limit" in notes["BBM II"] and not notes["Mt"]
    assert re.search(r"BBM II .* inf +3,4\n", str(found)) and "[4] The data set no" in str(found)
    assert "<table" in found._repr_html_() and type(found[["estimate"]]) is pd.DataFrame
    loaded = pickle.loads(pickle.dumps(found))
    assert loaded.equals(found) and loaded.attrs == found.attrs
    del found["notes"]
    assert repr(found) == repr(pd.DataFrame(found))


def test_long_names_and_many_strata_fit_the_screen():
    fit = cr.Chapman([(50, 50, 50)] * 70).fit()
    text = str(cr.compare({"a model with a long name, " * 8: fit}))
    assert max(map(len, text.splitlines())) <= 100 and len(text.splitlines()) < 25
    assert "The frame has 70 strata too" in text


def test_a_comparison_is_written_as_html_and_latex_with_its_labels_escaped():
    compared = cr.compare({"<b>50% & $x_1$": cr.Chapman([17, 38, 82]).fit()})
    assert "&lt;b&gt;50% &amp; $x_1$" in compared.as_html() and "<b>" not in compared.as_html()
    assert r"50\% \& \$x\_1\$" in compared.as_latex()
    del compared["lower"]
    with pytest.raises(ValueError, match="was edited in place"):
        compared.as_latex()
