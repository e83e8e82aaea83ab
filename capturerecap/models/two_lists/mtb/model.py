"""The options, the names and the assumption of Mtb."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from capturerecap.base.assumption import Assumption
from capturerecap.base.checks import (
    rejected_by_data,
    summed_bias,
)
from capturerecap.base.fit_arguments import (
    FitOptions,
    OptimizerName,
    StartParams,
    takes_either_order,
)
from capturerecap.base.likelihood_model import LikelihoodModel
from capturerecap.base.method import Method, Settings, from_loglike
from capturerecap.base.parameters import POSITIVE, PROBABILITY, ParameterTable, not_from_data
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.table_model import TableModel, multinomial, under_stirling
from capturerecap.checks import check_choice, check_number
from capturerecap.data.table import TableLike
from capturerecap.exceptions import AssumptionWarning, DataError, IdentifiabilityWarning
from capturerecap.fitting.corrected import Corrected
from capturerecap.fitting.estimator import Estimator
from capturerecap.intervals.interval import Interval
from capturerecap.intervals.likelihood import LOG, PROFILE, WALD, for_corrected_fit
from capturerecap.intervals.normal import log_interval, wald_interval
from capturerecap.intervals.request import IntervalRequest
from capturerecap.models.two_lists.adjustment import Adjustment, adjustment_options
from capturerecap.models.two_lists.intervals import (
    CALIBRATED,
    ONE_STRATUM_INTERVALS,
)
from capturerecap.models.two_lists.known_dependence import at_dependence
from capturerecap.models.two_lists.likelihood import (
    linked_derivatives,
    mtb_link,
)
from capturerecap.models.two_lists.mtb import likelihood
from capturerecap.models.two_lists.mtb.adjusted import AdjustedMtb
from capturerecap.models.two_lists.mtb.bayes import BayesMtb
from capturerecap.models.two_lists.mtb.results import BayesResults, beside_the_convention
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, Limits, ignore_float_errors
from capturerecap.numerics.factorial import LogFactorial
from capturerecap.numerics.space import ParameterSpace

if TYPE_CHECKING:
    from typing_extensions import Unpack

MtbMethod = Literal["adpl", "bayes", "mle", "corrected"] | OptimizerName


_MEANING = "the probability of list 2 is phi times as great for those in list 1 as for the rest (p)"
_TIMES_AS_LIKELY = "those on list 1 are {} likely to be on list 2 as the rest are"
_BY_CONVENTION = not_from_data(
    "The adjustment settles N, p1, p and phi by a convention, so a test or an interval of them is "
    "no evidence: two lists cannot reveal their own dependence.",
    "Use bounds() or sensitivity(). To test dependence, use BBM's test_dependence() on strata, or "
    "a third list.",
)
_BY_PRIOR = not_from_data(
    "The prior range settles N, p1, p and phi, so a Wald test or interval of them is no evidence: "
    "two lists cannot reveal their own dependence.",
    "For N use population or quantiles. To test dependence, use BBM's test_dependence() on strata, "
    "or a third list.",
)
_BY_ODDS_RATIO = not_from_data(
    "phi follows from the odds ratio that was given, so it is no evidence of dependence.",
    "Use sensitivity() to see what other odds ratios would give.",
)


def _read_range(model: "Mtb", phi_range: Any = None) -> dict[str, tuple[float, float]]:
    if np.shape(phi_range) != (2,):
        raise ValueError(
            "method='bayes' needs phi_range=(low, high), the range of the uniform prior on phi. "
            "The data say almost nothing about phi, so this range decides the answer."
        )
    low = check_number("The low end of phi_range", phi_range[0], 0, closed=True)
    return {"phi_range": (low, check_number("The high end of phi_range", phi_range[1], low))}


def _adjusted(model: "Mtb", settings: Settings) -> AdjustedMtb:
    return AdjustedMtb(Adjustment(**settings.options), model.log_factorial)


def _bayes(model: "Mtb", settings: Settings) -> BayesMtb:
    low, high = settings.options["phi_range"]
    return BayesMtb(low, high, model.log_factorial)


def _maximum_likelihood(model: "Mtb", settings: Settings) -> Estimator:
    if model.known_dependence is None:
        # Only a subclass's own loglike can identify phi.
        return from_loglike(model, settings)
    return at_dependence(
        *model.known_dependence, form=model.log_factorial, maxiter=settings.maxiter
    )


def _posterior_limits(request: IntervalRequest) -> Limits:
    bayes, levels = request.estimator, np.array([request.alpha / 2, 1 - request.alpha / 2])
    assert isinstance(bayes, BayesMtb)
    bounds = np.array([bayes.quantiles(table, request.groups, levels) for table in request.counts])
    return bounds[..., 0], bounds[..., 1]


_POSTERIOR = Interval("posterior", "equal-tailed posterior intervals", _posterior_limits)


def _phi_is_not_identified(analysis: StrataAnalysis) -> Iterator[Note]:
    if analysis.settings.method == "adpl":
        yield Note(
            Kind.CONVENTION,
            "This estimate is a convention, not evidence about phi, and its interval shows "
            "sampling noise only. Any N above the number observed fits the data as well.",
        )
        if all(value is None for value in analysis.settings.options.values()):
            yield Note(
                Kind.BIAS,
                "On real lists the default adjustment is usually far too low, and even its upper "
                "limit is then below the number of people that other lists name.",
                "Report bounds(phi=(0.5, 4)), or choose k= or delta= yourself.",
                AssumptionWarning,
            )
    if analysis.settings.method == "bayes":
        impossible = np.isnan(analysis.fit.size[0])
        if impossible.any():
            raise DataError(
                f"phi_range={analysis.settings.options['phi_range']} contradicts "
                f"{analysis.labels(impossible)}: phi cannot be below the share of list 1 that "
                "list 2 found. Raise its high end."
            )
        yield Note(
            Kind.CONVENTION,
            "The data say almost nothing about phi, so the interval reflects the prior range and "
            "does not shrink to a point as the lists grow. The other parameters are those implied "
            "by the posterior mean of N.",
        )


def _contradicted_dependence(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report a known phi that would put N below the number observed."""
    if analysis.model.phi is not None:
        yield from rejected_by_data("These counts contradict this phi: use a higher one.")(analysis)


