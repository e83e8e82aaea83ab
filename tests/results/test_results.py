import copy
import csv
import io
import pickle
import pickletools
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.iolib.summary2 import summary_col

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.fits import FITS
from tests.helpers import CHILD_DEATHS, VOLES, limits, ours_allowed, quietly


@pytest.fixture(params=FITS)
def results(request):
    return FITS[request.param]()


def test_the_common_interface(results):
    population, names = results.population, list(results.params.index)
    assert list(population.columns) == [
        "observed",
        "estimate",
        "std_err",
        "lower",
        "upper",
        "completeness",
    ]
    assert population.index[-1] == "Total" and population["observed"].iloc[-1] == results.nobs
    assert (
        list(results.bse.index)
        == list(results.conf_int().index)
        == list(results.cov_params())
        == names
    )
    np.testing.assert_allclose(np.sqrt(np.diagonal(results.cov_params())), results.bse)
    sizes = [name for name in names if re.match(r"N\b", name)]
    np.testing.assert_array_equal(
        results.conf_int().loc[sizes], population[["lower", "upper"]][: len(sizes)]
    )
    assert results.pvalues[sizes].isna().all()
    assert results.fittedvalues.shape == results.resid_pearson.shape == results.predict().shape
    assert results.deviance >= 0 and "summary" in repr(results)
    narrow, wide = limits(results, alpha=0.2), limits(results)
    assert wide[0] <= narrow[0] < narrow[1] < wide[1]
    for summary in (results.summary(), results.summary2()):
        for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
            assert f"{wide[1]:.1f}" in text and "Assumes" in text
        assert len(summary.tables) >= 2
    has_likelihood = isinstance(results.model, GenericLikelihoodModel)
    assert np.isfinite(results.llf) == has_likelihood
    if has_likelihood and results.method != "profile":
        assert results.model.loglike(results.params) == pytest.approx(results.llf)
    for name in dir(results):
        hasattr(results, name)


def test_saving_loading_and_removing_data(results, tmp_path):
    text = str(results.summary(alpha=0.1))
    results.save(tmp_path / "fit.pickle")
    copies = [type(results).load(tmp_path / "fit.pickle"), copy.deepcopy(results)]
    assert str(copies[0].model.fit(**results._settings).summary(alpha=0.1)) == text
    results.save(tmp_path / "small.pickle", remove_data=True)
    for loaded in [*copies, results, type(results).load(tmp_path / "small.pickle")]:
        assert str(loaded.summary(alpha=0.1)) == text
        assert loaded.cov_params().equals(copies[0].cov_params())


def test_saved_state_is_plain(results):
    operations = pickletools.genops(pickle.dumps(results, protocol=2))
    modules = {
        argument.split()[0] for operation, argument, _ in operations if operation.name == "GLOBAL"
    }
    assert {module.split(".")[0] for module in modules} <= {
        "capturerecap",
        "numpy",
        "_codecs",
        "__builtin__",
    }
    assert [module for module in modules if module.startswith("capturerecap")] == [
        "capturerecap.storage"
    ]


def test_a_result_holds_nothing_of_the_frame_and_gives_out_copies():
    def local(label):
        return label.str.upper()

    results = crf.mt("~ local(stratum)", cr.datasets.child_deaths().assign(name="a secret")).fit()
    assert b"a secret" not in pickle.dumps(results)
    population, params = results.population, results.params
    population.iloc[0, 1] = params.iloc[0] = -1
    assert results.population.iloc[0, 1] == results.params.iloc[0] > 0


