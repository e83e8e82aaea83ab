"""Capture probabilities that depend on covariates."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from capturerecap.checks import check_choice
from capturerecap.data.columns import Request, as_frame
from capturerecap.data.design import Design
from capturerecap.data.formula import Formula
from capturerecap.data.individuals import Individuals, table_as_frame
from capturerecap.data.table import DENSE_LISTS, as_table
from capturerecap.estimation import huggins
from capturerecap.estimation.arrays import Array, quiet
from capturerecap.estimation.covariance import Covariance
from capturerecap.estimation.procedure import BOUND, FREE, UNDETERMINED, Fit
from capturerecap.exceptions import DataError, IdentifiabilityWarning
from capturerecap.messages import listing
from capturerecap.models.base import Finding, FullLikelihood, PopulationModel, Settings
from capturerecap.results.regression import HugginsResults
from capturerecap.storage import State


def _parameter_maps(
    columns: list[str], lists: Sequence[str], slopes: str, time: bool
) -> tuple[list[str], Array]:
    """Name the coefficients, and say how each enters each list's log odds."""
    names, maps = [], []
    each, unit = np.eye(len(lists)), np.eye(len(columns))
    for column, picks in zip(columns, unit, strict=True):
        if time if column == "Intercept" else slopes == "list":
            names += [f"{column}[{name}]" for name in lists]
            maps += [np.outer(one, picks) for one in each]
        else:
            names.append(column)
            maps.append(np.outer(each.sum(0), picks))
    return names, np.stack(maps, axis=-1)


