import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import capturerecap as cr
import capturerecap.formula.api as crf
from tests.helpers import ours_allowed

EXPECTED = cr.Table([2, 3], [4, 1], [1, 2], ["f", "m"])
CELLS = pd.DataFrame(
    {"sex": list("fffmmm"), "a": [1, 1, 0] * 2, "b": [1, 0, 1] * 2, "n": [2, 4, 1, 3, 1, 2]}
)
PEOPLE = CELLS.loc[CELLS.index.repeat(CELLS["n"])].drop(columns="n").reset_index(drop=True)


def layouts(cells):
    """The same individuals as (formula, frame, keywords) in every layout."""
    people = cells.loc[cells.index.repeat(cells["n"])].drop(columns="n").reset_index(drop=True)
    sightings = (
        people.reset_index().melt(["index", "sex"]).query("value == 1").drop(columns="value")
    )
    wide = (
        cells.assign(cell="x" + cells["a"].astype(str) + cells["b"].astype(str))
        .pivot(index="sex", columns="cell", values="n")
        .reset_index()
    )
    margins = wide[["sex"]].assign(
        n1=wide["x11"] + wide["x10"], n2=wide["x11"] + wide["x01"], m2=wide["x11"]
    )
    history = people["a"].astype(str) + people["b"].astype(str)
    return [
        ("a + b ~ sex", people, {}),
        ("a + b ~ sex", cells, {"freq_weights": "n"}),
        ("a + b ~ sex", cells.drop(columns="n"), {"freq_weights": cells["n"].iloc[::-1]}),
        ("h ~ sex", people.assign(h=history), {}),
        ("h ~ sex", people.assign(h=history.astype(int)), {}),
        (
            "~ sex",
            pd.concat([sightings] * 2),
            {"id": "index", "source": "variable", "lists": ["a", "b"]},
        ),
        (
            "a + b ~ sex",
            pd.concat([people.assign(b=0), people.assign(a=0)]).reset_index(),
            {"id": "index"},
        ),
        ("cells(x11, x10, x01) ~ sex", wide, {}),
        ("margins(n1, n2, m2) ~ sex", margins, {}),
        ("~ sex", wide, {}),
        ("~ SEX", margins.rename(columns=str.upper), {}),
        ("~ sex", cells.rename(columns={"a": "list1", "b": "list2", "n": "count"}), {}),
    ]


@pytest.mark.sweep
@given(st.lists(st.integers(1, 9), min_size=6, max_size=6), st.integers(0, 99))
def test_every_layout_and_row_order_gives_one_table(counts, seed):
    expected = cr.Table(*np.reshape(counts, (2, 3)).T, ["f", "m"])
    for formula, frame, keywords in layouts(CELLS.assign(n=counts)):
        shuffled = frame.sample(frac=1, random_state=seed)
        before = shuffled.copy()
        assert cr.tabulate(formula, shuffled, **keywords) == expected, formula
        pd.testing.assert_frame_equal(shuffled, before)


@pytest.mark.parametrize(
    "dtype",
    [
        bool,
        float,
        "int8",
        "uint16",
        "boolean",
        "Int64",
        "Float64",
        "category",
        object,
        str,
        "string",
    ],
)
@pytest.mark.parametrize("labels", [object, "string", "category"])
def test_dtypes(dtype, labels):
    assert cr.tabulate("a + b ~ sex", PEOPLE.astype({"a": dtype, "sex": labels})) == EXPECTED


def test_words_for_yes_and_no():
    words = PEOPLE.assign(
        a=PEOPLE["a"].map({1: " Yes", 0: "NO"}), b=PEOPLE["b"].map({1: "TRUE", 0: "f"})
    )
    assert cr.tabulate("a + b ~ sex", words) == EXPECTED


def test_the_lists_keep_the_order_written():
    assert cr.tabulate("b + a ~ 1", PEOPLE).to_frame().loc["Total"].tolist() == [5, 3, 5]


