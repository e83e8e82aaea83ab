"""The options, the names and the assumption of LogLinear."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from capturerecap.base.model import Settings
from capturerecap.base.table_likelihood import TableLikelihood
from capturerecap.base.table_model import (
    COEFFICIENT,
    SIZE,
    Range,
    for_each_stratum,
    parameters_of,
)
from capturerecap.base.views import Note
from capturerecap.checks import check_choice
from capturerecap.data.table import Table
from capturerecap.exceptions import DataError, warn
from capturerecap.fitting.corrected import Corrected
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, index_by_parameter
from capturerecap.models.many_lists.loglinear import likelihood
from capturerecap.models.many_lists.loglinear.candidates import CandidateTerms
from capturerecap.models.many_lists.loglinear.existence import is_null
from capturerecap.models.many_lists.loglinear.likelihood import (
    HETEROGENEITY,
    MOST_LISTS,
    Term,
    Terms,
)
from capturerecap.models.many_lists.loglinear.maximum_likelihood import LogLinearLikelihood
from capturerecap.models.many_lists.loglinear.selection import Selection
from capturerecap.models.many_lists.loglinear.shared import SharedLikelihood, SharedTerms
from capturerecap.models.many_lists.loglinear.terms import (
    MOST_DESIGN,
    label,
    read_interactions,
    shared_terms,
)
from capturerecap.models.two_lists.adjusted_mt import MtCurve
from capturerecap.models.two_lists.adjusted_mtb import MtbCurve
from capturerecap.models.two_lists.model import WithTwoListTools
from capturerecap.numerics.arrays import Array, ignore_float_errors


def _by_frequency(table: Table) -> Table:
    """Gather the histories with k captures under the one whose first k lists have them."""
    if not table.is_plain:
        raise ValueError(f"A design or linkage needs at most {MOST_LISTS} lists. Use Huggins.")
    lists, captures = len(table.lists), np.arange(len(table.lists), 0, -1)
    counts = table.counts @ (table.indicators.sum(1)[:, None] == captures)
    histories = [("1" * k).ljust(lists, "0") for k in captures]
    return Table.from_parts(
        counts, table.stratification, table.lists, histories, table.dropped, table.unlisted
    )


class LogLinear(WithTwoListTools, TableLikelihood, kind="LogLinear", alias="loglinear"):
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

    Examples
    --------
    >>> import pandas as pd, capturerecap as cr
    >>> cells = pd.DataFrame({"seen": ["111", "110", "101", "100", "011", "010", "001"],
    ...                       "n": [12, 40, 18, 134, 20, 95, 110]})
    >>> model = cr.LogLinear.from_formula("seen ~ 1", cells, freq_weights="n",
    ...                                   lists=["a", "b", "c"], interactions="a:b")
    >>> round(float(model.fit().params["N"]))
    1021
    """

    _methods = ("mle", "corrected")
    _is_regression = True
    _why_infinite = (
        "with these empty cells the likelihood does not fall as N grows (the linear programme of "
        "Chan, Silverman and Vincent). Fit fewer interactions, or merge lists or strata"
    )

    def __init__(
        self,
        table: Any,
        *,
        interactions: Any = None,
        time: bool = True,
        heterogeneity: str | None = None,
        log_factorial: str = "stirling",
        shared: bool = False,
    ) -> None:
        table = self._checked(table)
        self.lists = lists = table.lists
        if len(lists) > MOST_LISTS and (
            time or shared or read_interactions(interactions, table, True)
        ):
            raise DataError(
                f"LogLinear takes at most {MOST_LISTS} lists, and the data have {len(lists)}. "
                "Above that it needs time=False, and no other terms but heterogeneity. Or merge "
                "lists, or use Huggins, which has no such limit."
            )
        if len(lists) > MOST_LISTS:
            table = _by_frequency(table)
        check_choice("time", time, [True, False])
        check_choice("heterogeneity", heterogeneity, [None, *HETEROGENEITY])
        time = bool(time)
        self.time, self.heterogeneity = time, heterogeneity
        self._curve = MtCurve() if time else MtbCurve()
        check_choice("shared", shared, [True, False])
        self.shared, self._all_terms = bool(shared), read_interactions(interactions, table, shared)
        among = tuple(term for term in self._all_terms if term[-1] < len(lists))
        self._terms = Terms(len(lists), among, time, heterogeneity)
        self.interactions = label(self._all_terms, table)
        self._check_identified()
        named = [[lists[index] for index in term] for term in self._terms.interactions]
        spread = (
            [f"eta{k}" for k in range(3, len(lists) + 1)]
            if heterogeneity == "chao"
            else ["tau"] * bool(heterogeneity)
        )
        mains = (
            [f"beta({name})" if name in ("N", *spread) else name for name in lists]
            if time
            else ["beta"]
        )
        parameters = dict.fromkeys([*mains, *map(":".join, named), *spread], COEFFICIENT)
        if heterogeneity == "chao":
            parameters |= dict.fromkeys(spread, Range(0, np.inf, testable=True))
        options = {
            "interactions": self._in_names(self._all_terms, table),
            "time": time,
            "heterogeneity": heterogeneity,
            "log_factorial": log_factorial,
        }
        self._shared: SharedTerms | None = None
        if not shared:
            super().__init__(table, parameters, options)
            return
        if log_factorial != "stirling":
            raise ValueError("shared=True is the Poisson fit. Leave log_factorial at its default.")
        crossed = [term for term in self._all_terms if term not in among]
        self._shared, names, _ = shared_terms(self._terms, crossed, table)
        every = np.ones((1, len(self._shared.source)), dtype=bool)
        gram = self._shared.moments(np.ones((1, *table.counts.shape)), every)[1]
        if is_null(np.linalg.eigvalsh(gram)).any():
            raise DataError(
                f"The strata cannot tell the terms {self.interactions!r} apart: one factor's "
                "levels follow from another's, or some of their combinations are absent. Drop a "
                "term."
            )
        coefficients = parameters | dict.fromkeys(names, COEFFICIENT)
        super().__init__(
            table,
            parameters_of([*for_each_stratum(table, {"N": SIZE}), *coefficients.items()]),
            options | {"shared": True},
            index_by_parameter(len(table.strata), 1),
        )

    @staticmethod
    def _in_names(terms: Iterable[Term], table: Table) -> list[list[str]]:
        return [[(table.lists + table.factors)[position] for position in term] for term in terms]

    def _check_identified(self) -> None:
        terms = self._terms
        if terms.heterogeneity and terms.lists < 3:
            raise DataError(
                "Heterogeneity cannot be estimated from two lists. Drop heterogeneity=, or use "
                "Huggins."
            )
        if 2**terms.lists * len(terms.interactions) > MOST_DESIGN:
            raise DataError(
                f"{len(terms.interactions):,} interactions of {terms.lists} lists make a design "
                f"over the limit of {MOST_DESIGN:,} entries. Fit fewer."
            )
        if terms.by_frequency:
            return
        design = terms.design[:-1] / terms.design.max(0)
        if np.linalg.matrix_rank(design.T @ design, hermitian=True) < design.shape[1]:
            raise DataError(
                f"No data can identify the interactions {self.interactions!r}"
                f"{f' with {terms.heterogeneity} heterogeneity' if terms.heterogeneity else ''}: "
                "the interaction of all the lists is what must be assumed absent, and "
                "heterogeneity is itself a set of interactions. Drop a term; for two dependent "
                "lists use BBM or Mtb."
            )

    def _with(self, terms: Iterable[Term], **options: Any) -> "LogLinear":
        options = self._options | {"interactions": self._in_names(terms, self.table)} | options
        return LogLinear(self.table, **options)

    def _procedure(self, method: str, maxiter: int) -> Estimator:
        form = "stirling" if method == "corrected" else self.log_factorial
        estimator: Estimator = LogLinearLikelihood(self._terms, form, maxiter)
        if self._shared is not None:
            estimator = SharedLikelihood(self._shared, maxiter)
        return Corrected(estimator) if method == "corrected" else estimator

    @ignore_float_errors
    def loglike(self, params: Any) -> float:
        """Return the log likelihood; see `TableLikelihood.loglike`."""
        size, log_probabilities = self._log_probabilities(self._vector(params))
        return likelihood.loglike(self.table.counts, size, log_probabilities, self.log_factorial)

    def _expected(self, params: Array) -> Array:
        size, log_probabilities = self._log_probabilities(params)
        return size[:, None] * np.exp(log_probabilities[:, :-1])

    def _log_probabilities(self, params: Array) -> tuple[Array, Array]:
        """Return the strata's sizes, and the log probability of each history in each."""
        strata = len(self.table.strata)
        if self._shared is None:
            return params[:strata], likelihood.log_probabilities_of(
                self._terms, self._by_stratum(params)
            )[1]
        return params[:strata], likelihood.shared_log_probabilities(
            self._shared.design, params[strata:]
        )

    def _exact_derivatives(self, params: Array, order: int) -> Array:
        if self._shared is None:
            return super()._exact_derivatives(params, order)
        return likelihood.shared_derivatives(self.table.counts, self._shared.design, params)[
            order - 1
        ]

    def _view_fields(self, settings: Settings) -> dict[str, Any]:
        # An empty stratum has no data, and is charged no parameters.
        return super()._view_fields(settings) | {"data_points": self._occupied_cells}

    @property
    def _occupied_cells(self) -> int:
        return int(self.table.counts.any(-1).sum()) * len(self.table.histories)

    def _derivatives(self, theta: Array) -> tuple[Array, Array]:
        return likelihood.derivatives(self.table.counts, theta, self._terms, self.log_factorial)

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        if self.heterogeneity == "chao":
            yield "Chao's terms estimate a lower bound for N, not N itself.", None
        yield from super()._findings(fit, settings)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        name = "M" + ("t" * self.time + "h" * bool(self.heterogeneity) or "0")
        text = "Assumes that within each stratum the lists are independent"
        exceptions = [f"the interactions {self.interactions}"] if self._all_terms else []
        if self.heterogeneity:
            exceptions.append(
                f"heterogeneity between individuals of the {self.heterogeneity.capitalize()} form"
            )
        text += f", except for {' and '.join(exceptions)}" * bool(exceptions)
        text += ", and equally likely to see anyone" * (not self.time)
        text += ", and that the strata share all but their sizes and the terms named" * self.shared
        return f"Log-linear model {name}", (
            f"{text}. The deviance checks the fit to the observed cells only: no data can test "
            "that the model extends to those in no list."
        )

    def select(
        self, criterion: str = "aic", *, heterogeneity: bool = False, interactions: bool = True
    ) -> Selection:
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
        check_choice("criterion", criterion, ["aic", "bic"])
        if not self.table.is_plain:
            raise ValueError(
                "select compares likelihoods, which weighted or corrected counts do not have. Fit "
                "the larger model, and test its interactions with wald_test."
            )
        for text, category in self._unused_loglike("select"):
            warn(text, category or UserWarning)
        return Selection._of(self, criterion, self._forms(heterogeneity), bool(interactions))

    def _forms(self, heterogeneity: bool) -> list[tuple[bool, str | None]]:
        """Return the choices of time= and heterogeneity= to try."""
        check_choice("heterogeneity", heterogeneity, [True, False])
        if not heterogeneity:
            return [(self.time, self.heterogeneity)]
        times = [True, False] if self.time and not self._all_terms else [self.time]
        forms = [None, *HETEROGENEITY] if len(self.lists) > 2 else [None]
        return [(time, form) for time in times for form in forms]

    def _offer(self, form: tuple[bool, str | None], criterion: str, more: bool) -> CandidateTerms:
        base = Terms(len(self.lists), (), *form)
        # Interactions are added only to the model's own kind of list effects.
        return CandidateTerms(
            self.table,
            base,
            self._all_terms,
            self.shared,
            criterion,
            more and form[0] == self.time and not base.by_frequency,
        )