class Mtb(
    TableModel[TwoListResults, MtbMethod],
    LikelihoodModel[TwoListResults, MtbMethod],
    kind="Mtb",
    alias="mtb",
):
    """Two lists, where being in the first multiplies the probability of the second by phi.

    Three counts cannot identify four parameters. Either give the dependence, or let
    `fit` settle it by a convention (the adjusted profile likelihood) or a prior.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).
    phi : float, optional
        The known ratio of the probabilities of list 2 for those in and not in list 1.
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
    >>> cr.Mtb(cr.Table(192, 132, 24), phi=1.5).fit().params[["N", "p1"]].round(3).tolist()
    [384.75, 0.842]

    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.mtb("~ 1", cr.datasets.porto_alegre(), phi=1.5).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[453.0, 322.0, 702.0]]
    """

    parameters = {"p1": PROBABILITY, "p": PROBABILITY, "phi": POSITIVE}
    methods = {
        "adpl": Method(
            "adjusted profile likelihood",
            _adjusted,
            (LOG, WALD, PROFILE),
            keywords=("k", "delta"),
            read_keywords=lambda model, k=None, delta=None: adjustment_options(k, delta, True),
            profiled=lambda model: None,
            parameters=lambda model: model.parameter_table.assuming(_BY_CONVENTION),
            summary_blocks=beside_the_convention,
            errs_like_independence=False,
        ),
        "bayes": Method(
            "posterior mean, by quadrature",
            _bayes,
            (_POSTERIOR, log_interval(_POSTERIOR), wald_interval(_POSTERIOR)),
            bayesian=True,
            keywords=("phi_range",),
            read_keywords=_read_range,
            profiled=lambda model: None,
            parameters=lambda model: model.parameter_table.assuming(_BY_PRIOR),
            results_class=BayesResults,
            errs_like_independence=False,
        ),
        "mle": Method(
            "maximum likelihood",
            _maximum_likelihood,
            ONE_STRATUM_INTERVALS,
            scales_with_weights=under_stirling,
            likelihood=multinomial,
            errs_like_independence=False,
        ),
        "corrected": Method(
            "maximum likelihood, corrected for bias",
            lambda model, settings: Corrected(at_dependence(*model.known_dependence)),
            for_corrected_fit(CALIBRATED),
            errs_like_independence=False,
            profiled=lambda model: _maximum_likelihood(model, Settings("mle")),
        ),
    }
    checks = (_phi_is_not_identified, _contradicted_dependence, summed_bias())
    design_remedy = (
        "Use maximum likelihood with the default log_factorial; for Mtb give phi= or odds_ratio=."
    )
    two_lists_only = True
    results_class = TwoListResults

    def __init__(
        self,
        table: TableLike,
        *,
        phi: float | None = None,
        odds_ratio: float | None = None,
        log_factorial: LogFactorial = "stirling",
    ) -> None:
        if phi is not None and odds_ratio is not None:
            raise ValueError("Give phi or odds_ratio, not both: either one fixes the dependence.")
        self.phi = None if phi is None else check_number("phi", phi, 0)
        self.odds_ratio = None if odds_ratio is None else check_number("odds_ratio", odds_ratio, 0)
        self.log_factorial = log_factorial
        super().__init__(table)

    @property
    def known_dependence(self) -> tuple[str, float] | None:
        """The measure of dependence that was given, and its value."""
        if self.phi is not None:
            return "phi", self.phi
        return None if self.odds_ratio is None else ("odds_ratio", self.odds_ratio)

    @property
    def default_method(self) -> str:
        return "mle" if self.known_dependence else super().default_method

    def dependence_is_given(self, settings: Settings) -> bool:
        return settings.method != "adpl"

    def layout(self) -> tuple[ParameterTable, Array, int]:
        parameters, index, _ = super().layout()
        if self.odds_ratio is not None:
            parameters = parameters.assuming(_BY_ODDS_RATIO, slice(-len(index), None))
        # Three counts estimate three of a stratum's four parameters.
        return parameters, index, self.table.counts.size

    def read_settings(
        self,
        method: str | None = None,
        start_params: ArrayLike | None = None,
        maxiter: int | None = None,
        **keywords: Any,
    ) -> Settings:
        settings = super().read_settings(method, start_params, maxiter, **keywords)
        if self.known_dependence:
            offered = ["mle", "corrected"]
        elif settings.method != "mle":
            offered = ["adpl", "bayes"]
        elif self.overrides_loglike:
            return settings
        else:
            raise ValueError(
                "With phi free, N is not identified: every N fits equally well, so Mtb has no "
                "maximum likelihood estimate for an optimiser to find. Give phi= or odds_ratio= "
                "to the model, or use method='adpl' or 'bayes'."
            )
        check_choice("For this Mtb, method", settings.method, offered)
        return settings

    @ignore_float_errors
    def loglike(self, params: ArrayLike) -> float:
        """Return the log likelihood; see `LikelihoodModel.loglike`."""
        N, p1, p, phi = self.by_stratum(params).T
        return float(likelihood.loglike(self.table.counts, N, p1, p, phi, self.log_factorial))

    def exact_derivatives(self, params: Array) -> tuple[Array, Array]:
        theta = self.by_stratum(params)
        return linked_derivatives(self.table.counts, theta, mtb_link, self.log_factorial)

    def expected_counts(self, params: Array) -> Array:
        N, p1, p, phi = self.by_stratum(params).T
        return N[:, None] * likelihood.cell_probabilities(p1, p, phi)[:, :3]

    def parameter_space(self) -> ParameterSpace:
        """Leave phi out if it follows from p; otherwise put c = phi p in its place."""
        space, strata = super().parameter_space(), len(self.table.strata)
        p, phi, high = slice(2 * strata, 3 * strata), slice(3 * strata, None), space.high.copy()
        if not self.known_dependence:
            high[phi] = 1
            return ParameterSpace(
                space.low,
                high,
                expand=lambda free: np.append(free[: p.stop], free[phi] / free[p]),
                reduce=lambda params: np.append(params[: p.stop], params[phi] * params[p]),
            )

        def with_phi(free: Array) -> Array:
            if self.odds_ratio is None:
                return np.append(free, np.full(strata, self.phi))
            return np.append(free, self.odds_ratio / (1 + (self.odds_ratio - 1) * free[p]))

        known: tuple[int, ...] = ()
        if self.phi is not None:
            high[p], known = min(1, 1 / self.phi), tuple(range(p.stop, self.nparams))
        return ParameterSpace(
            space.low[: p.stop], high[: p.stop], with_phi, lambda params: params[: p.stop], known
        )

    def explain_infinite(self, labels: str) -> Note:
        if self.known_dependence:
            return super().explain_infinite(labels)
        return Note(
            Kind.UNBOUNDED,
            f"There is no finite estimate for {labels}: the adjusted profile likelihood has a "
            "maximum only if delta < 1, and the default k is 0 when all of list 1 is in list 2.",
            "Give a positive k, or phi.",
            IdentifiabilityWarning,
        )

    def describe(self, settings: Settings) -> tuple[str, str]:
        if self.odds_ratio:
            text = (
                f"Assumes an odds ratio of {self.odds_ratio:g} between the lists, which they "
                "cannot test."
            )
            part = f"the odds ratio between the lists is {self.odds_ratio:g}"
        elif self.phi:
            text = f"Assumes that {_MEANING}, with phi = {self.phi:g}. Two lists cannot test this."
            part = _TIMES_AS_LIKELY.format(f"{self.phi:g} times as")
        elif settings.method == "mle":
            text = f"Assumes that {_MEANING}. The data do not identify phi: only loglike can."
            part = _TIMES_AS_LIKELY.format("a fixed number of times as")
        elif settings.method == "bayes":
            low, high = settings.options["phi_range"]
            text = (
                f"Assumes that {_MEANING}. Priors: phi uniform from {low:g} to {high:g}, p1 and p "
                "uniform, 1/N on N."
            )
            part = _TIMES_AS_LIKELY.format(f"from {low:g} to {high:g} times as")
        else:
            k = "4 (1 - x11/n1)" if settings.options["k"] is None else f"{settings.options['k']:g}"
            delta = (
                f"1 - k/N, k = {k}"
                if settings.options["delta"] is None
                else f"{settings.options['delta']:.12g}"
            )
            text = (
                f"Assumes that {_MEANING}. The data do not identify phi or N: the adjustment "
                f"(delta = {delta}) picks one N, and phi is the value which that N implies."
            )
            part = "the lists are as dependent as a convention makes them, which is not evidence"
        return "Model Mtb", Assumption(text, part)

    @overload
    def fit(
        self,
        method: Literal["bayes"],
        start_params: ArrayLike | None = None,
        maxiter: int | None = None,
        disp: bool | int = False,
        *,
        phi_range: Sequence[float],
    ) -> BayesResults: ...

    @overload
    def fit(
        self,
        method: MtbMethod | None = None,
        start_params: ArrayLike | None = None,
        maxiter: int | None = None,
        disp: bool | int = False,
        *,
        k: float | None = None,
        delta: float | None = None,
        phi_range: Sequence[float] | None = None,
        **options: "Unpack[FitOptions]",
    ) -> TwoListResults: ...

    @overload
    def fit(
        self,
        start_params: StartParams,
        /,
        method: MtbMethod | None = None,
        maxiter: int | None = None,
        *,
        disp: bool | int = False,
        **options: "Unpack[FitOptions]",
    ) -> TwoListResults: ...

    @takes_either_order  # type: ignore[misc]  # The decorator accepts the last overload.
    def fit(
        self,
        method: Any = None,
        start_params: Any = None,
        maxiter: int | None = None,
        disp: bool | int = False,
        *,
        k: float | None = None,
        delta: float | None = None,
        phi_range: Sequence[float] | None = None,
        **options: Any,
    ) -> TwoListResults:
        """Estimate the population size.

        Parameters
        ----------
        method : {"adpl", "bayes", "mle", "corrected"}, optional
            The adjusted profile likelihood (the default), or the posterior mean. With
            a known dependence, maximum likelihood (the default) or its
            nearly unbiased correction.
        start_params, maxiter, disp, **options
            As in `PopulationModel.fit`, which also lists the general optimisers.
        k, delta : float, optional
            For ``"adpl"``: the adjustment delta, or k in delta = 1 - k/N. The default
            is k = 4 (1 - x11/n1).
        phi_range : (float, float)
            For ``"bayes"``: the range of the uniform prior on phi.

        Returns
        -------
        TwoListResults or BayesResults

        Warns
        -----
        AssumptionWarning
            For ``"adpl"`` with neither `k` nor `delta`, which on real lists is usually far too low.
        """
        own = {"k": k, "delta": delta, "phi_range": phi_range}
        return self.fit_and_check(
            bool(disp), method=method, start_params=start_params, maxiter=maxiter, **own, **options
        )