class TestStrata:
    people = PEOPLE.assign(age=np.arange(13) * 5 + 2, year=[10.0, 9.0] * 6 + [9.0])

    def strata(self, right, frame=None, **keywords):
        return cr.tabulate(
            f"a + b ~ {right}", self.people if frame is None else frame, **keywords
        ).strata

    def test_factors_are_crossed_and_numbers_sort_as_numbers(self):
        assert (
            self.strata("sex + year")
            == self.strata("sex * C(year)")
            == ("f:9", "f:10", "m:9", "m:10")
        )

    def test_categories_keep_their_order_and_unused_ones_vanish(self):
        assert self.strata(
            "sex", self.people.assign(sex=pd.Categorical(PEOPLE["sex"], ["x", "m", "f"]))
        ) == ("m", "f")
        assert self.strata("C(sex, levels=['m', 'f'])") == ("m", "f")

    def test_expressions_and_the_callers_variables(self):
        edges, C = [0, 18, 99], None  # noqa: F841  (edges is used by the formula)
        assert cr.tabulate("a + b ~ C(pd.cut(age, edges))", self.people).strata == (
            "(0, 18]",
            "(18, 99]",
        )
        results = crf.chapman("a + b ~ I(age > edges[1])", self.people, subset="age != 7").table
        assert results.strata == ("False", "True")
        assert self.strata("I(age > cut)", eval_env={"cut": 1}) == ("True",)
        assert (
            cr.tabulate(
                'Q("in a") + b ~ Q("the sex")',
                PEOPLE.rename(columns={"a": "in a", "sex": "the sex"}),
            )
            == EXPECTED
        )

    def test_dates_and_the_frame_above_the_caller(self):
        day = pd.Timestamp("2020-01-31")  # noqa: F841  (used by the formula)
        people = self.people.assign(seen=pd.Timestamp("2020-03-01"))
        assert self.strata("seen + I(seen > day)", people, eval_env=1) == ("2020-03-01:True",)

    def test_subset(self):
        for subset in (
            PEOPLE["sex"] == "m",
            (PEOPLE["sex"] == "m")[::-1],
            "sex == 'm'",
            range(7, 13),
        ):
            assert cr.tabulate("a + b ~ 1", PEOPLE, subset=subset) == cr.Table(3, 1, 2)

    def test_many_factors(self):
        codes = (
            pd.DataFrame(np.random.default_rng(0).integers(0, 9, (500, 25)))
            .add_prefix("f")
            .assign(a=1, b=1)
        )
        table = cr.tabulate("a + b ~ " + " + ".join(codes.columns[:25]), codes)
        assert list(table.strata) == sorted(codes.iloc[:, :25].astype(str).agg(":".join, axis=1))


@pytest.mark.parametrize("lists", [3, 9, 15, 70])
def test_any_number_of_lists(lists):
    flags = np.random.default_rng(0).random((200, lists)) < 0.4
    flags[:, 0] |= ~flags.any(1)
    frame = pd.DataFrame(flags, columns=[f"list{i + 1}" for i in range(lists)])
    texts = pd.Series(["".join(map(str, row)) for row in flags * 1])
    table = cr.tabulate("~ 1", frame)
    counts = table.to_frame().iloc[0]
    assert counts[counts > 0].to_dict() == ("x" + texts).value_counts().to_dict()
    assert (
        table
        == cr.tabulate("h ~ 1", {"h": texts})
        == cr.tabulate("~ 1", frame[:50]) + cr.tabulate("~ 1", frame[50:])
    )


class TestMissing:
    gaps = PEOPLE.assign(sex=PEOPLE["sex"].mask(PEOPLE.index < 2))

    def test_raise_names_the_column_the_rows_and_the_options(self):
        with pytest.raises(
            cr.DataError, match="'sex' is missing in 2 rows.*missing='drop'.*missing='stratum'"
        ):
            cr.tabulate("a + b ~ sex", self.gaps)

    def test_drop_is_counted_in_the_summary(self):
        results = crf.chapman(
            "a + b ~ 1", PEOPLE.astype("string").mask(self.gaps.isna().any(axis=1)), missing="drop"
        ).fit()
        assert results.nobs == 11 and "Dropped 2 rows" in str(results.summary())

    def test_stratum_keeps_everyone(self):
        table = cr.tabulate("a + b ~ sex", self.gaps.fillna(" "), missing="stratum")
        assert table.observed.to_dict() == {"f": 5, "m": 6, "(missing)": 2}

    def test_a_missing_indicator_cannot_be_a_stratum(self):
        with pytest.raises(cr.DataError, match="'a' is missing in 1 row"):
            cr.tabulate(
                "a + b ~ 1", PEOPLE.assign(a=PEOPLE["a"].mask(PEOPLE.index == 0)), missing="stratum"
            )


SIGHTINGS = pd.DataFrame({"who": [1, 1, 2, 3], "where": list("abab"), "sex": list("ffmm")})
SEEN = {"id": "who", "source": "where", "lists": ["a", "b"]}
WEIGHTED = {"freq_weights": "n"}


