import io
import itertools
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import graphics
from tests.cases import CASES
from tests.fits import FITS
from tests.helpers import ENCEPHALITIS, VOLES, limits, ours_allowed, quietly
from tests.models.regression.huggins.test_model import PEOPLE
from tests.models.two_lists.bbm.test_post_strata import ALIKE


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    figure.savefig(io.BytesIO())
    plt.close("all")


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def arrows(ax):
    return [text for text in ax.texts if getattr(text, "arrow_patch", None)]


def test_forest_draws_infinite_limits_as_arrows(ax):
    results = quietly(cr.Mt(VOLES + cr.Table(0, 5, 5, ["$x_{$"])))
    assert graphics.plot_forest(results, ax=ax) is ax.figure
    assert len(arrows(ax)) == sum("∞" in text.get_text() for text in ax.texts) == 2
    assert ax.collections[0].get_segments()[0][:, 0].tolist() == limits(
        results, results.population.index[0]
    )


def test_forest_of_models(ax):
    fits = {
        "Mt": cr.Mt(ENCEPHALITIS).fit(),
        "II": quietly(cr.BBM(ENCEPHALITIS, dependence="common")),
    }
    graphics.plot_forest(fits, "Adult", ax=ax)
    assert (
        line(ax, "estimate").get_xdata() == pytest.approx([658, 633.424], abs=1e-3)
        and len(arrows(ax)) == 1
    )
    assert len(graphics.plot_forest(cr.compare(fits), None).axes[0].get_yticks()) == 6


def test_profile_crosses_its_cutoff_at_the_limits(ax):
    results = cr.Mt([17, 38, 82]).fit()
    graphics.plot_profile(results, kind=["profile", "modified", "adjusted"], ax=ax)
    crossings = np.interp(limits(results), *line(ax, "profile").get_data())
    assert crossings == pytest.approx(line(ax, "95% cut-off").get_ydata(), abs=0.01)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_an_adjusted_fit_shows_the_curve_that_it_maximised_for_each_stratum():
    results = FITS["mtb"]()
    figure = graphics.plot_profile(results)
    for ax, size in zip(figure.axes, results.params.iloc[:2], strict=True):
        x, y = ax.lines[0].get_data()
        assert x[np.argmax(y)] == pytest.approx(size, abs=1)
        assert legend_of(ax) == ["adjusted", "95% interval"]
    with pytest.raises(ValueError, match="This curve has no total"):
        graphics.plot_profile(results, ax=figure.axes[0])
    plt.close(figure)


def test_a_flat_curve_says_where_the_cutoff_is(ax):
    graphics.plot_profile(cr.Mtb([192, 132, 24], phi=1).fit(), kind="adjusted", ax=ax)
    assert "far below" in legend_of(ax)[-1]


def test_model_two_has_its_own_cutoff_and_picture(ax):
    results = quietly(cr.BBM(ALIKE, dependence="common"))
    graphics.plot_profile(results, ax=ax)
    assert ax.lines[-1].get_ydata()[0] == pytest.approx(-5.0440 / 2, abs=1e-4)
    ax.clear()
    graphics.plot_strata(results, ax=ax)
    assert ax.lines[0].get_xydata()[0] == pytest.approx([190 / 600, 528 / 600])
    assert ax.lines[-1].get_xydata()[0] == pytest.approx([0, results.params["alpha"]])
    with pytest.raises(TypeError, match="shows Model II"):
        graphics.plot_strata(FITS["bbm I"]())


def test_the_sensitivity_plot_marks_the_fit(ax):
    results = FITS["bbm I"]()
    graphics.plot_sensitivity(results, p1_ratio=[0.9, 1.1], ax=ax)
    (line,) = (line for line in ax.lines if line.get_label() == "this fit")
    assert line.get_ydata()[0] == results.population["estimate"].iloc[-1]


def test_a_forest_of_a_selection(ax):
    selection = cr.LogLinear(cr.simulation.mt(900, 0.4, 0.4, 0.4).table(0)).select()
    graphics.plot_forest(selection, ax=ax)
    assert ax.lines[0].get_xdata() == pytest.approx(selection["estimate"])


