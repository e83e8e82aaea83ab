"""One population gives one table by every route, and one fault gets one answer."""

import csv
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import capturerecap as cr
import capturerecap.formula.api as crf

CODINGS = {
    "0/1": ({1: 1, 0: 0}, None),
    "words": ({1: "Yes", 0: "no"}, None),
    "marks": ({1: "x", 0: ""}, {"x": 1, "": 0}),
    "1/2": ({1: 1, 0: 2}, {1: 1, 0: None, 2: 0}),
}
LAYOUTS = [
    "people",
    "pattern",
    "frequencies",
    "histories",
    "sightings",
    "stacked",
    "cells",
    "margins",
]
WITH_IDS = ["sightings", "stacked"]


def drawn(seed):
    """Return a row for each cell. No count is zero, and no stratum is like another."""
    rng = np.random.default_rng(seed)
    cells = pd.DataFrame(
        {"area": np.repeat(["East", "North", "West"], 3), "a": [1, 1, 0] * 3, "b": [1, 0, 1] * 3}
    )
    return cells.assign(n=rng.permutation(9) + np.repeat([1, 2, 3], 3))


def laid_out(cells, layout, coding):
    """Return the formula, the frame and the keywords of one layout."""
    values, codes = CODINGS[coding]
    people = cells.loc[cells.index.repeat(cells["n"])].drop(columns="n").reset_index(drop=True)
    named = people.assign(who="p" + people.index.astype(str))
    wide = pd.DataFrame(
        cells["n"].to_numpy().reshape(-1, 3), columns=["both", "first", "second"]
    ).assign(area=cells["area"].unique())

    def coded(frame):
        return frame.assign(a=frame["a"].map(values), b=frame["b"].map(values))

    if layout == "people":
        return "a + b ~ area", coded(people), {"codes": codes}
    if layout == "pattern":
        return (
            "~ area",
            coded(people).rename(columns={"a": "in_a", "b": "in_b"}),
            {"codes": codes, "lists": "in_*"},
        )
    if layout == "frequencies":
        return "a + b ~ area", coded(cells), {"codes": codes, "freq_weights": "n"}
    if layout == "histories":
        return (
            "h ~ area",
            cells[["area", "n"]].assign(h=["11", "10", "01"] * (len(cells) // 3)),
            {"freq_weights": "n"},
        )
    if layout == "sightings":
        long = (
            named.melt(["who", "area"], var_name="list").query("value == 1").drop(columns="value")
        )
        return "~ area", long, {"id": "who", "source": "list", "lists": ["a", "b"]}
    if layout == "stacked":
        parts = named.query("a == 1").assign(b=0), named.query("b == 1").assign(a=0)
        return "a + b ~ area", coded(pd.concat(parts)), {"id": "who", "codes": codes}
    if layout == "cells":
        return "cells(both, first, second) ~ area", wide, {}
    return (
        "margins(first, second, both) ~ area",
        wide.eval("first = first + both\nsecond = second + both"),
        {},
    )


def in_chunks(frame, size):
    return (frame.iloc[start : start + size] for start in range(0, len(frame), size))


def as_file(suffix, write):
    def route(frame, folder):
        write(frame, path := folder / f"data{suffix}")
        return cr.read(path)

    return route


def by_readstat(writer):
    def write(frame, path):
        texts = frame.select_dtypes(exclude="number").columns
        # Stata reserves "both" and "list" for itself.
        writer(frame.astype(dict.fromkeys(texts, object)).add_prefix("v_"), str(path))

    def route(frame, folder):
        return as_file(".dta" if writer is pyreadstat.write_dta else ".data", write)(
            frame, folder
        ).rename(columns=lambda name: name[2:])

    return route


def in_dask(frame, _):
    import dask.dataframe

    return dask.dataframe.from_pandas(frame, 3)


ROUTES = {
    "frame": lambda frame, _: frame,
    "nullable": lambda frame, _: frame.convert_dtypes(),
    "arrow dtypes": lambda frame, _: frame.convert_dtypes(dtype_backend="pyarrow"),
    "categories": lambda frame, _: frame.astype({"area": "category"}),
    "objects": lambda frame, _: frame.astype(object),
    "polars": lambda frame, _: pl.from_pandas(frame),
    "lazy polars": lambda frame, _: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame, _: pa.Table.from_pandas(frame),
    "arrow batches": lambda frame, _: pa.Table.from_pandas(frame).to_batches(7),
    "chunks of 1": lambda frame, _: in_chunks(frame, 1),
    "chunks of 20": lambda frame, _: in_chunks(frame, 20),
    "dask": in_dask,
    "csv": as_file(".csv", lambda frame, path: frame.to_csv(path, index=False)),
    "tsv.gz": as_file(".tsv.gz", lambda frame, path: frame.to_csv(path, sep="\t", index=False)),
    "zip": as_file(".zip", lambda frame, path: frame.to_csv(path, sep=";", index=False)),
    "spaces": as_file(
        ".txt",
        lambda frame, path: frame.to_csv(
            path, sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC
        ),
    ),
    "excel": as_file(".xlsx", lambda frame, path: frame.to_excel(path, index=False)),
    "parquet": as_file(".parquet", lambda frame, path: frame.to_parquet(path)),
    "feather": as_file(".feather", lambda frame, path: frame.to_feather(path)),
    "stata": by_readstat(pyreadstat.write_dta),
    "spss": by_readstat(pyreadstat.write_sav),
    "sas": by_readstat(pyreadstat.write_xport),
}


def counted_by(route, formula, frame, keywords, regression=False):
    """Return the number observed in each area and history, through a table or through Huggins."""
    with tempfile.TemporaryDirectory() as folder:
        data = ROUTES[route](frame.reset_index(drop=True), Path(folder))
        if not regression:
            return cr.tabulate(formula, data, **keywords).counts.tolist()
        individuals = crf.huggins(formula, data, **keywords).individuals
    stratum = individuals.strata("area" if "area" in formula else [])[0]
    history = 2 ** np.arange(len(individuals.caught))[::-1] @ ~individuals.caught
    counts = np.zeros((stratum.max() + 1, 2 ** len(individuals.caught) - 1))
    np.add.at(counts, (stratum, history), individuals.weights)
    return counts.tolist()


def anything(layouts=LAYOUTS):
    choices = (
        st.integers(0, 999),
        st.sampled_from(layouts),
        st.sampled_from(list(CODINGS)),
        st.booleans(),
    )
    return lambda test: settings(max_examples=12)(given(st.tuples(*choices))(test))


pytestmark = [pytest.mark.sweep, pytest.mark.parametrize("route", ROUTES)]


@anything()
def test_every_route_gives_one_table(route, choices):
    seed, layout, coding, regression = choices
    formula, frame, keywords = laid_out(cells := drawn(seed), layout, coding)
    found = counted_by(
        route, formula, frame.sample(frac=1, random_state=seed), keywords, regression
    )
    assert found == cells["n"].to_numpy().reshape(3, 3).tolist()


@pytest.mark.grid
@anything()
def test_a_row_of_totals_is_refused(route, choices):
    seed, layout, coding, regression = choices
    cells, label = drawn(seed), ["Total", "All", "all areas", "Gesamt"][seed % 4]
    if layout in ("people", "pattern", *WITH_IDS):
        formula, frame, keywords = laid_out(cells, layout, "0/1")
        total = {
            name: values.sum() if values.dtype.kind == "i" else "Total"
            for name, values in frame.items()
        }
        frame = pd.concat([frame, pd.DataFrame([total])])
    else:
        sums = cells.groupby(["a", "b"], sort=False, as_index=False)["n"].sum().assign(area=label)
        cells = pd.concat([cells, sums], ignore_index=True)
        formula, frame, keywords = laid_out(cells, layout, coding)
    with pytest.raises(cr.DataError, match="row of totals"):
        counted_by(
            route,
            formula.replace("area", "1") if seed % 3 else formula,
            frame,
            keywords,
            regression,
        )


@pytest.mark.filterwarnings("ignore:.* of those in one list")
@pytest.mark.grid
@anything()
def test_a_missing_value_is_refused_or_dropped(route, choices):
    seed, layout, coding, regression = choices
    formula, frame, keywords = laid_out(cells := drawn(seed), layout, coding)
    frame["area"] = frame["area"].where(frame["area"] != "West")
    formula = formula.replace("area", "I(area == 'North')") if seed % 2 else formula
    with pytest.raises(cr.DataError, match="area.* is missing in .* rows?"):
        counted_by(route, formula, frame, keywords, regression)
    found = counted_by(route, formula, frame, keywords | {"missing": "drop"}, regression)
    assert found == cells["n"].to_numpy().reshape(3, 3)[:2].tolist()


@anything(WITH_IDS)
def test_a_missing_identifier_is_refused(route, choices):
    seed, layout, coding, regression = choices
    formula, frame, keywords = laid_out(drawn(seed), layout, coding)
    frame["who"] = frame["who"].where(frame["who"] != "p0", [None, "NA", "?"][seed % 3])
    with pytest.raises(cr.DataError, match="'who' is missing in 2 rows"):
        counted_by(route, formula, frame, keywords, regression)
