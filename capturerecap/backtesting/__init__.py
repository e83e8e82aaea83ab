"""Try the models on lists of known size, which a table of three or more lists contains."""

from capturerecap.backtesting.results import Backtest
from capturerecap.backtesting.runner import backtest

__all__ = ["Backtest", "backtest"]
