"""The dual-system estimate of a census's coverage, for a batch of weighted totals.

In each post-stratum N = DD x (CE/E) / (M/P): the data-defined census records, times the share of
them that the E-sample finds correct, over the share of the P-sample that is matched to them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio, slices

#: The weighted sums of a post-stratum: the E-sample and its correct records, and the P-sample's
#: non-movers, out-movers and in-movers with their matches.
QUANTITIES = E, CE, NON, MNON, OUT, MOUT, IN, MIN = range(8)
_MOST_STEPS, _LAST_STEP, _RIDGE = 60, 1e-9, 1e-12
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


@ignore_float_errors
def logistic_fits(matrix: Array, successes: Array, trials: Array) -> Array:
    """Return the coefficients of a weighted logistic regression, for each row of `trials`."""
    scale = np.abs(matrix).max(0)
    x, beta = matrix / scale, np.zeros((len(trials), matrix.shape[1]))
    for piece in slices(len(trials), x.size, 2**22):
        rows = np.arange(piece.start, piece.stop)
        for _ in range(_MOST_STEPS):
            probability = special.expit(beta[rows] @ x.T)
            information = (x.T * (trials[rows] * probability * (1 - probability))[:, None]) @ x
            information += _RIDGE * trials[rows].sum(1)[:, None, None] * np.eye(len(scale))
            score = (successes[rows] - trials[rows] * probability) @ x
            step = np.linalg.solve(information, score[..., None])[..., 0]
            reach = np.abs(step @ x.T).max(1)
            beta[rows] += step * (4 / np.maximum(reach, 4))[:, None]
            rows = rows[reach > _LAST_STEP]
            if not len(rows):
                break
        # A replicate that has lost a term says nothing of it.
        present = (x.T * (trials[piece] > 0)[:, None]) @ x
        beta[piece][np.linalg.matrix_rank(present, hermitian=True) < len(scale)] = np.nan
    return beta / scale


class Estimates(NamedTuple):
    """For a batch: N, the census's data-defined and correct records, M, and coefficients."""

    size: Array
    records: Array
    correct: Array
    matched: Array
    coefficients: Array


@dataclass(frozen=True)
class DualSystem:
    """The estimator.

    `data_defined` is None without census totals, and `matrix` is the logistic version's design.
    The true matches are `linked[0]` M + `linked[1]` (P - M). Each of `ratios` is the strata to
    scale, the strata that they are to be a multiple of, and that multiple.
    """

    procedure: str
    few_movers: Array
    data_defined: Array | None
    has_e_sample: bool
    matrix: Array | None = None
    linked: tuple[Any, Any] = (1.0, 0.0)
    ratios: Sequence[tuple[Array, Array, float]] = ()

    @ignore_float_errors
    def __call__(self, totals: Array, more_matches: Any = 0.0) -> Estimates:
        """Estimate from rows of totals, with `more_matches` added to M."""
        sums = totals.reshape(len(totals), len(QUANTITIES), -1)
        matched, found = matched_and_found(sums, self.procedure, self.few_movers)
        matched = self.linked[0] * matched + self.linked[1] * (found - matched) + more_matches
        pairs = [(matched, found)] + [(sums[:, CE], sums[:, E])] * self.has_e_sample
        if self.matrix is None:
            fits, rates = [np.zeros((len(totals), 0))], [top / bottom for top, bottom in pairs]
        else:
            fits = [logistic_fits(self.matrix, *pair) for pair in pairs]
            odds = [beta @ self.matrix.T for beta in fits]
            rates = [special.expit(own) * ~(own < -SEPARATED) for own in odds]
        records = sums[:, E] if self.data_defined is None else self.data_defined
        correct = np.where(
            records > 0, records * (rates[1] if self.has_e_sample else 1.0), np.zeros(matched.shape)
        )
        size = ratio(correct, rates[0])
        for scaled, anchor, multiple in self.ratios:
            factor = multiple * size[:, anchor].sum(1) / size[:, scaled].sum(1)
            size[:, scaled] *= factor[:, None]
        return Estimates(size, records + np.zeros(size.shape), correct, matched, np.hstack(fits))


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
