"""The conditional likelihood of Huggins and Alho, in which the lists are independent.

The predictors are each list's log odds of a first capture. A model with a behavioural effect has
one more, which is added for those who were in an earlier list. Independence gives closed forms, so
the cost grows with the number of lists and not with that of the histories.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from capturerecap.models.regression.histories.sample import HistorySample, Missed
from capturerecap.models.regression.maximum import Derivatives
from capturerecap.models.regression.prediction import probability_of
from capturerecap.numerics import arrays
from capturerecap.numerics.arrays import Array, ignore_float_errors

_LOWEST_LOG_ODDS = -40


def logistic(eta: Array) -> tuple[Array, Array]:
    """Return the probability, and minus the log of its complement."""
    return special.expit(eta), arrays.softplus(eta)


def lift_for(eta: Array) -> Array:
    """Return what to add to log odds so low that they would underflow.

    That low, only their differences affect a probability given being seen.
    """
    return np.maximum(_LOWEST_LOG_ODDS - eta.max(0), 0)


def rough_log_odds(caught: Array, weights: Array) -> Array:
    """Return each list's log odds under Mt, roughly fitted."""
    totals = caught @ weights
    seen = weights.sum()
    size = 1.2 * seen
    for _ in range(60):
        size = seen / max(1 - np.prod(1 - totals / size), 0.01)
    return special.logit(np.clip(totals / size, 0.005, 0.95))


