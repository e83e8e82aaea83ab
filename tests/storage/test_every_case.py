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


def is_now_refused(key, keywords):
    """These gave another interval than the one asked for; see docs/upgrading.md."""
    _, name, option = key
    method = keywords.get("method")
    return (method == "hypergeometric" and "linkage" in option) or (
        method == "profile" and name == "loglinear shared corrected"
    )


def assert_tables_agree(key, results, tables, rtol):
    for keywords, expected in tables:
        if is_now_refused(key, keywords):
            with pytest.raises(ValueError, match="is not available"):
                results.get_population(**keywords)
            continue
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
    if key[0] == "format_2_every_case" and key[1].startswith("huggins") and "design" in key[2]:
        # This format has neither a survey's individuals nor their sums by factor.
        tables = [table for table in tables if "by" not in table[0]]
    assert_tables_agree(key, results, tables, rtol=1e-6)
    np.testing.assert_array_equal(results.params, entry["params"])
    np.testing.assert_allclose(results.bse, entry["bse"], rtol=1e-12)
    assert_tables_agree(key, pickle.loads(pickle.dumps(results)), tables[:1], rtol=1e-6)
    assert "Assumes" in str(results.summary())


def assert_samples_agree(results, stored):
    """A sampler's path differs between processors, so allow four Monte Carlo standard errors."""
    draws, ess = results.draws.to_numpy(), results.diagnostics["ess"].to_numpy()
    for column, share in (1, 0.5), (3, 0.025), (4, 0.975):
        margin = 4 * np.sqrt(2 * share * (1 - share) / ess)
        assert ((draws < stored[:, column]).mean(0) < share + margin).all()
        assert ((draws <= stored[:, column]).mean(0) > share - margin).all()


@pytest.mark.sweep
@pytest.mark.parametrize("key", STORED, ids=", ".join)
def test_a_new_fit_agrees(key):
    _, name, option = key
    results, tables = CASES[name].fit(**DATA_OPTIONS[option]), STORED[key]["tables"]
    if name == "latent_class":
        assert_samples_agree(results, tables[0][1])
    else:
        # An optimiser stops near the maximum.
        assert_tables_agree(key, results, tables, 1e-4 if name.endswith("bfgs") else 1e-6)