class Huggins(PopulationModel, FullLikelihood, kind="Huggins"):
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

    def __init__(
        self, table: Any, *, slopes: str = "common", behavior: bool = False, time: bool = True
    ) -> None:
        table = as_table(table)
        formula, frame = table_as_frame(table)
        individuals, design = Individuals.read(Request(Formula.parse(formula, {}), "count"), frame)
        individuals.lists, individuals.dropped, individuals.unlisted = (
            table.lists,
            table.dropped,
            table.unlisted,
        )
        self._build(individuals, design, {"slopes": slopes, "behavior": behavior, "time": time})

    @classmethod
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
        eval_env: Any = 0,
        slopes: str = "common",
        behavior: bool = False,
        time: bool = True,
    ) -> "Huggins":
        """Make the model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            The lists on the left and a regression on the right: ``"a + b ~ age + sex"``.
        data : DataFrame
        subset, freq_weights, missing, id, source, lists, eval_env
            As in `capturerecap.tabulate`. With ``missing="stratum"``, a missing category
            becomes a level, and a missing number is refused.
        slopes, behavior, time
            As in the class.

        Returns
        -------
        Huggins
        """
        request = Request(
            Formula.parse(formula, eval_env), freq_weights, subset, missing, id, source, lists
        )
        model = cls.__new__(cls)
        options = {"slopes": slopes, "behavior": behavior, "time": time}
        model._build(*Individuals.read(request, as_frame(data)), options)
        return model

    def _build(self, individuals: Individuals, design: Design, options: dict[str, Any]) -> None:
        check_choice("slopes", options["slopes"], ["common", "list"])
        for flag in ("behavior", "time"):
            check_choice(flag, options[flag], [True, False])
        if options["time"] and options["slopes"] == "common" and "Intercept" not in design.names:
            raise ValueError(
                "time=True gives each list its own intercept, and the formula removes the "
                "intercept. Keep it, or pass time=False or slopes='list'."
            )
        dependent = huggins.first_dependent(individuals.covariates)
        if dependent is not None:
            raise DataError(
                f"The column {design.names[dependent]!r} is constant or a combination of the "
                "others, so its effect cannot be estimated. Drop it from the formula."
            )
        weights = individuals.weights
        facts = {
            "lists": individuals.lists,
            "totals": (individuals.caught @ weights).tolist(),
            "nobs": float(weights.sum()),
        }
        self._assemble(individuals, design, options, facts)

    def _assemble(
        self, individuals: Individuals | None, design: Design, options: dict[str, Any], facts: State
    ) -> None:
        self._individuals, self._design, self._options, self._facts = (
            individuals,
            design,
            options,
            facts,
        )
        self.slopes, self.behavior, self.time = (
            options[key] for key in ("slopes", "behavior", "time")
        )
        self.formula = design.formula.text
        lists = facts["lists"]
        names, self._maps = _parameter_maps(design.names, lists, self.slopes, self.time)
        caught = np.zeros((1, len(lists))) if individuals is None else individuals.caught.T
        self._set_up(caught, lists, names + ["behavior"] * self.behavior, facts["nobs"])
        self._data_points = round(self.nobs * len(lists))
        if individuals is None:
            self._remove_data()

    def _remove_data(self) -> None:
        self._individuals = None
        super()._remove_data()

    def _individuals_held(self) -> Individuals:
        if self._individuals is None:
            raise ValueError(
                "This needs the individuals, which remove_data() discarded. Fit the model again."
            )
        return self._individuals

    def _sample(self) -> huggins.Sample:
        held = self._individuals_held()
        return huggins.Sample(held.covariates, held.caught, held.weights, self._maps, self.behavior)

    @quiet
    def loglike(self, params: Any) -> float:
        """Return the conditional log likelihood at the given coefficients."""
        return self._sample().evaluate(self._vector(params))[0]

    @quiet
    def score(self, params: Any) -> Array:
        """Return the gradient of `loglike`."""
        return self._sample().evaluate(self._vector(params))[1]

    @quiet
    def hessian(self, params: Any) -> Array:
        """Return the second derivatives of `loglike`."""
        return -self._sample().evaluate(self._vector(params))[2]

    def _likelihood_kind(self, settings: Settings) -> str | None:
        return "conditional"

    def _same_data(self, other: Any) -> bool:
        return all(self._facts[key] == other._facts[key] for key in ("totals", "nobs"))

    def _describe(self, settings: Settings) -> tuple[str, str]:
        given = "the covariates" + " and on whether an earlier list saw them" * self.behavior
        return "Huggins' conditional likelihood", (
            f"Assumes that an individual's log odds of each list depend only on {given} "
            f"(~ {self.formula.partition('~')[2].strip()}), and that the regression holds for the "
            "unseen too. Differences between individuals that it omits usually make N too low."
        )

    def _findings(self, fit: Fit, settings: Settings, missed_odds: Array) -> Iterator[Finding]:
        held, loose = self._individuals_held(), fit.status[0] != FREE
        if loose.any():
            names = np.array(self.exog_names)[loose]
            terms = listing([name for name in names if not name.startswith("Intercept")] or names)
            unbounded = held.weights @ np.isinf(missed_odds)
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
            yield from _dominance(held.weights, missed_odds)
        yield from self._parameter_findings(fit, settings, loose)
        yield from self._left_out(held.dropped, held.unlisted)

    def fit(
        self,
        method: str | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        disp: bool = False,
    ) -> HugginsResults:
        """Maximise the conditional likelihood.

        Parameters
        ----------
        method : {"mle"}
        start_params, maxiter, disp
            As in `TableModel.fit`.

        Returns
        -------
        HugginsResults

        Warns
        -----
        IdentifiabilityWarning
            On separation, naming the term, and when a few tiny probabilities dominate N.
        """
        settings, sample = self._common_settings(method, start_params, maxiter), self._sample()
        estimate = huggins.maximise(sample, settings["maxiter"])
        inclusion, everyone = (
            huggins.inclusion(sample, estimate),
            np.zeros(len(sample.weights), dtype=int),
        )
        total = np.array(huggins.horvitz_thompson(sample, estimate, inclusion, everyone))
        extra = {"theta": estimate.theta, "drift": estimate.drift, "loose": estimate.loose}
        extra |= {"total": total, "converged": np.array(estimate.converged)}
        if total[0, 0] + total[1, 0] <= total[0, 0] and len(self.lists) <= DENSE_LISTS:
            extra["histories"] = self._individuals_held().histories(everyone)
        drift, root = estimate.drift, estimate.root
        fit = Fit(
            np.where(drift == 0, estimate.theta, drift)[None],
            np.where(drift == 0, FREE, np.where(np.isnan(drift), UNDETERMINED, BOUND))[None],
            Covariance.of_root(root),
            np.zeros((1, 0, 0)),
            np.array([estimate.loglike]),
            np.array([self.nparams]),
            extra,
        )
        findings = list(self._findings(fit, settings, inclusion.missed_odds))
        results = HugginsResults(self, settings, fit, [text for text, _ in findings])
        self._announce(results, findings, disp)
        return results

    def _state(self) -> State:
        individuals = None if self._individuals is None else self._individuals.state()
        return {
            "individuals": individuals,
            "design": self._design.state(),
            "options": self._options,
            "facts": self._facts,
        }

    @classmethod
    def _from_state(cls, state: State) -> "Huggins":
        model = cls.__new__(cls)
        individuals = state["individuals"] and Individuals.from_state(state["individuals"])
        model._assemble(
            individuals, Design.from_state(state["design"]), state["options"], state["facts"]
        )
        return model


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
