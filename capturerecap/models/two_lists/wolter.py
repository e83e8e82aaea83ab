"""Wolter's estimators for a known ratio of the strata's sizes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from capturerecap.base.model import Settings
from capturerecap.base.views import Note
from capturerecap.exceptions import AssumptionWarning, DataError
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, UnbiasedSizes, index_by_parameter
from capturerecap.models.two_lists.adjusted_mtb import MtbCurve
from capturerecap.models.two_lists.assumptions import StrataAssumptions
from capturerecap.models.two_lists.closed_forms import FormulaModel
from capturerecap.models.two_lists.formulas import ClosedForm, FormulaEstimator, petersen
from capturerecap.models.two_lists.one_stratum import Independent
from capturerecap.numerics.arrays import Array, Limits, cells, ignore_float_errors, sum_over
from capturerecap.numerics.covariance import Covariance, coupled_delta_method
from capturerecap.numerics.tolerances import EQUAL

# The totals tried, as shares above the least that the counts allow.
_EXCESSES = np.append(0, np.geomspace(1e-5, 1e4, 2000))


@dataclass(frozen=True)
class WolterRatio(FormulaEstimator):
    """Wolter's estimators for strata whose `shares` of the total are known.

    With `independent` strata (his model 2), their Petersen estimates set the scale
    for the rest. Without (model 1), two strata have one unknown odds ratio.
    """

    shares: Array
    independent: Array | None
    floored: bool = True

    intervals = (*FormulaEstimator.intervals, "calibrated")
    calibration = "from the limits of the strata's own estimates"

    @ignore_float_errors
    def unbiased(self, counts: Array) -> UnbiasedSizes | None:
        """Put Chapman's estimates in place of Petersen's."""
        if self.independent is None:
            return None
        own = Independent().unbiased(counts)
        variance = own.covariance.variances() * self.independent
        scale = ~self.independent * self.shares / self.shares[self.independent].sum()
        size = np.where(self.independent, own.size, (own.size @ self.independent)[:, None] * scale)
        # A free stratum is a multiple of the references' sum, and so varies with each of them.
        loadings = np.stack([scale + 0 * variance, variance], axis=-1)
        core = np.zeros((len(counts), 2, 2)) + np.array([[0, 1], [1, 0]])
        core[:, 0, 0] = variance.sum(-1)
        index = own.covariance.param_index
        return UnbiasedSizes(size, Covariance(index, variance[..., None, None], loadings, core))

    def _scaled_limits(self, counts: Array, groups: list[Array], z: float) -> Limits:
        """Return model 2's limits. A free stratum's are a multiple of the references' sum's."""
        assert self.independent is not None
        reference, model = np.flatnonzero(self.independent), ClosedForm("petersen")
        inside = [group[self.independent[group]] for group in groups]
        asked = [own if len(own) else reference for own in inside] + [reference]
        distinct = {group.tobytes(): group for group in asked}
        place = {key: index for index, key in enumerate(distinct)}
        found = model.calibrated_limits(counts, model.fit(counts), list(distinct.values()), z)
        bounds = np.array(found)[..., [place[group.tobytes()] for group in asked]]
        scale = sum_over(self.shares * ~self.independent, groups) / self.shares[reference].sum()
        # The two parts of a mixed group are taken to err together, which is safe.
        has_own = np.array([len(own) > 0 for own in inside])
        lower, upper = np.where(has_own, bounds[..., :-1], 0) + np.where(
            scale > 0, bounds[..., -1:] * scale, 0
        )
        return lower, upper

    def _fieller_limits(self, counts: Array, groups: list[Array], z: float) -> Limits:
        """Return model 1's limits, from the totals T that an approximate test accepts.

        At T the strata's odds ratios are (share x T - observed) / (x10 x01/x11), and must be equal.
        """
        observed = counts.sum(-1)
        least = (observed / self.shares).max(-1, keepdims=True)
        totals = least * (1 + _EXCESSES)
        unseen = totals[..., None] * self.shares - observed[:, None] + 0.5
        smoothed = counts + 0.5
        log_odds = np.log(unseen) + (np.log(smoothed) @ [1, -1, -1])[:, None]
        variance = (1 / unseen + (1 / smoothed).sum(-1)[:, None]).sum(-1)
        accepted = np.diff(log_odds)[..., 0] ** 2 <= z * z * variance
        # One step outwards on the grid; with no total accepted, nothing is known.
        first, last = accepted.argmax(-1), len(_EXCESSES) - accepted[:, ::-1].argmax(-1)
        padded = np.pad(totals, ((0, 0), (0, 1)), constant_values=np.inf)
        rows, share = np.arange(len(counts)), sum_over(self.shares, groups)
        return padded[rows, np.maximum(first - 1, 0), None] * share, padded[
            rows, last, None
        ] * share

    @ignore_float_errors
    def calibrated_limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        limits = self._fieller_limits if self.independent is None else self._scaled_limits
        return limits(counts, groups, z)

    def _terms(self, counts: Array) -> Array:
        x11, x10, x01 = cells(counts)
        if self.independent is not None:
            size = np.where(x11 + x10 + x01 == 0, 0, petersen(x11, x10, x01))
            return np.where(self.independent, size, 0)[..., None]
        contrast = np.array([1, -1]) / self.shares
        return np.stack([(x11 + x10 + x01) * contrast, x10 * x01 / x11 * contrast], axis=-1)

    def _solve(self, sums: Array) -> Array:
        """Return the total (model 2) or the odds ratio (model 1)."""
        if self.independent is not None:
            return sums / self.shares[self.independent].sum()
        return -sums[..., :1] / sums[..., 1:]

    def _formula(self, counts: Array, common: Array) -> Array:
        x11, x10, x01 = cells(counts)
        if self.independent is not None:
            own = self._terms(counts)
            return np.where(self.independent[:, None], own, common * self.shares[:, None])
        return (x11 + x10 + x01)[..., None] + common * (x10 * x01 / x11)[..., None]

    @ignore_float_errors
    def unfloored(self, counts: Array) -> Array:
        """Return the formula's own value: inf where it has none."""
        terms = self._terms(counts)
        sums = terms.sum(-2, keepdims=True)
        size = self._formula(counts, self._solve(sums))[..., 0]
        if self.independent is None:
            # Q = r, up to rounding.
            size[~(np.abs(sums[:, 0, 1]) > EQUAL * np.abs(terms[:, 0, 1]))] = np.inf
        return np.where(np.isfinite(size), size, np.inf)

    def sizes(self, counts: Array) -> Array:
        return np.maximum(self.unfloored(counts), counts.sum(-1) * self.floored)

    def without_sign_constraint(self) -> "WolterRatio":
        return replace(self, floored=False)

    def covariance(self, counts: Array, size: Array) -> Covariance:
        param_index = index_by_parameter(counts.shape[1], 1)
        return coupled_delta_method(
            self._formula, self._terms, self._solve, counts, size, param_index
        )

    @ignore_float_errors
    def limits(self, counts: Array, fit: Fit, groups: list[Array], z: float) -> Limits:
        # Needed only where the formula has failed, so the ratio cannot be relied on.
        lower, upper = super().limits(counts, fit, groups, z)
        reference = np.zeros(2, dtype=bool) if self.independent is None else self.independent
        free = sum_over(1 * ~reference, groups) > 0
        observed = sum_over(counts.sum(-1), groups)
        return np.where(free, observed, lower), np.where(free, np.inf, upper)