@pytest.mark.parametrize(
    ("formula", "frame", "keywords", "message"),
    [
        (
            "a + b ~ 1",
            CELLS.assign(n=[1, -2, 1, 1, 1, 1]),
            WEIGHTED,
            "'n' has a negative count, -2, in row 1",
        ),
        (
            "a + b ~ 1",
            CELLS.assign(n=np.nan),
            WEIGHTED | {"missing": "drop"},
            "'n' has a missing count",
        ),
        ("a + b ~ 1", CELLS.assign(n=np.inf), WEIGHTED, "infinite count"),
        ("a + b ~ 1", CELLS.assign(n=1e16), WEIGHTED, "too large"),
        ("a + b ~ 1", CELLS.assign(n="<5"), WEIGHTED, "not a number, '<5'"),
        ("a + b ~ 1", CELLS, {"freq_weights": [1, 2]}, "one value for each of the 6 rows"),
        ("a + b ~ 1", CELLS, {"freq_weights": pd.Series(1, range(3))}, "does not match"),
        ("a + b ~ 1", CELLS, {"freq_weights": "N"}, "Did you mean 'n'"),
        ("a + b ~ 1", PEOPLE.assign(a=2), {}, "'a' has the value 2"),
        ("a + b ~ 1", PEOPLE.assign(a=-1), {}, "'a' has the value -1"),
        ("a + b ~ 1", PEOPLE.assign(a="maybe"), {}, "'maybe'"),
        ("a + b ~ Sex", PEOPLE, {}, "no column 'Sex'.*Did you mean 'sex'"),
        ("a + b ~ type", PEOPLE, {}, "no column 'type'"),
        ('a + b ~ Q("no such")', PEOPLE, {}, "no column 'no such'"),
        ("a + b ~ np.log(sex)", PEOPLE, {}, "Cannot evaluate"),
        ("a + b ~ C(sex, levels=['m'])", PEOPLE, {}, "not among its levels"),
        ("a + b ~ sex", PEOPLE.assign(sex=[[]] * 13), {}, "cannot be compared"),
        ("a + b ~ sex", pd.concat([PEOPLE, PEOPLE["sex"]], axis=1), {}, "more than one column"),
        ("a + b ~ sex", PEOPLE.replace("m", " TOTAL"), {}, "row of totals"),
        ("a + b ~ 1", CELLS.replace("m", "Total"), WEIGHTED, "row of totals"),
        (
            "a + b ~ p + q",
            PEOPLE[:2].assign(p=["x:y", "x"], q=["z", "y:z"]),
            {},
            "More than one stratum",
        ),
        ("a + b", PEOPLE, {}, "has no '~'"),
        ("a + ~ (", PEOPLE, {}, "Cannot read the formula"),
        ("a * b ~ 1", PEOPLE, {}, "Join the lists"),
        (PEOPLE, "a + b ~ 1", {}, "must be a string"),
        ("a + b ~ 1", "file.csv", {}, "must be a pandas DataFrame"),
        ("a + b ~ 1", {"a": [1], "b": [1, 0]}, {}, "Cannot make a DataFrame"),
        ("~ sex", PEOPLE, {}, "names no lists"),
        ("a ~ sex", PEOPLE, {}, "only one list"),
        ("sex ~ 1", PEOPLE, {}, "capture histories"),
        ("h ~ 1", {"h": ["01", "101"]}, {}, "one digit for each of 3"),
        ("cells(a, b) ~ 1", CELLS, {}, "three columns"),
        ("cells(a, b, n) ~ 1", CELLS, WEIGHTED, "counts already"),
        ("margins(a, b, n) ~ 1", CELLS, {}, "overlap n = 2 is larger"),
        ("a + b ~ 1", PEOPLE[:0], {}, "no rows"),
        ("a + b ~ 1", PEOPLE.assign(a=None), {"missing": "drop"}, "No rows are left"),
        ("a + b ~ 1", PEOPLE, {"subset": "size > 1"}, "Cannot evaluate subset"),
        ("a + b ~ 1", PEOPLE, {"subset": PEOPLE["a"]}, "distinct labels"),
        (
            "a + b ~ 1",
            PEOPLE,
            {"subset": pd.Series([True, None] + [True] * 11, dtype="boolean")},
            "missing values",
        ),
        ("a + b ~ 1", PEOPLE, {"lists": ["b", "a"]}, "does not match the lists"),
        (
            "~ sex",
            SIGHTINGS.assign(sex=list("fmmm")),
            SEEN,
            "who 1 has two values of 'sex': 'f', 'm'",
        ),
        (
            "~ sex",
            SIGHTINGS.assign(where=list("abaB")),
            SEEN,
            "'B', which is not in lists=.*Did you mean 'b'",
        ),
        ("~ sex", SIGHTINGS.assign(who=[1, 1, 2, None]), SEEN, "'who' is missing"),
        ("~ sex", SIGHTINGS.assign(where="a"), SEEN | {"lists": None}, "fewer than two lists"),
        ("~ sex", SIGHTINGS, SEEN | {"lists": "ab"}, "two or more different"),
        ("~ sex", SIGHTINGS, SEEN | {"id": None}, "pass id="),
        ("~ sex", SIGHTINGS, SEEN | {"freq_weights": "who"}, "cannot be used with counts"),
    ],
)
def test_errors_name_the_cause(formula, frame, keywords, message):
    with pytest.raises(cr.DataError, match=message):
        cr.tabulate(formula, frame, **keywords)


