"""The options, the names and the assumption of the models for one register."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from capturerecap.base.model import Parameters, Settings
from capturerecap.base.views import Note
from capturerecap.checks import check_choice
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.individuals import RegressionData
from capturerecap.data.survey import refuse_weights
from capturerecap.exceptions import AssumptionWarning, DataError, IdentifiabilityWarning
from capturerecap.memory import explaining_memory
from capturerecap.messages import counted, listing
from capturerecap.models.regression.fit import RegressionFit, coefficients_as_fit
from capturerecap.models.regression.horvitz_thompson import horvitz_thompson
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.models.regression.model import IndividualModel
from capturerecap.models.regression.results import (
    Coefficient,
    dominance,
    refuse_dependent_columns,
)
from capturerecap.models.regression.zero_truncated.likelihood import FAMILIES, ROBUST, Register
from capturerecap.models.regression.zero_truncated.maximum import (
    inclusion_in,
    maximize_register,
    rough_start,
)
from capturerecap.models.regression.zero_truncated.results import RegisterView, ZeroTruncatedResults
from capturerecap.numerics.arrays import Array
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.status import FREE

_NAMES = {
    "poisson": "Poisson",
    "geometric": "geometric",
    "negbin": "negative binomial",
    "chao": "Chao",
    "zelterman": "Zelterman",
}
_INFLATIONS = {
    None: "",
    "before": " A share omega of the population is certain to be seen exactly once.",
    "after": " A share omega of those seen avoid being seen again.",
}
# Above this error of the unseen, as a share of them, the log interval stops covering.
_SKEWED = 0.5
_MOST_COMPARED, _LEAST_EXPECTED, _MISFIT_LEVEL = 6, 5, 0.01


class ZeroTruncated(IndividualModel, kind="ZeroTruncated", alias="zero_truncated"):
    """Count regressions for one register, from how often each person appears in it.

    Make it with ``crf.zero_truncated``, which is `from_formula`. N is the sum, over those seen, of
    one over their chance of being seen.

    Parameters
    ----------
    data
        What `from_formula` reads.
    family : {"poisson", "geometric", "negbin", "chao", "zelterman"}
        The distribution of the counts. The geometric and negative binomial allow for people who
        differ in ways that the covariates miss. Chao's and Zelterman's regressions fit only those
        seen once or twice, and Chao's gives a lower bound.
    inflation : {None, "before", "after"}
        Extra people seen exactly once, added before or after truncation. The two fit about
        equally well and give very different N, so the choice is an assumption.

    Notes
    -----
    The parameters are the coefficients of log lambda, then any ``log_alpha`` (the negative
    binomial's variance is lambda + alpha lambda²) and ``logit_omega``.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> register = {"times": [1, 2, 3, 4, 5, 6], "n": [1645, 183, 37, 13, 1, 1]}
    >>> results = crf.zero_truncated("times ~ 1", register, freq_weights="n", family="chao").fit()
    >>> results.population[["estimate", "std_err"]].round().values.tolist()
    [[9274.0, 663.0]]
    """

    def __init__(self, data: Any, *, family: str = "poisson", inflation: str | None = None) -> None:
        check_choice("family", family, FAMILIES)
        check_choice("inflation", inflation, _INFLATIONS)
        individuals = getattr(data, "individuals", None)
        if not isinstance(data, RegressionData) or (
            individuals is not None and individuals.times is None
        ):
            raise TypeError(
                "Make this model with crf.zero_truncated('times_seen ~ ...', frame). For lists, "
                "use Chao."
            )
        if inflation and family in ROBUST:
            raise ValueError(
                f"family={family!r} rests on those seen once, so it cannot allow for extra ones. "
                "Drop inflation=."
            )
        self._data, self.family, self.inflation, self._sample = data, family, inflation, None
        none = np.zeros(0)
        names = data.design.names + Register(none, none, none, family, inflation).extras
        if individuals is not None:
            refuse_dependent_columns(data)
            times, weights = individuals.times, individuals.weights
            if individuals.pattern is not None:
                times, weights = (
                    times[np.unique(individuals.pattern, return_index=True)[1]],
                    np.bincount(individuals.pattern, weights),
                )
            self._sample = Register(individuals.covariates, times, weights, family, inflation)
        unbounded = np.full(len(names), np.inf)
        super().__init__(
            np.zeros(1) if individuals is None else individuals.times,
            data.lists,
            Parameters(
                names, -unbounded, unbounded, np.arange(len(names)) < len(data.design.names)
            ),
            data.nobs,
            (len(names), round(data.nobs) - len(names)),
            {"family": family, "inflation": inflation},
        )
        self.formula = data.design.formula
        if individuals is None:
            self._remove_data()

    @classmethod
    @explaining_memory
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        freq_weights: Any = None,
        missing: str = "raise",
        id: Any = None,
        eval_env: Any = 0,
        **options: Any,
    ) -> "ZeroTruncated":
        """Make the model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            How often each was seen on the left, and a regression on the right:
            ``"times_seen ~ age + sex"``.
        data : DataFrame
        id : str, optional
            For a row for each appearance: who appeared. Leave the formula's left side empty.
        subset, freq_weights, missing, eval_env
            As in `capturerecap.tabulate`.
        **options
            The keywords of the class: `family` and `inflation`.

        Returns
        -------
        ZeroTruncated
        """
        refuse_weights(options)
        for name in options.keys() & {"design", "linkage", "source", "lists", "codes"}:
            raise ValueError(f"{name}= does not apply to one register. Drop it.")
        request = DataRequest.parse(
            formula, eval_env, subset, freq_weights=freq_weights, missing=missing
        )
        if len(request.formula.left) != (id is None) or not isinstance(id, str | int | None):
            raise DataError(
                "Put the number of times seen alone on the left of the formula. Or, with a row for "
                "each appearance, leave the left empty and name the column of people in id=."
            )
        request = dataclasses.replace(
            request, formula=dataclasses.replace(request.formula, layout="times"), id=id
        )
        return cls(RegressionData.read(request, data), **options)

    def loglike(self, params: Any) -> float:
        """Return the log likelihood, given being seen."""
        return self._held()[1].evaluate(self._vector(params))[0]

    def _exact_derivatives(self, params: Array, order: int) -> Array:
        _, score, information = self._held()[1].evaluate(params)
        return score if order == 1 else -information

    def _space(self) -> ParameterSpace:
        back = rough_start(self._held()[1])[1]
        return ParameterSpace(
            self._parameters.low,
            self._parameters.high,
            back.__matmul__,
            np.linalg.inv(back).__matmul__,
        )

    def _rough_start(self) -> Array:
        return rough_start(self._held()[1])[0]

    def _maximum(self, sample: Register, maxiter: int) -> RegressionMaximum:
        return maximize_register(sample, maxiter)

    def _likelihood_kind(self, settings: Settings) -> str | None:
        among = ", of those seen once or twice" if self.family in ROBUST else ", of the counts"
        return f"{super()._likelihood_kind(settings)}{among}"

    def _describe(self, settings: Settings) -> tuple[str, str]:
        name, right = _NAMES[self.family], self._data.design.formula.partition("~")[2].strip()
        if self.family in ROBUST:
            return f"{name}'s regression for one register", (
                "Assumes that the unseen are like those seen once or twice with the same "
                f"covariates (~ {right}), and that being seen once does not change the rate."
            )
        return f"Zero-truncated {'one-inflated ' * bool(self.inflation)}{name} regression", (
            f"Assumes that the number of times seen is {name}, given the covariates (~ {right}), "
            "and that this holds for the unseen too, which no data can "
            f"test.{_INFLATIONS[self.inflation]}"
        )

    def results_view(self, settings: Settings) -> RegisterView:
        name = settings.get("optimizer", {"name": "newton"})["name"]
        return RegisterView(
            **self._view_fields(settings),
            data=(self._data.lists, self._data.nobs),
            solver=lambda: "bfgs" if name == "default" else name,
            extra_blocks=lambda alpha, by: [],
            design=self._data.design,
            coefficients=[
                Coefficient(term, i, None) for i, term in enumerate(self._data.design.names)
            ],
            individuals=self._held,
            family=self.family,
            inflation=self.inflation,
        )

    def _misfit_findings(self, fit: RegressionFit) -> Iterator[Note]:
        """Compare the numbers seen once, twice, ... and more often with those expected."""
        register = self._held()[1]
        if self.family in ROBUST:
            return
        counts, expected = register.frequencies(fit.maximum.theta, _MOST_COMPARED)
        # The last count kept takes in all those above it.
        left = self.nobs - np.cumsum(expected)
        kept = int(((expected >= _LEAST_EXPECTED) & (left >= _LEAST_EXPECTED)).cumprod().sum())
        counts, expected = (
            np.append(x[:kept], self.nobs - x[:kept].sum()) for x in (counts, expected)
        )
        df, statistic = (
            kept - 1 - len(register.extras),
            ((counts - expected) ** 2 / expected).sum(),
        )
        if df > 0 and special.chdtrc(df, statistic) < _MISFIT_LEVEL:
            yield (
                f"The data reject this distribution (chi-square {statistic:.1f} on "
                f"{counted(df, 'degree')} of freedom), so N is not to be trusted. See "
                "frequencies(), and try covariates or another family=.",
                AssumptionWarning,
            )

    def _findings(
        self, fit: RegressionFit, settings: Settings, missed_odds: Array
    ) -> Iterator[Note]:
        individuals, null_space = self._held()[0], fit.status[0] != FREE
        names, (_, unseen, variance, infinite) = np.array(self.exog_names), np.ravel(fit.total)
        if infinite:
            why = f"There is no finite estimate of {listing(names[null_space])} "
            why += "(as when none of a group is seen twice)"
            if self.family == "negbin" and np.isposinf(fit.params[0, len(self._data.design.names)]):
                why = (
                    "The negative binomial has no maximum: it fits ever better as alpha and N grow"
                )
            yield (
                f"{why}, so N is infinite, with a lower limit only. Simplify the formula, or use "
                "family='chao'.",
                IdentifiabilityWarning,
            )
        else:
            if null_space.any():
                yield (
                    f"There is no finite estimate of {listing(names[null_space])}, but N is "
                    "finite. A simpler model fits as well.",
                    None,
                )
            yield from self._misfit_findings(fit)
            yield from dominance(individuals.weights, individuals.for_each(missed_odds))
            if np.sqrt(variance) > _SKEWED * unseen:
                yield (
                    "The error is over half the number estimated to be unseen. The interval is "
                    "then only approximate, and its upper limit usually too low.",
                    IdentifiabilityWarning,
                )
        if self.family == "chao":
            yield "Chao's estimate is a lower bound for N, not N itself.", None
        if self.inflation:
            yield (
                "The other form of inflation fits about as well and gives another N. AIC cannot "
                "choose between them.",
                None,
            )
        yield from self._parameter_findings(fit, settings, null_space)
        yield from self._left_out(individuals.dropped, individuals.unlisted)

    def _results(self, settings: Settings) -> tuple[ZeroTruncatedResults, list[Note]]:
        register, (estimate, extra) = self._held()[1], self._estimated(settings)
        included = inclusion_in(register, estimate)
        total = horvitz_thompson(included, estimate.cov_factor, register.weights[None])
        fit = RegressionFit.extending(coefficients_as_fit(estimate, extra), estimate, total)
        findings = list(self._findings(fit, settings, included.missed_odds))
        return ZeroTruncatedResults(self, settings, fit, [text for text, _ in findings]), findings
