"""The options, the names and the assumption of BBM."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from capturerecap.checks import check_choice
from capturerecap.exceptions import AssumptionWarning, DataError, IdentifiabilityWarning
from capturerecap.messages import listing
from capturerecap.models.base.model import Settings
from capturerecap.models.base.procedure import Procedure
from capturerecap.models.base.tabular import CHANCE, SIZE, Range, for_each_stratum, parameters_of
from capturerecap.models.bbm import likelihood
from capturerecap.models.bbm.dependence_test import strata_alike
from capturerecap.models.bbm.maximum_likelihood import PROFILE_STRATA, BBMLikelihood
from capturerecap.models.bbm.moments import BBMMoments
from capturerecap.models.bbm.results import BBMResults, BBMView
from capturerecap.models.bbm.structure import Structure, parameter_count, parameter_index
from capturerecap.models.mtb.adjusted import MtbCurve
from capturerecap.models.two_lists.assumptions import (
    ratio_in_words,
    read_ratio,
    read_reference,
    require_strata,
)
from capturerecap.models.two_lists.likelihood import Linked, alpha_link
from capturerecap.models.two_lists.model import TwoListLikelihood
from capturerecap.numerics.arrays import Array, quiet
from capturerecap.numerics.fit import BOUND, Fit
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.results.views import Finding

_DIRECTIONS = {
    "positive": "a share alpha of individuals repeat in list 2 their status in list 1",
    "negative": "a share -alpha of individuals reverse in list 2 their status in list 1",
    "either": "a share |alpha| of individuals repeat (alpha > 0) or reverse (alpha < 0) in list 2 "
    "their status in list 1",
}


class BBM(TwoListLikelihood, kind="BBM", name="bbm"):
    """The bivariate Bernoulli model (BBM-DRS) for two dependent lists.

    A share alpha of the population is in list 2 exactly when it is in list 1; the
    rest enter the lists independently, with chances p1 and p2. All strata share p1,
    and one more assumption identifies N: give `independent` or `dependence`.

    Parameters
    ----------
    table : Table or array_like
        Two lists and two or more strata; or rows of (x11, x10, x01).
    independent : label or list of labels, optional
        Model I: the strata in which alpha = 0. Each other stratum has its own alpha.
    dependence : {"common"}, optional
        Model II: one alpha for all strata. N is identified only if their p2 differ.
    direction : {"positive", "negative", "either"}
        The sign of alpha. When negative, a share -alpha is in list 2 exactly when it
        is not in list 1.
    ratio : dict, optional
        The strata's known relative sizes, such as ``{"Male": 1.147, "Female": 1}``.
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed.

    Notes
    -----
    ``fit`` takes ``method="mle"`` (the default) or ``"mme"``, the method of moments.
    The parameters are ``N[s]``, ``p1``, ``p2[s]``, and ``alpha[s]`` or ``alpha``.

    References
    ----------
    Chatterjee and Bhuyan, *On the estimation of population size from a post-stratified
    two sample capture-recapture data under dependence*.

    Examples
    --------
    >>> import capturerecap as cr
    >>> model = cr.BBM.from_formula("~ stratum", cr.datasets.child_deaths(), independent="Female")
    >>> model.fit().population[["estimate", "lower", "upper"]].round(1)
             estimate  lower  upper
    stratum
    Female      275.7  225.6  391.1
    Male        268.4  217.8  390.2
    Total       544.1  446.2  776.6
    """

    _methods = ("mle", "mme")
    _results_class = BBMResults
    _curve = MtbCurve()

    def __init__(
        self,
        table: Any,
        *,
        independent: Any = None,
        dependence: str | None = None,
        direction: str = "positive",
        ratio: Mapping[Any, float] | None = None,
        log_factorial: str = "stirling",
    ) -> None:
        table = self._checked(table)
        require_strata(table, "BBM")
        reference = read_reference(table, "BBM", independent, dependence)
        check_choice("direction", direction, _DIRECTIONS)
        self.direction, self.dependence = direction, dependence
        self.ratio = None if ratio is None else read_ratio(table, ratio)
        shares = None if self.ratio is None else np.array(list(self.ratio.values()))
        self.structure = Structure(
            reference, direction, None if shares is None else shares / shares.sum(), log_factorial
        )
        strata = np.array(table.strata, dtype=object)
        self.independent = None if reference is None else tuple(strata[reference])
        alphas = ["alpha"] if reference is None else [f"alpha[{s}]" for s in strata[~reference]]
        signed = Range(-(direction != "positive"), direction != "negative", testable=True)
        parameters = [
            *for_each_stratum(table, {"N": SIZE}),
            ("p1", CHANCE),
            *for_each_stratum(table, {"p2": CHANCE}),
            *((name, signed) for name in alphas),
        ]
        options = {
            "independent": self.independent and list(self.independent),
            "dependence": dependence,
            "direction": direction,
            "ratio": self.ratio,
            "log_factorial": log_factorial,
        }
        super().__init__(
            table,
            parameters_of(parameters),
            options,
            parameter_index(len(strata), reference),
            parameter_count(len(strata), self.structure),
        )

    def _link(self, theta: Array) -> Linked:
        return alpha_link(theta, self.direction)

    @quiet
    def loglike(self, params: Any) -> float:
        """Return the log likelihood; see `TableLikelihood.loglike`."""
        vector, theta = self._vector(params), self._by_stratum(params)
        if ((vector < self._parameters.low) | (vector > self._parameters.high)).any():
            return -np.inf
        if not self._suits_plain_form(theta):
            return super().loglike(vector)
        N, p1, p2, alpha = theta.T
        return likelihood.loglike(self.table.counts, N, p1, p2, alpha, self.log_factorial)

    def _space(self) -> ParameterSpace:
        """With a known ratio, the total takes the place of the sizes (the paper's Remark 4)."""
        space, shares = super()._space(), self.structure.shares
        if shares is None:
            return space
        strata = len(shares)
        return ParameterSpace(
            np.append((space.low[:strata] / shares).max(), space.low[strata:]),
            space.high[strata - 1 :],
            expand=lambda free: np.append(free[0] * shares, free[1:]),
            reduce=lambda params: np.append(params[:strata].sum(), params[strata:]),
        )

    def _rough_start(self) -> Array:
        """Start near independence, with the lists covering their share of those seen."""
        start, counts = super()._rough_start(), self.table.counts
        strata = len(counts)
        start[strata] = (counts[:, :2].sum() + 1) / (start[:strata].sum() + 2)
        start[strata + 1 : 2 * strata + 1] = (counts[:, ::2].sum(1) + 1) / (start[:strata] + 2)
        start[2 * strata + 1 :] = -0.1 if self.direction == "negative" else 0.1
        return start

    def _procedure(self, method: str, maxiter: int) -> Procedure:
        if method == "mle":
            return BBMLikelihood(self.structure, maxiter)
        if self.ratio is not None:
            raise ValueError(
                "The moment estimates cannot use a known ratio. Use method='mle', or Wolter."
            )
        return BBMMoments(self.structure)

    def _profiled(self, settings: Settings) -> Procedure | None:
        moments = settings["method"] == "mme"
        return BBMLikelihood(self.structure) if moments else super()._profiled(settings)

    @property
    def _why_infinite(self) -> str:  # type: ignore[override]
        if self.independent is not None:
            return "nobody in the independent strata was in both lists, so p1 may be 0"
        return (
            "Model II needs strata that differ in p2, with the share of list 1 found again "
            "rising with x01/n1, and here it does not"
        )

    def _moment_findings(self, fit: Fit) -> Iterator[Finding]:
        if np.isnan(fit.size).any():
            raise DataError(
                "The moment equations have no solution on these counts: they give a negative p1. "
                "Use method='mle'."
            )
        raw, params = fit.extra["unclipped"][0], fit.params[0]
        moved = np.flatnonzero(np.abs(np.nan_to_num(raw) - np.nan_to_num(params)) > EQUAL)
        if len(moved) and np.isfinite(fit.size).all():
            changes = "; ".join(
                f"{self.exog_names[i]} from {raw[i]:.4g} to {params[i]:g}" for i in moved[:6]
            )
            yield (
                f"The moment estimates are infeasible, and were clipped: {changes}. N is that of "
                "the unclipped solution. Use method='mle' for a fit within the bounds.",
                AssumptionWarning,
            )

    def _model_one_findings(self, fit: Fit, reference: Array, method: str) -> Iterator[Finding]:
        if not self.table.counts[reference][:, [0, 2]].any():
            yield (
                "Nobody in the independent strata was in list 2, so they say nothing about p1, "
                "and a range of sizes fits equally well. Choose other independent strata.",
                IdentifiabilityWarning,
            )
        alphas = fit.params[0, 2 * len(reference) + 1 :]
        one_sided = self.direction != "either" and self.ratio is None and method == "mle"
        if one_sided and len(alphas) >= 3 and (alphas == 0).any():
            yield (
                f"With {len(alphas):,} strata kept to one side of alpha = 0, those that by chance "
                "fall on it help to set p1. If several are nearly independent, N is too "
                f"{'high' if self.direction == 'positive' else 'low'} and its interval misses. "
                "Compare with direction='either'.",
                AssumptionWarning,
            )

    def _model_two_findings(self, fit: Fit) -> Iterator[Finding]:
        counts = self.table.counts
        # With two strata the profile interval allows for this by itself.
        if len(counts) > 2 and strata_alike(counts):
            yield (
                "The strata differ by no more than chance, so Model II may not identify N at "
                "all, and with more than two strata its interval is then too short. Use Model I, "
                "or sensitivity().",
                IdentifiabilityWarning,
            )
        if fit.status[0, -1] == BOUND and len(counts) > PROFILE_STRATA:
            yield (
                "The default log intervals treat alpha as known, and are too short above. Use "
                "get_population(method='profile').",
                AssumptionWarning,
            )

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Finding]:
        if settings["method"] == "mme":
            yield from self._moment_findings(fit)
        yield from super()._findings(fit, settings)
        if np.isfinite(fit.size).all():
            reference = self.structure.independent
            if reference is None:
                yield from self._model_two_findings(fit)
            else:
                yield from self._model_one_findings(fit, reference, settings["method"])

    def results_view(self, settings: Settings) -> BBMView:
        own: dict[str, Any] = {"structure": self.structure, "unused_loglike": self._unused_loglike}
        return BBMView(**self._view_fields(settings), **own)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        dependence = _DIRECTIONS[self.direction]
        if self.independent is None:
            assumed = (
                f"in every stratum {dependence}, with one alpha for all. N is identified only by "
                "differences in p2 between strata"
            )
        else:
            assumed = (
                f"the lists are independent in {listing(self.independent)}. Elsewhere {dependence}"
            )
        text = f"Assumes that list 1 covers every stratum equally (p1), and that {assumed}."
        if self.ratio is not None:
            text += f" Also assumes that {ratio_in_words(self.ratio)}."
        text += " Unequal coverage by list 1 would be mistaken for dependence."
        return f"BBM-DRS, Model {'II' if self.independent is None else 'I'}", text
