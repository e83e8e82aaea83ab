"""The options, the names and the assumption of Huggins' model."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.base.model import Parameters, Settings, summed_bias
from capturerecap.base.views import Note
from capturerecap.checks import check_choice
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.individuals import Individuals, RegressionData, check_entries
from capturerecap.data.survey import Design, refuse_weights
from capturerecap.data.table import as_table
from capturerecap.exceptions import DataError, IdentifiabilityWarning
from capturerecap.memory import Limit, explaining_memory
from capturerecap.messages import listing
from capturerecap.models.regression.fit import RegressionFit, coefficients_as_fit
from capturerecap.models.regression.horvitz_thompson import (
    horvitz_thompson,
    inclusion,
    without_bias,
)
from capturerecap.models.regression.huggins.likelihood import Sample
from capturerecap.models.regression.huggins.maximum import maximize, search_space
from capturerecap.models.regression.huggins.results import HugginsResults, HugginsView
from capturerecap.models.regression.huggins.survey import SurveyHugginsResults, replicated
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.models.regression.model import IndividualModel
from capturerecap.models.regression.results import (
    Coefficient,
    dominance,
    refuse_dependent_columns,
)
from capturerecap.numerics.arrays import Array, ignore_float_errors, required
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.status import FREE
from capturerecap.uncertainty.survey import lost_replicates

# A fit holds a square of this many numbers, and the maps from coefficients to log odds.
_MOST_COEFFICIENTS, _MOST_MAPS = Limit(1500, 10_000), Limit(2 * 10**7)
# With this many coefficients beside the intercepts, the biases that they bring can add up.
_ADDS_BIASES = 6


def _coefficients(
    columns: list[str], lists: Sequence[str], slopes: str, time: bool
) -> list[Coefficient]:
    """Name the coefficients, and say to which column and which list each belongs."""
    found = []
    for position, column in enumerate(columns):
        if time if column == "Intercept" else slopes == "list":
            found += [Coefficient(f"{column}[{name}]", position, i) for i, name in enumerate(lists)]
        else:
            found.append(Coefficient(column, position, None))
    if _MOST_COEFFICIENTS.exceeded_by(len(found)) or _MOST_MAPS.exceeded_by(
        len(found) * len(lists) * len(columns)
    ):
        raise DataError(
            f"{len(found):,} coefficients for {len(lists)} lists are over the limit of "
            f"{min(_MOST_COEFFICIENTS.here, _MOST_MAPS.here // (len(lists) * len(columns))):,}. "
            "Use fewer terms, or slopes='common'."
        )
    return found


class Huggins(IndividualModel, kind="Huggins", alias="huggins"):
    """A logistic regression of capture on covariates, for two or more lists.

    The likelihood is conditional on being seen at least once (Huggins 1989; Alho
    1990), so the covariates of the unseen are not needed. Make the model with
    `from_formula`, whose right side is a full patsy regression.

    Parameters
    ----------
    table : Table or array_like
        Counts, whose strata become one categorical covariate.
    slopes : {"common", "list"}
        Whether a covariate has one effect on all lists, or one on each.
    behavior : bool
        Whether being in an earlier list shifts the log odds of the later ones.
    time : bool
        Whether each list has its own intercept.

    Examples
    --------
    >>> import capturerecap as cr
    >>> model = cr.Huggins.from_formula("~ sex + C(year)", cr.datasets.taiwan_drug_users())
    >>> model.fit().get_population(by="year")["estimate"].round().tolist()
    [29128.0, 20981.0, 50108.0]
    """

    def __init__(
        self, table: Any, *, slopes: str = "common", behavior: bool = False, time: bool = True
    ) -> None:
        check_choice("slopes", slopes, ["common", "list"])
        check_choice("behavior", behavior, [True, False])
        check_choice("time", time, [True, False])
        data = (
            table if isinstance(table, RegressionData) else RegressionData.of_table(as_table(table))
        )
        self._data, columns, lists = data, data.design.names, data.lists
        self.slopes, self.behavior, self.time = slopes, bool(behavior), bool(time)
        if time and slopes == "common" and "Intercept" not in columns:
            raise ValueError(
                "time=True gives each list its own intercept, and the formula removes the "
                "intercept. Keep it, or pass time=False or slopes='list'."
            )
        self._coefficients = _coefficients(columns, lists, slopes, time)
        self._maps = np.zeros((len(lists), len(columns), len(self._coefficients)))
        for position, (_, column, only) in enumerate(self._coefficients):
            self._maps[slice(None) if only is None else only, column, position] = 1
        names = [coefficient.name for coefficient in self._coefficients] + [
            "behavior"
        ] * self.behavior
        caught = np.zeros((1, len(lists)))
        self._sample: Sample | None = None
        if data.individuals is not None:
            check_entries(data.individuals.covariates.shape[1], len(names) + 3 * len(lists))
            refuse_dependent_columns(data)
            caught, self._sample = data.individuals.caught.T, self._sample_of(data.individuals)
        unbounded = np.full(len(names), np.inf)
        super().__init__(
            caught,
            lists,
            Parameters(names, -unbounded, unbounded, np.ones(len(names), dtype=bool)),
            data.nobs,
            (len(names), round(data.nobs * len(lists)) - len(names)),
            {"slopes": slopes, "behavior": self.behavior, "time": self.time},
        )
        self.formula = data.design.formula
        if data.individuals is None:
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
        source: Any = None,
        lists: Sequence[Any] | None = None,
        codes: Mapping[Any, Any] | None = None,
        eval_env: Any = 0,
        design: Design | None = None,
        **options: Any,
    ) -> "Huggins":
        """Make the model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            The lists on the left and a regression on the right: ``"a + b ~ age + sex"``.
        data : DataFrame
        subset, freq_weights, missing, id, source, lists, codes, eval_env, design
            As in `capturerecap.tabulate`. With ``missing="stratum"``, a missing category
            becomes a level, and a missing number is refused.
        **options
            The keywords of the class: `slopes`, `behavior` and `time`.

        Returns
        -------
        Huggins
        """
        refuse_weights(options)
        if options.pop("linkage", None) is not None:
            raise ValueError("Huggins takes no linkage, which corrects counts. Use Mt on strata.")
        request = DataRequest.parse(
            formula,
            eval_env,
            freq_weights=freq_weights,
            subset=subset,
            missing=missing,
            id=id,
            source=source,
            lists=lists,
            codes=codes,
            design=design,
        )
        return cls(RegressionData.read(request, data), **options)

    def _sample_of(self, individuals: Individuals) -> Sample:
        caught, weights = individuals.caught, individuals.weights
        if individuals.pattern is not None:
            caught = caught[:, np.unique(individuals.pattern, return_index=True)[1]]
            weights = np.bincount(individuals.pattern, weights)
        return Sample(individuals.covariates, caught, weights, self._maps, self.behavior)

    @ignore_float_errors
    def loglike(self, params: Any) -> float:
        """Return the conditional log likelihood at the given coefficients."""
        return self._held()[1].evaluate(self._vector(params), derivatives=False)[0]

    def _exact_derivatives(self, params: Array, order: int) -> Array:
        _, score, information = self._held()[1].evaluate(params)
        return score if order == 1 else -information

    def _space(self) -> ParameterSpace:
        return search_space(self._held()[1])[0]

    def _rough_start(self) -> Array:
        return search_space(self._held()[1])[1]

    def _describe(self, settings: Settings) -> tuple[str, str]:
        given = "the covariates" + " and on whether an earlier list saw them" * self.behavior
        return "Huggins' conditional likelihood", (
            f"Assumes that an individual's log odds of each list depend only on {given} "
            f"(~ {self._data.design.formula.partition('~')[2].strip()}), and that the regression "
            "holds for the unseen too. Differences between individuals that it omits usually "
            "make N too low."
        )

    def results_view(self, settings: Settings) -> HugginsView:
        name = settings.get("optimizer", {"name": "newton"})["name"]
        return HugginsView(
            **self._view_fields(settings),
            data=(self._data.totals, self._data.nobs),
            solver=lambda: "bfgs" if name == "default" else name,
            extra_blocks=lambda alpha, by: [],
            design=self._data.design,
            coefficients=self._coefficients,
            maps=self._maps,
            behavior=self.behavior,
            list_sizes=np.array(self._data.totals),
            individuals=self._held,
            refit=self._refit if self._has_own_loglike else maximize,
        )

    def _findings(
        self, fit: RegressionFit, settings: Settings, missed_odds: Array
    ) -> Iterator[Note]:
        (individuals, sample), null_space = self._held(), fit.status[0] != FREE
        if null_space.any():
            names = np.array(self.exog_names)[null_space]
            terms = listing([name for name in names if not name.startswith("Intercept")] or names)
            unbounded = sample.weights @ np.isinf(missed_odds)
            if unbounded:
                consequence = (
                    f"nothing keeps the chance of being seen above 0 for {unbounded:.15g} of those "
                    "observed (as when none of a group is in two lists), so N has a lower limit "
                    "only"
                )
            else:
                consequence = "some capture probabilities are 0 or 1, but N is finite"
            yield (
                f"There is no finite estimate of {terms} (separation, or a term the lists cannot "
                f"identify): {consequence}. Drop or coarsen the term.",
                IdentifiabilityWarning,
            )
        if np.isfinite(missed_odds).all():
            weights = individuals.weights / (
                individuals.weights.mean() if individuals.survey else 1
            )
            yield from dominance(weights, individuals.for_each(missed_odds))
        if fit.unbiased_total and np.isfinite(missed_odds).all():
            (_, unseen, variance, _), unbiased = fit.total, fit.unbiased_total.unseen
            yield from summed_bias((unseen - unbiased)[0], np.sqrt(variance[0]), "Use fewer terms")
        yield from self._parameter_findings(fit, settings, null_space)
        yield from self._left_out(individuals.dropped, individuals.unlisted)

    def _maximum(self, sample: Sample, maxiter: int) -> RegressionMaximum:
        return maximize(sample, maxiter)

    def _refit(self, sample: Sample) -> RegressionMaximum:
        """Maximise a subclass's own `loglike` on another sample."""
        other = object.__new__(type(self))
        other.__dict__.update(vars(self), _sample=sample, endog=sample.caught.T)
        drawn = Individuals(sample.caught, sample.weights, sample.covariates, pd.DataFrame(), 0, 0)
        other._data = dataclasses.replace(self._data, individuals=drawn)
        return other._optimised({"name": "default"}, maximize(sample))[0]

    def _results(self, settings: Settings) -> tuple[HugginsResults, list[Note]]:
        individuals, sample = self._held()
        estimate, extra = self._estimated(settings)
        included = inclusion(sample, estimate)
        total = horvitz_thompson(included, estimate.cov_factor, sample.weights[None])
        fit = RegressionFit.extending(coefficients_as_fit(estimate, extra), estimate, total)
        many = self.nparams - len(self.lists) >= _ADDS_BIASES
        if many and not (self._has_own_loglike or individuals.survey) and total.unseen[0] > 0:
            unbiased = without_bias(sample, estimate, included)
            fit.unbiased_total = horvitz_thompson(
                unbiased, estimate.cov_factor, sample.weights[None]
            )
        findings, results = (
            list(self._findings(fit, settings, included.missed_odds)),
            HugginsResults,
        )
        if individuals.survey is not None:
            if "optimizer" in settings:
                raise ValueError("Under a design, fit the standard model by its default method.")
            fit, results = replicated(fit, individuals, sample), SurveyHugginsResults
            if np.isinf(required(fit.survey).std_err).any() and not total.infinite[0]:
                findings.append(lost_replicates(["the total"]))
        return results(self, settings, fit, [text for text, _ in findings]), findings