class TestIntervals:
    results = crf.mt("~ year + C(sex)", cr.datasets.taiwan_drug_users()).fit()

    def test_log_and_wald(self):
        observed, size, error = self.results.population.iloc[-1, :3]
        factor = np.exp(1.644854 * np.sqrt(np.log(1 + (error / (size - observed)) ** 2)))
        expected = observed + (size - observed) * factor ** np.array([-1, 1])
        assert limits(self.results, alpha=0.1, method="log") == pytest.approx(expected)
        assert limits(self.results, method="wald") == pytest.approx(
            stats.norm.interval(0.95, size, error)
        )

    def test_by_a_factor_equals_a_fit_to_those_strata(self):
        alone = crf.mt("~ year", cr.datasets.taiwan_drug_users(), subset="sex == 'Male'").fit()
        by_sex = self.results.get_population(by="sex")
        assert list(by_sex.index) == ["Female", "Male", "Total"]
        np.testing.assert_allclose(by_sex.loc["Male"], alone.population.loc["Total"])
        assert self.results.get_population(by=["sex", "year"]).index[1] == "Female:2000"

    def test_the_profile_curve_crosses_at_the_limits(self):
        for label in ("1999:Male", "Total"):
            drop = self.results.llf - self.results.profile(limits(self.results, label), label)
            assert drop.tolist() == pytest.approx([1.920729] * 2, abs=1e-5)
        curve = self.results.profile(stratum=(2000, "Male"))
        assert curve.index.name == "N" and curve.max() == pytest.approx(self.results.llf, abs=1e-3)

    @pytest.mark.parametrize(
        ("call", "message"),
        [
            (lambda r: r.get_population(by="age"), "not a factor"),
            (lambda r: r.get_population(method="bca"), "method must be one of"),
            (lambda r: r.get_population(alpha=95), "strictly between 0 and 1"),
            (lambda r: r.profile(stratum="1999"), "not in the data"),
            (lambda r: r.profile(N=[np.inf]), "finite number"),
            (lambda r: r.profile(kind="marginal"), "kind must be"),
            (lambda r: r.adjusted_profile_likelihood(), "one stratum at a time"),
            (lambda r: r.predict(cr.datasets.porto_alegre()), "cannot predict"),
            (lambda r: r.t_test("N[1999] = 0"), "Cannot read the hypothesis"),
            (lambda r: r.cov_params(other=[1]), "Give column alone"),
        ],
    )
    def test_errors(self, call, message):
        with pytest.raises(ValueError, match=message):
            call(self.results)


class TestInference:
    results = cr.BBM(CHILD_DEATHS, independent="Female").fit()

    def test_wald_tests(self):
        params, cov = self.results.params, self.results.cov_params()
        contrast = np.array([[1, -1, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0]])
        z = contrast[0] @ params / np.sqrt(contrast[0] @ cov @ contrast[0])
        for hypothesis in ("N[Male] = N[Female]", contrast[0]):
            assert self.results.t_test(hypothesis).tvalue.item() == pytest.approx(z)
        gap = contrast @ params - [0, 0.5]
        joint = self.results.wald_test("N[Male] = N[Female], p1 = 0.5")
        assert joint.statistic == pytest.approx(
            gap @ np.linalg.solve(self.results.cov_params(contrast), gap)
        )
        assert (
            self.results.cov_params(column=2)
            == self.results.cov_params(column="p1")
            == pytest.approx(cov.iloc[2, 2])
        )
        assert self.results.conf_int(cols=["p1"]).equals(self.results.conf_int(cols=[2]))

    def test_a_joint_test_keeps_both_parts_at_census_size(self):
        assert cr.Mt([3e9, 2e9, 4e9]).fit().wald_test("N = 1e10, p1 = 0.4").df_denom == 2

    def test_summary_col(self):
        text = str(
            summary_col([self.results, cr.Mt(CHILD_DEATHS).fit(), cr.Chapman(CHILD_DEATHS).fit()])
        )
        assert (
            "268.4000" in text and "(40.6613)" in text and "231.8000" in text and "Chapman" in text
        )

    def test_bic_counts_individuals_in_any_layout(self):
        assert self.results.bic == pytest.approx(-2 * self.results.llf + 6 * np.log(386))

    @pytest.mark.parametrize(
        "name",
        [
            "f_test",
            "wald_test_terms",
            "t_test_pairwise",
            "get_prediction",
            "bsejac",
            "bsejhj",
            "covjac",
            "score_obsv",
        ],
    )
    def test_what_is_inherited_and_wrong_raises(self, name):
        with pytest.raises(NotImplementedError, match=f"{name} .*Use"):
            getattr(self.results, name)()

    def test_the_model_refuses_rows_too(self):
        for method in (self.results.model.score_obs, self.results.model.predict):
            with pytest.raises(NotImplementedError, match="per-row|on the results"):
                method(self.results.params)
        assert self.results.model.nloglike(self.results.params) == pytest.approx(-self.results.llf)

    @pytest.mark.parametrize(
        ("other", "message"),
        [
            (lambda: cr.Petersen(CHILD_DEATHS).fit(), "two maximum likelihood"),
            (lambda: cr.Mt(CHILD_DEATHS, log_factorial="exact").fit(), "different kinds"),
            (lambda: cr.Mt(VOLES).fit(), "different data"),
            (lambda: cr.Mt(CHILD_DEATHS).fit(), "not a special case"),
        ],
    )
    def test_invalid_likelihood_ratios(self, other, message):
        with pytest.raises(ValueError, match=message):
            self.results.compare_lr_test(other())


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
        assert "342808831.6" in str(cr.Mtb([164500000, 31500000, 80500000]).fit().summary())
        assert "P>|z|" not in str(self.summary)


