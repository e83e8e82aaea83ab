"""A fit of every model under each option, as released versions stored it; see record.py."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.cases import CASES, DATA_OPTIONS
from tests.helpers import ours_allowed


def _read(path):
    with lzma.open(path) as file:
        return pickle.load(file)


STORED = {
    (path.name.partition(".")[0], *key): entry
    for path in sorted(Path(__file__).parent.glob("*.pickle.xz"))
    for key, entry in _read(path).items()
}


def assert_tables_agree(results, tables, rtol):
    for keywords, expected in tables:
        with ours_allowed():
            found = results.get_population(**keywords)
        np.testing.assert_allclose(found, expected, rtol=rtol, err_msg=str(keywords))


def test_every_case_is_stored():
    assert {name for _, name, _ in STORED} == set(CASES)


@pytest.mark.parametrize("key", STORED, ids=", ".join)
def test_a_saved_fit_opens_and_agrees(key):
    entry = STORED[key]
    results = pickle.loads(entry["pickle"])
    tables = entry["tables"]
    if key[1].startswith("huggins") and "design" in key[2]:
        # A survey's individuals are not saved, so there is nothing to sum by.
        tables = [table for table in tables if "by" not in table[0]]
    assert_tables_agree(results, tables, rtol=1e-6)
    np.testing.assert_array_equal(results.params, entry["params"])
    np.testing.assert_allclose(results.bse, entry["bse"], rtol=1e-12)
    assert_tables_agree(pickle.loads(pickle.dumps(results)), tables[:1], rtol=1e-6)
    assert "Assumes" in str(results.summary())


@pytest.mark.sweep
@pytest.mark.parametrize("key", STORED, ids=", ".join)
def test_a_new_fit_agrees(key):
    _, name, option = key
    results = CASES[name].fit(**DATA_OPTIONS[option])
    # An optimiser stops near the maximum, and a sampler's path turns on the last digit.
    rtol = 0.05 if name == "latent_class" else 1e-4 if name.endswith("bfgs") else 1e-6
    assert_tables_agree(results, STORED[key]["tables"][: 1 if rtol > 0.01 else None], rtol)
