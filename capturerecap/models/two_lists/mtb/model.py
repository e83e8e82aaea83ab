"""The options, the names and the assumption of Mtb."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from capturerecap.base.model import Settings
from capturerecap.base.summary.summary import Block
from capturerecap.base.summary.text import level_text, size_text
from capturerecap.base.table_model import POSITIVE, PROBABILITY
from capturerecap.base.table_results import TableResults
from capturerecap.base.views import Note
from capturerecap.checks import check_number
from capturerecap.exceptions import DataError, IdentifiabilityWarning
from capturerecap.fitting.corrected import Corrected
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.fitting.optimizers import OPTIMIZERS
from capturerecap.intervals.interval import IntervalRequest, size_intervals
from capturerecap.models.two_lists.adjusted_mtb import MtbCurve
from capturerecap.models.two_lists.adjustment import Adjustment, adjustment_settings
from capturerecap.models.two_lists.known_dependence import KnownPhi, at_dependence
from capturerecap.models.two_lists.likelihood import Linked, mtb_link
from capturerecap.models.two_lists.model import TwoListLikelihood
from capturerecap.models.two_lists.mtb import likelihood
from capturerecap.models.two_lists.mtb.adjusted import AdjustedMtb
from capturerecap.models.two_lists.mtb.bayes import BayesMtb
from capturerecap.models.two_lists.mtb.results import BayesResults
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.models.two_lists.sensitivity import bounds_frame
from capturerecap.numerics.arrays import Array, ignore_float_errors, sum_over
from capturerecap.numerics.space import ParameterSpace

_MEANING = "the chance of list 2 is phi times as great for those in list 1 as for the rest (p)"


def _read_range(phi_range: Any) -> tuple[float, float]:
    if np.shape(phi_range) != (2,):
        raise ValueError(
            "method='bayes' needs phi_range=(low, high), the range of the uniform prior on phi. "
            "The data say almost nothing about phi, so this range decides the answer."
        )
    low = check_number("The low end of phi_range", phi_range[0], 0, closed=True)
    return low, check_number("The high end of phi_range", phi_range[1], low)


class Mtb(TwoListLikelihood, kind="Mtb", alias="mtb"):
    """Two lists, where being in the first multiplies the chance of the second by phi.

    Three counts cannot identify four parameters. Either give the dependence, or let
    `fit` settle it by a convention (the adjusted profile likelihood) or a prior.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).
    phi : float, optional
        The known ratio of the chances of list 2 for those in and not in list 1.
    odds_ratio : float, optional
        The known odds ratio between the lists.
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed. The adjusted profile likelihood is always exact.

    Notes
    -----
    The parameters are ``N[s]``, ``p1[s]``, ``p[s]`` and ``phi[s]``.

    References
    ----------
    Chatterjee and Mukherjee, *On the Population Size Estimation from Dual-record
    System: Profile-Likelihood Approaches*.

    Examples
    --------
    >>> import capturerecap as cr
    >>> cr.Mtb(cr.Table(192, 132, 24)).fit().params[["N", "phi"]].round(3).tolist()
    [378.173, 1.338]
    """

    _fit_keywords = ("k", "delta", "phi_range")
    _curve = MtbCurve()

    def __init__(
        self,
        table: Any,
        *,
        phi: float | None = None,
        odds_ratio: float | None = None,
        log_factorial: str = "stirling",
    ) -> None:
        if phi is not None and odds_ratio is not None:
            raise ValueError("Give phi or odds_ratio, not both: either one fixes the dependence.")
        self.phi = None if phi is None else check_number("phi", phi, 0)
        self.odds_ratio = None if odds_ratio is None else check_number("odds_ratio", odds_ratio, 0)
        given = {"phi": self.phi, "odds_ratio": self.odds_ratio}
        self._known = next(((name, value) for name, value in given.items() if value), None)
        self._methods = ("mle", "corrected") if self._known else ("adpl", "bayes")
        table, options = self._checked(table), {"log_factorial": log_factorial, **given}
        parameters = {"p1": PROBABILITY, "p": PROBABILITY, "phi": POSITIVE}
        super().__init__(table, parameters, options, free=table.counts.size)

    def _link(self, theta: Array) -> Linked:
        return mtb_link(theta)

    @ignore_float_errors
    def loglike(self, params: Any) -> float:
        """Return the log likelihood; see `TableLikelihood.loglike`."""
        N, p1, p, phi = self._by_stratum(params).T
        return float(likelihood.loglike(self.table.counts, N, p1, p, phi, self.log_factorial))

    def _space(self) -> ParameterSpace:
        """Leave phi out if it follows from p; otherwise put c = phi p in its place."""
        space, strata = super()._space(), len(self.table.strata)
        p, phi, high = slice(2 * strata, 3 * strata), slice(3 * strata, None), space.high.copy()
        if not self._known:
            high[phi] = 1
            return ParameterSpace(
                space.low,
                high,
                expand=lambda free: np.append(free[: p.stop], free[phi] / free[p]),
                reduce=lambda params: np.append(params[: p.stop], params[phi] * params[p]),
            )
        known, odds = self.phi, self.odds_ratio or 1.0
        high[p] = min(1, 1 / (known or 1))

        def with_phi(free: Array) -> Array:
            return np.append(
                free, known + 0 * free[p] if known else odds / (1 + (odds - 1) * free[p])
            )

        given = tuple(range(p.stop, self.nparams)) if known else ()
        return ParameterSpace(
            space.low[: p.stop], high[: p.stop], with_phi, lambda x: x[: p.stop], given
        )

    def _procedure(
        self,
        method: str,
        maxiter: int,
        k: float | None = None,
        delta: float | None = None,
        phi_range: tuple[float, float] | None = None,
    ) -> Estimator:
        if self._known and method == "corrected":
            return Corrected(at_dependence(*self._known))
        if self._known:
            return at_dependence(*self._known, form=self.log_factorial, maxiter=maxiter)
        if phi_range:
            return BayesMtb(*phi_range, self.log_factorial)
        return AdjustedMtb(Adjustment(k, delta), self.log_factorial)

    def _profiled(self, settings: Settings) -> Estimator | None:
        return None if settings["method"] in ("adpl", "bayes") else super()._profiled(settings)

    def _fast_solver(self) -> Estimator | None:
        return super()._fast_solver() if self._known else None

    def _class_of_results(self, settings: Settings) -> type[TableResults]:
        return (
            BayesResults if settings["method"] == "bayes" else super()._class_of_results(settings)
        )

    def _infinite_finding(self, infinite: Array) -> Note:
        if self._known or self._has_own_loglike:
            return super()._infinite_finding(infinite)
        return (
            f"There is no finite estimate for {self._labels(infinite)}: the adjusted profile "
            "likelihood has a maximum only if delta < 1, and the default k is 0 when all of list 1 "
            "is in list 2. Give a positive k, or phi.",
            IdentifiabilityWarning,
        )

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        if settings["method"] == "adpl":
            yield (
                "This estimate is a convention, not evidence about phi, and its interval shows "
                "sampling noise only. Any N above the number observed fits the data as well.",
                None,
            )
        if settings["method"] == "bayes":
            impossible = np.isnan(fit.size[0])
            if impossible.any():
                raise DataError(
                    f"phi_range={settings['phi_range']} contradicts {self._labels(impossible)}: "
                    "phi cannot be below the share of list 1 that list 2 found. Raise its high "
                    "end."
                )
            yield (
                "The data say almost nothing about phi, so the interval reflects the prior range "
                "and does not shrink to a point as the lists grow. The other parameters are those "
                "implied by the posterior mean of N.",
                None,
            )
        yield from super()._findings(fit, settings)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        if self.odds_ratio:
            text = (
                f"Assumes an odds ratio of {self.odds_ratio:g} between the lists, which they "
                "cannot test."
            )
        elif self.phi:
            text = f"Assumes that {_MEANING}, with phi = {self.phi:g}. Two lists cannot test this."
        elif settings["method"] == "mle":
            text = f"Assumes that {_MEANING}. The data do not identify phi: only loglike can."
        elif settings["method"] == "bayes":
            low, high = settings["phi_range"]
            text = (
                f"Assumes that {_MEANING}. Priors: phi uniform from {low:g} to {high:g}, p1 and p "
                "uniform, 1/N on N."
            )
        else:
            k = "4 (1 - x11/n1)" if settings["k"] is None else f"{settings['k']:g}"
            delta = (
                f"1 - k/N, k = {k}" if settings["delta"] is None else f"{settings['delta']:.12g}"
            )
            text = (
                f"Assumes that {_MEANING}. The data do not identify phi or N: the adjustment "
                f"(delta = {delta}) picks one N, and phi is the value which that N implies."
            )
        return "Model Mtb", text

    def _extra_blocks(self, settings: Settings, alpha: float, by: Any) -> list[Block]:
        if settings["method"] != "adpl" or not self.table.is_plain:
            return super()._extra_blocks(settings, alpha, by)
        groups, counts = self.table.stratification.rows(by), self.table.counts[None]
        members = list(groups.values())
        own = self._procedure_for(settings)
        request = IntervalRequest(own, counts, own.fit(counts), members, alpha)
        wide = bounds_frame(self.table, groups, {"phi": (0.5, 2)}, 1 - alpha)

        def spans(lower: Any, upper: Any) -> list[str]:
            return [f"{size_text(a)} to {size_text(b)}" for a, b in zip(lower, upper, strict=True)]

        lower, upper, _ = size_intervals("log", request)
        intervals = {
            "by the convention": spans(lower[0], upper[0]),
            "for phi from 0.5 to 2": spans(wide["lower"], wide["upper"]),
        }
        known = {
            f"phi = {phi}": map(size_text, sum_over(KnownPhi(phi=phi).sizes(counts)[0], members))
            for phi in (0.5, 1, 2)
        }
        return [
            Block.of(f"{level_text(alpha)} intervals: report both", list(groups), intervals),
            Block.of("Population size if phi were known", list(groups), known),
        ]

    def _settings(
        self,
        method: str | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        k: float | None = None,
        delta: float | None = None,
        phi_range: Any = None,
        **others: Any,
    ) -> Settings:
        if method in ("mle", *OPTIMIZERS) and not self._known and not self._has_own_loglike:
            raise ValueError(
                "With phi free, N is not identified: every N fits equally well, so Mtb has no "
                "maximum likelihood estimate for an optimiser to find. Give phi= or odds_ratio= "
                "to the model, or use method='adpl' or 'bayes'."
            )
        settings = super()._settings(method, start_params, maxiter, **others)
        if settings["method"] == "bayes":
            settings["phi_range"] = _read_range(phi_range)
        elif phi_range is not None:
            raise ValueError("phi_range belongs to method='bayes'.")
        return settings | adjustment_settings(settings["method"], k, delta, for_mtb=True)

    def fit(
        self,
        *args: Any,
        k: float | None = None,
        delta: float | None = None,
        phi_range: tuple[float, float] | None = None,
        **kwargs: Any,
    ) -> TwoListResults:
        """Estimate the population size.

        Parameters
        ----------
        method : {"adpl", "bayes", "mle", "corrected"}, optional
            The adjusted profile likelihood (the default), or the posterior mean. With
            a known dependence, maximum likelihood (the default) or its
            nearly unbiased correction.
        start_params, maxiter, disp, **kwargs
            As in `PopulationModel.fit`, which also lists the general optimisers.
        k, delta : float, optional
            For ``"adpl"``: the adjustment delta, or k in delta = 1 - k/N. The default
            is k = 4 (1 - x11/n1).
        phi_range : (float, float)
            For ``"bayes"``: the range of the uniform prior on phi.

        Returns
        -------
        TableResults or BayesResults
        """
        return super().fit(*args, k=k, delta=delta, phi_range=phi_range, **kwargs)