@dataclass(frozen=True)
class IndependentSample(HistorySample):
    """The individuals seen, in lists that are independent given the covariates."""

    @property
    def behavior(self) -> bool:
        """Whether the last predictor is a behavioural effect."""
        return len(self.maps) > len(self.caught)

    @cached_property
    def before(self) -> Array:
        """Mark, for each list, who was in an earlier one."""
        earlier = np.zeros(self.caught.shape, dtype=bool)
        earlier[1:] = np.logical_or.accumulate(self.caught[:-1], axis=0)
        return earlier

    def _first_and_again(self, eta: Array) -> tuple[Array, Array]:
        """Return each list's log odds for those in no earlier list, and for the others."""
        if self.behavior:
            return eta[:-1], eta[:-1] + eta[-1]
        return eta, eta

    def evaluate(self, theta: Array, derivatives: bool = True) -> Derivatives:
        lists = len(self.caught)
        maps = self.maps[:lists]
        columns = maps.shape[1]
        loglike = 0.0
        by_predictor = np.zeros(self.maps.shape[:2])
        squares = np.zeros((len(self.maps), columns, columns))
        with_behavior = np.zeros((lists, columns))
        information = np.zeros((len(theta), len(theta)))
        for rows in self.blocks():
            x = self.covariates[:, rows]
            y = self.caught[:, rows]
            w = self.weights[rows]
            eta, again = self._first_and_again(self.predictors(theta, rows))
            lift = lift_for(eta)
            first, softplus = logistic(eta + lift)
            actual, actual_softplus = first, softplus
            total = softplus.sum(0)
            seen = -np.expm1(-total)
            missed_odds = np.exp(-total) / seen
            if self.behavior:
                eta = np.where(self.before[:, rows], again, eta)
                actual, actual_softplus = logistic(eta)
            loglike += w @ ((y * eta - actual_softplus).sum(0) - np.log(seen) + lift)
            if not derivatives:
                continue
            residual = w * (y - actual)
            spread = w * actual * (1 - actual)
            hidden = first * (w * missed_odds)
            by_predictor[:lists] += (residual - hidden) @ x.T
            squares[:lists] += ((spread + hidden * (1 - first))[:, None, :] * x) @ x.T
            joint = self.carry(first * np.sqrt(w * missed_odds / seen), rows)
            information -= joint @ joint.T
            if self.behavior:
                before = self.before[:, rows]
                by_predictor[-1] += x @ (residual * before).sum(0)
                squares[-1] += ((spread * before).sum(0) * x) @ x.T
                with_behavior += (spread * before) @ x.T
        information += (np.swapaxes(self.maps, 1, 2) @ squares @ self.maps).sum(0)
        if self.behavior:
            # The behavioural effect is the same for everyone, and so is its gradient.
            gradient = self.covariates[:, 0] @ self.maps[-1]
            cross = np.outer(gradient, with_behavior.ravel() @ maps.reshape(-1, len(theta)))
            information += cross + cross.T
        score = by_predictor.ravel() @ self.maps.reshape(-1, len(theta))
        return Derivatives(float(loglike), score, information)

    def missed(self, eta: Array) -> Missed:
        eta = self._first_and_again(eta)[0]
        lift = lift_for(eta)
        first, softplus = logistic(eta + lift)
        odds = 1 / np.expm1(softplus.sum(0))
        return Missed(odds * np.exp(lift), -first * odds)

    def curvature_of_odds(self, theta: Array, cov_factor: Array) -> Array:
        spread = self.maps[: len(self.caught)] @ cov_factor
        spread = spread @ np.swapaxes(spread, 1, 2)
        curvature = np.empty(len(self.weights))
        for rows in self.blocks():
            x = self.covariates[:, rows]
            first, softplus = logistic(self._first_and_again(self.predictors(theta, rows))[0])
            odds = 1 / np.expm1(softplus.sum(0))
            of_each_list = (first * (1 - first) * ((spread @ x) * x).sum(1)).sum(0)
            of_all = np.square(cov_factor.T @ self.carry(first, rows)).sum(0)
            curvature[rows] = odds * (1 + odds) * ((1 + 2 * odds) * of_all - of_each_list)
        return curvature

    @ignore_float_errors
    def given_seen(self, eta: Array, lists: int) -> Array:
        first, again, softplus = self._probabilities(eta)
        cells = (1 / -np.expm1(-softplus.sum(0)))[None]
        for j in range(lists):
            caught = cells * again[j]
            caught[0] = cells[0] * first[j]
            cells = np.concatenate([cells - caught, caught])
        # Those in none of these lists were seen in a later one.
        cells[0] *= -np.expm1(-softplus[lists:].sum(0))
        return cells

    def _probabilities(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return those of a first capture and of a recapture, and minus the log of 1 - the first.

        Tiny ones are scaled up together, which changes nothing given being seen.
        """
        eta, log_odds_again = self._first_and_again(eta)
        first, softplus = logistic(eta + lift_for(eta))
        return first, special.expit(log_odds_again) if self.behavior else first, softplus

    @ignore_float_errors
    def listed_given_seen(self, eta: Array) -> Array:
        first, again, softplus = self._probabilities(eta)
        earlier = -np.expm1(-(np.cumsum(softplus, axis=0) - softplus))
        return (earlier * again + (1 - earlier) * first) / -np.expm1(-softplus.sum(0))

    def log_odds_of_lists(self, eta: Array, which: str) -> Array:
        first, again = self._first_and_again(eta)
        if which == "mean" and self.behavior:
            return special.logit(self.listed_given_seen(eta) / (1 + self.missed(eta).odds))
        return again if which == "recapture" else first

    def draw_histories(
        self, eta: Array, count: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        rows = np.arange(len(count))
        caught = np.zeros((0, len(count)), dtype=bool)
        for first, again in zip(*self._first_and_again(eta), strict=True):
            log_odds = np.where(caught.any(0), again[rows], first[rows])
            taken = rng.binomial(count, probability_of(log_odds))
            count = np.concatenate([taken, count - taken])
            caught = np.vstack([np.tile(caught, 2), np.repeat([True, False], len(rows))])
            is_left = count > 0
            caught = caught[:, is_left]
            rows = np.tile(rows, 2)[is_left]
            count = count[is_left]
        seen = caught.any(0)
        return rows[seen], caught[:, seen], count[seen]

    def starting_predictors(self) -> list[Array]:
        start = np.zeros(len(self.maps))
        start[: len(self.caught)] = rough_log_odds(self.caught, self.weights)
        return [start]
