"""The options, the names and the assumption of Huggins' model."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from capturerecap.checks import check_choice
from capturerecap.data.individuals import Individuals, RegressionData, check_entries
from capturerecap.data.request import Request
from capturerecap.data.survey import Design, refuse_weights
from capturerecap.data.table import DENSE_LISTS, as_table
from capturerecap.exceptions import DataError, IdentifiabilityWarning
from capturerecap.memory import Limit, explaining_memory
from capturerecap.messages import listing
from capturerecap.models.base.likelihood_model import FullLikelihood
from capturerecap.models.base.model import Parameters, Settings, summed_bias
from capturerecap.models.base.optimisers import SHORTFALL, as_extras
from capturerecap.models.huggins.horvitz_thompson import horvitz_thompson, inclusion, without_bias
from capturerecap.models.huggins.likelihood import Sample
from capturerecap.models.huggins.maximum import Estimate, first_dependent, maximise, search_space
from capturerecap.models.huggins.results import Coefficient, HugginsResults, HugginsView
from capturerecap.models.huggins.survey import SurveyHugginsResults, replicated
from capturerecap.numerics.arrays import Array, quiet
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.fit import BOUND, FREE, UNDETERMINED, Fit
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.tolerances import MAXITER
from capturerecap.results.survey import lost_replicates
from capturerecap.results.views import Finding
from capturerecap.storage import State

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


def _refuse_dependent_columns(data: RegressionData) -> None:
    dependent = first_dependent(data.held().covariates)
    if dependent is not None:
        name = data.design.names[dependent]
        remedy = "Drop it from the formula."
        if re.match(r"c[rc]\(", name):
            remedy = (
                "This spline contains the intercept: add constraints='center' to its arguments."
            )
        raise DataError(
            f"The column {name!r} is constant or a combination of the others, so its effect cannot "
            f"be estimated. {remedy}"
        )


class Huggins(FullLikelihood, kind="Huggins", name="huggins"):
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

    _is_regression = True
    _solver_hook = "_maximum"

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
            _refuse_dependent_columns(data)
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
        request = Request.parse(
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

    @property
    def exog(self) -> Array | None:
        """The design: a row for each row of ``endog``, and a column for each of the formula's."""
        held = self._data.individuals
        if held is None:
            return None
        check_entries(len(held.weights), len(held.covariates))
        design = held.for_each(held.covariates).T
        design.flags.writeable = False
        return design

    @exog.setter
    def exog(self, value: None) -> None:
        # statsmodels' constructor sets it to the None that it was given.
        if value is not None:
            raise AttributeError("exog follows from the formula. Make a new model to change it.")

    def _sample_of(self, held: Individuals) -> Sample:
        caught, weights = held.caught, held.weights
        if held.pattern is not None:
            caught = caught[:, np.unique(held.pattern, return_index=True)[1]]
            weights = np.bincount(held.pattern, weights)
        return Sample(held.covariates, caught, weights, self._maps, self.behavior)

    def _remove_data(self) -> None:
        self._data, self._sample = dataclasses.replace(self._data, individuals=None), None
        super()._remove_data()

    def _held(self) -> tuple[Individuals, Sample]:
        held = self._data.held()
        assert self._sample is not None
        return held, self._sample

    @quiet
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

    def _likelihood_kind(self, settings: Settings) -> str | None:
        return f"loglike of {type(self).__name__}" if self._has_own_loglike else "conditional"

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
            held=self._held,
            refit=self._refit if self._has_own_loglike else maximise,
        )

    def _findings(self, fit: Fit, settings: Settings, missed_odds: Array) -> Iterator[Finding]:
        (held, sample), loose = self._held(), fit.status[0] != FREE
        if loose.any():
            names = np.array(self.exog_names)[loose]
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
            weights = held.weights / (held.weights.mean() if held.survey else 1)
            yield from _dominance(weights, held.for_each(missed_odds))
        if "unbiased" in fit.extra:
            (_, unseen, variance, _), unbiased = fit.extra["total"], fit.extra["unbiased"][1]
            yield from summed_bias((unseen - unbiased)[0], np.sqrt(variance[0]), "Use fewer terms")
        yield from self._parameter_findings(fit, settings, loose)
        yield from self._left_out(held.dropped, held.unlisted)

    def _maximum(self, sample: Sample, maxiter: int) -> Estimate:
        return maximise(sample, maxiter)

    def _optimised(self, request: Settings, solved: Estimate) -> tuple[Estimate, dict[str, Any]]:
        """Run a general optimiser on `loglike`, given what the fast solver found."""
        separated = bool(solved.divergence.any())
        objective, found, best = self._search(request, None if separated else solved.theta)
        top = best.loglike if self._has_own_loglike else solved.loglike
        report = found.retvals | {"shortfall": top - found.loglike}
        if separated and not self._has_own_loglike and report["shortfall"] <= SHORTFALL:
            # An optimiser can only approach infinity, which the fast solver has recognised.
            return solved, report
        status, root, flat = objective.errors(found.point)
        theta, divergence = (
            objective.space.params_at(found.point),
            np.where(status == FREE, 0, np.nan),
        )
        return Estimate(
            theta, divergence, root, flat, found.loglike, bool(report["converged"])
        ), report

    def _refit(self, sample: Sample) -> Estimate:
        """Maximise a subclass's own `loglike` on another sample."""
        other = object.__new__(type(self))
        other.__dict__.update(vars(self), _sample=sample, endog=sample.caught.T)
        drawn = Individuals(sample.caught, sample.weights, sample.covariates, pd.DataFrame(), 0, 0)
        other._data = dataclasses.replace(self._data, individuals=drawn)
        return other._optimised({"name": "default"}, maximise(sample))[0]

    def _results(self, settings: Settings) -> tuple[HugginsResults, list[Finding]]:
        held, sample = self._held()
        general = "optimizer" in settings
        estimate = self._maximum(sample, MAXITER if general else settings["maxiter"])
        extra = {"converged": np.array(estimate.converged)}
        if general:
            estimate, report = self._optimised(settings["optimizer"], estimate)
            extra = as_extras(report)
        chances = inclusion(sample, estimate)
        total = horvitz_thompson(chances, estimate.root, sample.weights[None])
        divergence = estimate.divergence
        extra |= {
            "theta": estimate.theta,
            "divergence": divergence,
            "loose": estimate.loose,
            "total": total,
        }
        many = self.nparams - len(self.lists) >= _ADDS_BIASES and not (
            self._has_own_loglike or held.survey
        )
        if many and not total[3, 0] and total[1, 0] > 0:
            unbiased = without_bias(sample, estimate, chances)
            extra["unbiased"] = horvitz_thompson(unbiased, estimate.root, sample.weights[None])
        if total[0, 0] + total[1, 0] <= total[0, 0] and len(self.lists) <= DENSE_LISTS:
            extra["histories"] = held.histories(np.zeros(len(held.weights), dtype=int))
        fit = Fit(
            np.where(divergence == 0, estimate.theta, divergence)[None],
            np.where(divergence == 0, FREE, np.where(np.isnan(divergence), UNDETERMINED, BOUND))[
                None
            ],
            Covariance.of_root(estimate.root),
            np.zeros((1, 0, 0)),
            np.array([estimate.loglike]),
            np.array([self.nparams]),
            extra,
        )
        findings, results = list(self._findings(fit, settings, chances.missed_odds)), HugginsResults
        if held.survey is not None:
            if general:
                raise ValueError("Under a design, fit the standard model by its default method.")
            fit, results = replicated(fit, held, sample), SurveyHugginsResults
            if np.isinf(fit.extra["error"]).any() and not total[3, 0]:
                findings.append(lost_replicates(["the total"]))
        return results(self, settings, fit, [text for text, _ in findings]), findings

    def _state(self) -> State:
        return self._stored_with({"data": self._data.state()}, self._data)

    @classmethod
    def _from_state(cls, state: State) -> "Huggins":
        return cls._restored_from(state, RegressionData.from_state(state["data"]))

    @classmethod
    def _upgraded(cls, state: State, version: int) -> State:
        own = {"data": RegressionData.upgraded(state), "formula": state["design"]["formula"]}
        return super()._upgraded(state | own, version)


def _dominance(weights: Array, missed_odds: Array) -> Iterator[Finding]:
    """Report if a handful of individuals (five, or one in 200) make a quarter of the estimate."""
    seen, size = weights.sum(), weights @ (1 + missed_odds)
    rare = np.flatnonzero(1 + missed_odds > 5 * size / seen)
    rare = rare[np.argsort(-missed_odds[rare])]
    few = rare[np.cumsum(weights[rare]) <= max(5, seen / 200)]
    share = weights[few] @ (1 + missed_odds[few]) / size
    if share > 0.25:
        yield (
            f"A few tiny probabilities dominate N: {weights[few].sum():.15g} of those observed "
            f"make {share:.0%} of it, the rarest with a chance of "
            f"{1 / (1 + missed_odds[few[0]]):.2g} of being seen. The estimate and its error rest "
            "on extrapolation; simplify the formula.",
            IdentifiabilityWarning,
        )
