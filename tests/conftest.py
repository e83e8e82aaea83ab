import json
import os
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


def pytest_addoption(parser):
    parser.addoption(
        "--half",
        type=int,
        choices=(0, 1),
        help="of the tests marked slow or sweep, run every second, starting from this one",
    )


def pytest_collection_modifyitems(config, items):
    half = config.getoption("--half")
    if half is not None:
        long = [
            item
            for item in items
            if item.get_closest_marker("slow") or item.get_closest_marker("sweep")
        ]
        other_half = set(long[1 - half :: 2])
        config.hook.pytest_deselected(items=list(other_half))
        items[:] = [item for item in items if item not in other_half]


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
