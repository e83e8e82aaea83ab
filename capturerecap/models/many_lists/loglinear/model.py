"""The options, the names and the assumption of LogLinear."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from capturerecap.base.assumption import Assumption
from capturerecap.base.checks import rejected_by_data, summed_bias
from capturerecap.base.fit_arguments import OptimizerName
from capturerecap.base.interaction_words import dependence_in_words, terms_in_words
from capturerecap.base.likelihood_model import LikelihoodModel
from capturerecap.base.method import Method, Settings
from capturerecap.base.parameters import (
    COEFFICIENT,
    ONLY_A_BOUND,
    SIZE,
    ParameterTable,
    Range,
    for_each_stratum,
)
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.table_model import TableModel, multinomial, under_stirling
from capturerecap.checks import check_choice
from capturerecap.data.arguments import Interactions
from capturerecap.data.table import Table, TableLike
from capturerecap.exceptions import DataError
from capturerecap.fitting.corrected import Correctable, Corrected
from capturerecap.fitting.fit import index_by_parameter
from capturerecap.messages import joined_with_and
from capturerecap.models.many_lists.loglinear import likelihood
from capturerecap.models.many_lists.loglinear.intervals import CORRECTED_INTERVALS, MLE_INTERVALS
from capturerecap.models.many_lists.loglinear.likelihood import (
    HETEROGENEITY,
    MOST_LISTS,
    Terms,
)
from capturerecap.models.many_lists.loglinear.maximum_likelihood import LogLinearLikelihood
from capturerecap.models.many_lists.loglinear.shared import SharedLikelihood, SharedTerms
from capturerecap.models.many_lists.loglinear.terms import (
    MOST_DESIGN,
    in_names,
    label,
    largest,
    model_name,
    read_interactions,
    shared_terms,
)
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.factorial import LogFactorial
from capturerecap.numerics.tolerances import MAXITER

if TYPE_CHECKING:
    from capturerecap.models.many_lists.loglinear.selection import Selection


LogLinearMethod = Literal["mle", "corrected"] | OptimizerName
Heterogeneity = Literal["chao", "poisson", "darroch", "gamma"]


def _by_frequency(table: Table) -> Table:
    """Gather the histories with k captures under the one whose first k lists have them."""
    lists, captures = len(table.lists), np.arange(len(table.lists), 0, -1)
    histories = [("1" * k).ljust(lists, "0") for k in captures]
    return table.regrouped(table.indicators.sum(1)[:, None] == captures, table.lists, histories)


def _estimator(model: "LogLinear", form: LogFactorial, maxiter: int = MAXITER) -> Correctable:
    if model.shared_terms is not None:
        return SharedLikelihood(model.shared_terms, model, maxiter)
    return LogLinearLikelihood(model.terms, form, maxiter)


def chao_is_a_bound(analysis: StrataAnalysis) -> Iterator[Note]:
    """Say what Chao's terms estimate."""
    if analysis.model.heterogeneity == "chao":
        yield Note(Kind.LOWER_BOUND, "Chao's terms estimate a lower bound for N, not N itself.")


def _coefficients(terms: Terms, lists: Sequence[str]) -> dict[str, Range]:
    """Name the coefficients of the terms among the lists, the intercept aside."""
    heterogeneity: dict[str, Range] = {}
    if terms.heterogeneity == "chao":
        never_negative = Range(0, np.inf, testable=True)
        heterogeneity = {f"eta{k}": never_negative for k in range(3, len(lists) + 1)}
    elif terms.heterogeneity:
        heterogeneity = {"tau": COEFFICIENT}
    main_effects = ["beta"]
    if terms.time:
        taken = ("N", *heterogeneity)
        main_effects = [f"beta({name})" if name in taken else name for name in lists]
    interactions = [":".join(lists[index] for index in term) for term in terms.interactions]
    return dict.fromkeys([*main_effects, *interactions], COEFFICIENT) | heterogeneity


