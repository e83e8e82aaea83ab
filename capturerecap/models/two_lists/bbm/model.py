"""The options, the names and the assumption of BBM."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from capturerecap.base.assumption import Assumption
from capturerecap.base.checks import (
    no_finite_estimate,
)
from capturerecap.base.fit_arguments import (
    OptimizerName,
)
from capturerecap.base.likelihood_model import LikelihoodModel
from capturerecap.base.method import Method, Settings
from capturerecap.base.parameters import PROBABILITY, SIZE, ParameterTable, Range, for_each_stratum
from capturerecap.base.table_model import TableModel, multinomial, under_stirling
from capturerecap.checks import check_choice
from capturerecap.data.groups import Ratio, Reference
from capturerecap.data.table import TableLike
from capturerecap.fitting.corrected import Corrected
from capturerecap.fitting.estimator import Estimator
from capturerecap.intervals.likelihood import for_corrected_fit
from capturerecap.models.two_lists.assumptions import DIRECTIONS, StrataAssumptions
from capturerecap.models.two_lists.bbm import likelihood
from capturerecap.models.two_lists.bbm.checks import CHECKS, which_test_of_alpha
from capturerecap.models.two_lists.bbm.intervals import (
    LIKELIHOOD_INTERVALS,
    MOMENT_INTERVALS,
    POOLED,
)
from capturerecap.models.two_lists.bbm.maximum_likelihood import BBMLikelihood
from capturerecap.models.two_lists.bbm.moments import BBMMoments
from capturerecap.models.two_lists.bbm.results import BBMResults
from capturerecap.models.two_lists.bbm.structure import Structure, parameter_index
from capturerecap.models.two_lists.likelihood import (
    alpha_link,
    linked_derivatives,
)
from capturerecap.notes import Note
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.factorial import LogFactorial
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.tolerances import MAXITER

BBMMethod = Literal["mle", "mme", "corrected"] | OptimizerName


def _for_each_group(model: "BBM", make: Callable[[Structure], Estimator]) -> Estimator:
    """Return the estimator of the whole table, given that of one group of ``within=``."""

    def for_one_group(reference: Array | None, shares: Array | None) -> Estimator:
        return make(Structure(reference, model.direction, shares, model.log_factorial))

    return model.strata_assumptions.estimator(for_one_group, model.param_index)


def _maximum_likelihood(model: "BBM", settings: Settings | None = None) -> Estimator:
    maxiter = MAXITER if settings is None else settings.maxiter
    return _for_each_group(model, lambda structure: BBMLikelihood(structure, maxiter))


def _moments(model: "BBM", settings: Settings) -> Estimator:
    if model.ratio is not None:
        raise ValueError(
            "The moment estimates cannot use a known ratio. Use method='mle', or Wolter."
        )
    return _for_each_group(model, BBMMoments)


def _corrected(model: "BBM", settings: Settings) -> Estimator:
    if model.ratio is not None or model.independent is None:
        raise ValueError(
            "method='corrected' is for Model I (independent=) with no ratio=. Use "
            "method='mle', whose calibrated intervals allow for its bias."
        )

    def corrected(structure: Structure) -> Corrected:
        either = Structure(structure.independent, "either")
        return Corrected(BBMLikelihood(either), BBMMoments(either))

    return _for_each_group(model, corrected)


def _unconstrained(model: "BBM") -> Estimator | None:
    """Return Model I with no bound at all: not even N's floor at the number observed."""
    if model.independent is None or model.ratio is not None:
        return None
    return _for_each_group(model, lambda own: BBMMoments(Structure(own.independent, "either")))


