"""What a report says, and that its code gives the same."""

import pickle
import re
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
from capturerecap.cli import main
from capturerecap.reporting.findings import REAL_PHI
from tests.cases import TWO
from tests.helpers import histories, ours_allowed
from tests.reporting.pages import CALLS, DEATHS, HOSTILE, page

pytestmark = pytest.mark.slow


class Parsed(HTMLParser):
    def __init__(self, report):
        super().__init__()
        self.tags, self.parts = [], []
        self.feed(report.as_html())
        self.text = " ".join(" ".join(self.parts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.parts.append(data)


def as_written(row):
    lower, upper = (f"{row[name]:,.0f}" for name in ("lower", "upper"))
    return f"{lower} to {upper}" if np.isfinite(row["upper"]) else f"{lower} or more"


def run_code(report, **variables):
    with ours_allowed():
        exec(report.code, variables)
    return variables


@pytest.mark.parametrize("name", CALLS)
def test_the_code_reproduces_every_number(name):
    (_, *data), report = CALLS[name][0], page(name)
    # Plain counts are in the code itself, which then needs no data.
    given = {"data": data[0]} if "Read your data" in report.code else {}
    assert bool(given) == name.startswith(("survey", "linkage", "regression", "register"))
    found, text = run_code(report, **given), Parsed(report).text
    for label, row in found["comparison"].xs("Total", level=1).iterrows():
        size = "unlimited" if np.isinf(row["estimate"]) else f"{row['estimate']:,.0f}"
        assert f"{' '.join(label.split())} Estimate {size}, interval {as_written(row)}." in text
    assert as_written(found["answer"].iloc[-1]) in report.answer
    for table in ("answer", "empirical", "sensitivity"):
        rows = found.get(table, pd.DataFrame())
        rows = rows.xs("Total", level="stratum") if rows.index.nlevels > 1 else rows
        assert all(as_written(row) in text for _, row in rows.iterrows()) or name == "no overlap"
    for label, row in found.get("backtest", pd.DataFrame()).iterrows():
        assert f"{label} {row['covered']:.0f} of {row['cases']:.0f}" in text
    assert ("sensitivity" in found) == ("The total at some values of phi" in text)
    assert ("backtest" in found) == ("The models, with the closest first" in text)


@pytest.mark.parametrize("name", CALLS)
def test_the_page_is_self_contained_and_its_figures_have_words(name):
    tags = Parsed(page(name)).tags
    assert not {tag for tag, _ in tags} & {
        "script",
        "img",
        "image",
        "link",
        "iframe",
        "a",
        "object",
    }
    links = [x for _, own in tags for key, x in own.items() if key.endswith(("href", "src"))]
    assert all(link.startswith("#") for link in links)
    figures = [own for tag, own in tags if tag == "svg"]
    assert len(figures) >= 2 and all(len(own["aria-label"].split()) > 8 for own in figures)


def test_the_answer_is_three_sentences_from_the_favoured_or_the_named_model():
    for name, fit in [
        ("two lists", cr.Chapman.from_formula("~ stratum", DEATHS).fit()),
        ("bbm", cr.BBM.from_formula("~ stratum", DEATHS, independent="Female").fit()),
    ]:
        answer, total = page(name).answer, fit.population.iloc[-1]
        assert answer.count(". ") == 2 and "386" in answer and "assumes" in answer
        assert f"at {total['estimate']:.0f} (95% interval {as_written(total)})" in answer
        assert as_written(fit.get_population(method="empirical").iloc[-1]) in answer
    assert "586 (90% interval" in page("a table").answer
    assert "“Best BIC" in Parsed(page("four lists")).text
    assert "no evidence from one register" in page("register").answer
    headings = re.findall("<h2>(.*?)</h2>", page("bbm").as_html())
    assert [x.split()[-1] for x in headings] == [
        "answer",
        "data",
        "models",
        "independent",
        "Methods",
    ]


def test_data_that_cannot_tell_give_no_estimate():
    assert "cannot tell" in page("no overlap").answer
    assert "estimated at" not in page("no overlap").answer


def test_a_search_that_the_data_reject_gives_way():
    table = histories([[30, 42, 75, 140, 62, 150, 160]] * 12)
    assert cr.LogLinear(table).best_interactions("bic") != cr.LogLinear(table).best_interactions()
    assert "“Best AIC" in Parsed(cr.report(table)).text


def test_what_was_done_to_the_data_is_said_and_nobody_is_named():
    seen = pd.DataFrame({"who": [f"Ann{k % 70}" for k in range(100)]})
    seen["list"] = ["a"] * 50 + ["b"] * 50
    seen.loc[[3, 4], "who"] = "ANN5", None
    with pytest.warns(cr.DataWarning, match="ANN5"):
        report = cr.report("~ 1", seen, id="who", source="list", lists=["a", "b"], missing="drop")
    text = Parsed(report).text
    assert "differ only in case" in text and "Left out 1 row with a missing value" in text
    assert "ann5" not in report.as_html().lower()
    assert "170 individuals lacked a label" in Parsed(page("allocated")).text
    assert "List c: absent from 'early'" in Parsed(page("absent")).text


def test_a_mask_of_people_is_not_written_into_the_code():
    keywords = {"subset": (TWO["income"] > 1).tolist(), "linkage": cr.Linkage(1, 0.95)}
    with ours_allowed():
        assert "subset=subset," in cr.report("a + b ~ 1", TWO, **keywords).code


def test_labels_stay_text():
    assert Parsed(page("labels")).text.count(HOSTILE) >= 5


def test_a_model_that_fails_is_listed_with_its_reason():
    assert "tbm, as it refused the data (TBM is for three lists" in Parsed(page("a failure")).text
    with pytest.warns(cr.DataWarning, match="Chapman leads in place of BBM I"):
        report = cr.report("~ stratum", DEATHS, independent="Femal")
    assert "The model that was asked for, BBM I, could not be fitted" in Parsed(report).text


def test_it_is_saved_shown_and_repeatable(tmp_path):
    report = page("bbm")
    report.save(tmp_path / "report.html")
    again = cr.report("~ stratum", DEATHS, independent="Female")
    assert (tmp_path / "report.html").read_text("utf-8") == again.as_html()
    assert pickle.loads(pickle.dumps(report)).as_html() == again.as_html()
    assert report._repr_html_().startswith('<iframe srcdoc="&lt;!DOCTYPE') and "544" in repr(report)


def test_the_range_of_phi_is_that_of_the_back_tests():
    manual = Path(__file__).parents[2] / "docs" / "real-lists.md"
    assert f"phi: the same | {', '.join(map(str, REAL_PHI))} |" in manual.read_text("utf-8")


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DEATHS.to_csv("deaths.csv", index=False)
    command = ["report", "deaths.csv", "~ stratum", "--independent", "Female"]
    assert main([*command, "--output", "report.html"]) == 0
    assert Path("report.html").read_text("utf-8") == page("bbm").as_html()
    assert "The report is in report.html" in capsys.readouterr().out
    assert main(command) == 0 and capsys.readouterr().out.startswith("<!DOCTYPE html>")
    for target, message in [("deaths.csv", "the data's own file"), ("no/r.html", "Cannot write")]:
        assert main([*command, "--output", target]) == 1 and message in capsys.readouterr().err
    TWO.to_csv("survey.csv", index=False)
    design = ["--weights", "weight", "--clusters", "cluster", "--output", "survey.html"]
    assert main(["report", "survey.csv", "a + b ~ sex", *design]) == 0
    assert "data = cr.read(&#x27;survey.csv&#x27;)" in Path("survey.html").read_text("utf-8")


def test_mistakes(monkeypatch):
    table = cr.Table(17, 38, 82)
    with pytest.raises(TypeError, match="subset= goes with a formula"):
        cr.report(table, subset="a > 1")
    with pytest.raises(ValueError, match="indepndent= applies to none"):
        cr.report(table, indepndent="x")
    with pytest.raises(cr.DataError, match="No model could be fitted. tbm could not"):
        cr.report(table, models="tbm")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        cr.report(table)
