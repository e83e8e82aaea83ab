"""The results of the models for one register."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from capturerecap import parallel
from capturerecap.base.bootstrap import BootstrapResults, check_request, with_sums
from capturerecap.checks import check_choice, check_whole
from capturerecap.data.records.frames import as_frame
from capturerecap.data.strata import Strata
from capturerecap.models.regression.horvitz_thompson import MOVES, Inclusion
from capturerecap.models.regression.prediction import Prediction
from capturerecap.models.regression.results import (
    RegressionResults,
    RegressionView,
    members_of,
    no_groups,
)
from capturerecap.models.regression.zero_truncated.likelihood import ROBUST, Register
from capturerecap.models.regression.zero_truncated.maximum import inclusion_in, redrawn_sizes
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.progress import with_progress


@dataclass(frozen=True, kw_only=True)
class RegisterView(RegressionView):
    """A model for one register, as its results see it."""

    family: str
    inflation: str | None


class ZeroTruncatedResults(RegressionResults, kind="ZeroTruncatedResults"):
    """The results of `ZeroTruncated`. See also `PopulationResults`."""

    _view: RegisterView

    def _chances(self, unbiased: bool = False) -> Inclusion:
        return inclusion_in(self._view.individuals()[1], self._estimate)

    def _upper_if_none_missed(self, groups: Array | None, wanted: Array, z: float) -> Array:
        return np.full(len(wanted), np.inf)

    def _contains(self, restricted: Any) -> bool:
        own, other = self._view, restricted._view
        nested = other.family == own.family or (
            own.family == "negbin" and other.family not in ROBUST
        )
        if not nested or other.inflation not in (None, own.inflation):
            return False
        wide, narrow = (getattr(fit.model, "exog", None) for fit in (self, restricted))
        if wide is None or narrow is None or len(wide) != len(narrow):
            return True
        left = narrow - wide @ np.linalg.lstsq(wide, narrow, rcond=None)[0]
        return bool(np.square(left).sum() <= EQUAL * np.square(narrow).sum())

    def _to_predict(self, exog: Any, eval_env: Any) -> tuple[Register, pd.Index]:
        if exog is None:
            individuals = self._view.individuals()[0]
            covariates, index = (
                individuals.for_each(individuals.covariates),
                individuals.frame.index,
            )
        else:
            frame = as_frame(exog)
            covariates, index = self._view.design.apply(frame, eval_env), frame.index
        # Chao's sum is over some rows only; a person's chance of being seen is Zelterman's.
        family, ones = self._view.family.replace("chao", "zelterman"), np.ones(len(index))
        return Register(covariates, ones, ones, family, self._view.inflation), index

    @ignore_float_errors
    def predict(self, exog: Any = None, which: str = "mean", eval_env: Any = 0) -> pd.Series:
        """Return each individual's rate of appearing, or chance of being seen.

        Parameters
        ----------
        exog : DataFrame, optional
            New covariates. By default the individuals that were fitted.
        which : {"mean", "any"}
            The mean lambda of the base distribution, or the chance of appearing at all.
        eval_env : int or dict, optional
            Where to find functions in the formula that could not be saved.

        Returns
        -------
        Series
        """
        check_choice("which", which, ["mean", "any"])
        (register, index), theta = self._to_predict(exog, eval_env), self._estimate.theta
        if which == "any":
            return pd.Series(special.expit(-register.log_missed_odds(theta)[0]), index, name=which)
        rate = np.exp(theta[: len(register.covariates)] @ register.covariates)
        return pd.Series(rate * (1 + (register.family in ROBUST)), index, name=which)

    def get_prediction(self, exog: Any = None, eval_env: Any = 0) -> Prediction:
        """Return the chances of being seen, with errors and intervals; see `predict`."""
        (register, index), estimate = self._to_predict(exog, eval_env), self._estimate
        log_odds, gradient = register.log_missed_odds(estimate.theta)
        null_space = np.abs(estimate.null_space.T @ gradient).max(0, initial=0) > MOVES
        return Prediction(
            -log_odds,
            np.where(null_space, np.nan, np.linalg.norm(estimate.cov_factor.T @ gradient, axis=0)),
            index,
        )

    @ignore_float_errors
    def frequencies(self, most: int = 30) -> pd.DataFrame:
        """Return how many were seen once, twice, and so on: ``observed`` and ``expected``.

        Parameters
        ----------
        most : int
            The last row. Chao's and Zelterman's regressions fit only the first two.

        Returns
        -------
        DataFrame
        """
        register = self._view.individuals()[1]
        most = min(int(register.times.max()), check_whole("most", most, 1))
        found = register.frequencies(self._estimate.theta, 2 if register.family in ROBUST else most)
        index = pd.RangeIndex(1, len(found[0]) + 1, name="times_seen")
        return pd.DataFrame(np.column_stack(found), index, ["observed", "expected"])

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1, by: Any = None
    ) -> BootstrapResults:
        """Refit to registers drawn from the estimated population.

        Each individual stands for one over their chance of being seen, and keeps their count.
        The arguments are those of `HugginsResults.bootstrap`.
        """
        population, (individuals, register) = (
            self._population(by=by).frame,
            self._view.individuals(),
        )
        groups, strata = (
            (np.zeros(len(individuals.weights), int), Strata.none())
            if no_groups(by)
            else individuals.strata(by)
        )
        nrep = check_request(
            nrep, strata.labels, population["estimate"].to_numpy()[: len(strata.labels)]
        )
        members = members_of(individuals, groups, individuals.weights).tocoo()
        rows, pieces = members.col, list(slices(nrep, 1, 25))
        register = dataclasses.replace(
            register,
            covariates=register.covariates[:, rows],
            times=register.times[rows],
            weights=members.data,
        )
        odds = self._chances().missed_odds[rows]
        tasks = (
            (register, odds, members.row, piece.stop - piece.start, seed)
            for piece, seed in zip(pieces, parallel.spawn(rng, len(pieces)), strict=True)
        )
        draws = np.concatenate(
            list(
                with_progress(
                    parallel.run(redrawn_sizes, tasks, n_jobs), len(pieces), "Bootstrap chunks"
                )
            )
        )
        return BootstrapResults._report(population, with_sums(draws), strata)