class TestSensitivity:
    results = cr.BBM(CHILD_DEATHS, independent="Female").fit()

    @pytest.mark.parametrize("measure", ["phi", "odds_ratio"])
    def test_rows_are_the_fits_at_known_dependence(self, measure):
        frame = self.results.sensitivity(**{measure: [0.5, 2]}, level=0.9)
        assert frame.index.names == [measure, "stratum"]
        expected = cr.Mtb(CHILD_DEATHS, **{measure: 2}).fit().get_population(0.1)
        pd.testing.assert_frame_equal(frame.loc[2.0].drop(columns="at_minimum"), expected)

    def test_alpha(self):
        frame = self.results.sensitivity(alpha=0)
        np.testing.assert_allclose(frame.iloc[:, :6], cr.Mt(CHILD_DEATHS).fit().population)
        with pytest.warns(cr.IdentifiabilityWarning, match="At alpha = .*0.2"):
            frame = self.results.sensitivity(alpha=[self.results.params["alpha[Male]"], 0.2])
        assert frame.xs("Male", level=1)["estimate"].tolist() == pytest.approx([268.4, np.inf])

    def test_the_smallest_size_the_data_allow(self):
        frame = cr.Petersen([192, 132, 24]).fit().sensitivity(phi=[0.5, 0.6])
        assert frame["at_minimum"].tolist() == [True, False] and frame["estimate"].iloc[0] == 348

    def test_errors(self):
        for keywords in (
            {},
            {"phi": 1, "alpha": 0},
            {"phi": []},
            {"alpha": 1},
            {"phi": 1, "level": 95},
        ):
            with pytest.raises(ValueError, match="exactly one|is empty|strictly between"):
                self.results.sensitivity(**keywords)
        with pytest.raises(ValueError, match="defined for two lists"):
            FITS["loglinear"]().sensitivity(phi=2)


class TestCompare:
    def test_fits_side_by_side(self):
        fits = {
            "bbm": FITS["bbm I"](),
            "petersen": FITS["petersen"](),
            "huggins": cr.Huggins(CHILD_DEATHS).fit(),
        }
        frame = cr.compare(fits, by="stratum")
        assert frame.loc[("bbm", "Male"), "estimate"] == pytest.approx(268.4)
        totals = frame.xs("Total", level="stratum")
        assert (
            totals["aic"].isna().tolist() == [False, True, False]
            and totals["likelihood"].nunique() == 3
        )

    def test_errors_and_warnings(self):
        with pytest.raises(ValueError, match="dict of fits"):
            cr.compare([FITS["mt"]()])
        with pytest.raises(TypeError, match="Call .fit"):
            cr.compare({"mt": cr.Mt(VOLES)})
        with pytest.warns(cr.DataWarning, match="different data"):
            cr.compare({"a": FITS["mt"](), "b": FITS["nour"]()})


