"""The flags for derived quantities give what the methods do."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import capturerecap.formula.api as crf
from tests.models.regression.huggins.areas.fits import DISTRICTS, districts

FILE = str(Path(__file__).parents[1] / "data" / "inputs" / "notifications.csv")
DATA = pd.read_csv(FILE)
RESULTS = crf.mt("~ year + age", DATA).fit()
FIT = ["fit", FILE, "~ year + age", "--model", "mt"]
RATES = ["--denominators", FILE, "--per", "100000"]
STANDARD = ["--standard", "age", "0-14=26", "15-64=66", "65+=8"]
WEIGHTS = {"age": {"0-14": 26, "15-64": 66, "65+": 8}}


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["--completeness"], RESULTS.get_completeness),
        (
            ["--completeness", "list1", "list1+list2", "--by", "year", "--interval", "empirical"],
            lambda: RESULTS.get_completeness(
                ["list1", ["list1", "list2"]], "year", method="empirical"
            ),
        ),
        (
            [*RATES, *STANDARD, "--variation", "poisson", "--alpha", "0.1"],
            lambda: RESULTS.get_rate(DATA, 1e5, None, 0.1, standard=WEIGHTS, variation="poisson"),
        ),
        (
            ["--ratio-of", "2022", "2018", "--by", "year", "--variation", "poisson"],
            lambda: RESULTS.get_ratio(2022, 2018, "year", variation="poisson").to_frame().T,
        ),
        (["--covariance", "--by", "age"], lambda: RESULTS.cov_population("age")),
        (["--tidy"], lambda: RESULTS.get_population(tidy=True).iloc[:, 2:]),
    ],
)
def test_csv(run, words, expected):
    code, printed, _ = run(*FIT, *words, "--format", "csv")
    frame = expected()
    assert code == 0
    np.testing.assert_allclose(pd.read_csv(io.StringIO(printed)).iloc[:, -frame.shape[1] :], frame)


def test_a_trend_as_csv_with_denominators_from_a_sheet(run):
    with pd.ExcelWriter("people.xlsx") as book:
        DATA[:1].to_excel(book, sheet_name="notes", index=False)
        DATA.to_excel(book, sheet_name="at risk", index=False)
    words = ["--denominators", "people.xlsx", "--denominators-sheet", "at risk", "--format", "csv"]
    found = pd.read_csv(io.StringIO(run(*FIT, *words, "--trend", "~ age + year")[1]), index_col=0)
    assert found.loc["year", ["estimate", "std_err"]].tolist() == pytest.approx(
        [-0.04903, 0.01468], abs=5e-6
    )
    assert found.loc["year", "ratio_estimate"] == pytest.approx(np.exp(-0.04903), abs=1e-5)


def test_everything_at_once(run):
    words = [*FIT, *RATES, *STANDARD, "--completeness", "--by", "year", "--trend", "~ age + year"]
    for form in ("text", "html", "latex"):
        code, printed, _ = run(*words, "--format", form)
        assert code == 0 and all(
            text in printed for text in ("86.24", "0.4653", "4.78", "Model Mt")
        )
    found = json.loads(run(*words, "--tidy", "--format", "json")[1])
    assert found["rates"][0]["estimate"] == pytest.approx(86.243, abs=1e-3)
    assert found["completeness"][0]["count"] == 485 and found["population"][0]["year"] == 2018
    assert found["trend"][-1]["name"] == "year"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--per", "5"], "--per needs --denominators"),
        (["--variation", "poisson"], "needs --denominators or --ratio-of"),
        (["--tidy"], "Pass --format csv or json"),
        ([*RATES, "--completeness", "--format", "csv"], "CSV holds one table"),
        ([*RATES, "--standard", "age"], "--standard takes a factor and then LEVEL=WEIGHT"),
        ([*RATES, "--standard", "age", "0-14=1"], "--standard has no weight for '15-64'"),
        (["--denominators", "child_deaths.csv"], "need a column 'population'"),
        (["--trend", "~ year", "--interval", "empirical"], "has no empirical interval"),
        (["--completeness", "list3"], "no list 'list3'"),
    ],
)
def test_errors(run, words, message):
    code, _, said = run(*FIT, *words)
    assert code == 1 and message in said


def test_a_model_with_no_lists_says_so(run):
    code, _, said = run("fit", "three.csv", "~ 1", "--model", "schnabel", "--completeness")
    assert code == 1 and "keeps no capture histories" in said


AREAS = [
    "fit",
    "districts.csv",
    "a + b ~ (1 | area)",
    "--model",
    "huggins",
    "--freq-weights",
    "count",
]


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([], lambda: districts().get_population(by="area")),
        (["--benchmark", "6000"], lambda: districts().get_population(by="area", benchmark=6000)),
        *(
            (
                ["--benchmark", *column, "north=2700", "south=3300"],
                lambda: districts().get_population(
                    by="area", benchmark={"north": 2700, "south": 3300}
                ),
            )
            for column in (["region"], [])
        ),
        (["--areas"], lambda: districts().compare_areas()),
    ],
)
def test_areas(run, words, expected):
    DISTRICTS.to_csv("districts.csv", index=False)
    printed = run(*AREAS, "--by", "area", *words, "--format", "csv")[1]
    found = pd.read_csv(io.StringIO(printed), index_col=0)
    np.testing.assert_allclose(found.astype(float), expected().astype(float), atol=1e-9)
    for form in "text", "json":
        code, printed, _ = run(*AREAS, "--by", "area", *words, "--format", form)
        assert code == 0 and "d119" in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*FIT, "--areas"], "--areas needs --model huggins"),
        ([*FIT, "--benchmark", "north", "south"], "--benchmark takes one total"),
        ([*FIT, "--benchmark", "9000"], "Huggins with a term such as (1 | area)"),
    ],
)
def test_areas_refused(run, words, message):
    code, _, error = run(*words)
    assert code and message in error
