"""The dual-system estimate of a census's coverage, for a batch of weighted totals.

In each post-stratum N = DD x (CE/E) / (M/P): the data-defined census records, times the share of
them that the E-sample finds correct, over the share of the P-sample that is matched to them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, index_by_parameter
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, slices, softplus
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.newton import limit_length, newton_maximize
from capturerecap.numerics.status import FREE, UNDETERMINED

#: The weighted sums of a post-stratum: the E-sample and its correct records, and the P-sample's
#: non-movers, out-movers and in-movers with their matches.
QUANTITIES = E, CE, NON, MNON, OUT, MOUT, IN, MIN = range(8)
#: The estimator's counts are (batch, post-strata, 4): E and CE, then P and M.
P, M = 2, 3
# Under separation each Newton step adds about 1 to the log odds, so this is ample to show it.
_MOST_STEPS = 60
# A step that moves no log odds by more than this is the last.
_LAST_STEP = 1e-9
# One that moves none by more than this cannot overshoot by much.
_SAFE_STEP = 1.0
# No step moves a log odds by more than this.
_LONGEST_STEP = 4.0
# This share of the trials, added to its diagonal, keeps the information invertible.
_RIDGE = 1e-12
# Log odds beyond this come of separation.
SEPARATED = 15


@ignore_float_errors
def matched_and_found(sums: Array, procedure: str, few_movers: Array) -> tuple[Array, Array]:
    """Return M and P from sums, (batch, quantities, post-strata).

    Procedure C counts movers by the in-movers, and matches them at the out-movers' rate. It
    gives way to A where there are `few_movers`, or none in a replicate.
    """
    sums = np.moveaxis(sums, 1, 0)
    if procedure == "B":
        return sums[MNON] + sums[MIN], sums[NON] + sums[IN]
    as_a = (procedure == "A") | few_movers | (sums[OUT] == 0)
    movers = np.where(as_a, sums[OUT], sums[IN])
    return sums[MNON] + ratio(sums[MOUT], sums[OUT]) * movers, sums[NON] + movers


@dataclass(frozen=True)
class Matching:
    """How a survey's totals become the estimator's counts.

    The true matches are `per_link` M + `per_unlinked` (P - M).
    """

    procedure: str
    few_movers: Array
    per_link: Array | float = 1.0
    per_unlinked: Array | float = 0.0

    @ignore_float_errors
    def __call__(self, totals: Array) -> Array:
        sums = totals.reshape(len(totals), len(QUANTITIES), -1)
        matched, found = matched_and_found(sums, self.procedure, self.few_movers)
        matched = self.per_link * matched + self.per_unlinked * (found - matched)
        return np.stack([sums[:, E], sums[:, CE], found, matched], axis=-1)


def _logistic_fits(matrix: Array, successes: Array, trials: Array) -> Array:
    width = matrix.shape[1]

    def loglike(rows: Array, beta: Array) -> Array:
        eta = beta @ matrix.T
        return (successes[rows] * eta - trials[rows] * softplus(eta)).sum(1)

    def newton_step(rows: Array, beta: Array) -> tuple[Array, Array]:
        rate = special.expit(beta @ matrix.T)
        information = (matrix.T * (trials[rows] * rate * (1 - rate))[:, None]) @ matrix
        information += _RIDGE * trials[rows].sum(1)[:, None, None] * np.eye(width)
        score = (successes[rows] - trials[rows] * rate) @ matrix
        step = np.linalg.solve(information, score[..., None])[..., 0]
        return limit_length(step, np.abs(step @ matrix.T).max(1), _LONGEST_STEP)

    start = np.zeros((len(trials), width))
    beta, _ = newton_maximize(loglike, newton_step, start, _MOST_STEPS, _LAST_STEP, _SAFE_STEP)
    # A replicate that has lost a term says nothing of it.
    present = (matrix.T * (trials > 0)[:, None]) @ matrix
    beta[np.linalg.matrix_rank(present, hermitian=True) < width] = np.nan
    return beta


@ignore_float_errors
def logistic_fits(matrix: Array, successes: Array, trials: Array) -> Array:
    """Fit a weighted logistic regression for each row of `trials`, (batch, post-strata).

    `matrix` is (post-strata, terms), and the coefficients are (batch, terms).
    """
    scale = np.abs(matrix).max(0)
    parts = [
        _logistic_fits(matrix / scale, successes[rows], trials[rows])
        for rows in slices(len(trials), matrix.size, 2**22)
    ]
    return np.concatenate(parts) / scale


class Components(NamedTuple):
    """For a batch: N, the census's data-defined and correct records, and any coefficients."""

    size: Array
    records: Array
    correct: Array
    coefficients: Array


