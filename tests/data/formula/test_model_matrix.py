"""What a fitted regression remembers, and what it must not."""

import copy
import pickle
import re
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap._compat.formats import _model_matrix_from_1
from tests.models.regression.huggins.test_model import PEOPLE


def again(stored):
    return pickle.loads(pickle.dumps(stored))


@pytest.mark.parametrize("columns", [["age", "sex"], []])
def test_the_callers_arrays_are_data_and_are_not_kept(columns):
    age, sex = PEOPLE["age"].to_numpy(), PEOPLE["sex"].tolist()  # noqa: F841  (in the formula)
    results = crf.huggins("~ age + sex", PEOPLE[["list1", "list2", "list3", *columns]]).fit()
    with pytest.raises(cr.DataError, match="no column 'age'.*Did you mean 'Age'"):
        results.predict({"Age": age, "sex": PEOPLE["sex"]})
    results.remove_data()
    assert len(pickle.dumps(results)) < 4000 and set(results.model.model_matrix.variables) == {
        "np",
        "pd",
    }


def test_a_file_of_format_1_gives_up_such_arrays():
    old = {
        "formula": "a + b ~ I(age + x)",
        "names": ["I(age + x)"],
        "levels": {"I(age + x)": None},
        "transforms": {},
    }
    variables = {"age": ("array", [1.0] * 30), "x": ("value", 2)}
    assert list(_model_matrix_from_1(old | {"variables": variables}, [], 30)["variables"]) == ["x"]


@pytest.mark.parametrize(
    "bins",
    [
        [0, 30, np.inf],
        np.array([0, 30.5, np.inf]),
        [np.float64(30), np.int32(50)],
        pd.Series([30, 50]),
        pd.Index([30, 50]),
        range(30, 60, 10),
    ],
    ids=repr,
)
def test_a_variable_is_saved_by_value(bins):
    results = crf.huggins("~ np.digitize(age, bins)", PEOPLE).fit()
    loaded, bins = again(results), [0, 10, 20, 30, 40, 50]  # noqa: F841  (not to be used)
    assert loaded.predict(PEOPLE.assign(bins=0)).equals(results.predict())


def test_one_that_cannot_be_saved_is_asked_for():
    cuts = types.SimpleNamespace(old=50)
    results = crf.huggins("~ I(age > cuts.old)", PEOPLE).fit()
    with pytest.warns(cr.DataWarning, match="'cuts', which cannot be saved"):
        loaded = again(results)
    with pytest.raises(cr.DataError, match="Pass the original in eval_env"):
        loaded.predict(PEOPLE)
    assert loaded.predict(PEOPLE, eval_env={"cuts": cuts}).equals(results.predict())


def test_another_function_of_the_same_name_is_not_taken():
    def older_than(limit):
        return lambda age: age > limit

    old = older_than(50)
    loaded = again(crf.huggins("~ old(age)", PEOPLE).fit())
    assert loaded.predict(PEOPLE).nunique().max() == 2
    old = older_than(30)  # noqa: F841  (in the formula)
    with pytest.raises(cr.DataError, match="nothing here is known to be the same"):
        loaded.predict(PEOPLE)


@pytest.mark.parametrize(
    "term",
    [
        "I(age - age.mean())",
        "pd.qcut(age, 3)",
        "pd.cut(age, 3)",
        "age.rank()",
        "I(age > age.median())",
    ],
)
def test_a_term_of_the_other_rows_is_not_recomputed(term):
    results = again(crf.huggins(f"~ {term}", PEOPLE).fit())
    assert len(results.predict()) == len(PEOPLE)
    with pytest.raises(cr.DataError, match="depends on which rows it is given.*center"):
        results.predict(PEOPLE[:1])


def test_predicting_from_several_threads():
    results = again(
        crf.huggins("~ center(age) + bs(center(age), df=3):sex - center(age)", PEOPLE).fit()
    )
    with ThreadPoolExecutor(4) as threads:
        found = list(
            threads.map(lambda start: results.predict(PEOPLE[start : start + 2]), range(0, 120, 2))
        )
    pd.testing.assert_frame_equal(pd.concat(found), results.predict()[:120])


def test_the_advice_on_dates_and_splines_works():
    people = PEOPLE.assign(day=pd.Timestamp("2020") + pd.to_timedelta(PEOPLE["age"].round(), "D"))
    with pytest.raises(cr.DataError, match="holds dates") as caught:
        crf.huggins("~ day", people)
    trend = re.search("write (.*); for", str(caught.value))[1]
    assert crf.huggins(f"~ {trend}", people).fit().llf == pytest.approx(
        crf.huggins("~ age.round()", people).fit().llf
    )
    with pytest.raises(cr.DataError, match="add constraints='center'"):
        crf.huggins("~ cr(age, df=4)", people)
    results = crf.huggins("~ cr(age, df=4, constraints='center')", people).fit()
    pd.testing.assert_frame_equal(again(results).predict(people), results.predict())


COUNT = len(PEOPLE)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2000", periods=COUNT, name="day"),
        pd.date_range("2000", periods=COUNT, tz="Europe/Berlin"),
        pd.period_range("2000", periods=COUNT, freq="M"),
        pd.interval_range(0, COUNT),
        pd.CategoricalIndex(PEOPLE["sex"]),
        pd.MultiIndex.from_arrays([PEOPLE["sex"], PEOPLE.index], names=["s", None]),
        pd.Index([f"p{i}" for i in range(COUNT)]),
        pd.Index([(i, "x") if i % 2 else i for i in range(COUNT)], dtype=object),
    ],
    ids=lambda index: str(index.dtype),
)
def test_saving_keeps_the_index_and_the_columns(index):
    people = PEOPLE.assign(code=PEOPLE["site"].astype("Int64").mask(PEOPLE["age"] < 30)).set_axis(
        index
    )
    results = crf.huggins("~ age", people).fit()
    for other in (again(results), copy.deepcopy(results)):
        pd.testing.assert_frame_equal(other.model.individuals.frame, people, check_freq=False)
