"""The likelihood of being seen y times, given being seen at all, and the odds of being missed.

With log lambda = x beta and a base distribution f:

    plain                      f(y) / (1 - f(0))
    inflated before truncation [omega 1(y = 1) + (1 - omega) f(y)] / [1 - (1 - omega) f(0)]
    inflated after it          omega 1(y = 1) + (1 - omega) f(y) / (1 - f(0))

Chao's and Zelterman's regressions are logistic, of twice against once, with lambda = 2 exp(x beta).
The parameters are beta, then log alpha for the negative binomial, then the log odds of omega.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.data.individuals import Individuals
from capturerecap.models.regression.maximum import Derivatives, first_dependent
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices
from capturerecap.numerics.jets import Jet

FAMILIES = ("poisson", "geometric", "negbin", "chao", "zelterman")
ROBUST = ("chao", "zelterman")


def extra_parameters(family: str, inflation: str | None) -> list[str]:
    """Name the parameters beside beta."""
    names = ["log_alpha"] if family == "negbin" else []
    return names if inflation is None else [*names, "logit_omega"]


@dataclass(frozen=True)
class Register:
    """The distinct rows of a register, (columns, rows), and the model."""

    covariates: Array
    times: Array
    weights: Array
    family: str
    inflation: str | None

    @property
    def extras(self) -> list[str]:
        """The names of the parameters beside beta."""
        return extra_parameters(self.family, self.inflation)

    def take(self, rows: Array, weights: Array) -> "Register":
        """Return some of the rows, with new weights."""
        covariates, times = self.covariates[:, rows], self.times[rows]
        return Register(covariates, times, weights, self.family, self.inflation)

    def first_dependent(self) -> int | None:
        """Return the first covariate that is a combination of those before it, if any."""
        return first_dependent(self.covariates)

    def as_individuals(self) -> Individuals:
        """Return the rows as individuals, with no other columns."""
        caught = np.ones((1, len(self.times)), dtype=bool)
        return Individuals(caught, self.weights, self.covariates, pd.DataFrame(), times=self.times)

    def _variables(self, theta: Array, rows: slice, derivatives: bool = True) -> list[Jet]:
        width = len(self.covariates)
        return Jet.variables(
            [theta[:width] @ self.covariates[:, rows], *theta[width:]], derivatives
        )

    def _log_zero(self, variables: list[Jet]) -> Jet:
        """Return log f(0)."""
        eta = variables[0]
        if self.family == "negbin":
            return -((eta + variables[1]).softplus() * (-variables[1]).exp())
        return (
            -eta.softplus()
            if self.family == "geometric"
            else -eta.exp() * (1 + (self.family in ROBUST))
        )

    def _log_relative(self, variables: list[Jet], y: Array) -> Jet:
        """Return log f(y)/f(0)."""
        eta = variables[0]
        if self.family == "geometric":
            return (eta - eta.softplus()) * y
        if self.family != "negbin":
            return eta * y - special.gammaln(y + 1)
        # The sum over j < y of log(1 + j alpha) stays exact as alpha goes to 0 or infinity.
        grown = np.arange(y.max()) * np.exp(variables[1].value)
        share = grown / (1 + grown)
        sums = np.cumsum([np.log1p(grown), share, share * (1 - share)], axis=1)[
            :, y.astype(int) - 1
        ]
        return (
            (eta - (eta + variables[1]).softplus()) * y
            + variables[1].through(*sums)
            - special.gammaln(y + 1)
        )

    def log_probabilities(
        self, theta: Array, y: Array, rows: slice = slice(None), derivatives: bool = True
    ) -> Jet:
        """Return the log probability of y, given being seen."""
        variables = self._variables(theta, rows, derivatives)
        if self.family in ROBUST:
            return (variables[0] * (y - 1) - variables[0].softplus()) * (y <= 2)
        zero = self._log_zero(variables)
        base = zero + self._log_relative(variables, y)
        if self.inflation != "before":
            base = base - zero.log_of_rest()
        if self.inflation is None:
            return base
        log_odds = variables[-1]
        mixed = base - log_odds.softplus() + (log_odds - base).softplus() * (y == 1)
        return (
            mixed - (zero - log_odds.softplus()).log_of_rest()
            if self.inflation == "before"
            else mixed
        )

    def _carried(self, by_variable: Array, rows: slice) -> Array:
        """Turn derivatives in the linear predictor and the extras into each row's in theta."""
        covariates = self.covariates[:, rows]
        by_variable = by_variable + np.zeros(covariates.shape[1])
        return np.concatenate([by_variable[0] * covariates, by_variable[1:]])

    def _blocks(self) -> Iterator[slice]:
        return slices(len(self.weights), 1, 2**14)

    @ignore_float_errors
    def evaluate(self, theta: Array) -> Derivatives:
        """Return the log likelihood, the score and the information."""
        width, loglike = len(self.covariates), 0.0
        score, information = np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        for rows in self._blocks():
            found, weights = (
                self.log_probabilities(theta, self.times[rows], rows),
                self.weights[rows],
            )
            loglike += weights @ found.value
            score += self._carried(found.gradient, rows) @ weights
            information[:width] -= (
                self.covariates[:, rows] @ self._carried(found.hessian[0] * weights, rows).T
            )
            information[width:, width:] -= (found.hessian[1:, 1:] * weights).sum(-1)
        information[width:, :width] = information[:width, width:].T
        return Derivatives(float(loglike), score, information)

    @ignore_float_errors
    def frequencies(self, theta: Array, most: int) -> tuple[Array, Array]:
        """Return the numbers seen 1 to `most` times, and those expected."""
        weights = self.weights * (self.times <= 2 if self.family in ROBUST else 1)
        counts = np.bincount(self.times.astype(int), weights, most + 1)[1 : most + 1]
        expected = np.zeros(most)
        for rows, y in itertools.product(self._blocks(), range(1, most + 1)):
            expected[y - 1] += weights[rows] @ np.exp(
                self.log_probabilities(theta, np.array([1.0 * y]), rows, derivatives=False).value
            )
        return counts, expected

    @ignore_float_errors
    def residuals(self, theta: Array) -> Array:
        """Return each count less its mean, or 0 if it is not in the likelihood."""
        return np.nan_to_num(self.times - self.moments(theta)[0])[None]

    def moments(self, theta: Array) -> tuple[Array, Array]:
        """Return the mean and variance of each row's count, given that it is in the likelihood."""
        variables = self._variables(theta, slice(None), derivatives=False)
        if self.family in ROBUST:
            twice = np.where(self.times <= 2, special.expit(variables[0].value), np.nan)
            return 1 + twice, twice * (1 - twice)
        rate, seen = np.exp(variables[0].value), -np.expm1(self._log_zero(variables).value)
        alpha = {"poisson": 0.0, "geometric": 1.0}.get(self.family)
        if alpha is None:
            alpha = np.exp(theta[len(self.covariates)])
        raw = np.array([rate, rate + (1 + alpha) * rate**2])
        omega = 0.0 if self.inflation is None else special.expit(theta[-1])
        if self.inflation == "before":
            mean, square = (omega + (1 - omega) * raw) / (omega + (1 - omega) * seen)
        else:
            mean, square = omega + (1 - omega) * raw / seen
        return mean, np.maximum(square - mean**2, 0)

    @ignore_float_errors
    def log_missed_odds(self, theta: Array) -> tuple[Array, Array]:
        """Return the log of how many unseen each row stands for, and its gradient in theta."""
        values, gradient = np.empty(len(self.weights)), np.empty((len(theta), len(self.weights)))
        for rows in self._blocks():
            variables = self._variables(theta, rows)
            zero = self._log_zero(variables)
            if self.inflation == "before":
                zero = zero - variables[-1].softplus()
            odds = zero - zero.log_of_rest()
            if self.family == "chao":
                # 1/(lambda + lambda²/2), for those seen once or twice.
                odds = (
                    -variables[0]
                    - variables[0].softplus()
                    + np.where(self.times[rows] <= 2, -np.log(2), -np.inf)
                )
            values[rows], gradient[:, rows] = odds.value, self._carried(odds.gradient, rows)
        return values, gradient
