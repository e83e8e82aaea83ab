"""Values that go missing within an expression, and names that only look like columns."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy  # noqa: F401
import polars as pl
import pyarrow as pa
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf


def trios(**columns):
    """Three people, with the histories 11, 10 and 01, for each value given."""
    frame = pd.DataFrame({name: np.repeat(x, 3) for name, x in columns.items()})
    return frame.assign(a=np.resize([1, 1, 0], len(frame)), b=np.resize([1, 0, 1], len(frame)))


def seen(right, data, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Each row was counted as one individual")
        table = cr.tabulate(f"a + b ~ {right}", data, **options)
    return dict(zip(table.strata, table.counts.sum(-1) // 3, strict=True))


AGES = trios(age=[10, 30, np.nan], other=[10, 30, np.nan], coded=[10, 30, 999], n=[1, 2, 0])


@pytest.mark.parametrize(
    "code",
    [
        "age.fillna(other) >= 18",
        "coded.replace(999, @nan) >= 18",
        "coded.where(coded < 999).between(18, 99)",
        "coded.map({10: 1, 30: 2}).isin([2])",
        "(coded * n / n) >= 18",
        "(age >= 18).fillna(@nan).eq(True)",
    ],
)
def test_a_gap_that_arises_in_a_chain_stays_one(code):
    term = f"I({code.replace('@', '')})"
    with pytest.raises(cr.DataError, match="is missing in 3 rows"):
        seen(term, AGES, eval_env={"nan": np.nan})
    assert seen(term, AGES, missing="drop", eval_env={"nan": np.nan}) == {"False": 1, "True": 1}
    if "{" not in code and "fillna(@" not in code:
        with pytest.raises(cr.DataError, match="meets missing values in 3 rows"):
            seen("1", AGES, subset=code, eval_env={"nan": np.nan})


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(coded.replace(999, np.nan).fillna(0) >= 18)", {"False": 2, "True": 1}),
        ("I((age >= 18).fillna(True))", {"False": 1, "True": 2}),
        ("I(age.isna() | (age >= 18))", {"False": 1, "True": 2}),
        (
            "np.where(age.isna(), 'unknown', np.where(age >= 18, 'adult', 'child'))",
            {"adult": 1, "child": 1, "unknown": 1},
        ),
        ("I(np.where(n > 0, coded * n / n, 0) >= 18)", {"False": 2, "True": 1}),
        ("coded.map(lambda age: age >= 18)", {"False": 1, "True": 2}),
        ("coded.map(lambda a: a >= 18)", {"False": 1, "True": 2}),
        ("I([age >= 18 for age in coded])", {"False": 1, "True": 2}),
        ("I([coded >= 18 for coded in coded])", {"False": 1, "True": 2}),
    ],
)
def test_what_is_dealt_with_or_never_read_is_no_gap(term, expected):
    assert seen(term, AGES) == expected


def test_nan_in_a_column_backed_by_arrow():
    table = pa.table({name: pa.array(AGES[name].to_numpy(), from_pandas=False) for name in AGES})
    backed = table.to_pandas(types_mapper=pd.ArrowDtype)
    for right, subset in [("I(age >= 18)", None), ("C(age)", None), ("1", "age >= 18")]:
        with pytest.raises(cr.DataError, match="missing.* in 3 rows"):
            seen(right, backed, subset=subset)


FLAGS = pl.DataFrame(
    {"a": [1, 1, 0] * 3 + [1], "b": [1, 0, 1] * 3 + [1], "ok": [True] * 6 + [False] * 3 + [None]}
)


@pytest.mark.parametrize(
    "data", [FLAGS, FLAGS.to_arrow(), FLAGS.to_pandas(), [FLAGS[:5], FLAGS[5:]]]
)
def test_a_boolean_with_a_null_is_negated_logically(data):
    assert seen("I(~ok)", data, missing="drop") == {"False": 2, "True": 1}
    for subset in ("~ok", "(~ok) == True"):
        assert seen("1", data, subset=subset, missing="drop") == {"Total": 1}


def test_columns_of_polars():
    assert seen("1", FLAGS, subset=~FLAGS["ok"], missing="drop") == {"Total": 1}
    nested = FLAGS[:3].with_columns(
        s=pl.struct("a", "b"), t=pl.concat_list("a", "b").list.to_array(2)
    )
    assert seen("1", nested) == {"Total": 1}
    data = pl.from_pandas(trios(when=["2020-06-01 12:00", "2021-01-01 08:00"]))
    local = pl.col("when").str.to_datetime().dt.replace_time_zone("Pacific/Auckland")
    assert seen("when.dt.year", data.with_columns(local)) == {"2020": 1, "2021": 1}


@pytest.mark.parametrize("split", [lambda d: [d[:3], d[3:]], lambda d: dd.from_pandas(d, 2)])
def test_a_term_that_is_constant_in_each_chunk_may_still_depend_on_other_rows(split):
    data = trios(year=[2020, 2021])
    for right, subset in [("I(year == year.max())", None), ("1", "year == year.max()")]:
        with pytest.raises(cr.DataError, match="depends on which rows are in a chunk"):
            seen(right, split(data), subset=subset)


def test_text_compared_with_a_number_warns():
    data = trios(code=["1", "9"], year=[2020, 2021])
    for subset in (
        "code != 9",
        "9 != code",
        "code not in [8, 9]",
        "code != @nine",
        "year != '2020'",
    ):
        with pytest.warns(cr.DataWarning, match="Text never equals a number"):
            seen("1", data, subset=subset, eval_env={"nine": 9})
    with pytest.warns(cr.DataWarning, match="'code', which holds text, with 9"):
        seen("I(code == 9)", data)
    assert seen("1", data, subset="code != '9' and year != 9") == {"Total": 1}


@pytest.mark.filterwarnings("ignore:.*Text never equals a number")
@pytest.mark.parametrize("ages", [["31", "#DIV/0!", "64"], [31, "#DIV/0!", 64.5]])
def test_code_that_fails_on_a_word_among_numbers_names_the_word(ages):
    data = trios(age=np.array(ages, dtype=object), sex=["f", "m", "f"])
    named = "'age' has numbers and also '#DIV/0!'. Correct"
    for right, subset in (("I(age > 50)", None), ("1", "age > 50"), ("1", "age + 1 > 50")):
        with pytest.raises(cr.DataError, match=named):
            seen(right, data, subset=subset)
    with pytest.raises(cr.DataError, match="Check it against the columns"):
        seen("I(sex > 50)", data)


def test_q_takes_a_variable():
    assert seen("Q(names[0])", AGES, eval_env={"names": ["n"]}) == {"0": 1, "1": 1, "2": 1}
    with pytest.raises(cr.DataError, match="Put a column's name in quotes"):
        seen("Q(n)", AGES, eval_env={})


def test_a_transform_in_a_module_remembers_the_fitted_rows():
    data = trios(age=[0, 1, 2, 3]).assign(n=[2, 4, 3, 3, 3, 3, 0, 2, 2, 5, 2, 1])
    for term in ("patsy.center(age)", "patsy.builtins.center(age)"):
        results = crf.huggins(f"a + b ~ {term}", data, freq_weights="n").fit()
        assert results.predict({"age": [0, 1]})["a"].round(3).tolist() == [0.352, 0.469]
