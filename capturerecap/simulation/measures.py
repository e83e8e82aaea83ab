"""What a study measures of an estimator. Each measure is made of sums, which add over chunks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from capturerecap.numerics.arrays import Array, ignore_float_errors


class Estimates(NamedTuple):
    """One estimator's results on some draws."""

    #: The sizes and their limits, (draws, rows). Limits that were not asked for are NaN.
    size: Array
    lower: Array
    upper: Array
    #: The other parameters that were asked for, (draws, parameters); NaN if the model has none.
    parameters: Array


class Sums(NamedTuple):
    """Sums over draws, for each row. An error is relative to the true size."""

    finite: Array
    infinite: Array
    error: Array
    squared_error: Array
    fourth_power: Array
    covered: Array
    bounded: Array
    length: Array
    squared_length: Array
    #: These three are for each parameter, over its finite estimates.
    parameter_count: Array
    parameter: Array
    squared_parameter: Array

    def plus(self, other: "Sums") -> "Sums":
        """Add the sums of further draws."""
        return Sums(*(own + more for own, more in zip(self, other, strict=True)))


@ignore_float_errors
def sums_of(estimates: Estimates, truth: Array, has_intervals: bool) -> Sums:
    """Sum the errors and the intervals of some draws."""
    size, lower, upper, parameters = estimates
    finite = np.isfinite(size)
    error = np.where(finite, size / truth - 1, 0)
    square = error * error
    terms = [finite, np.isinf(size), error, square, square * square]
    if has_intervals:
        defined = ~np.isnan(size)
        bounded = defined & np.isfinite(upper)
        length = np.where(bounded, upper - lower, 0)
        covered = defined & (lower <= truth) & (truth <= upper)
        terms += [covered, bounded, length, length * length]
    else:
        terms += [np.full((1, len(truth)), np.nan)] * 4
    estimated = np.isfinite(parameters)
    values = np.where(estimated, parameters, 0)
    terms += [estimated, values, values * values]
    return Sums(*(term.sum(0).astype(float) for term in terms))


def _mean_and_error(total: Array, squares: Array, count: Array | int) -> tuple[Array, Array]:
    mean = total / count
    return mean, np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1))


@ignore_float_errors
def summarise(sums: Sums, truth: Array, nrep: int, parameters: Sequence[str]) -> dict[str, Array]:
    """Return the columns of a study's table, for one estimator in one scenario."""
    bias, bias_error = _mean_and_error(sums.error, sums.squared_error, sums.finite)
    mse, mse_error = _mean_and_error(sums.squared_error, sums.fourth_power, sums.finite)
    measures = {
        "mean": (truth * (1 + bias), truth * bias_error),
        "relative_bias": (bias, bias_error),
        "rrmse": (np.sqrt(mse), np.where(mse > 0, mse_error / (2 * np.sqrt(mse)), mse_error)),
        "coverage": _mean_and_error(sums.covered, sums.covered, nrep),
        "length": _mean_and_error(sums.length, sums.squared_length, sums.bounded),
    }
    columns = {"N": truth.astype(np.int64), "nrep": np.full(len(truth), nrep)}
    for name, (value, monte_carlo) in measures.items():
        columns |= {name: value, f"{name}_mcse": monte_carlo}
    columns |= {
        "n_infinite": sums.infinite.astype(int),
        "n_undefined": (nrep - sums.finite - sums.infinite).astype(int),
        "n_unbounded": sums.finite + sums.infinite - sums.bounded,
        "std_dev": truth * bias_error * np.sqrt(sums.finite),
    }
    means, errors = _mean_and_error(sums.parameter, sums.squared_parameter, sums.parameter_count)
    for name, mean, error in zip(parameters, means, errors, strict=True):
        columns[f"mean_{name}"] = np.full(len(truth), mean)
        columns[f"mean_{name}_mcse"] = np.full(len(truth), error)
    return columns


def quantile_columns(sizes: Array, quantiles: Sequence[float]) -> dict[str, Array]:
    """Return quantiles of the sizes, (draws, rows). Infinite ones count, undefined ones do not."""
    # NaN sorts last, so each row's defined estimates come first.
    ordered = np.sort(sizes, axis=0)
    defined = (~np.isnan(sizes)).sum(0)
    columns = {}
    for quantile in quantiles:
        position = np.maximum(np.ceil(np.round(quantile * defined, 9)).astype(int) - 1, 0)
        columns[f"quantile_{quantile:g}"] = ordered[position, np.arange(len(defined))]
    return columns