class LogLinear(
    TableModel[TwoListResults, LogLinearMethod],
    LikelihoodModel[TwoListResults, LogLinearMethod],
    kind="LogLinear",
    alias="loglinear",
):
    """A log-linear model for two or more lists, within each stratum or across them.

    Empty cells are handled exactly. Lists that never overlap get an interaction of
    -inf, and linear programming tells whether N is then finite.

    Parameters
    ----------
    table : Table or array_like
        The counts; or rows of (x11, x10, x01).
    interactions : str, optional
        Such as ``"a:b + b:c"`` or ``"(a + b + c)**2"``. A term brings in all that it
        contains. The interaction of all the lists cannot be estimated.
    time : bool
        Whether each list has its own main effect (Mt) or all share one (M0). Above 15 lists they
        must share one, and the model is fitted to the numbers seen once, twice, and so on.
    heterogeneity : {None, "chao", "poisson", "darroch", "gamma"}
        Terms for individuals who differ in how easily they are seen, as in Rcapture.
        Chao's give a lower bound for N. They need three or more lists.
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed. The default is the Poisson fit; ``"exact"`` gives
        Rcapture's profile intervals.
    shared : bool
        Let the strata share every term but their sizes, unless `interactions` crosses it with a
        factor, as in ``"a:b + a:sex + a:b:age"``. A sparse stratum then borrows from the others.

    Notes
    -----
    The parameters are ``N[s]`` and the coefficients, the intercept aside. ``fit`` takes
    ``method="mle"`` (the default) or ``"corrected"``, for nearly unbiased sizes.

    References
    ----------
    Fienberg (1972), *The multiple recapture census for closed populations and incomplete 2^k
    contingency tables*, Biometrika 59.
    Chao, Tsay, Lin, Shau and Chao (2001), *The applications of capture-recapture models to
    epidemiological data*, Statistics in Medicine 20.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> cells = {"seen": ["111", "110", "101", "100", "011", "010", "001"],
    ...          "n": [12, 40, 18, 134, 20, 95, 110]}
    >>> model = crf.loglinear("seen ~ 1", cells, freq_weights="n", lists=["a", "b", "c"],
    ...                       interactions="a:b")
    >>> round(float(model.fit().params["N"]))
    1021
    """

    methods = {
        "mle": Method(
            "maximum likelihood",
            lambda model, settings: _estimator(model, model.log_factorial, settings.maxiter),
            MLE_INTERVALS,
            scales_with_weights=under_stirling,
            likelihood=multinomial,
        ),
        "corrected": Method(
            "maximum likelihood, corrected for bias",
            lambda model, settings: Corrected(_estimator(model, "stirling", settings.maxiter)),
            CORRECTED_INTERVALS,
            profiled=lambda model: _estimator(model, model.log_factorial),
        ),
    }
    checks = (
        chao_is_a_bound,
        rejected_by_data("Add interactions or heterogeneity=, or compare models with select()."),
        summed_bias(),
    )
    why_infinite = (
        "with these empty cells the likelihood does not fall as N grows (the linear programme of "
        "Chan, Silverman and Vincent). Fit fewer interactions, or merge lists or strata"
    )
    results_class = TwoListResults

    def __init__(
        self,
        table: TableLike,
        *,
        interactions: Interactions = None,
        time: bool = True,
        heterogeneity: Heterogeneity | None = None,
        log_factorial: LogFactorial = "stirling",
        shared: bool = False,
    ) -> None:
        table = self.checked_table(table)
        check_choice("time", time, [True, False])
        check_choice("heterogeneity", heterogeneity, [None, *HETEROGENEITY])
        check_choice("shared", shared, [True, False])
        lists = len(table.lists)
        if lists > MOST_LISTS:
            if time or shared or read_interactions(interactions, table, True):
                raise DataError(
                    f"LogLinear takes at most {MOST_LISTS} lists, and the data have {lists}. "
                    "Above that it needs time=False, and no other terms but heterogeneity. Or "
                    "merge lists, or use Huggins, which has no such limit."
                )
            table = _by_frequency(table)
        if shared and log_factorial != "stirling":
            raise ValueError("shared=True is the Poisson fit. Leave log_factorial at its default.")
        self.time = self.assumes_independence = bool(time)
        self.heterogeneity, self.log_factorial = heterogeneity, log_factorial
        self.shared = self.shares_lists = bool(shared)
        #: Every interaction, those with a factor included.
        self.all_interactions = read_interactions(interactions, table, shared)
        self.interactions = label(self.all_interactions, table)
        among_lists = tuple(term for term in self.all_interactions if term[-1] < lists)
        self.terms = Terms(lists, among_lists, self.time, heterogeneity)
        self._check_identified()
        self.parameters = _coefficients(self.terms, table.lists)
        self.shared_terms: SharedTerms | None = None
        if shared:
            with_factors = [term for term in self.all_interactions if term not in among_lists]
            self.shared_terms, names, _ = shared_terms(self.terms, with_factors, table)
            self._check_shared_identified(self.shared_terms)
            self.parameters = self.parameters | dict.fromkeys(names, COEFFICIENT)
        super().__init__(table)
        # An empty stratum has no data, and is charged no parameters.
        self.data_points = int(table.counts.any(-1) @ table.possible_cells)

    def _check_identified(self) -> None:
        terms = self.terms
        if terms.heterogeneity and terms.lists < 3:
            raise DataError(
                "Heterogeneity cannot be estimated from two lists. Drop heterogeneity=, or use "
                "Huggins."
            )
        if 2**terms.lists * len(terms.interactions) > MOST_DESIGN:
            raise DataError(
                f"{len(terms.interactions):,} interactions of {terms.lists} lists make a model "
                f"matrix over the limit of {MOST_DESIGN:,} entries. Fit fewer."
            )
        if terms.by_frequency:
            return
        model_matrix = terms.model_matrix[:-1] / terms.model_matrix.max(0)
        if (
            np.linalg.matrix_rank(model_matrix.T @ model_matrix, hermitian=True)
            < model_matrix.shape[1]
        ):
            raise DataError(
                f"No data can identify the interactions {self.interactions!r}"
                f"{f' with {terms.heterogeneity} heterogeneity' if terms.heterogeneity else ''}: "
                "the interaction of all the lists is what must be assumed absent, and "
                "heterogeneity is itself a set of interactions. Drop a term; for two dependent "
                "lists use BBM or Mtb."
            )

    def _check_shared_identified(self, terms: SharedTerms) -> None:
        if not terms.has_full_rank:
            raise DataError(
                f"The strata cannot tell the terms {self.interactions!r} apart: one factor's "
                "levels follow from another's, or some of their combinations are absent. Drop a "
                "term."
            )

    def layout(self) -> tuple[ParameterTable, Array, int]:
        if self.shared:
            sizes = for_each_stratum(self.table.stratification, {"N": SIZE})
            parameters = ParameterTable.of([*sizes, *self.parameters.items()])
            index = index_by_parameter(len(sizes), 1)
            free = len(parameters.names)
        else:
            parameters, index, free = super().layout()
        if self.heterogeneity == "chao":
            parameters = parameters.assuming(ONLY_A_BOUND, slice(len(index)))
        return parameters._replace(shows_tests=True), index, free

    def given_options(self) -> dict[str, Any]:
        interactions = in_names(self.all_interactions, self.table)
        return super().given_options() | {"interactions": interactions}

    def on_own_lists(self, table: Table) -> "LogLinear":
        """Keep the terms that those lists can estimate: not the interaction of them all."""
        options, lists = self.given_options(), set(table.lists)
        options["interactions"] = [term for term in options["interactions"] if set(term) < lists]
        if len(lists) < 3:
            options["heterogeneity"] = None
        return type(self)(table, **options)

    def describe(self, settings: Settings) -> tuple[str, str]:
        text = "Assumes that within each stratum the lists are independent"
        exceptions = [f"the interactions {self.interactions}"] if self.all_interactions else []
        if self.heterogeneity:
            exceptions.append(
                f"heterogeneity between individuals of the {self.heterogeneity.capitalize()} form"
            )
        if exceptions:
            text += f", except for {' and '.join(exceptions)}"
        if not self.time:
            text += ", and equally likely to see anyone"
        if self.shared:
            text += ", and that the strata share all but their sizes and the terms named"
        return f"Log-linear model {model_name(self.time, self.heterogeneity)}", Assumption(
            f"{text}. The deviance checks the fit to the observed cells only: no data can test "
            "that the model extends to those in no list.",
            *self._assumption_parts(),
            terms=terms_in_words(list(map(self._names_in, largest(self.all_interactions)))),
        )

    def _names_in(self, term: Sequence[int]) -> list[str]:
        names = self.lists + self.table.stratification.columns
        return [names[position] for position in term]

    def _assumption_parts(self) -> list[str]:
        lists = len(self.lists)
        terms = largest(self.all_interactions)
        among_lists = [self._names_in(term) for term in terms if max(term) < lists]
        where = "within each stratum " * (len(self.table.strata) > 1)
        parts = [where + dependence_in_words(among_lists, lists)]
        if self.heterogeneity:
            parts.append("some people are easier for every list to find than others")
        if not self.time:
            parts.append("the lists are equally likely to see anyone")
        if self.shared:
            factors = sorted({own for term in terms for own in term if own >= lists})
            varying = ""
            if factors:
                varying = f", but for differences by {joined_with_and(self._names_in(factors))}"
            parts.append(f"the lists behave alike in every stratum{varying}")
        return parts

    def _log_probabilities(self, params: Array) -> tuple[Array, Array]:
        """Return the strata's sizes, and the log probability of each history in each."""
        size, coefficients = np.split(params, [len(self.table.strata)])
        if self.shared_terms is None:
            return size, likelihood.log_probabilities_of(self.terms, self.by_stratum(params))[1]
        return size, likelihood.shared_log_probabilities(
            self.shared_terms.model_matrix, coefficients
        )

    @ignore_float_errors
    def loglike(self, params: ArrayLike) -> float:
        """Return the log likelihood; see `LikelihoodModel.loglike`."""
        size, log_probabilities = self._log_probabilities(self.as_params(params))
        return likelihood.loglike(self.table.counts, size, log_probabilities, self.log_factorial)

    def exact_derivatives(self, params: Array) -> tuple[Array, Array]:
        counts = self.table.counts
        if self.shared_terms is not None:
            return likelihood.shared_derivatives(counts, self.shared_terms.model_matrix, params)
        return likelihood.derivatives(
            counts, self.by_stratum(params), self.terms, self.log_factorial
        )

    def expected_counts(self, params: Array) -> Array:
        size, log_probabilities = self._log_probabilities(params)
        return size[:, None] * np.exp(log_probabilities[:, :-1])

    def select(
        self,
        criterion: Literal["aic", "bic"] = "aic",
        *,
        heterogeneity: bool = False,
        interactions: bool = True,
    ) -> "Selection":
        """Compare choices of interactions. Report the ``summary()`` of the result.

        The search is exact over all hierarchical models of up to five lists, and over all models
        of pairs of six. Above that it adds, drops and swaps pairs from several starts. With
        ``shared=True`` each list may also be crossed with each factor; otherwise all strata take
        the same terms. This model's own terms are always kept, and the fits are Poisson whatever
        `log_factorial` is.

        Parameters
        ----------
        criterion : {"aic", "bic"}
            What orders the models and gives their weights.
        heterogeneity : bool
            Also try each form of heterogeneity, and the models without list effects.
        interactions : bool
            False adds no interactions. With `heterogeneity`, that is Rcapture's ``closedp``.

        Returns
        -------
        Selection
            A DataFrame of the models tried, with ``summary``, ``best``, ``average`` and
            ``bootstrap``. Of many models it keeps those with any real weight.
        """
        # Imported here, because a selection is made of these models.
        from capturerecap.models.many_lists.loglinear.selection import select

        return select(self, criterion, heterogeneity, interactions)

    def best_interactions(self, criterion: str = "aic") -> str:
        """Name the interactions that `select` would put first, which is much less work."""
        from capturerecap.models.many_lists.loglinear.selection import select

        return str(select(self, criterion, False, True, best_only=True).index[0])
