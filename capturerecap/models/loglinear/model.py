"""The options, the names and the assumption of LogLinear."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import patsy

from capturerecap.checks import check_choice
from capturerecap.data.expressions import Expression
from capturerecap.data.table import DENSE_LISTS
from capturerecap.exceptions import DataError, warn
from capturerecap.messages import listing, suggestion
from capturerecap.models.base.corrected import Corrected
from capturerecap.models.base.model import Settings
from capturerecap.models.base.procedure import Procedure
from capturerecap.models.base.table_likelihood import TableLikelihood
from capturerecap.models.base.tabular import COEFFICIENT, Range
from capturerecap.models.loglinear import likelihood
from capturerecap.models.loglinear.likelihood import HETEROGENEITY, Term, Terms
from capturerecap.models.loglinear.maximum_likelihood import LogLinearLikelihood
from capturerecap.models.loglinear.results import Selection
from capturerecap.models.mt.adjusted import MtCurve
from capturerecap.models.mtb.adjusted import MtbCurve
from capturerecap.models.two_lists.model import WithTwoListTools
from capturerecap.numerics.arrays import Array, quiet
from capturerecap.numerics.fit import Fit
from capturerecap.results.views import Finding

_MOST_DESIGN = 2 * 10**7


def _read_interactions(interactions: Any, lists: Sequence[str]) -> tuple[Term, ...]:
    """Return the interactions named, with all those that they contain."""
    if not isinstance(interactions, str | None):
        named = [term.split(":") if isinstance(term, str) else term for term in interactions]
    elif not (interactions or "").strip() or interactions == "none":
        named = []
    else:
        try:
            terms = patsy.ModelDesc.from_formula(interactions).rhs_termlist
            named = [[Expression(factor.code).name for factor in term.factors] for term in terms]
        except (patsy.PatsyError, SyntaxError) as error:
            raise DataError(
                f"Cannot read interactions={interactions!r}. Write them as 'a:b + b:c', with "
                'Q("the name") for a list whose name has spaces.'
            ) from error
    found: set[Term] = set()
    for term in named:
        for name in set(term).difference(lists):
            raise DataError(
                f"interactions= names {name!r}, which is not one of the lists "
                f"({listing(lists, 15)}).{suggestion(name, lists)}"
            )
        positions = sorted({lists.index(name) for name in term})
        for order in range(2, len(positions) + 1):
            found.update(itertools.combinations(positions, order))
    return tuple(sorted(found, key=lambda term: (len(term), term)))


class LogLinear(WithTwoListTools, TableLikelihood, kind="LogLinear", name="loglinear"):
    """A log-linear model for 2 to 15 lists, fitted within each stratum.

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
        Whether each list has its own main effect (Mt) or all share one (M0).
    heterogeneity : {None, "chao", "poisson", "darroch", "gamma"}
        Terms for individuals who differ in how easily they are seen, as in Rcapture.
        Chao's give a lower bound for N. They need three or more lists.
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed. The default is the Poisson fit; ``"exact"`` gives
        Rcapture's profile intervals.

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
    ) -> None:
        table = self._checked(table)
        self.lists = lists = table.lists
        if len(lists) > DENSE_LISTS:
            raise DataError(
                f"LogLinear takes at most {DENSE_LISTS} lists, and the data have {len(lists)}. "
                "Merge small or similar lists, or use Huggins, which has no such limit."
            )
        check_choice("time", time, [True, False])
        check_choice("heterogeneity", heterogeneity, [None, *HETEROGENEITY])
        time = bool(time)
        self.time, self.heterogeneity = time, heterogeneity
        self._curve = MtCurve() if time else MtbCurve()
        self._terms = Terms(
            len(lists), _read_interactions(interactions, lists), time, heterogeneity
        )
        self.interactions = self._label(self._terms.interactions)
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
            "interactions": named,
            "time": time,
            "heterogeneity": heterogeneity,
            "log_factorial": log_factorial,
        }
        super().__init__(table, parameters, options)

    def _check_identified(self) -> None:
        terms = self._terms
        if terms.heterogeneity and terms.lists < 3:
            raise DataError(
                "Heterogeneity cannot be estimated from two lists. Drop heterogeneity=, or use "
                "Huggins."
            )
        if 2**terms.lists * len(terms.interactions) > _MOST_DESIGN:
            raise DataError(
                f"{len(terms.interactions):,} interactions of {terms.lists} lists make a design "
                f"over the limit of {_MOST_DESIGN:,} entries. Fit fewer."
            )
        design = terms.design[:-1] / terms.design.max(0)
        if np.linalg.matrix_rank(design.T @ design, hermitian=True) < design.shape[1]:
            raise DataError(
                f"No data can identify the interactions {self.interactions!r}"
                f"{f' with {terms.heterogeneity} heterogeneity' if terms.heterogeneity else ''}: "
                "the interaction of all the lists is what must be assumed absent, and "
                "heterogeneity is itself a set of interactions. Drop a term; for two dependent "
                "lists use BBM or Mtb."
            )

    def _label(self, terms: Iterable[Term]) -> str:
        """Write the largest of `terms`, as `interactions` accepts them."""
        names = [n if n.isidentifier() else f"Q({n!r})" for n in self.lists]
        sets = [set(term) for term in terms]
        largest = [term for term in sets if not any(term < other for other in sets)]
        return " + ".join(":".join(names[i] for i in sorted(term)) for term in largest) or "none"

    def _with(self, terms: Iterable[Term], **options: Any) -> "LogLinear":
        named = [[self.lists[index] for index in term] for term in terms]
        options = self._options | {"interactions": named} | options
        return LogLinear(self.table, **options)

    def _procedure(self, method: str, maxiter: int) -> Procedure:
        if method == "corrected":
            return Corrected(LogLinearLikelihood(self._terms, maxiter=maxiter))
        return LogLinearLikelihood(self._terms, self.log_factorial, maxiter)

    @quiet
    def loglike(self, params: Any) -> float:
        """Return the log likelihood; see `TableLikelihood.loglike`."""
        theta = self._by_stratum(params)
        return likelihood.loglike(self.table.counts, theta, self._terms, self.log_factorial)

    def _expected(self, params: Array) -> Array:
        theta = self._by_stratum(params)
        return theta[:, :1] * np.exp(likelihood.log_chances_of(self._terms, theta)[1][:, :-1])

    def _derivatives(self, theta: Array) -> tuple[Array, Array]:
        return likelihood.derivatives(self.table.counts, theta, self._terms, self.log_factorial)

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Finding]:
        if self.heterogeneity == "chao":
            yield "Chao's terms estimate a lower bound for N, not N itself.", None
        yield from super()._findings(fit, settings)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        name = "M" + ("t" * self.time + "h" * bool(self.heterogeneity) or "0")
        text = "Assumes that within each stratum the lists are independent"
        exceptions = [f"the interactions {self.interactions}"] if self._terms.interactions else []
        if self.heterogeneity:
            exceptions.append(
                f"heterogeneity between individuals of the {self.heterogeneity.capitalize()} form"
            )
        text += f", except for {' and '.join(exceptions)}" * bool(exceptions)
        text += ", and equally likely to see anyone" * (not self.time)
        return f"Log-linear model {name}", (
            f"{text}. The deviance checks the fit to the observed cells only: no data can test "
            "that the model extends to those in no list."
        )

    def select(self, criterion: str = "aic") -> Selection:
        """Compare choices of interactions.

        With up to four lists, every hierarchical model is fitted. With more, pairs are
        added or dropped one at a time while the criterion improves. This model's own
        terms are always kept, all strata take the same terms, and the fits are Poisson
        whatever `log_factorial` is.

        Parameters
        ----------
        criterion : {"aic", "bic"}
            What orders the models and gives their weights.

        Returns
        -------
        Selection
            A DataFrame of the models tried, with ``best``, ``average`` and ``bootstrap``.
        """
        check_choice("criterion", criterion, ["aic", "bic"])
        if not self.table._is_plain:
            raise ValueError(
                "select compares likelihoods, which weighted or corrected counts do not have. Fit "
                "the larger model, and test its interactions with wald_test."
            )
        for text, category in self._unused_loglike("select"):
            warn(text, category or UserWarning)
        return Selection._of(self, criterion)