@pytest.mark.parametrize(
    ("formula", "frame", "keywords", "message", "observed"),
    [
        ("a + b ~ 1", PEOPLE.assign(b=0), {}, "Left out 3 rows in no list", 10),
        ("a + b ~ 1", {"a": [1, 0], "b": [1, 0], "n": [5, None]}, WEIGHTED, "1 row in no list", 5),
        ("a + b ~ 1", CELLS.assign(n=0.5), WEIGHTED, "fractional counts", 3),
        ("a + b ~ 1", CELLS, {}, "pass freq_weights='n'", 6),
        ("a + b ~ sex", CELLS.rename(columns={"n": "deaths"}), {}, "pass freq_weights='deaths'", 6),
        ("a + b ~ sex", PEOPLE.replace("m", "F "), {}, "differ only in case or spaces", 13),
        ("a + b ~ x", PEOPLE.assign(x=np.linspace(0, 1, 13)), {}, "looks continuous", 13),
        ("a + b ~ x", pd.concat([PEOPLE] * 2).assign(x=range(26)), {}, "looks continuous", 26),
        ("~ 1", SIGHTINGS, SEEN | {"lists": None}, "sorted order", 3),
        (
            "~ 1",
            SIGHTINGS,
            SEEN | {"lists": list("abc")},
            "Nobody in 'where' is in the list 'c'",
            3,
        ),
        ("~ 1", SIGHTINGS.assign(who=["p", "P", "q", "r"]), SEEN, "Identifiers in 'who' differ", 4),
    ],
)
def test_warnings_say_what_was_done(formula, frame, keywords, message, observed):
    with pytest.warns(cr.DataWarning, match=message) as caught:
        assert cr.tabulate(formula, frame, **keywords).counts.sum() == observed
    assert caught[0].filename == __file__


def test_identifiers_match_across_types_and_an_empty_cell_is_silent():
    assert cr.tabulate("~ 1", SIGHTINGS.assign(who=[1, "1", 2, 3]), **SEEN) == cr.Table(1, 1, 1)
    assert cr.tabulate(
        "a + b ~ 1", {"a": [1, 0], "b": [1, 0], "n": [5, 0]}, **WEIGHTED
    ) == cr.Table(5, 0, 0)


