"""The bivariate Bernoulli model for a dual-record system."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from capturerecap.checks import check_choice
from capturerecap.estimation import links
from capturerecap.estimation.arrays import Array
from capturerecap.estimation.bbm import PROFILE_STRATA, BBMLikelihood, parameter_slots
from capturerecap.estimation.bbm_moments import BBMMoments
from capturerecap.estimation.bbm_surface import Structure
from capturerecap.estimation.dependence_test import strata_alike
from capturerecap.estimation.procedure import BOUND, Fit, Procedure
from capturerecap.exceptions import AssumptionWarning, DataError, IdentifiabilityWarning
from capturerecap.messages import listing
from capturerecap.models.base import Finding, Settings
from capturerecap.models.tabular import TableLikelihood, ratio_in_words
from capturerecap.results.two_lists import BBMResults

_DIRECTIONS = {
    "positive": "a share alpha of individuals repeat in list 2 their status in list 1",
    "negative": "a share -alpha of individuals reverse in list 2 their status in list 1",
    "either": "a share |alpha| of individuals repeat (alpha > 0) or reverse (alpha < 0) in list 2 "
    "their status in list 1",
}


class BBM(TableLikelihood, kind="BBM"):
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
        self._read(table)
        self._require_strata()
        reference = self._reference(independent, dependence)
        check_choice("direction", direction, _DIRECTIONS)
        self._read_form(log_factorial)
        self.direction, self.dependence = direction, dependence
        self.ratio = None if ratio is None else self._read_ratio(ratio)
        shares = None if self.ratio is None else np.array(list(self.ratio.values()))
        self._structure = Structure(
            reference, direction, None if shares is None else shares / shares.sum(), log_factorial
        )
        strata = np.array(self.table.strata, dtype=object)
        self.independent = None if reference is None else tuple(strata[reference])
        alphas = ["alpha"] if reference is None else [f"alpha[{s}]" for s in strata[~reference]]
        self._declare(
            [*self._names("N"), "p1", *self._names("p2"), *alphas],
            parameter_slots(len(strata), reference),
            independent=self.independent and list(self.independent),
            dependence=dependence,
            direction=direction,
            ratio=self.ratio,
            log_factorial=log_factorial,
        )

    def _link(self, theta: Array) -> links.Linked:
        return links.bbm(theta, self.direction)

    def _loglike(self, theta: Array) -> float:
        low, high = self._bounds()
        outside = (
            (theta[:, 2] < 0)
            | (theta[:, 2] > 1)
            | (theta[:, 3] < low[-1])
            | (theta[:, 3] > high[-1])
        )
        return -np.inf if outside.any() else super()._loglike(theta)

    def _bounds(self) -> tuple[Any, Any]:
        low, high = np.zeros((self.nparams, 1)), np.ones((self.nparams, 1))
        alphas = slice(2 * len(self.table.strata) + 1, None)
        low[alphas], high[alphas] = -(self.direction != "positive"), self.direction != "negative"
        return low, high

    def _procedure(self, method: str, maxiter: int) -> Procedure:
        if method == "mle":
            return BBMLikelihood(self._structure, maxiter)
        if self.ratio is not None:
            raise ValueError(
                "The moment estimates cannot use a known ratio. Use method='mle', or Wolter."
            )
        return BBMMoments(self._structure)

    def _profiled(self, settings: Settings) -> Any:
        return BBMLikelihood(self._structure)

    def _results_class(self, settings: Settings) -> type[BBMResults]:
        return BBMResults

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
        moved = np.flatnonzero(np.abs(np.nan_to_num(raw) - np.nan_to_num(params)) > 1e-9)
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
            reference = self._structure.independent
            if reference is None:
                yield from self._model_two_findings(fit)
            else:
                yield from self._model_one_findings(fit, reference, settings["method"])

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

    def fit(
        self,
        method: str | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        disp: bool = False,
    ) -> BBMResults:
        """Estimate the sizes by ``"mle"`` or ``"mme"``; see `TableModel.fit`."""
        return self._fit(self._settings(method, start_params, maxiter), disp)
