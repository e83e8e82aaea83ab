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
import capturerecap.formula.api as crf
from capturerecap.cli import main
from capturerecap.reporting.findings import REAL_PHI
from tests.cases import TWO
from tests.helpers import histories, ours_allowed
from tests.incomplete_tables import ABSENT, LATE_LIST
from tests.reporting.pages import (
    BBM,
    CALLS,
    CROSSED,
    DEATHS,
    DISTRICTS,
    HOSTILE,
    NOTIFIED,
    REGRESSION,
    page,
)

pytestmark = pytest.mark.slow


class Parsed(HTMLParser):
    def __init__(self, report):
        super().__init__()
        self.tags, self.parts = [], []
        self.feed(report.as_html())
        self.text = " ".join(" ".join(self.parts).split())
        #: What a reader who writes no code is expected to read.
        self.prose = self.text.partition("The answer")[2].partition("For the analyst")[0]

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


@pytest.mark.sweep
@pytest.mark.parametrize("name", CALLS)
def test_the_code_reproduces_every_number(name):
    (first, *data), report = CALLS[name][0], page(name)
    # Plain counts are in the code itself, which then needs no data.
    given = {"data": data[0]} if "Read your data" in report.code else {}
    needs_data = ("survey", "linkage", "regression", "register", "districts, withheld")
    assert bool(given) == name.startswith(needs_data)
    found, text = run_code(report, results=first, **given), Parsed(report).text
    for label, row in found["comparison"].xs("Total", level=1).iterrows():
        size = f"(Estimate|At least) {row['estimate']:,.0f}"
        if np.isinf(row["estimate"]):
            size = "No finite estimate"
        model = re.escape(label.partition(" (")[0])
        assert re.search(f"{model}( \\(\\w+\\))? {size}, interval {as_written(row)}", text)
    for table in {"answer", "empirical", "four_in_five"} & found.keys():
        assert as_written(found[table].iloc[-1]) in report.answer or name == "no overlap"
    for table in ("answer", "strata", "four_in_five", "sensitivity"):
        rows = found.get(table, pd.DataFrame({"observed": []}))
        rows = rows.xs("Total", level="stratum") if rows.index.nlevels > 1 else rows
        rows = rows[rows["observed"] >= CALLS[name][1].get("min_count", 0)]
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
    assert "“Best BIC”" in Parsed(page("four lists")).text
    assert "no evidence from one register" in page("register").answer
    headings = re.findall("<h2>(.*?)</h2>", page("inventory").as_html())
    ends = ["answer", "Rates", "data", "models", "independent", "analyst", "tables"]
    assert [x.split()[-1] for x in headings] == ends


@pytest.mark.parametrize("name", [name for name in CALLS if name != "labels"])
def test_the_prose_has_no_code(name):
    prose = Parsed(page(name)).prose
    assert len(prose) > 1000
    assert not re.findall(r"\w+\(\)|\w=\S|\w\[|\b[QC]\(|[a-z]:[a-z]\b(?<!\w{2})|\w_\w", prose)


def test_sparse_strata_share_terms_or_are_pooled_and_say_so():
    assert "estimated at 56,010" in page("one tiny district").answer
    assert "share what they show" in Parsed(page("one tiny district")).prose
    pooled = crf.huggins("a + b ~ (1 | area)", DISTRICTS, freq_weights="count").fit()
    assert as_written(pooled.population.iloc[0]) in page("districts").answer
    assert "are pooled" in Parsed(page("districts")).prose
    assert "estimated at 1,500" in page("late list").answer


@pytest.mark.sweep
@pytest.mark.parametrize("options", [{}, {"shared": True}])
def test_a_table_of_many_strata_gets_the_search_with_shared_terms(options):
    formula = "a + b + c ~ year + age + region"
    best = crf.loglinear(formula, CROSSED, shared=True).select("bic").best().population.iloc[-1]
    assert best["lower"] < 6000 < best["upper"]
    with ours_allowed():
        assert as_written(best) in cr.report(formula, CROSSED, **options).answer


def test_a_lower_bound_is_called_one_and_a_rejected_model_is_not_praised():
    assert "thought to be at least" in page("register").answer
    table = histories([200, 200, 50, 50, 50, 50, 100])
    report = cr.report(table, models="loglinear")
    assert "The data reject that model" in report.answer
    assert "among the best" not in Parsed(report).prose


def test_the_headline_names_the_lists_as_they_are():
    names = ["police data", "a:b", "c"]
    report = cr.report(histories([200, 200, 50, 50, 50, 50, 100], names))
    assert "except that police data and a:b may depend on each other" in report.answer