class TestTable:
    def test_constructors(self):
        assert cr.Table.from_margins([6, 4], [3, 5], [2, 3], ["f", "m"]) == EXPECTED
        assert cr.Table.from_sets(["w", "x", "x", "y"], {"y", "z"}) == cr.Table(1, 2, 1)
        frame = EXPECTED.to_frame()
        assert (
            cr.Table(frame["x11"], frame["x10"][::-1], frame["x01"])
            == EXPECTED
            == cr.Mt(frame).table
        )
        assert cr.Mt(cr.Table(1, 2, 3).to_frame()).table.strata == ("Total",)
        assert pickle.loads(pickle.dumps(EXPECTED)) == EXPECTED and "list1 + list2" in repr(
            EXPECTED
        )

    def test_chunks_add_up_in_any_order(self):
        parts = [
            cr.tabulate("a + b ~ sex", PEOPLE[rows])
            for rows in (slice(9, None), slice(3), slice(3, 9))
        ]
        assert sum(parts) == EXPECTED
        assert (
            cr.Table([1, 1], [1, 1], [1, 1], ["z", "y"]) + cr.Table(1, 1, 1, "x")
        ).strata == tuple("zyx")

    def test_counts_cannot_be_changed_under_a_fit(self):
        with pytest.raises(ValueError, match="read-only"):
            EXPECTED.counts[0, 0] = 1

    @pytest.mark.parametrize(
        ("make", "message"),
        [
            (lambda: cr.Table([1, 2], [1], [1, 2]), "x10 has 1"),
            (lambda: cr.Table([[1]], 1, 1), "flat sequence"),
            (lambda: cr.Table([1, 2], [1, 2], [1, 2], ["a", "a"]), "More than one stratum"),
            (lambda: cr.Table(1, 2, 3, [None]), "label is missing"),
            (lambda: cr.Table(1, 2, 3, ["Total"]), "row of totals"),
            (lambda: cr.Table(pd.Series([1]), pd.Series([1, 2]), 1), "index of x10"),
            (lambda: cr.Table.from_sets([1, None], [1]), "missing identifier"),
            (lambda: cr.Table.from_sets([1], ["1"]), "text in one list"),
            (lambda: cr.Table.from_sets("abc", ["a"]), "collection of identifiers"),
            (lambda: EXPECTED + cr.Table(1, 2, 3), "different factors"),
            (lambda: cr.Mt(CELLS), "from_formula"),
            (lambda: cr.Mt([1, 2]), "shape"),
            (lambda: cr.Mt([0, 0, 0]), "Nobody was observed"),
            (lambda: cr.tabulate("h ~ C(s)", {"h": "1" * 15, "s": range(4000)}), "over the limit"),
        ],
    )
    def test_errors(self, make, message):
        with pytest.raises(cr.DataError, match=message):
            make()


class TestChunks:
    @pytest.mark.slow
    @pytest.mark.parametrize("size", [1, 5])
    def test_every_layout_in_chunks(self, size):
        for formula, frame, keywords in layouts(CELLS.assign(n=CELLS["n"] * 3)):
            if not isinstance(keywords.get("freq_weights"), pd.Series):
                chunks = (
                    frame.iloc[start : start + size] for start in range(0, len(frame) + size, size)
                )
                assert cr.tabulate(formula, chunks, **keywords) == cr.tabulate(
                    formula, frame, **keywords
                )

    def test_dropped_rows_are_counted_across_chunks(self):
        assert cr.tabulate("a + b ~ sex", [TestMissing.gaps] * 3, missing="drop").dropped == 6

    def test_chunks_may_differ_in_dtype_and_categories(self):
        first, second = (
            PEOPLE[7:].astype({"sex": "category", "a": bool}),
            PEOPLE[:7].astype({"sex": "category"}),
        )
        assert cr.tabulate("a + b ~ sex", [first, second]) == EXPECTED

    def test_fixed_cut_points_work(self):
        formula, people = "a + b ~ pd.cut(age, [0, 9, 99])", TestStrata.people
        assert cr.tabulate(formula, [people[6:], people[:6]]) == cr.tabulate(formula, people)

    @pytest.mark.parametrize(
        ("formula", "chunks", "keywords", "message"),
        [
            ("a + b ~ pd.qcut(age, 2)", [TestStrata.people], {}, "depends on which rows"),
            ("a + b ~ I(age > age.median())", [TestStrata.people], {}, "depends on which rows"),
            ("a + b ~ 1", [PEOPLE], {"freq_weights": np.ones(13)}, "must be a string"),
            ("a + b ~ 1", iter([]), {}, "no chunks"),
            ("~ 1", [EXPECTED.to_frame(), cr.datasets.porto_alegre()], {}, "same columns"),
            ("~ sex", [SIGHTINGS, SIGHTINGS.assign(sex="m")], SEEN, "two values"),
        ],
    )
    def test_refusals(self, formula, chunks, keywords, message):
        with pytest.raises(cr.DataError, match=message):
            cr.tabulate(formula, chunks, **keywords)


@pytest.mark.parametrize("name", cr.datasets.__all__)
def test_datasets_have_their_published_totals(name):
    totals = {"encephalitis": 481, "child_deaths": 386, "meadow_voles": 149, "porto_alegre": 137}
    totals |= {
        "taiwan_drug_users": 3469 + 398 - 54 + 2989 + 490 - 62,
        "taiwan_shared": 344 + 120 - 4,
    }
    load = getattr(cr.datasets, name)
    assert cr.tabulate("~ 1", load()).counts.sum() == totals[name] and "References" in load.__doc__


def test_added_tables_add_what_they_dropped():
    frame = pd.DataFrame({"a": [1, 1, 0, None], "b": [1, 0, 1, 1]})
    with ours_allowed():
        table = crf.petersen("a + b ~ 1", frame, missing="drop").table
    assert (table + table).dropped == 2
