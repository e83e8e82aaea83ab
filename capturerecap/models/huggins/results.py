"""The results of Huggins' model."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.stats import contrast

from capturerecap import parallel
from capturerecap.checks import check_choice
from capturerecap.data.design import RegressionDesign
from capturerecap.data.frames import as_frame
from capturerecap.data.individuals import Individuals, check_entries
from capturerecap.data.strata import TOTAL, Strata
from capturerecap.data.table import DENSE_LISTS
from capturerecap.models.huggins.bootstrap import replicates
from capturerecap.models.huggins.horvitz_thompson import (
    MOVES,
    horvitz_thompson,
    inclusion,
    variance_of_sum,
    without_bias,
)
from capturerecap.models.huggins.likelihood import (
    Sample,
    capture_chances,
    expected_given_seen,
    predicted_log_odds,
)
from capturerecap.models.huggins.maximum import Estimate
from capturerecap.models.loglinear.likelihood import Terms
from capturerecap.models.loglinear.maximum_likelihood import LogLinearLikelihood
from capturerecap.numerics.arrays import Array, quiet, ratio, slices
from capturerecap.numerics.sums import unbiased_limits
from capturerecap.numerics.tolerances import EQUAL, GUARD
from capturerecap.progress import shown
from capturerecap.results.base import Population, PopulationResults
from capturerecap.results.bootstrap import BootstrapResults, check_request
from capturerecap.results.intervals import normal_limits, normal_quantile, population_frame
from capturerecap.results.prediction import Prediction
from capturerecap.results.terms import coding_of, pairwise_tests, term_tests
from capturerecap.results.views import ModelView


class Coefficient(NamedTuple):
    """A coefficient's name, its column of the design, and its list unless all share it."""

    name: str
    column: int
    only_list: int | None


@dataclass(frozen=True, kw_only=True)
class HugginsView(ModelView):
    """Huggins' model, as its results see it."""

    design: RegressionDesign
    coefficients: list[Coefficient]
    maps: Array
    behavior: bool
    #: Gives the individuals and their distinct rows, unless they have been removed.
    held: Callable[[], tuple[Individuals, Sample]]
    refit: Callable[[Sample], Estimate]


def _members(held: Individuals, groups: Array, weights: Array) -> sparse.csr_array:
    """Count each numbered group's individuals in each distinct row."""
    rows = held.for_each(np.arange(held.covariates.shape[1]))
    return sparse.csr_array((weights, (groups, rows)))


