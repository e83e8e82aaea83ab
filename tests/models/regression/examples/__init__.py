"""Made-up tables, on which the regressions' values were worked out independently."""

from pathlib import Path

import pandas as pd


def example(name):
    return pd.read_csv(Path(__file__).parent / f"{name}.csv")
