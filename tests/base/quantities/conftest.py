from pathlib import Path

import pandas as pd
import pytest

import capturerecap.formula.api as crf


@pytest.fixture
def data():
    """Made-up notifications by year and age, with the population at risk."""
    return pd.read_csv(Path(__file__).parents[2] / "data" / "inputs" / "notifications.csv")


@pytest.fixture
def results(data):
    return crf.mt("~ year + age", data).fit()