class HugginsResults(PopulationResults, kind="HugginsResults"):
    """The results of `Huggins`. See also `PopulationResults`.

    N is the Horvitz-Thompson sum of one over each individual's chance of being
    seen. Its variance has a part from who happened to be seen and a part from the
    coefficients, by the observed information.
    """

    _sizes = 0
    _view: HugginsView

    @cached_property
    def _estimate(self) -> Estimate:
        extra, root = self._fit.extra, self._fit.covariance.loadings[0]
        return Estimate(extra["theta"], extra["divergence"], root, extra["loose"], self.llf, True)

    def _homogeneous_upper(self, groups: Array | None, wanted: Array, z: float) -> Array:
        """Return Mt's upper profile limit for groups in which nobody is estimated missed."""
        lists = len(self._view.lists)
        if lists > DENSE_LISTS:
            return np.full(len(wanted), np.inf)
        if groups is None:
            counts = self._fit.extra["histories"][None]
        else:
            counts = self._view.held()[0].histories(groups)[None, wanted]
        procedure = LogLinearLikelihood(Terms(lists))
        return procedure.limits(
            counts, procedure.fit(counts), list(np.arange(len(wanted))[:, None]), z
        )[1][0]

    def _rows(
        self,
        labels: Any,
        sums: Array,
        unbiased: Array | None,
        groups: Array | None,
        alpha: float,
        method: str,
    ) -> Population:
        observed, unseen, variance, infinite = sums
        z, size, error = normal_quantile(alpha), observed + unseen, np.sqrt(variance)
        lower, upper = normal_limits(
            observed, size, error, z, "wald" if method == "wald" else "log"
        )
        if unbiased is not None:
            low, high = unbiased_limits(observed, observed + unbiased[1], unbiased[2], z)
            lower = np.maximum(np.minimum(lower, low), observed)
            # Where the bias is small beside the error, the plain upper limit is the safer.
            upper = np.maximum(
                np.maximum(high, size), np.where(unseen - unbiased[1] < error / 2, upper, 0)
            )
        none = size <= observed
        lower[none] = observed[none]
        complete = np.flatnonzero(none & (infinite == 0))
        if len(complete):
            upper[complete] = self._homogeneous_upper(groups, complete, z)
            error[complete] = np.nan
        for column in (size, error, upper):
            column[infinite > 0] = np.inf
        frame = population_frame(labels, observed, size, error, lower, upper)
        return Population(frame, method, list(frame.index[complete]))

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        unbiased = self._fit.extra.get("unbiased")
        method = method or ("log" if unbiased is None else "calibrated")
        unbiased = unbiased if method == "calibrated" else None
        check_choice(
            "Huggins' likelihood does not contain N, so method",
            method,
            ["calibrated", "log", "wald"],
        )
        total = self._rows([TOTAL], self._fit.extra["total"], unbiased, None, alpha, method)
        if _no_groups(by):
            return total
        held, sample = self._view.held()
        groups, strata = held.strata(by)
        members = _members(held, groups, held.weights)
        chances, root = inclusion(sample, self._estimate), self._estimate.root
        sums = horvitz_thompson(chances, root, members)
        if unbiased is not None:
            unbiased = horvitz_thompson(
                without_bias(sample, self._estimate, chances), root, members
            )
        parts = self._rows(strata.labels, sums, unbiased, groups, alpha, method)
        return Population(
            pd.concat([parts.frame, total.frame]), method, parts.replaced + total.replaced
        )

    def _variance_of(self, weights: dict[str, float], by: Any) -> float:
        held, sample = self._view.held()
        groups, strata = held.strata(by)
        factors = np.array([weights.get(label, 0) for label in strata.labels])[
            groups
        ] + weights.get(TOTAL, 0)
        rows = held.for_each(np.arange(len(sample.weights)))
        sums, squares = (np.bincount(rows, held.weights * factors**power) for power in (1, 2))
        return variance_of_sum(
            inclusion(sample, self._estimate), self._estimate.root, sums, squares
        )

    def _contains(self, restricted: Any) -> bool:
        """Tell whether the other's log odds, at any coefficients, are within this design's span."""
        if "loglike of" in str(self._view.likelihood) or any(
            getattr(fit.model, "endog", None) is None for fit in (self, restricted)
        ):
            return True
        (held, sample), (other, theirs) = self._view.held(), restricted._view.held()
        if len(held.weights) != len(other.weights):
            return True
        rng = np.random.default_rng(0)
        rows = rng.permutation(len(held.weights))[: 20 * len(self._names) + 1000]
        own, wanted = (x.for_each(np.arange(x.covariates.shape[1]))[rows] for x in (held, other))
        design = np.einsum("cr,lcp->lrp", sample.covariates[:, own], sample.maps, optimize=True)
        design = design.reshape(-1, design.shape[-1])
        target = theirs.log_odds(rng.normal(size=theirs.maps.shape[2]))[:, wanted].ravel()
        design = design / np.maximum(np.linalg.norm(design, axis=0), GUARD)
        left = target - design @ np.linalg.lstsq(design, target, rcond=None)[0]
        return sample.behavior >= theirs.behavior and bool(left @ left <= EQUAL * target @ target)

    def _by_list(self, values: Array) -> pd.DataFrame:
        held = self._view.held()[0]
        return pd.DataFrame(held.for_each(values).T, held.frame.index, list(self._view.lists))

    def _rows_to_predict(
        self, exog: Any, which: str, eval_env: Any
    ) -> tuple[Sample, Any, pd.Index]:
        """Return distinct rows, how to spread values over the rows asked for, and their index."""
        check_choice("which", which, ["capture", "recapture", "any"])
        if exog is None:
            held, sample = self._view.held()
            return sample, slice(None) if held.pattern is None else held.pattern, held.frame.index
        frame, nobody = as_frame(exog), np.empty(0)
        covariates = self._view.design.apply(frame, eval_env)
        return (
            Sample(covariates, nobody, nobody, self._view.maps, self._view.behavior),
            slice(None),
            frame.index,
        )

    def predict(
        self, exog: Any = None, which: str = "capture", eval_env: Any = 0
    ) -> pd.DataFrame | pd.Series:
        """Return capture probabilities.

        Parameters
        ----------
        exog : DataFrame, optional
            New covariates. By default the individuals that were fitted.
        which : {"capture", "recapture", "any"}
            For each list, the chance for someone in no earlier list or for someone in
            one (the same without a behavioural effect); or the chance of any list.
        eval_env : int or dict, optional
            Where to find functions in the formula that could not be saved.

        Returns
        -------
        DataFrame or Series
            A column for each list, or one Series for ``"any"``.
        """
        sample, rows, index = self._rows_to_predict(exog, which, eval_env)
        theta = self._estimate.theta
        behaviour = theta[-1] * (sample.behavior and which == "recapture")
        values = capture_chances(sample.log_odds(theta), behaviour).T[rows]
        chances = pd.DataFrame(values, index, list(self._view.lists))
        return (1 - (1 - chances).prod(axis=1)).rename("any") if which == "any" else chances

    def get_prediction(
        self, exog: Any = None, which: str = "capture", eval_env: Any = 0
    ) -> Prediction:
        """Return capture probabilities with standard errors and intervals.

        Parameters
        ----------
        exog, which, eval_env
            As in `predict`.

        Returns
        -------
        Prediction
            A probability that depends on an infinite coefficient has no error.
        """
        sample, rows, index = self._rows_to_predict(exog, which, eval_env)
        estimate, parts = self._estimate, []
        count = sample.covariates.shape[1]
        for piece in (
            slices(count, len(self._view.lists) * len(estimate.theta), 2**20)
            if count
            else [slice(0)]
        ):
            some = dataclasses.replace(sample, covariates=sample.covariates[:, piece])
            log_odds, gradient = predicted_log_odds(some, estimate.theta, which)
            errors = np.linalg.norm(gradient @ estimate.root, axis=-1)
            loose = np.abs(gradient @ estimate.loose).max(-1, initial=0) > MOVES
            parts.append((log_odds, np.where(loose, np.nan, errors)))
        log_odds, errors = (np.concatenate(part)[rows] for part in zip(*parts, strict=True))
        if which != "any":
            levels = [
                index.get_level_values(i).repeat(log_odds.shape[1]) for i in range(index.nlevels)
            ]
            lists = pd.Index(np.tile(self._view.lists, len(index)), name="list")
            index = pd.MultiIndex.from_arrays([*levels, lists])
        return Prediction(log_odds, errors, index)

    def _term_positions(self) -> dict[str, list[int]]:
        """Return the positions of each term's coefficients."""
        columns = [coefficient.column for coefficient in self._view.coefficients]
        terms = {
            name: np.flatnonzero(np.isin(columns, chosen)).tolist()
            for name, chosen in self._view.design.terms.items()
        }
        return terms | ({"behavior": [len(columns)]} if self._view.behavior else {})

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> contrast.WaldTestResults:
        """Test each term of the formula: that all its coefficients, in every list, are zero.

        Parameters
        ----------
        skip_single, extra_constraints, combine_terms, scalar
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            A term with an infinite coefficient has NaN.
        """
        return term_tests(
            self, self._term_positions(), skip_single, extra_constraints, combine_terms
        )

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> contrast.MultiCompResult:
        """Compare each pair of a factor's levels on the log odds, with corrected p-values.

        Parameters
        ----------
        term_name : str
            A categorical term of the formula. With ``slopes="list"`` each list has its pairs.
        method, alpha, factor_labels
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
        """
        view, by_list = self._view, dict[str, list[int]]()
        labels, coding = coding_of(view.design, term_name, factor_labels)
        for position in self._term_positions()[term_name]:
            only = view.coefficients[position].only_list
            by_list.setdefault("" if only is None else f"[{view.lists[only]}]", []).append(position)
        return pairwise_tests(self, term_name, labels, coding, by_list, method, alpha)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each individual's chance of being in each list, given that they were seen."""
        return self._by_list(expected_given_seen(self._view.held()[1], self._estimate.theta))

    @property
    @quiet
    def resid_pearson(self) -> pd.DataFrame:
        """Each indicator less its fitted value, over its standard deviation."""
        sample = self._view.held()[1]
        mean = expected_given_seen(sample, self._estimate.theta)
        return self._by_list(ratio(sample.caught - mean, np.sqrt(mean * (1 - mean))))

    @property
    def deviance(self) -> float:
        """Minus twice the conditional log likelihood."""
        return -2 * self.llf

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1, by: Any = None
    ) -> BootstrapResults:
        """Refit to lists drawn anew from the estimated population.

        Each individual seen stands for one over their chance of being seen.

        Parameters
        ----------
        nrep, rng, n_jobs
            As in `TableResults.bootstrap`.
        by : str or list of str, optional
            Columns of the data whose groups are to have draws, besides the total.

        Returns
        -------
        BootstrapResults
        """
        population, (held, sample) = self._population(by=by).frame, self._view.held()
        groups, strata = np.zeros(len(sample.weights), dtype=int), Strata.none()
        if not _no_groups(by):
            numbers, strata = held.strata(by)
            members = _members(held, numbers, held.weights).tocoo()
            groups, rows = members.row, members.col
            check_entries(len(rows), len(self._names))
            sample = Sample(
                sample.covariates[:, rows],
                sample.caught[:, rows],
                members.data,
                sample.maps,
                sample.behavior,
            )
        sizes = population["estimate"].to_numpy()[: len(strata.labels)]
        nrep = check_request(nrep, strata.labels, sizes)
        pieces = list(slices(nrep, 1, 25))
        tasks = (
            (sample, self._estimate, self._view.refit, groups, piece.stop - piece.start, seed)
            for piece, seed in zip(pieces, parallel.spawn(rng, len(pieces)), strict=True)
        )
        draws = np.concatenate(
            list(shown(parallel.run(replicates, tasks, n_jobs), len(pieces), "Bootstrap chunks"))
        )
        if draws.shape[1] > 1:
            draws = np.column_stack([draws, draws.sum(1)])
        return BootstrapResults._report(population, draws, strata)

    def profile(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the conditional likelihood does not contain N."""
        raise NotImplementedError(
            "Huggins' conditional likelihood does not contain N, so it has no curve in N and no "
            "fit at an assumed dependence. Use bootstrap(), or Mt or LogLinear on strata."
        )

    adjusted_profile_likelihood = sensitivity = bounds = profile


def _no_groups(by: Any) -> bool:
    return by is None or (isinstance(by, list | tuple) and not by)
