"""A log-linear regression of rates, with the estimated sizes in place of counts.

With mu = P exp(X beta), it solves X'(N - mu) = 0. If V is the covariance of the estimates and
A = X' diag(mu) X, then beta has the covariance A⁻¹ X'(V + diag mu) X A⁻¹.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.base.quantities.denominators import Denominators, at_risk_in_each
from capturerecap.base.quantities.trend_results import RateResults, TrendFit
from capturerecap.base.sizes import Sizes
from capturerecap.data.formula.expressions import scope_of
from capturerecap.data.formula.model_matrix import ModelMatrix
from capturerecap.data.formula.parsing import Formula
from capturerecap.data.strata import By
from capturerecap.exceptions import AssumptionWarning, DataError, IdentifiabilityWarning
from capturerecap.intervals.poisson import poisson_means
from capturerecap.intervals.thresholds import NOTABLE_BIAS
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices
from capturerecap.numerics.factored import FactoredCovariance
from capturerecap.numerics.newton import limit_length, newton_maximize

# Where a rate is 0, each step takes about 1 from its log, so this many are ample to show it.
_MOST_STEPS = 40
# The changes in a log rate: of the last step, of one that cannot overshoot by much, and at most.
_LAST_STEP = 1e-7
_SAFE_STEP = 1.0
_LONGEST_STEP = 4.0
# A column is a combination of the earlier ones if less than this share of it is left by them.
_COLLINEAR = 1e-10
# This share of the counts, added to its diagonal, keeps the information invertible.
_RIDGE = 1e-14
# The most draws that are refitted.
_MOST_DRAWS = 4000
_LEVEL_OF_TEST = 0.05


class _Dispersion(NamedTuple):
    """The test of the residuals. Its `ratio` is what it would scale the variances by."""

    statistic: float
    pvalue: float
    ratio: float


@ignore_float_errors
def _poisson_fits(basis: Array, offset: Array, counts: Array, start: Array) -> Array:
    """Fit each row of `counts`, on orthonormal columns. A fit with no maximum is NaN."""
    ridge = _RIDGE * np.eye(basis.shape[1])

    def loglike(rows: Array, beta: Array) -> Array:
        eta = beta @ basis.T + offset
        return (counts[rows] * eta - np.exp(eta)).sum(1)

    def newton_step(rows: Array, beta: Array) -> tuple[Array, Array]:
        mean = np.exp(beta @ basis.T + offset)
        information = (basis.T * mean[:, None]) @ basis + mean.max(1)[:, None, None] * ridge
        step = np.linalg.solve(information, ((counts[rows] - mean) @ basis)[..., None])[..., 0]
        return limit_length(step, np.abs(step @ basis.T).max(1), _LONGEST_STEP)

    starts = np.tile(start, (len(counts), 1))
    beta, converged = newton_maximize(
        loglike, newton_step, starts, _MOST_STEPS, _LAST_STEP, _SAFE_STEP
    )
    return np.where(converged[:, None], beta, np.nan)


def _fits_to_draws(basis: Array, offset: Array, draws: Array, start: Array) -> Array:
    """Refit to a Poisson mean for each draw. A draw with an infinite size has no fit."""
    thinning = math.ceil(len(draws) / _MOST_DRAWS)
    means = poisson_means(draws[::thinning])
    finite = np.flatnonzero(np.isfinite(means).all(1))
    found = np.full((len(means), len(start)), np.nan)
    for rows in slices(len(finite), basis.size, 2**22):
        found[finite[rows]] = _poisson_fits(basis, offset, means[finite[rows]], start)
    return found


def _is_only_a_variable(
    name: str, formula: Formula, sizes: Sizes, sizes_by: Callable[[By], Sizes]
) -> bool:
    if name in sizes.strata.columns or name not in formula.variables:
        return False
    try:
        return not sizes_by(name).strata.factors
    except DataError:
        return True


def _sizes_for(formula: Formula, sizes_by: Callable[[By], Sizes], by: By) -> Sizes:
    """Return the rows: those of `by`, or the fit's strata, or else the columns that are named."""
    if formula.left:
        raise DataError("The sizes are the response. Give the right side alone, as in '~ year'.")
    sizes = sizes_by(by)
    operands = dict.fromkeys(name for piece in formula.right for name in piece.operands)
    # As in any formula, a column comes before a variable of the same name.
    names = [name for name in operands if not _is_only_a_variable(name, formula, sizes, sizes_by)]
    absent = [name for name in names if name not in sizes.strata.columns]
    if absent and by:
        raise DataError(f"The formula uses {listing(absent)}, which by= sums over. Add it to by=.")
    if not absent:
        return sizes
    try:
        finer = sizes_by(names)
        finer.strata.summed(names)
    except DataError as error:
        raise DataError(f"The formula needs the sizes by {listing(absent)}. {error}") from None
    return finer


