"""The papers' pages show today's figures, which agree with the printed ones where they say so."""

import re

import numpy as np
import pytest

import capturerecap as cr
from tests.benchmarks.pages import DOCS
from tests.benchmarks.papers import common, new_model, post_stratified, profile_likelihood
from tests.benchmarks.papers.pages import PAPERS
from tests.helpers import ours_allowed

BY_BOOTSTRAP = {"Bootstrap error", "Percentile limits", "Relative error", "Log limits"}
NUMBER = re.compile(r"[\d.]+")


def columns_of(table):
    """Return the text of each column of a Markdown table, by its heading."""
    header, _, *rows = (line.split("|")[1:-1] for line in table.strip().splitlines())
    return {name.strip(): "".join(cells) for name, *cells in zip(header, *rows, strict=True)}


@pytest.mark.parametrize(
    ("page", "section"),
    [(page, section) for page, paper in PAPERS.items() for section in paper.QUICK],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_a_table_that_needs_no_simulation_is_as_on_its_page(page, section):
    text = (DOCS / "papers" / f"{page}.md").read_text("utf-8")
    shown = text.split(f"<!-- {section.__name__} -->")[1].split("<!-- end -->")[0]
    with ours_allowed():
        found = columns_of(section())
    shown = columns_of(shown)
    assert list(found) == list(shown)
    for heading in shown:
        # A seed gives other replicates under another release of numpy. Chao's log limits have none.
        if heading in BY_BOOTSTRAP and page != "shared-population":
            assert NUMBER.sub("", found[heading]) == NUMBER.sub("", shown[heading])
            ours, expected = (np.array(NUMBER.findall(x[heading]), float) for x in (found, shown))
            np.testing.assert_allclose(ours, expected, rtol=0.1)
        else:
            assert found[heading] == shown[heading]


@pytest.mark.parametrize(
    ("data", "method"),
    [("Child deaths", "Moments"), *(("Voles", x) for x in ("Moments", "Nour", "Wolter 2"))],
)
def test_the_estimates_and_bootstrap_errors_of_table_5(data, method):
    with ours_allowed():
        found = new_model.fitted(data, method).bootstrap(20_000, rng=0).get_population()
    printed = new_model.TABLE_5[data, method]
    for stratum, (size, error, _, _) in zip(new_model.DATA[data][1:], printed, strict=False):
        assert found.loc[stratum, "estimate"] == pytest.approx(size, abs=1)
        # The paper's 1,000 replicates of a skewed estimate give its error to about 3%.
        assert found.loc[stratum, "std_err"] == pytest.approx(float(error), rel=0.06)


@pytest.mark.parametrize("table", [new_model.TABLE_5, post_stratified.TABLE_9])
@pytest.mark.parametrize("data", ["Encephalitis", "Child deaths"])
def test_the_printed_fits_of_model_two_are_near_the_maximum_but_not_at_it(table, data):
    with ours_allowed():
        results = new_model.fitted(data, "Model II")
    size = table[data, "Model II"][0][0]
    shortfall = results.llf - results.profile([size], new_model.DATA[data][1]).iloc[0]
    assert 0.01 < shortfall < 0.3


def test_two_populations_of_model_two_expect_the_same_counts():
    model = cr.BBM([(1, 1, 1)] * 2, dependence="common")
    one = model.expected_counts(np.array([1200, 1000, 0.6, 0.8, 0.8, 0.4]))
    other = model.expected_counts(np.array([2160, 1800, 1 / 3, 4 / 7, 4 / 7, 0.72]))
    np.testing.assert_allclose(one, other)


@pytest.mark.parametrize("place", ["Lilongwe", "Other urban"])
@pytest.mark.parametrize("method", ["Petersen", "Nour", "Adjusted"])
def test_the_estimates_for_malawi(place, method):
    with ours_allowed():
        size = profile_likelihood.fitted(place, method).params["N"]
    assert size == pytest.approx(profile_likelihood.EXAMPLES[place, method][0], abs=1)


@pytest.mark.sweep
def test_the_moment_and_nour_columns_of_table_2():
    found = new_model.model_one(20_000)
    for key, printed in common.printed_for_bbm("new_model", 2).items():
        if key[1] != "MLE":
            ours = found[key]
            # Three Monte Carlo errors of the difference (the paper has 5,000 draws), and rounding.
            margin = 3 * ours["std_dev"] * np.sqrt(1 / 5000 + 1 / 20_000) + 0.5
            assert ours["mean"] == pytest.approx(float(printed["mean"]), abs=margin)
            assert ours["rrmse"] == pytest.approx(float(printed["rrmse"]), rel=0.03, abs=0.001)