def test_sensitivity(ax):
    with ours_allowed():
        graphics.plot_sensitivity(FITS["bbm I"](), "Male", ax=ax, alpha=[0, 0.02, 0.2])
    assert line(ax, "estimate").get_ydata()[0] == pytest.approx(231.8) and len(arrows(ax)) == 1
    assert "phi" in graphics.plot_sensitivity(FITS["chapman"]()).axes[0].get_xlabel()


def test_bootstrap_counts_its_infinite_draws(ax):
    with ours_allowed():
        boot = cr.Petersen([2, 19, 14]).fit().bootstrap(500, rng=0)
    graphics.plot_distribution(boot, ax=ax)
    assert (
        f"{boot.n_infinite} infinite" in ax.texts[0].get_text()
        and "upper limit ∞" in ax.texts[0].get_text()
    )


def test_posterior(ax):
    results = FITS["mtb bayes"]()
    graphics.plot_distribution(results, ax=ax)
    assert line(ax, "estimate").get_xdata()[0] == results.params["N"]


@pytest.mark.parametrize("name", ["loglinear", "mt"])
def test_residuals(ax, name):
    results = FITS[name]()
    graphics.plot_residuals(results, ax=ax)
    drawn = np.concatenate([line.get_ydata() for line in ax.lines if line.get_marker() == "o"])
    assert np.sort(drawn) == pytest.approx(np.sort(results.resid_pearson, axis=None))
    assert bool(ax.texts) == (name == "mt")


def test_binned_residuals_of_a_true_regression_are_standard(ax):
    graphics.plot_residuals(cr.Huggins.from_formula("~ age + sex", PEOPLE).fit(), ax=ax)
    drawn = np.array([line.get_ydata() for line in ax.lines[:3]])
    assert drawn.shape == (3, 20) and drawn.std() == pytest.approx(1, abs=0.3)


def test_residuals_of_many_lists_go_by_expected_count(ax):
    graphics.plot_residuals(cr.LogLinear(cr.simulation.mt(900, *[0.3] * 6).table(0)).fit(), ax=ax)
    assert len(ax.lines[0].get_xdata()) == 63 and ax.get_xlabel() == "Expected count"


def test_errors(monkeypatch):
    with pytest.raises(TypeError, match="bootstrap"):
        graphics.plot_distribution(FITS["mt"]())
    with pytest.raises(ValueError, match="no stratum 'x'"):
        graphics.plot_forest({"mt": FITS["mt"]()}, "x")
    with pytest.raises(ValueError, match="too many"):
        graphics.plot_forest(cr.Chapman([(5, 5, 5)] * 300).fit())
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        graphics.plot_forest(FITS["mt"]())


LONG = [
    f"Metropolitan borough of the northern district number {k}, aged 18 to 44" for k in range(9)
]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["forest", "overlaps", "sensitivity", "profile"])
def test_long_labels_are_whole_and_a_legend_hides_nothing(name):
    results = cr.Mt(cr.simulation.mt(dict.fromkeys(LONG, 900), 0.4, 0.5).table(0)).fit()
    people = cr.simulation.mt(900, *[0.3] * 9).individuals(0).iloc[:, -9:].set_axis(LONG, axis=1)
    figure = {
        "forest": lambda: graphics.plot_forest(results),
        "overlaps": lambda: graphics.plot_overlaps(cr.tabulate("~ 1", people, lists=LONG)),
        "sensitivity": lambda: graphics.plot_sensitivity(results, LONG[0]),
        "profile": lambda: graphics.plot_profile(results, LONG[0]),
    }[name]()
    figure.canvas.draw()
    (ax,), whole = figure.axes, figure.get_tightbbox().transformed(figure.dpi_scale_trans)
    assert figure.bbox.contains(*whole.min) and figure.bbox.contains(*whole.max)
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
    assert not ax.get_legend() or ax.get_legend().get_window_extent().y0 >= ax.bbox.y1 - 1
    plt.close(figure)


