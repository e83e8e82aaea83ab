import io
from functools import partial

import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import simulation as sim

CSV = "area,x11,x10,x01\nN,30,153,8\nS,15,173,7\n{},45,326,15\n"


def with_last_row(label, **options):
    return pd.read_csv(io.StringIO(CSV.format(label)), **options)


@pytest.mark.parametrize("label", ["Total", "All", "Both areas"])
@pytest.mark.parametrize(
    "options", [{}, {"dtype_backend": "pyarrow"}, {"index_col": 0}, {"chunksize": 2}]
)
def test_totals_are_refused_wherever_their_label_is(label, options):
    with pytest.raises(cr.DataError, match="row of totals"):
        crf.chapman("~ 1", with_last_row(label, **options))
    assert (
        crf.chapman("~ 1", with_last_row(label, **options), subset=f"area != '{label}'").nobs == 386
    )


def test_and_in_a_crosstab_or_a_table():
    people = sim.mt([300, 200], 0.5, 0.5).individuals(0)
    counts = pd.crosstab(
        people["stratum"],
        "x" + people["list1"].astype(str) + people["list2"].astype(str),
        margins=True,
    )
    for make in (
        lambda: cr.Chapman(counts),
        lambda: crf.chapman("~ stratum", counts.reset_index()),
        lambda: cr.Chapman(with_last_row("Total")),
    ):
        with pytest.raises(cr.DataError, match="row of totals"):
            make()
    with pytest.raises(cr.DataError, match="'All', whose counts are the sum"):
        cr.Table(*[[1, 2, 3, 4, 5, 9]] * 3, [f"{a}:{b}" for a in "xy" for b in ("f", "m", "All")])


def test_a_real_group_may_be_called_all():
    assert cr.tabulate("~ area", with_last_row("ALL").assign(x11=[30, 15, 9])).counts.sum() == 736


@pytest.mark.parametrize("make", [partial(cr.tabulate, "~ area"), cr.Chapman])
def test_likely_totals_get_a_warning(make):
    with pytest.warns(cr.DataWarning, match="one row's count .* is the sum of the others"):
        make(with_last_row("Kenya"))
    with pytest.warns(cr.DataWarning, match="'All ages', which was counted as a group of its own"):
        make(
            with_last_row("All ages").assign(x11=[30, 15, 49], stratum=lambda frame: frame["area"])
        )


def test_a_column_of_captures_is_not_a_frequency():
    people = sim.mt(200, 0.5, 0.5, 0.5).individuals(0)
    captures = people.sum(axis=1)
    assert cr.tabulate("~ 1", people.assign(total=captures)) == cr.tabulate("~ 1", people)
    with pytest.raises(cr.DataError, match="may count captures and not individuals"):
        cr.tabulate("~ 1", people.assign(count=captures))
    assert (
        cr.tabulate("~ 1", people.assign(count=captures), freq_weights="count").counts.sum()
        == captures.sum()
    )


def test_a_regression_warns_of_tabulated_rows_as_a_table_does():
    cells = cr.datasets.child_deaths().rename(columns={"count": "deaths"})
    for make in (cr.tabulate, crf.huggins):
        with pytest.warns(cr.DataWarning, match="pass freq_weights='deaths'"):
            make("~ stratum", cells)


def test_margins_are_summed_quietly_only_if_they_are_labelled():
    margins = pd.DataFrame({"n1": [50, 40], "n2": [30, 45], "m2": [10, 12]})
    assert cr.tabulate("~ 1", margins.assign(sex=["f", "m"])) == cr.Table.from_margins(90, 75, 22)
    with pytest.warns(cr.DataWarning, match="2 rows of margins were summed"):
        cr.tabulate("~ 1", margins)
    with pytest.warns(cr.DataWarning, match="which gives 189 here"):
        cr.tabulate("~ 1", margins.assign(n1=[50, 70], n2=[30, 38], day=["Mon", "Tue"]))


def test_text_that_could_be_thousands_is_not_a_count():
    with pytest.raises(cr.DataError, match="'1.250' in row 1, whose mark may group thousands"):
        cr.tabulate(
            "a + b ~ 1", {"a": [1, 1], "b": [1, 0], "n": ["320", "1.250"]}, freq_weights="n"
        )


@pytest.mark.parametrize("slip", ["Female.", "\uff26emale"])
def test_labels_that_differ_by_a_slip(slip):
    with pytest.warns(cr.DataWarning, match="differ only in"):
        cr.Table([5, 6], [7, 8], [9, 9], ["Female", slip])
