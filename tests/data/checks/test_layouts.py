"""Data that are laid out in another way than was said. Each remedy is followed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import quietly

INPUTS = Path(__file__).parents[1] / "inputs"


def test_rows_for_misses():
    data = cr.read(INPUTS / "double_observer.csv").rename(columns={"detected": "z"})
    layout = {"id": "object", "source": "observer", "lists": ["A", "B"]}
    with pytest.warns(cr.DataWarning, match="everyone is in every list.*subset='z == 1'"):
        cr.tabulate("~ 1", data, **layout)
    fit = crf.chapman("~ 1", data, subset="z == 1", **layout).fit()
    assert fit.params["N"] == pytest.approx(19 * 16 / 11 - 1)


def test_a_running_total_that_includes_its_own_occasion():
    data = cr.read(INPUTS / "schnabel_after.csv").set_axis(["C", "R", "M"], axis=1)
    with pytest.raises(cr.DataError, match=r"margins\(M - \(C - R\), C, R\)"):
        crf.schnabel("margins(M, C, R) ~ 1", data)
    fit = crf.schnabel("margins(M - (C - R), C, R) ~ 1", data).fit()
    assert fit.params["N"] == pytest.approx(42610 / 87)


def test_a_running_total_that_rises_by_more_than_were_caught():
    data = pd.DataFrame({"M": [0, 60, 150], "C": [60, 70, 65], "R": [0, 8, 16]})
    with pytest.warns(cr.DataWarning, match="rises by 90 to 150, though only 62 unmarked"):
        crf.schnabel("margins(M, C, R) ~ 1", data)


@pytest.mark.parametrize("model", [crf.chao, crf.zero_truncated])
def test_a_table_of_frequencies_without_weights(model):
    data = cr.read(INPUTS / "times_table.csv")
    with pytest.warns(cr.DataWarning, match="freq_weights='n_j'"):
        model("times(j) ~ 1", data)
    assert model("times(j) ~ 1", data, freq_weights="n_j").nobs == 289


def test_several_sources_in_a_cell():
    data = cr.read(INPUTS / "found_in.csv")
    with pytest.warns(cr.DataWarning) as caught:
        guessed = cr.tabulate("~ 1", data, id="record", source="found_in")
    assert any("name several lists" in str(warning.message) for warning in caught)
    table = cr.tabulate("~ 1", data, id="record", source="found_in", lists=guessed.lists)
    by_hand = pd.DataFrame({name: data["found_in"].str.contains(name) for name in table.lists})
    assert table == guessed == cr.tabulate("~ 1", by_hand, lists=table.lists)
    assert table.to_frame()["x111"].item() == 2


def test_a_name_with_a_separator_in_it_is_one_list():
    rows = pd.DataFrame({"who": [1, 1, 2, 3], "where": ["A&E", "lab", "A&E", "lab"]})
    table = cr.tabulate("~ 1", rows, id="who", source="where", lists=["A&E", "lab"])
    assert table.counts.tolist() == [[1, 1, 1]]


def test_counts_on_the_left():
    data = cr.read(INPUTS / "cells.csv")
    with pytest.raises(cr.DataError, match=r"'a \+ b \+ c ~ 1', and pass freq_weights='Freq'"):
        crf.loglinear("Freq ~ a + b + c", data)
    assert crf.loglinear("a + b + c ~ 1", data, freq_weights="Freq").nobs == data["Freq"].sum()


def test_record_numbers_or_blanks():
    data = cr.read(INPUTS / "merged_ids.csv")
    with pytest.raises(cr.DataError, match=r"register_no\.notna\(\)"):
        cr.tabulate("register_no + lab_no ~ 1", data)
    table = cr.tabulate("register_no.notna() + lab_no.notna() ~ 1", data)
    assert table.counts.tolist() == [[3, 2, 3]]


def test_whole_years_of_age_as_strata():
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"years": rng.integers(18, 80, 6000), "sex": rng.choice(["F", "M"], 6000)})
    data = data.assign(a=rng.random(6000) < 0.55, b=rng.random(6000) < 0.5).query("a or b")
    with pytest.warns(cr.DataWarning, match=r"pd\.cut\(years.*Huggins"):
        cr.tabulate("a + b ~ years + sex", data)
    fit = crf.chapman("a + b ~ pd.cut(years, [17, 45, 80]) + sex", data).fit()
    assert fit.population.loc["Total", "estimate"] == pytest.approx(6000, rel=0.03)
    assert len(cr.tabulate("a + b ~ area", data.eval("area = years - 17")).strata) == 62


EVERY_HISTORY = pd.DataFrame(
    [map(int, f"{code:03b}") for code in range(1, 8)], columns=list("abc")
).assign(n=250)


@pytest.mark.parametrize("subset", ["a + b > 0", np.arange(7) > 0])
def test_a_subset_that_removes_a_history(subset):
    with pytest.warns(cr.DataWarning, match="history '001'.*remove it from the formula"):
        cr.tabulate("a + b + c ~ 1", EVERY_HISTORY, freq_weights="n", subset=subset)
    fit = quietly(crf.mt("a + b ~ 1", EVERY_HISTORY, freq_weights="n", subset=subset))
    assert fit.params["N"] == pytest.approx(2000, abs=2)


def test_a_subset_of_strata_may_lack_a_history():
    data = pd.concat([EVERY_HISTORY.assign(site="x"), EVERY_HISTORY[1:].assign(site="y")])
    table = cr.tabulate("a + b + c ~ 1", data, freq_weights="n", subset="site == 'y'")
    assert table.counts.sum() == 1500