class TestBootstrap:
    def test_every_model(self, results):
        with ours_allowed():
            boot = results.bootstrap(30, rng=1)
            assert boot.draws.equals(results.bootstrap(30, rng=np.random.default_rng(1)).draws)
        assert list(boot.draws) == list(boot.population.index) == list(results.population.index)
        assert boot.draws["Total"].nunique() > 15 and "30 replicates" in repr(boot)
        for method in ("log", "percentile"):
            population = pickle.loads(pickle.dumps(boot)).get_population(method=method)
            assert population["estimate"].equals(results.population["estimate"])
            assert (population["lower"] >= population["observed"]).all()

    @pytest.mark.parametrize("name", [name for name in FITS if name not in ("huggins", "shared")])
    def test_the_batch_and_the_single_fit_agree(self, name):
        results = FITS[name]()
        model, table, rng = results.model, results.model.table, np.random.default_rng(0)
        # Thinned tables reach the boundaries and infinity.
        counts = np.asfortranarray(
            [rng.poisson(table.counts * share) for share in [1, 0.2, 0.05, 0.02] * 3], dtype=float
        )
        for cells, sizes in zip(counts, results._procedure.sizes(counts), strict=True):
            try:
                single = quietly(
                    type(model)(table._of(cells, table._strata, table.lists), **model._options),
                    **results._settings,
                )
            except cr.DataError:
                assert np.isnan(sizes).any() or not cells.any()
            else:
                np.testing.assert_allclose(single.params.iloc[: len(sizes)], sizes, rtol=1e-7)

    @pytest.mark.parametrize("model", [cr.Mt, cr.Mtb, cr.Nour])
    def test_the_unobserved_cell_is_drawn_too(self, model):
        # At high capture rates, resampling only the observed rows gives quite another spread.
        results = model([8100, 900, 900]).fit()
        boot = results.bootstrap(20_000, rng=0)
        assert boot.population["std_err"].item() == pytest.approx(results.bse["N"], rel=0.02)
        assert limits(boot, method="percentile") == pytest.approx(
            limits(results), abs=results.bse["N"] / 4
        )

    def test_infinite_and_undefined_replicates_are_counted(self):
        with pytest.warns(cr.IdentifiabilityWarning, match="are infinite"):
            boot = cr.Petersen([2, 19, 14]).fit().bootstrap(4000, rng=0)
        assert (
            boot.n_infinite
            == np.isinf(boot.draws).sum().item()
            == pytest.approx(4000 * (1 - 2 / 168) ** 168, rel=0.15)
        )
        assert limits(boot)[1] == limits(boot, method="percentile")[1] == np.inf
        with pytest.warns(cr.IdentifiabilityWarning, match="undefined"):
            boot = cr.BBM(VOLES, dependence="common").fit("mme").bootstrap(4000, rng=0)
        assert boot.n_undefined == boot.draws["Total"].isna().sum() > 0

    def test_a_fit_that_misses_nobody_keeps_its_own_interval(self):
        results = cr.Mt([10, 20, 0]).fit()
        assert limits(results.bootstrap(50, rng=0)) == limits(results)

    def test_refusals(self):
        with pytest.raises(cr.DataError, match="no fitted population"):
            quietly(cr.Mt([0, 20, 15])).bootstrap()
        for keywords, message in [
            ({"nrep": 1}, "at least 2"),
            ({"nrep": 10**9}, "Lower nrep"),
            ({"n_jobs": 0}, "n_jobs must"),
        ]:
            with pytest.raises(ValueError, match=message):
                FITS["mt"]().bootstrap(**keywords)