def _orthonormal(matrix: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """Return orthonormal columns, and what turns their coefficients into the formula's."""
    basis, triangle = np.linalg.qr(matrix)
    left = np.zeros(len(names))
    left[: len(triangle)] = np.abs(np.diagonal(triangle))
    collinear = left <= _COLLINEAR * np.linalg.norm(matrix, axis=0)
    if collinear.any():
        raise DataError(
            f"With {counted(len(matrix), 'row')} of sizes, {listing(np.array(names)[collinear])} "
            "cannot be told from the earlier terms. Drop or coarsen a term."
        )
    return basis, np.linalg.inv(triangle)


def _refuse_undetermined(parts: pd.DataFrame) -> None:
    undetermined = ~np.isfinite(parts["estimate"]) | np.isinf(parts["std_err"])
    if undetermined.any():
        raise DataError(
            f"The size of {listing(parts.index[undetermined])} is infinite or has no standard "
            "error, so there is no rate to regress. Merge sparse strata, share terms among them as "
            "LogLinear does with shared=True, or use an estimate that is always finite, such as "
            "Chapman's."
        )


def _dispersion(
    covariance: FactoredCovariance, slopes: Array, residuals: Array, covariance_df: float
) -> _Dispersion:
    """Test the residuals by their quadratic form. `slopes` are those of the fitted means."""
    df = len(residuals) - slopes.shape[1]
    # A covariance from few clusters or draws has no usable inverse.
    if df == 0 or covariance_df < 2 * df:
        return _Dispersion(np.nan, np.nan, np.nan)
    columns = np.column_stack([slopes, residuals])
    products = columns.T @ covariance.solve(columns)
    explained = products[-1, :-1] @ np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], None)[0]
    statistic = max(float(products[-1, -1] - explained), 0.0)
    if np.isinf(covariance_df):
        return _Dispersion(statistic, float(special.chdtrc(df, statistic)), statistic / df)
    # Hotelling's F.
    rest = covariance_df - df + 1
    f = statistic / df * rest / covariance_df
    return _Dispersion(statistic, float(special.fdtrc(df, rest, f)), f)


def _notes_on_sizes(
    sizes: Sizes, parts: pd.DataFrame, influence: Array, names: Array, std_err: Array
) -> Iterator[Note]:
    """Say where the sizes are not what the standard errors take them for."""
    biased = np.abs(influence @ sizes.bias) > NOTABLE_BIAS * std_err
    if biased.any():
        yield Note(
            Kind.BIAS,
            "The sizes are biased, and more so in small strata, which moves "
            f"{listing(names[biased])} by over {NOTABLE_BIAS:g} standard errors.",
            'Use fit("corrected") if the model has it, or merge small strata.',
            AssumptionWarning,
        )
    unbounded = np.isinf(parts["upper"]) & (parts["observed"] > 0)
    if unbounded.any():
        yield Note(
            Kind.UNBOUNDED,
            f"The data set no upper limit on the size of {listing(parts.index[unbounded])}, which "
            "these standard errors do not show.",
            "Merge sparse strata or share terms, and do not rely on these limits.",
            IdentifiabilityWarning,
        )


def _note_on_dispersion(test: _Dispersion, df: int) -> Note:
    return Note(
        Kind.REJECTED,
        f"The rates vary about this regression by more than chance allows ({test.statistic:.1f} on "
        f"{counted(df, 'degree')} of freedom, p = {test.pvalue:.2g}). The standard errors were "
        f"multiplied by {np.sqrt(test.ratio):.2f}, as for quasi-Poisson.",
        "Add the terms that are missing, or sum over other factors with by=.",
        AssumptionWarning,
    )


@ignore_float_errors
def fit_rates(
    sizes_by: Callable[[By], Sizes],
    formula: Formula,
    denominators: Denominators | None,
    by: By,
    inherited: Sequence[Note],
) -> RateResults:
    """Do the work of ``fit_rates``. The summary repeats the notes `inherited` from the fit."""
    sizes = _sizes_for(formula, sizes_by, by)
    strata = sizes.strata
    exposure = np.ones(len(strata.levels))
    if denominators is not None:
        exposure = at_risk_in_each(denominators, strata, sizes_by(None).strata)
    scope = scope_of(strata.to_frame(), formula.right, formula.variables)
    right = [piece.evaluate(scope) for piece in formula.right]
    terms, matrix = ModelMatrix.of_strata(formula, right, scope)
    basis, to_params = _orthonormal(matrix, terms.names)
    parts = sizes.population().iloc[: len(strata.levels)]
    _refuse_undetermined(parts)
    size = parts["estimate"].to_numpy(float)
    offset = np.log(exposure)
    start = basis.T @ (np.log(size + 0.5) - offset)
    (beta,) = _poisson_fits(basis, offset, size[None], start)
    if np.isnan(beta).any():
        raise DataError(
            f"Nobody was seen in {listing(parts.index[size == 0])}, and a term has only such rows, "
            "so its rate ratio is 0. Merge that level with another."
        )
    mean = np.exp(basis @ beta + offset)
    slopes = basis * mean[:, None]
    influence = to_params @ np.linalg.solve(basis.T @ slopes, basis.T)
    covariance = sizes.covariance.plus_diagonal(mean)
    params = to_params @ beta
    draws = None
    if sizes.draws is None:
        cov_params = covariance.covariance_of(influence)
    else:
        draws = _fits_to_draws(basis, offset, sizes.draws, beta) @ to_params.T
        finite = draws[np.isfinite(draws).all(1)]
        cov_params = np.full((len(params), len(params)), np.inf)
        if len(finite) > 1:
            cov_params = np.atleast_2d(np.cov(finite.T))
        if sizes.by_median:
            params = np.median(finite, axis=0)
    df_resid = len(size) - len(params)
    test = _dispersion(covariance, slopes, size - mean, sizes.covariance_df)
    notes = []
    scale = 1.0
    df = sizes.df
    if test.pvalue < _LEVEL_OF_TEST:
        notes.append(_note_on_dispersion(test, df_resid))
        scale = test.ratio
        df = min(df, df_resid)
    cov_params = scale * cov_params
    std_err = np.sqrt(np.diagonal(cov_params))
    notes += _notes_on_sizes(sizes, parts, influence, np.array(terms.names), std_err)
    for note in notes:
        warn(note)
    if draws is not None:
        draws = params + np.sqrt(scale) * (draws - params)
    found = TrendFit(params, cov_params, draws, df, scale, test.statistic, test.pvalue)
    given = None if denominators is None else exposure
    return RateResults(terms, strata, given, found, [*notes, *inherited])
