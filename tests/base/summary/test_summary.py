import csv
import io
import pickle
import re
from html.parser import HTMLParser

import pandas as pd
import pytest
from statsmodels.iolib.table import SimpleTable

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.base.summary.text import spreadsheet_text
from tests.helpers import CHILD_DEATHS, quietly


class TestSummary:
    labels = ("<b>5 & up</b>", "=1+1", r"50%_{x}^~\$", 'a,"b"')
    summary = (
        cr.BBM(
            cr.Table([30, 15, 40, 35], [153, 173, 90, 80], [8, 7, 9, 9], labels),
            independent=labels[:2],
        )
        .fit()
        .summary()
    )

    def test_html_keeps_labels_as_text(self):
        tags, texts, parser = set(), [], HTMLParser()
        parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
        parser.feed(self.summary._repr_html_())
        assert "b" not in tags and set(self.labels) <= set(texts)

    def test_latex_escapes_everything(self):
        latex = self.summary.as_latex()
        assert r"50\%\_\{x\}\textasciicircum{}\textasciitilde{}\textbackslash{}\$" in latex
        assert "<" not in latex and r"5 \& up" in latex

    def test_csv_cannot_run(self):
        cells = [cell for row in csv.reader(io.StringIO(self.summary.as_csv())) for cell in row]
        assert {"'=1+1", 'a,"b"'} <= set(cells) and not any(cell.startswith("=") for cell in cells)

    def test_sizes_print_in_full(self):
        assert "342808831.6" in str(quietly(cr.Mtb([164500000, 31500000, 80500000])).summary())
        assert "P>|z|" not in str(self.summary)


RESULTS = cr.BBM(CHILD_DEATHS, independent="Female").fit()


def every_format(summary):
    """Return the summary in each format, and again after saving it."""
    both = summary, pickle.loads(pickle.dumps(summary))
    return [getattr(one, f"as_{form}")() for one in both for form in ("text", "html", "latex")]


def test_edits_to_a_summary_show():
    summary = RESULTS.summary()
    before = str(summary)
    assert len(summary.tables) == 3 and str(summary) == before
    summary.tables[0].title = "My title"
    summary.tables[1][1][0].data = "Boys"
    summary.tables.pop()
    summary.tables.append(SimpleTable([["<mine>", 7]], ["what", "many"], title="Added"))
    summary.add_extra_txt(["A last word"])
    for text in every_format(summary):
        assert all(word in text for word in ("My title", "Boys", "Added", "mine", "A last word"))
        assert "Other parameters" not in text and "<b>" not in text
    assert "<mine>" not in summary.as_html() and "Boys" in summary.as_csv()


def test_edits_to_a_summary2_show():
    summary = RESULTS.summary2()
    assert summary.as_text() == RESULTS.summary().as_text()
    summary.add_text("My note")
    summary.add_title("My title")
    summary.add_dict({"My key": "<1>"})
    summary.add_df(pd.DataFrame({"rate": [0.123456]}, ["mine"]), float_format="%.2f")
    summary.tables[1] = summary.tables[1].drop(columns="completeness").rename({"Male": "Boys"})
    for text in every_format(summary):
        assert all(word in text for word in ("My note", "My title", "My key", "0.12", "Boys"))
        assert "completeness" not in text and "0.123" not in text
    assert "<1>" not in summary.as_html()


def test_names_and_formats():
    names = ["Boys", "Girls", "list one", "boys two", "girls two", "dependence"]
    text = str(RESULTS.summary(xname=names, yname="deaths"))
    assert all(re.search(f"^{name} ", text, re.MULTILINE) for name in names) and "deaths" in text
    assert "268.40 " in str(RESULTS.summary2(float_format="%.2f")) and " 0.68 " in str(
        RESULTS.summary2(float_format="%.2f")
    )
    with pytest.raises(ValueError, match="xname must have a name for each"):
        RESULTS.summary(xname=["one"])
    with pytest.raises(ValueError, match="float_format must be like"):
        RESULTS.summary2(float_format="{:.2f}")


def test_reprs_say_what_the_object_is():
    model = crf.bbm("~ stratum", cr.datasets.child_deaths(), independent="Female")
    assert repr(model) == "<BBM: ~ stratum, 386 observed, independent=['Female']>"
    assert repr(cr.Mtb([1, 2, 3], phi=2)) == "<Mtb: list1 + list2, 6 observed, phi=2.0>"
    assert repr(model.table).startswith(
        "Table of list1 + list2: 386 observed in 2 strata of stratum\n"
    )
    assert "<b>" not in cr.Table([1, 2], [1, 2], [1, 2], ["<b>", "c"])._repr_html_()


@pytest.mark.parametrize("text", ["=A1", "+A1", "-A1", "@A1"])
def test_no_label_starts_a_spreadsheet_formula(text):
    assert spreadsheet_text(text) == "'" + text
