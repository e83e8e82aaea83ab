"""The back-test, on simulated tables whose true dependence is set."""

import copy
import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import Table2x2

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap.backtesting.dependence import pvalues_of_assumptions
from capturerecap.cli import main
from tests.cases import CLUSTERS, FOUR
from tests.helpers import CHILD_DEATHS, histories, public_table, quietly

TABLE = cr.tabulate("a + b + c + d ~ sex", FOUR)


def with_odds_ratio(odds_ratio, size=10**7, p1=(0.4,)):
    """Expected counts in which a and b have this odds ratio, and c is independent of both."""
    c = odds_ratio * 0.3 / (0.7 + 0.3 * odds_ratio)
    pairs = [[p * c, p * (1 - c), (1 - p) * 0.3, (1 - p) * 0.7] for p in p1]
    return histories(np.round(size * np.kron(pairs, [0.5, 0.5]))[:, :-1])


def text_of(check):
    return " ".join(str(check.summary()).split())


def test_each_row_is_the_fit_to_the_people_on_the_reference_list():
    check = cr.backtest(TABLE, ["chapman", "mt"], lists=2)
    assert len(check) == 4 * 3 * 2 and isinstance(check, pd.DataFrame)
    for row in check.itertuples():
        people, (first, second) = FOUR[FOUR[row.reference] == 1], row.lists.split(" + ")
        seen = people[people[first] + people[second] > 0]
        model = {"chapman": cr.Chapman, "mt": cr.Mt}[row.model]
        total = quietly(model.from_formula(f"{row.lists} ~ sex", seen)).population.iloc[-1]
        assert [row.truth, row.observed] == [len(people), len(seen)]
        assert [row.estimate, row.lower, row.upper] == total[
            ["estimate", "lower", "upper"]
        ].tolist()
        assert row.covered == (row.lower <= len(people) <= row.upper)
        true = Table2x2(pd.crosstab(people[first], people[second]).to_numpy()[::-1, ::-1])
        assert [row.odds_ratio, row.phi] == pytest.approx([true.oddsratio, true.riskratio])


def test_the_checked_values_on_the_diabetes_lists(public):
    table, columns = (
        public_table(public, "diabetes_casale"),
        ["observed", "estimate", "lower", "upper"],
    )
    pairs = cr.backtest(table, "chapman", 2).query("reference == 'clinics'")
    assert set(pairs["truth"]) == {1754}
    expected = [[1033, 1426.11, 1335, 1543], [395, 591.60, 526, 691]]
    np.testing.assert_allclose(pairs[columns].iloc[:2], expected, atol=0.005)
    whole = cr.backtest(table, "loglinear").iloc[0]
    assert whole[columns].tolist() == pytest.approx([1045, 1314.36, 1254, 1386], abs=0.5)


def test_a_known_odds_ratio_is_found_and_suggested():
    check = cr.backtest(with_odds_ratio(3), "chapman")
    rows = check.set_index("reference")
    assert rows["odds_ratio"].tolist() == pytest.approx([1, 1, 3], rel=1e-4)
    assert rows["covered"].tolist() == [True, True, False]
    # One of the three errors in log f0 is log 3, and the others are 0.
    assert check.systematic_sd["chapman"] == pytest.approx(np.log(3) / np.sqrt(3), abs=0.002)
    widened = cr.backtest(with_odds_ratio(3), "chapman", method="empirical")
    assert widened["covered"].all() and widened.systematic_sd.equals(check.systematic_sd)


def test_the_summary_names_the_best_and_says_how_little_that_rests_on():
    table = sim.latent_class(5000, [0.7, 0.3], [[0.1] * 4, [0.6] * 4]).table(rng=1)
    check = cr.backtest(table, ["mtb", "chapman"], lists=2)
    assert check.query("model == 'mtb'")["warned"].all()
    assert not check.query("model == 'chapman'")["warned"].any()
    text = text_of(check)
    assert "Closest estimates: chapman" in text and "only 12 cases, from 4 reference lists" in text
    assert f"{check.systematic_sd['chapman']:.2f}" in text


@pytest.mark.sweep
def test_the_default_models_are_those_of_compare():
    assert {"Chapman", "Mtb, phi 4", "BBM I", "BBM II"} <= set(
        cr.backtest(TABLE, lists=2, independent="f")["model"]
    )
    check = cr.backtest(TABLE)
    assert (check["model"] == "Best AIC").sum() == 4 and "phi" not in check
    assert "Skipped TBM in 4 cases" in text_of(check)


