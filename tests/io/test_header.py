"""The header is the first full row, unless there is evidence that this is a title."""

import io
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import capturerecap as cr

INPUTS = Path(__file__).parents[1] / "data" / "inputs"

NAMES = ["tag", "date", "site name", "Age", "K1", "id", "in lab", "sex", "x11", "région"]
CELLS = [
    st.integers(0, 10**6),
    st.integers(0, 1),
    st.integers(1, 9999).map(lambda number: number / 16 + 1 / 32),
    st.booleans(),
    st.integers(1, 99).map("K{:02}".format),
    st.sampled_from(["north", "south side", "St. Mary's", "a, b", "Łódź", "F", "M"]),
    st.sampled_from(["yes", "no"]),
    st.dates(pd.Timestamp("1990").date(), pd.Timestamp("2030").date()).map(str),
]


@st.composite
def clean_frames(draw):
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=5, unique=True))
    rows = draw(st.integers(1, 30))
    columns = [st.lists(draw(st.sampled_from(CELLS)), min_size=rows, max_size=rows) for _ in names]
    return pd.DataFrame({name: draw(column) for name, column in zip(names, columns, strict=True)})


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(frame=clean_frames())
def test_a_clean_frame_reads_back_as_it_was_written(read, kind, frame):
    buffer = io.BytesIO()
    (frame.to_csv if kind == "csv" else frame.to_excel)(buffer, index=False)
    found = read(buffer.getvalue(), f".{kind}")
    assert list(found) == list(frame)
    assert found.to_dict("list") == frame.to_dict("list")


def test_a_register_of_text_keeps_its_header_and_every_row():
    found = cr.read(INPUTS / "visit_log.csv")
    assert found.to_dict("list") == pd.read_csv(INPUTS / "visit_log.csv").to_dict("list")


def test_a_title_in_one_cell_is_skipped_silently(read):
    assert read("Cases in 2020,\n\na,b\n1,0\n0,1\n").to_dict("list") == {"a": [1, 0], "b": [0, 1]}


def test_a_skipped_row_with_several_cells_is_reported(read):
    content = "Prepared by:,the registry\n\na,b\n1,0\n0,1\n1,1\n"
    with pytest.warns(cr.DataWarning, match="Prepared by:.*header="):
        assert list(read(content)) == ["a", "b"]
    assert len(read(content, header=3)) == 3
