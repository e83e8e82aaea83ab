"""A fit of every model under each option, as released versions stored it; see record.py."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

from capturerecap.intervals.thresholds import FEW_UNSEEN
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

# The first file to hold each fit. New fits are compared with that one.
EARLIEST = list({key[1:]: key for key in reversed(STORED)}.values())[::-1]
PLAIN = [key for key in EARLIEST if key[2] == "plain"]

# The results that were changed on purpose since format 2 are listed in docs/upgrading.md.
NEW_RULE_FOR_A_STRATUM = ("bbm crossed common", "loglinear shared", "tbm", "huggins", "zero_trunc")
MOST_CHANGE = 0.15
KNOWN_RATIO = ("bbm ratio", "bbm within ratio")
NEW_DEFAULT = ("chao", "jackknife", "sample_coverage", "schnabel schumacher")


def is_now_refused(key, keywords):
    """This gave another interval than the one asked for."""
    return keywords.get("method") == "hypergeometric" and "linkage" in key[2]


def changed_limits(key, keywords, interval, is_default, shape):
    """Mark the limits that a new rule has moved."""
    (stored, name, _), changed = key, np.zeros(shape, dtype=bool)
    if stored != "format_2_every_case":
        return changed
    if (key[2] == "linkage" and (is_default or interval == "calibrated")) or (
        interval == "calibrated" and name.startswith(NEW_RULE_FOR_A_STRATUM + NEW_DEFAULT)
    ):
        changed[:, 3:5] = True
    elif interval in ("calibrated", "inverse"):
        changed[:, 3:5] = name in KNOWN_RATIO
        changed[slice(None) if "by" in keywords else slice(-1, None), 3:5] = shape[0] > 1
    elif (name, interval) == ("loglinear shared corrected", "profile"):
        changed[:, 3:5] = True
    return changed


def assert_tables_agree(key, results, tables, rtol):
    for keywords, expected in tables:
        if is_now_refused(key, keywords):
            with pytest.raises(ValueError, match="is not available"):
                results.get_population(**keywords)
            continue
        with ours_allowed():
            population = results.analysis.population(**keywords)
        found = population.frame.to_numpy(float, copy=True)
        name, default = population.interval.name, results.analysis.default_population.interval.name
        changed = changed_limits(key, keywords, name, name == default, found.shape)
        raised = population.frame.index.isin(population.raised) & (key[0] == "format_2_every_case")
        assert (found[raised, 3:5] >= expected[raised, 3:5] * (1 - MOST_CHANGE)).all()
        found[raised, 3:5] = expected[raised, 3:5]
        if (
            name == "empirical"
            and key[0].startswith("format_3")
            and results.analysis.evidence.lists == 2
        ):
            # Two lists' upper limit has since been raised where few are missed.
            assert (found[:, 4] >= expected[:, 4] * (1 - rtol)).all()
            found[:, 4] = expected[:, 4]
        if name == "calibrated" and key[0] == "format_2_every_case":
            near_count = expected[:, 3] - expected[:, 0] < FEW_UNSEEN
            rounded_down = near_count & (found[:, 3] == np.floor(expected[:, 3]))
            found[rounded_down, 3] = expected[rounded_down, 3]
        np.testing.assert_allclose(found[~changed], expected[~changed], rtol, err_msg=str(keywords))
        np.testing.assert_allclose(found[changed], expected[changed], MOST_CHANGE)


def test_every_case_is_stored():
    assert {name for _, name, _ in STORED} == set(CASES)


@pytest.mark.parametrize(
    "key",
    [key if key in PLAIN else pytest.param(key, marks=pytest.mark.sweep) for key in STORED],
    ids=", ".join,
)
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
@pytest.mark.grid
@pytest.mark.parametrize("key", EARLIEST, ids=", ".join)
def test_a_new_fit_agrees(key):
    _, name, option = key
    results, tables = CASES[name].fit(**DATA_OPTIONS[option]), STORED[key]["tables"]
    if name == "pes no e-sample":
        # Its default has since become Wilson's interval.
        tables = [({"method": "t"} | keywords, table) for keywords, table in tables]
    if name == "latent_class":
        assert_samples_agree(results, tables[0][1])
    elif "areas" in name:
        # The errors and limits come from 2,000 draws, which rounding can set on another path. Four
        # Monte Carlo errors of the difference between two such standard errors are 9%.
        np.testing.assert_allclose(results.params, STORED[key]["params"], 1e-6, 1e-9)
        assert_tables_agree(key, results, tables, 0.09)
    else:
        # An optimiser stops near the maximum.
        assert_tables_agree(key, results, tables, 1e-4 if name.endswith("bfgs") else 1e-6)