@pytest.mark.parametrize(
    ("plot", "given", "message"),
    [
        ("sensitivity", lambda: cr.Chao([30, 40, 50]).fit(), "no sensitivity curve. Pass a fit of"),
        ("sensitivity", lambda: cr.Mt([9, 8, 7]).fit().population, "no sensitivity curve"),
        ("profile", lambda: cr.Mt([9, 8, 7]), "takes the results of fit"),
        ("forest", lambda: cr.Mt([9, 8, 7]), "takes the results of fit"),
        ("forest", lambda: cr.datasets.child_deaths(), "frame with the columns 'observed'"),
        ("overlaps", lambda: FITS["darroch"](), "keeps no counts by capture history"),
    ],
)
def test_a_plot_of_what_something_lacks_says_what_has_it(plot, given, message):
    with pytest.raises(TypeError, match=message):
        getattr(cr.graphics, f"plot_{plot}")(given())


class TestQuantities:
    STUDY = pd.read_csv(Path(__file__).parent / "data" / "inputs" / "notifications.csv")

    def test_completeness(self, ax):
        results = crf.mt("~ year + age", self.STUDY).fit()
        graphics.plot_completeness(results, by="year", ax=ax)
        expected = results.get_completeness("list2", "year")
        np.testing.assert_allclose(line(ax, "list2").get_xdata(), expected["estimate"])
        ends = np.array(ax.collections[1].get_segments())[..., 0]
        np.testing.assert_allclose(ends, expected[["lower", "upper"]])

    def test_rates_have_a_series_for_each_age_and_the_trend_in_their_units(self, ax):
        results = crf.mt("~ age + year", self.STUDY).fit()
        rates, trend = (
            results.get_rate(self.STUDY, 1e5),
            results.fit_rates("~ age + year", self.STUDY),
        )
        graphics.plot_rates(rates, trend, ax)
        assert list(line(ax, "65+").get_xdata()) == [2018, 2019, 2020, 2021, 2022]
        np.testing.assert_allclose(line(ax, "65+").get_ydata(), rates["estimate"].iloc[10:15])
        expected = trend.predict(self.STUDY.query("age == '0-14'"), 1e5)
        np.testing.assert_allclose(line(ax, "trend").get_ydata(), expected)

    def test_an_infinite_rate_among_labels(self, ax):
        results = quietly(cr.Mt(cr.Table([0, 30], [20, 10], [15, 10], ["$a$", "b"])))
        graphics.plot_rates(results.get_rate({"$a$": 100, "b": 100}), ax=ax)
        assert [text.get_text() for text in ax.texts] == [" ∞"] and np.isfinite(ax.get_ylim()).all()

    def test_refusals(self):
        results = cr.Chapman([(20, 30, 25)] * 401).fit()
        with pytest.raises(ValueError, match="too many to plot"):
            graphics.plot_completeness(results, method="log")
        with pytest.raises(TypeError, match="takes the results of fit"):
            graphics.plot_completeness(results.population)
        with pytest.raises(TypeError, match="takes the frame of get_rate"):
            graphics.plot_rates(results)
        with pytest.raises(TypeError, match="A trend is the result of fit_rates"):
            graphics.plot_rates(results.population, "~ year")


def test_coverage_against_a_covariate():
    results = CASES["bbm_regression"].fit()
    ax = graphics.plot_coverage(results, "income", at={"sex": "m"}).axes[0]
    x, y = ax.lines[1].get_data()
    rows = pd.DataFrame({"income": x, "sex": "m", "age": "old"})
    np.testing.assert_allclose(y, results.predict(rows)["b"])
    assert ax.get_xlabel() == "income, at sex = m, age = old" and len(ax.collections) == 3
    ax = graphics.plot_coverage(results, "sex").axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["f", "m"]
    assert len(graphics.plot_residuals(results).axes[0].lines) > 2
    assert graphics.plot_sensitivity(results, phi=[1, 2]).axes[0].lines
    with pytest.raises(ValueError, match="'weight' is not a covariate of the model"):
        graphics.plot_coverage(results, "weight")
    with pytest.raises(TypeError, match="For strata, use plot_completeness"):
        graphics.plot_coverage(CASES["bbm"].fit(), "sex")
