import ctypes
import struct
import types

import numpy as np
import pandas as pd
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import memory
from capturerecap.data.table import default_lists
from capturerecap.memory import Limit


@pytest.fixture
def in_four_gigabytes(monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 4 * 2**30)


def test_a_limit_rises_with_the_memory_up_to_its_ceiling(monkeypatch):
    assert memory.usable_bytes() > 2**28
    for gigabytes, most in ((2, 10), (8, 20), (64, 30)):
        monkeypatch.setattr(memory, "usable_bytes", lambda gigabytes=gigabytes: gigabytes * 2**30)
        assert not Limit(10, 30).exceeded_by(most) and Limit(10, 30).exceeded_by(most + 1)


def people(rows, lists, levels):
    rng = np.random.default_rng(0)
    flags = pd.DataFrame(rng.random((rows, lists)) < 0.5, columns=default_lists(lists))
    return flags.assign(
        list1=flags["list1"] | ~flags.any(axis=1), area=np.arange(rows) % levels, x=rng.random(rows)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: crf.huggins("~ C(area)", people(2000, 19, 499), slopes="list"),
            "9,481 coefficients for 19 lists",
        ),
        (lambda: crf.huggins("~ C(area) + x", people(330_000, 3, 499)), "330,000 distinct rows"),
        (lambda: cr.Chapman([5, 6, 7]).fit().bootstrap(499 * 10**6), "over 50,000,000. Lower nrep"),
        (lambda: cr.Table(*np.ones((3, 500_001))), "500,000 strata"),
    ],
)
def test_what_would_not_fit_is_refused(in_four_gigabytes, call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_many_levels_on_many_rows_are_held_once(in_four_gigabytes):
    assert crf.huggins("~ C(area)", people(330_000, 3, 499)).sample.covariates.shape == (
        499,
        499 * 7,
    )


def test_a_failure_to_allocate_is_explained(monkeypatch):
    monkeypatch.setattr(np, "bincount", lambda *_: np.empty(2**55))
    with pytest.raises(cr.DataError, match="not enough free memory for tabulate"):
        cr.tabulate("~ 1", cr.datasets.porto_alegre())


@pytest.mark.parametrize(
    ("own", "file"),
    [("0::/jobs/7", "jobs/memory.max"), ("4:memory:/jobs/7", "memory/jobs/memory.limit_in_bytes")],
)
def test_the_limit_of_a_parent_group_counts(own, file, tmp_path, monkeypatch):
    (tmp_path / file).parent.joinpath("7").mkdir(parents=True)
    (tmp_path / file).write_text(f"{2**27}\n")
    (tmp_path / file).parent.joinpath("7", "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(f"3:cpu:/other\n{own}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    assert memory.usable_bytes() == 2**27


def test_windows_is_asked_for_its_memory(monkeypatch):
    def fill(status):
        length, total = struct.unpack_from("I", status)[0], 2**34
        struct.pack_into("Q", status, 8, total)
        return length == len(bytes(status)) == 64

    kernel = types.SimpleNamespace(GlobalMemoryStatusEx=fill)
    monkeypatch.setattr(ctypes, "windll", types.SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.setattr(memory, "sys", types.SimpleNamespace(platform="win32"))
    assert memory.usable_bytes() == 2**34
