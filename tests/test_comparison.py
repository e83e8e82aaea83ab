import json

import pytest

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap.cli import main
from tests.helpers import CHILD_DEATHS, ours_allowed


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