def test_models_are_names_classes_fits_or_functions():
    template = cr.Mtb(CHILD_DEATHS, phi=2).fit("corrected")
    models = {"fit": template, "function": lambda table: cr.Mtb(table, phi=2).fit("corrected")}
    models |= {"class": cr.Mt, "selection": lambda table: cr.LogLinear(table).select()}
    sizes = cr.backtest(TABLE, models, 2).pivot(
        index=["reference", "lists"], columns="model", values="estimate"
    )
    assert sizes["fit"].equals(sizes["function"]) and (sizes["fit"] > sizes["class"]).all()
    np.testing.assert_allclose(sizes["class"], sizes["selection"])
    assert list(cr.compare(CHILD_DEATHS, models=[cr.Mt, "chapman"]).index.unique(0)) == [
        "Mt",
        "chapman",
    ]


def test_small_cases_are_counted_and_named():
    check = cr.backtest(histories([10, 50, 15, 300, 2, 200, 100]), "chapman")
    assert check["reference"].tolist() == ["a", "b"]
    assert check.too_small.to_numpy().tolist() == [["c", "a + b", 27]]
    assert "Left out 1 case with under 30 observed: 'a + b within c'" in text_of(check)
    assert (
        len(cr.backtest(histories([10, 50, 15, 300, 2, 200, 100]), "chapman", min_observed=27)) == 3
    )


def test_the_strata_show_which_of_bbms_assumptions_fails():
    check = cr.backtest(with_odds_ratio(3, 20_000, p1=(0.4, 0.6)), "chapman")
    true = check.by_stratum().query("lists == 'a + b'")
    assert true["p1"].tolist() == pytest.approx([0.4, 0.6], abs=1e-3)
    assert true["alpha"].tolist() == pytest.approx([0.5625 - 0.3] * 2, abs=1e-3)
    tests = check.test_assumptions().set_index("lists").loc["a + b"]
    assert tests["equal_coverage"] < 1e-6 and min(tests.iloc[2:]) > 0.9
    assert "equal coverage by list 1" in text_of(check)
    with pytest.raises(ValueError, match="pairs of lists in two or more strata"):
        cr.backtest(with_odds_ratio(3), "chapman").test_assumptions()


@pytest.mark.slow
def test_the_tests_of_assumptions_hold_their_level_and_have_power():
    rng = np.random.default_rng(0)

    def rejected(cells):
        draws = rng.multinomial([200, 400, 100], cells, (600, 3))
        return (pd.DataFrame(map(pvalues_of_assumptions, draws)) < 0.05).mean()

    alike = [0.25, 0.15, 0.2, 0.4]
    assert rejected(alike).between(0.025, 0.075).all()
    dependent_otherwise = rejected([alike, [0.12, 0.28, 0.25, 0.35], alike])
    assert dependent_otherwise.iloc[0] < 0.075 and (dependent_otherwise.iloc[1:] > 0.9).all()


def test_a_table_of_many_lists_holds_only_the_histories_seen():
    people = pd.DataFrame(np.random.default_rng(0).random((300, 18)) < 0.2).add_prefix("x")
    check = cr.backtest(cr.tabulate("~ 1", people[people.any(axis=1)], lists="x*"), "chao")
    assert check["truth"].tolist() == people.sum().tolist()
    assert check["observed"].tolist() == people[people.sum(axis=1) > 1].sum().tolist()


@pytest.mark.parametrize(
    ("table", "keywords", "error", "message"),
    [
        (CHILD_DEATHS, {}, cr.DataError, "three or more lists: the people on one"),
        (
            cr.tabulate("a + b + c + d ~ 1", FOUR, design=CLUSTERS),
            {},
            cr.DataError,
            "without design=",
        ),
        (FOUR, {}, TypeError, "Make one with cr.tabulate"),
        (TABLE, {"lists": 4}, ValueError, "at most 3"),
        (TABLE, {"lists": 1}, ValueError, "lists must be"),
        (sim.mt(99, *[0.3] * 14).table(0), {"lists": 6}, ValueError, "over the limit"),
        (histories([1] * 7), {}, cr.DataError, "the most is 3"),
        (TABLE, {"models": "chapmen"}, ValueError, "Each name in models"),
        (TABLE, {"models": "chapman"}, ValueError, "fits none of the cases.*pass lists=2"),
        (TABLE, {"models": []}, ValueError, "one or more models"),
        (TABLE, {"models": [3]}, TypeError, "not 3"),
        (TABLE, {"models": lambda table: 3}, TypeError, "must turn a table into a model"),
        (TABLE, {"models": "chao", "phi": 2}, ValueError, "phi= applies to none"),
        (TABLE, {"lists": 2, "independent": "x"}, ValueError, "BBM I fits none"),
        (TABLE, {"systematic_sd": 1}, ValueError, "belongs to"),
    ],
)
def test_refusals(table, keywords, error, message):
    with pytest.raises(error, match=message):
        cr.backtest(table, **keywords)


