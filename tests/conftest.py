import gc
import json
import os
import zlib
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from tests.fits import FITS

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


#: Of the cases of a test that is marked ``grid``, the two halves together take one in so many.
GRID_STEP = 5


def pytest_addoption(parser):
    parser.addoption(
        "--half",
        type=int,
        choices=(0, 1),
        help="of the slow tests and the sweeps that .ci/run has time for, run every second, "
        "starting from this one",
    )


def is_left_to_validation(item):
    if item.get_closest_marker("grid"):
        # A checksum of its name keeps a case in or out when others are added.
        return zlib.crc32(item.name.encode()) % GRID_STEP != 0
    return item.get_closest_marker("simulation") is not None


def pytest_collection_modifyitems(config, items):
    half = config.getoption("--half")
    if half is None:
        return
    long = [
        item
        for item in items
        if item.get_closest_marker("slow") or item.get_closest_marker("sweep")
    ]
    both_halves = [item for item in long if not is_left_to_validation(item)]
    left_out = set(long) - set(both_halves[half::2])
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


def pytest_collection_finish():
    # The imported modules and collected tests last the whole run, so searching them for garbage
    # again and again is wasted time.
    gc.collect()
    gc.freeze()


class Public:
    """Public data sets and R's results on them. Their licences keep them out of the repository."""

    def __init__(self, folder):
        self.folder = folder

    def data(self, name):
        return pd.read_csv(self.folder / "data" / f"{name}.csv")

    def reference(self, name):
        return json.loads((self.folder / "reference" / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def public():
    default = Path(__file__).parents[2] / "shared" / "public"
    folder = Path(os.environ.get("CAPTURERECAP_REFERENCE", default))
    if not (folder / "reference").is_dir():
        pytest.skip("R's reference output is absent; set CAPTURERECAP_REFERENCE to its folder")
    return Public(folder)


@pytest.fixture(params=FITS)
def results(request):
    """A fit of every model and method."""
    return FITS[request.param]()