@dataclass(frozen=True)
class DualSystem(Estimator):
    """The estimator.

    `data_defined` is None without census totals, and `matrix` is the logistic version's model
    matrix. Each of `ratios` is the strata to scale, the strata that they are to be a multiple of,
    and that multiple.
    """

    data_defined: Array | None
    has_e_sample: bool
    matrix: Array | None = None
    ratios: Sequence[tuple[Array, Array, float]] = ()

    def solver(self, counts: Array) -> str:
        return "closed form" if self.matrix is None else "newton"

    def _rate(self, successes: Array, trials: Array) -> tuple[Array, Array]:
        """Return a rate in each post-stratum, and the coefficients of its regression."""
        if self.matrix is None:
            return successes / trials, np.zeros((len(trials), 0))
        coefficients = logistic_fits(self.matrix, successes, trials)
        log_odds = coefficients @ self.matrix.T
        return np.where(log_odds < -SEPARATED, 0, special.expit(log_odds)), coefficients

    @ignore_float_errors
    def components(self, counts: Array) -> Components:
        """Estimate N and what it is made of."""
        match_rate, coefficients = self._rate(counts[..., M], counts[..., P])
        records = counts[..., E]
        if self.data_defined is not None:
            records = np.broadcast_to(self.data_defined, records.shape)
        correct = records
        if self.has_e_sample:
            correct_rate, more = self._rate(counts[..., CE], counts[..., E])
            correct = np.where(records > 0, records * correct_rate, 0)
            coefficients = np.hstack([coefficients, more])
        size = ratio(correct, match_rate)
        for scaled, trusted, multiple in self.ratios:
            factor = multiple * size[:, trusted].sum(1) / size[:, scaled].sum(1)
            size[:, scaled] *= factor[:, None]
        return Components(size, records, correct, coefficients)

    def sizes(self, counts: Array) -> Array:
        return self.components(counts).size

    def fit(self, counts: Array) -> Fit:
        """Estimate the parameters. Only a design's replicates can give their covariance."""
        found, (batch, strata, _) = self.components(counts), counts.shape
        params = np.hstack([found.size, found.coefficients])
        return Fit(
            np.where(np.isnan(params), np.inf, params),
            np.where(np.isfinite(params), FREE, UNDETERMINED),
            Covariance.of_blocks(np.zeros((batch, strata, 1, 1)), index_by_parameter(strata, 1)),
            np.zeros((batch, strata, 0)),
            np.full(batch, np.nan),
            np.full(batch, params.shape[1]),
        )


#: The columns of the table to publish that have a sampling error.
MEASURES = (
    "estimate",
    "net_undercount",
    "net_undercount_rate",
    "correction_factor",
    "erroneous",
    "omissions",
    "omission_rate",
    "correct_rate",
    "match_rate",
)


@ignore_float_errors
def coverage_measures(size: Array, correct: Array, count: Array, data_defined: Array) -> Array:
    """Return `MEASURES` side by side, from quantities that are summed over each group already."""
    measures = [
        size,
        size - count,
        1 - count / size,
        size / count,
        data_defined - correct,
        size - correct,
        1 - correct / size,
        correct / data_defined,
        correct / size,
    ]
    return np.hstack(measures)