@pytest.mark.sweep
def test_workers_give_the_same_rows_and_progress_is_shown(capsys):
    alone = cr.backtest(TABLE, "chapman", 2, progress=True)
    assert "Cases" in capsys.readouterr().err
    assert alone.equals(cr.backtest(TABLE, "chapman", 2, n_jobs=2))


@pytest.mark.parametrize(
    "again", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy, copy.copy]
)
def test_it_is_saved_whole(again):
    check = cr.backtest(TABLE, ["chapman", "mt"], 2)
    assert str(again(check).summary()) == str(check.summary())
    assert again(check).by_stratum().equals(check.by_stratum())


def test_the_plot_shows_each_estimate_over_its_truth():
    table = histories([0, 50, 40, 300, 30, 200, 100])
    check = cr.backtest(table, {"$a$": "chapman", "b": "petersen"})
    ax = cr.graphics.plot_backtest(check).axes[0]
    ax.figure.canvas.draw()
    drawn = [x for line in ax.lines if line.get_marker() in "ox" for x in line.get_xdata()]
    ratios = (check["estimate"] / check["truth"]).to_numpy()
    assert sorted(drawn) == pytest.approx(sorted(ratios[np.isfinite(ratios)]))
    assert [text.get_text().strip() for text in ax.texts] == ["∞"] * 3
    assert ax.get_xscale() == "log" and ax.get_yticklabels()[0].get_text() == r"\$a\$"
    with pytest.raises(TypeError, match="frame from cr.backtest"):
        cr.graphics.plot_backtest(table)
    with pytest.raises(ValueError, match="not 0"):
        cr.graphics.plot_backtest(check.iloc[:0])
    plt.close("all")


def test_the_command(tmp_path, capsys):
    FOUR.to_csv(path := tmp_path / "lists.csv", index=False)
    start = ["backtest", str(path), "a + b + c + d ~ sex", "--models", "chapman"]
    expected = cr.backtest(TABLE, ["chapman"], 2)
    assert main([*start, "--lists", "2"]) == 0
    assert capsys.readouterr().out == f"{expected.summary()}\n"
    assert main([*start, "--pairs", "--format", "csv"]) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("reference,lists,model,") and "only 12 cases" in printed.err
    empirical = ["--interval", "empirical", "--systematic-sd", "0.5", "--format", "json"]
    assert main([*start, "--pairs", *empirical]) == 0
    assert json.loads(capsys.readouterr().out)["cases"][0]["upper"] > expected["upper"].iloc[0]
    for command in "fit", "compare":
        model = ["--model" + "s" * (command == "compare"), "chapman"]
        assert main([command, str(path), "a + b ~ 1", *model, *empirical]) == 0
        assert '"interval": "empirical"' in capsys.readouterr().out
    assert main([*start, "--pairs", "--lists", "2"]) == 1
    assert main(["backtest", str(path), "a + b ~ 1"]) == 1
    assert "three or more lists" in capsys.readouterr().err


def _with_limits(**upper_limits):
    """A back-test in which each model's intervals start at half the truth and end as given."""
    check = cr.backtest(TABLE, dict.fromkeys(upper_limits, "chapman"), lists=2)
    check["lower"] = check["truth"] / 2
    check["upper"] = check["truth"] * check["model"].map(upper_limits)
    check["covered"] = True
    return check


def test_of_the_models_that_cover_most_often_the_shortest_is_named():
    check = _with_limits(wide=9, short=2, middle=4)
    assert "Covers most often: short" in str(check.summary())


def test_intervals_with_no_upper_limit_are_counted_apart_from_the_hits():
    check = _with_limits(unbounded=np.inf, wide=9)
    record = check.by_model()[["cases", "covered", "unbounded"]]
    assert record.T.to_dict("list") == {"unbounded": [12, 0, 12], "wide": [12, 12, 0]}
    assert "Covers most often: wide" in str(check.summary()) and "not as covered" in check.notes[2]