def test_completeness_rates_and_the_trend_come_first():
    fit = crf.chapman("~ year + age", NOTIFIED).fit()
    text = Parsed(page("inventory")).prose.partition("The data")[0]
    share = fit.get_completeness().loc[("list1", "Total")]
    assert "{estimate:.0%} {lower:.0%} to {upper:.0%}".format(**share) in text
    rates = fit.get_rate(
        NOTIFIED, 1e5, "year", standard=CALLS["inventory"][1]["standard"], variation="poisson"
    )
    assert "{estimate:.1f} {lower:.1f} to {upper:.1f}".format(**rates.loc["2020"]) in text
    slope = fit.fit_rates("~ age + year", NOTIFIED).params["year"]
    assert f"changed by {np.expm1(slope):+.1%} from one year to the next" in text
    found = run_code(page("inventory"))
    pd.testing.assert_frame_equal(found["rates"], rates)
    assert found["trend"].loc["year", "estimate"] == pytest.approx(np.exp(slope))


def test_tables_of_many_groups_go_last():
    before, _, after = Parsed(page("districts")).text.partition("Further tables")
    assert "Estimates by area" in after and "Rates for each 1,000" in after
    assert "Estimates by area" not in before


def test_a_fit_of_ones_own_leads():
    for name, fit in ("own fit", BBM), ("own regression", REGRESSION):
        assert as_written(fit.population.iloc[-1]) in page(name).answer
        assert as_written(fit.get_population(by="sex").iloc[0]) in Parsed(page(name)).prose
    assert "within each age" in page("own fit").answer


def test_small_counts_are_kept_off_the_page_its_figures_and_its_code():
    data = pd.DataFrame({"g": ["big", "small"], "x11": [3, 1], "x10": [400, 2], "x01": [300, 1]})
    data = pd.concat([data, pd.DataFrame({"g": [None], "x11": [0], "x10": [7], "x01": [0]})])
    with ours_allowed():
        report = cr.report("~ g", data, missing="drop", min_count=5, models="chapman")
    text = Parsed(report).text
    assert "small fewer than 5 withheld withheld" in text and "no guarantee" in text
    assert "left out fewer than 5 rows" in text and "rests on the fewer than 5" in text
    assert not re.findall(
        r">\s*[1-4]\s*</(?:td|text)", report.as_html().partition("If the lists are not")[0]
    )
    assert "400" not in report.code


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["class", "x or y"])
def test_the_code_survives_awkward_names(name):
    rows = [
        (a, b, x, n + 25 * k * a)
        for k, x in enumerate(["x", "y", "x or y"])
        for a, b, n in [(1, 1, 60), (1, 0, 50), (0, 1, 40)]
    ]
    data = pd.DataFrame([*rows, (1, 0, "?", 50), (0, 1, "?", 40)], columns=["a", "b", name, "n"])
    formula = f"a + b ~ Q({name!r})"
    options = {"freq_weights": "n", "missing": "allocate", "coarse": {name: {"?": ["x", "y"]}}}
    with ours_allowed():
        own = crf.chapman(formula, data, **options).fit().population
        pd.testing.assert_frame_equal(run_code(cr.report(formula, data, **options))["answer"], own)


def test_the_code_rebuilds_a_list_that_is_absent_from_scattered_strata():
    other = LATE_LIST.assign(
        sex="M", period=LATE_LIST["period"].map({"early": "late", "late": "early"})
    )
    formula = "a + b + c ~ period + sex"
    table = cr.tabulate(formula, LATE_LIST.assign(sex="F"), **ABSENT)
    table += cr.tabulate(formula, other, freq_weights="count", absent={"c": {"period": "late"}})
    assert run_code(cr.report(table, models="loglinear"))["table"] == table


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
    assert "differ only in case" in text and "left out 1 row with a missing value" in text
    assert "ann5" not in report.as_html().lower()
    assert "A label was lacking for 170 of" in Parsed(page("allocated")).text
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
    NOTIFIED.to_csv("cases.csv", index=False)
    rates = ["--denominators", "cases.csv", "--standard", "age", "0-14=26", "15-64=66", "65+=8"]
    assert main(["report", "cases.csv", "~ year + age", *rates, "--output", "rates.html"]) == 0
    assert Path("rates.html").read_text("utf-8") == page("inventory").as_html()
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
    with pytest.raises(ValueError, match="per= is for rates"):
        cr.report(table, per=1000)
    with pytest.raises(cr.DataError, match="trend= must name a factor whose levels are numbers"):
        cr.report("~ year + age", NOTIFIED, denominators=NOTIFIED, trend="age")
    with pytest.raises(cr.DataError, match="nothing can be shown"):
        cr.report(table, min_count=200)
    with pytest.raises(cr.DataError, match="No model could be fitted. tbm could not"):
        cr.report(table, models="tbm")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        cr.report(table)


def test_pooled_strata_are_named_by_their_factor():
    report = page("districts")
    assert "groups by area" in report.answer
    assert "Areas:" not in Parsed(report).text and "Estimate unlimited" not in Parsed(report).text