class BBM(
    TableModel[BBMResults, BBMMethod],
    LikelihoodModel[BBMResults, BBMMethod],
    kind="BBM",
    alias="bbm",
):
    """The bivariate Bernoulli model (BBM-DRS) for two dependent lists.

    A share alpha of the population is in list 2 exactly when it is in list 1; the
    rest enter the lists independently, with probabilities p1 and p2. All strata share p1,
    and one more assumption identifies N: give `independent` or `dependence`.

    Parameters
    ----------
    table : Table or array_like
        Two lists and two or more strata; or rows of (x11, x10, x01).
    independent : label, list or dict, optional
        Model I: the strata in which alpha = 0, by label or by level, as in ``"Female"`` or
        ``{"sex": "Female"}``. Each other stratum has its own alpha.
    dependence : {"common"}, optional
        Model II: one alpha for all strata. N is identified only if their p2 differ.
    direction : {"positive", "negative", "either"}
        The sign of alpha. When negative, a share -alpha is in list 2 exactly when it
        is not in list 1.
    ratio : dict, optional
        The strata's known relative sizes, such as ``{"Male": 1.147, "Female": 1}``. With
        `within` they may differ by group: ``{"18-29": {"Male": 0.97, "Female": 1}, ...}``.
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed.
    within : str or list of str, optional
        Factors whose groups are fitted separately, each with its own p1, and summed.

    Notes
    -----
    ``fit`` takes ``method="mle"`` (the default), ``"mme"`` (the method of moments) or, for
    Model I, ``"corrected"``: nearly unbiased sizes, with alpha free of sign.
    The parameters are ``N[s]``, ``p1``, ``p2[s]``, and ``alpha[s]`` or ``alpha``.

    References
    ----------
    Chatterjee and Bhuyan, *On the estimation of population size from a post-stratified
    two sample capture-recapture data under dependence*.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> model = crf.bbm("~ stratum", cr.datasets.child_deaths(), independent="Female")
    >>> model.fit().population[["estimate", "lower", "upper"]].round(1)
             estimate  lower  upper
    stratum
    Female      275.7  225.6  391.1
    Male        268.4  217.8  390.2
    Total       544.1  446.2  776.6
    """

    methods = {
        "mle": Method(
            "maximum likelihood",
            _maximum_likelihood,
            LIKELIHOOD_INTERVALS,
            scales_with_weights=under_stirling,
            likelihood=multinomial,
            unconstrained=_unconstrained,
            summary_notes=which_test_of_alpha,
        ),
        "mme": Method(
            "method of moments",
            _moments,
            MOMENT_INTERVALS,
            scales_with_weights=under_stirling,
            profiled=_maximum_likelihood,
            unconstrained=_unconstrained,
            summary_notes=which_test_of_alpha,
        ),
        "corrected": Method(
            "maximum likelihood, corrected for bias",
            _corrected,
            for_corrected_fit(POOLED),
            profiled=_maximum_likelihood,
            unconstrained=_unconstrained,
            summary_notes=which_test_of_alpha,
            parameters=lambda model: model.parameters_for("either"),
        ),
    }
    checks = CHECKS
    two_lists_only = True
    results_class = BBMResults

    def __init__(
        self,
        table: TableLike,
        *,
        independent: Reference = None,
        dependence: Literal["common"] | None = None,
        direction: Literal["positive", "negative", "either"] = "positive",
        ratio: Ratio | None = None,
        log_factorial: LogFactorial = "stirling",
        within: str | Sequence[str] | None = None,
    ) -> None:
        table = self.checked_table(table)
        assumed = StrataAssumptions.read(table, "BBM", independent, dependence, ratio, within)
        check_choice("direction", direction, DIRECTIONS)
        self.strata_assumptions, self.dependence = assumed, dependence
        self.direction, self.log_factorial = direction, log_factorial
        self.ratio, self.within = assumed.ratio, tuple(assumed.within)
        self.independent = None if assumed.independent is None else tuple(assumed.independent)
        self.structure = Structure(assumed.reference, direction, assumed.shares, log_factorial)
        super().__init__(table)

    def given_options(self) -> dict[str, Any]:
        own = ("dependence", "direction", "log_factorial")
        return self.strata_assumptions.options() | {name: getattr(self, name) for name in own}

    def parameters_for(self, direction: str) -> ParameterTable:
        """Return N[s], p1, p2[s] and the alphas, with these of the given sign."""
        assumed, strata = self.strata_assumptions, self.table.stratification
        groups = [f"[{label}]" if self.within else "" for label in assumed.groups]
        alphas = groups
        if assumed.reference is not None:
            free = np.array(strata.labels, dtype=object)[~assumed.reference]
            alphas = [f"[{label}]" for label in free]
        low, high = -1 if direction != "positive" else 0, 1 if direction != "negative" else 0
        return ParameterTable.of(
            [
                *for_each_stratum(strata, {"N": SIZE}),
                *((f"p1{label}", PROBABILITY) for label in groups),
                *for_each_stratum(strata, {"p2": PROBABILITY}),
                *((f"alpha{label}", Range(low, high, testable=True)) for label in alphas),
            ]
        )

    def layout(self) -> tuple[ParameterTable, Array, int]:
        assumed, strata = self.strata_assumptions, len(self.table.strata)
        parameters = self.parameters_for(self.direction)
        free = len(parameters.names)
        if self.ratio is not None:
            # A group's total gives all its sizes.
            free -= strata - len(assumed.groups)
        return parameters, parameter_index(strata, assumed.reference, assumed.group), free

    @ignore_float_errors
    def loglike(self, params: ArrayLike) -> float:
        """Return the log likelihood; see `LikelihoodModel.loglike`."""
        vector, ranges = self.as_params(params), self.parameter_table
        if ((vector < ranges.low) | (vector > ranges.high))[len(self.table.strata) :].any():
            return -np.inf
        N, p1, p2, alpha = self.by_stratum(vector).T
        return float(likelihood.loglike(self.table.counts, N, p1, p2, alpha, self.log_factorial))

    def exact_derivatives(self, params: Array) -> tuple[Array, Array]:
        link, theta = partial(alpha_link, direction=self.direction), self.by_stratum(params)
        return linked_derivatives(self.table.counts, theta, link, self.log_factorial)

    def expected_counts(self, params: Array) -> Array:
        return likelihood.expected_counts(*self.by_stratum(params).T)

    def parameter_space(self) -> ParameterSpace:
        """With a known ratio, a group's total takes the place of its sizes (Remark 4)."""
        space, shares, group = (
            super().parameter_space(),
            self.structure.shares,
            self.strata_assumptions.group,
        )
        if shares is None:
            return space
        strata, groups = len(shares), len(self.strata_assumptions.groups)
        least = np.zeros(groups)
        np.maximum.at(least, group, space.low[:strata] / shares)
        return ParameterSpace(
            np.append(least, space.low[strata:]),
            space.high[strata - groups :],
            expand=lambda free: np.append(free[group] * shares, free[groups:]),
            reduce=lambda params: np.append(np.bincount(group, params[:strata]), params[strata:]),
        )

    def default_start(self) -> Array:
        """Start near independence, with the lists covering their share of those seen."""
        start, counts, group = (
            super().default_start(),
            self.table.counts,
            self.strata_assumptions.group,
        )
        size, p1, p2, _ = self.param_index.T
        n1, total = (np.bincount(group, x)[group] for x in (counts[:, :2].sum(1), start[size]))
        start[p1] = (n1 + 1) / (total + 2)
        start[p2] = (counts[:, ::2].sum(1) + 1) / (start[size] + 2)
        start[p2.max() + 1 :] = -0.1 if self.direction == "negative" else 0.1
        return start

    def explain_infinite(self, labels: str) -> Note:
        if self.independent is None:
            reason = (
                "Model II needs strata that differ in p2, with the share of list 1 found again "
                "rising with x01/n1, and here it does not"
            )
        else:
            reason = "nobody in the independent strata was in both lists, so p1 may be 0"
        return no_finite_estimate(labels, reason)

    def dependence_is_given(self, settings: Settings) -> bool:
        return self.ratio is not None

    def describe(self, settings: Settings) -> tuple[str, str]:
        direction = "either" if settings.method == "corrected" else self.direction
        dependence = DIRECTIONS[direction]
        dependent = "dependent" if direction == "either" else f"{direction}ly dependent"
        parts = ["list 1 covers every stratum equally"]
        if self.independent is None:
            assumed = (
                f"in every stratum {dependence}, with one alpha for all. N is identified only by "
                "differences in p2 between strata"
            )
            parts.append(f"the lists are {dependent} to the same degree in every stratum")
        else:
            where = self.strata_assumptions.independent_in_words()
            assumed = f"the lists are independent {where}. Elsewhere {dependence}"
            parts.append(f"the lists are independent {where} and may be {dependent} elsewhere")
        text = f"Assumes that list 1 covers every stratum equally (p1), and that {assumed}."
        if self.ratio is not None:
            text += f" Also assumes that {self.strata_assumptions.ratio_in_words()}."
        text += self.strata_assumptions.within_in_words()
        text += " Unequal coverage by list 1 would be mistaken for dependence."
        parts += self.strata_assumptions.further_parts()
        return f"BBM-DRS, Model {'II' if self.independent is None else 'I'}", Assumption(
            text, *parts
        )