class Wolter(FormulaModel, kind="Wolter", alias="wolter"):
    """Wolter's (1990) estimators for two dependent lists, given the ratio of the strata's sizes.

    An estimate below the number observed is raised to it, with a warning. Variances are
    the delta method's for multinomial counts, and take the ratio as exact.

    Parameters
    ----------
    table : Table or array_like
        Two lists and two or more strata; or rows of (x11, x10, x01).
    ratio : dict
        The strata's known relative sizes, such as ``{"Male": 1.147, "Female": 1}``.
    independent : label or list of labels, optional
        His model 2: the lists are independent in these strata, whose Petersen
        estimates set the scale for the rest.
    dependence : {"common"}, optional
        His model 1: two strata have the same odds ratio.
    within : str or list of str, optional
        Factors whose groups are fitted separately, and summed. As in `BBM`, `ratio` and
        `independent` may name the levels of a factor.

    Examples
    --------
    >>> import capturerecap as cr
    >>> table = cr.tabulate("~ stratum", cr.datasets.meadow_voles())
    >>> model = cr.Wolter(table, ratio={"Male": 1.147, "Female": 1}, independent="Female")
    >>> model.fit().params.round(2).to_dict()
    {'N[Female]': 73.2, 'N[Male]': 83.96}
    """

    _assumes_independence = False
    _curve = MtbCurve()
    _why_no_design = ""
    _why_infinite = "nobody in an independent stratum was in both lists"

    def __init__(
        self,
        table: Any,
        *,
        ratio: Mapping[Any, float] | None = None,
        independent: Any = None,
        dependence: str | None = None,
        within: Any = None,
    ) -> None:
        table = self._checked(table)
        self._assumed = assumed = StrataAssumptions.read(
            table, "Wolter", independent, dependence, ratio, within
        )
        largest = max(map(len, assumed.groups.values()))
        if assumed.reference is None and largest != 2:
            raise DataError(
                f"Wolter's common odds ratio is solved from exactly two strata, and the data have "
                f"{largest}. Use independent=, within=, or BBM with ratio=."
            )
        self.ratio, self.independent = assumed.ratio, assumed.independent
        self.dependence, self.within = dependence, tuple(assumed.within)
        super().__init__(table, {}, assumed.options() | {"dependence": dependence})

    def _procedure(self, method: str, maxiter: int) -> Estimator:
        return self._assumed.estimator(
            lambda reference, shares: WolterRatio(np.asarray(shares), reference), self._param_index
        )

    def _adds_biases(self, settings: Settings) -> bool:
        return len(self.independent or ()) > 1

    def _infinite_finding(self, infinite: Array) -> Note:
        if self.independent is not None:
            return super()._infinite_finding(infinite)
        return (
            "Wolter's common odds ratio has no solution: the strata's x10 x01/x11 are in the known "
            "ratio (Q = r) or undefined, so the size is unbounded. Use independent=.",
            AssumptionWarning,
        )

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        floored = np.zeros(len(self.table.strata), dtype=bool)
        for (reference, shares), members in self._assumed.kinds:
            size = WolterRatio(np.asarray(shares), reference).unfloored(self.table.counts[members])
            floored[members] = size < self._known_members[members] * (1 - EQUAL)
        if floored.any():
            yield (
                f"Wolter's formula gives fewer than were observed in {self._labels(floored)}, and "
                "was raised to that number. The ratio or the assumption does not fit these data.",
                AssumptionWarning,
            )
        yield from super()._findings(fit, settings)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        if self.independent is None:
            model, assumed = 1, "both strata have the same odds ratio between the lists"
        else:
            model, assumed = 2, f"the lists are independent {self._assumed.independent_in_words()}"
        return (
            f"Wolter's model {model}",
            f"Assumes that {assumed}, and that {self._assumed.ratio_in_words()}."
            + self._assumed.within_in_words(),
        )
