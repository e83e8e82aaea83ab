"""The options, the names and the assumption of BBM."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from capturerecap.base.model import Settings
from capturerecap.base.table_model import PROBABILITY, SIZE, Range, for_each_stratum, parameters_of
from capturerecap.base.views import Note
from capturerecap.checks import check_choice
from capturerecap.exceptions import AssumptionWarning, DataError, IdentifiabilityWarning
from capturerecap.fitting.corrected import Corrected
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.messages import counted, listing
from capturerecap.models.two_lists.adjusted_mtb import MtbCurve
from capturerecap.models.two_lists.assumptions import StrataAssumptions
from capturerecap.models.two_lists.bbm import likelihood
from capturerecap.models.two_lists.bbm.dependence_test import strata_alike
from capturerecap.models.two_lists.bbm.maximum_likelihood import BBMLikelihood
from capturerecap.models.two_lists.bbm.moments import BBMMoments
from capturerecap.models.two_lists.bbm.results import BBMResults, BBMView, ReplicatedBBMResults
from capturerecap.models.two_lists.bbm.structure import Structure, parameter_index
from capturerecap.models.two_lists.likelihood import Linked, alpha_link
from capturerecap.models.two_lists.model import TwoListLikelihood
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio
from capturerecap.numerics.covariance import pack
from capturerecap.numerics.loss import cell_loss
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.status import BOUND
from capturerecap.numerics.tolerances import EQUAL, MAXITER

_MISFIT_LEVEL = 0.01
_DIRECTIONS = {
    "positive": "a share alpha of individuals repeat in list 2 their status in list 1",
    "negative": "a share -alpha of individuals reverse in list 2 their status in list 1",
    "either": "a share |alpha| of individuals repeat (alpha > 0) or reverse (alpha < 0) in list 2 "
    "their status in list 1",
}


class BBM(TwoListLikelihood, kind="BBM", alias="bbm"):
    """The bivariate Bernoulli model (BBM-DRS) for two dependent lists.

    A share alpha of the population is in list 2 exactly when it is in list 1; the
    rest enter the lists independently, with chances p1 and p2. All strata share p1,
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
    >>> import capturerecap as cr
    >>> model = cr.BBM.from_formula("~ stratum", cr.datasets.child_deaths(), independent="Female")
    >>> model.fit().population[["estimate", "lower", "upper"]].round(1)
             estimate  lower  upper
    stratum
    Female      275.7  225.6  391.1
    Male        268.4  217.8  390.2
    Total       544.1  446.2  776.6
    """

    _methods = ("mle", "mme", "corrected")
    _results_class, _replicated_class = BBMResults, ReplicatedBBMResults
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
        within: Any = None,
    ) -> None:
        table = self._checked(table)
        self._assumed = assumed = StrataAssumptions.read(
            table, "BBM", independent, dependence, ratio, within
        )
        check_choice("direction", direction, _DIRECTIONS)
        self.direction, self.dependence = direction, dependence
        self.ratio, self.within, reference = assumed.ratio, tuple(assumed.within), assumed.reference
        self.structure = Structure(reference, direction, assumed.shares, log_factorial)
        self.independent = None if assumed.independent is None else tuple(assumed.independent)
        groups = [f"[{label}]" if self.within else "" for label in assumed.groups]
        strata = np.array(table.strata, dtype=object)
        alphas = groups if reference is None else [f"[{label}]" for label in strata[~reference]]
        signed = Range(-(direction != "positive"), direction != "negative", testable=True)
        parameters = [
            *for_each_stratum(table, {"N": SIZE}),
            *((f"p1{label}", PROBABILITY) for label in groups),
            *for_each_stratum(table, {"p2": PROBABILITY}),
            *((f"alpha{label}", signed) for label in alphas),
        ]
        options = {"dependence": dependence, "direction": direction, "log_factorial": log_factorial}
        super().__init__(
            table,
            parameters_of(parameters),
            assumed.options() | options,
            parameter_index(len(strata), reference, assumed.group),
            len(parameters) - (len(strata) - len(groups)) * (self.ratio is not None),
        )

    def _link(self, theta: Array) -> Linked:
        return alpha_link(theta, self.direction)

    @ignore_float_errors
    def loglike(self, params: Any) -> float:
        """Return the log likelihood; see `TableLikelihood.loglike`."""
        vector, theta = self._vector(params), self._by_stratum(params)
        if ((vector < self._parameters.low) | (vector > self._parameters.high)).any():
            return -np.inf
        N, p1, p2, alpha = theta.T
        return float(likelihood.loglike(self.table.counts, N, p1, p2, alpha, self.log_factorial))

    def _space(self) -> ParameterSpace:
        """With a known ratio, a group's total takes the place of its sizes (Remark 4)."""
        space, shares, group = super()._space(), self.structure.shares, self._assumed.group
        if shares is None:
            return space
        strata, groups = len(shares), len(self._assumed.groups)
        least = np.zeros(groups)
        np.maximum.at(least, group, space.low[:strata] / shares)
        return ParameterSpace(
            np.append(least, space.low[strata:]),
            space.high[strata - groups :],
            expand=lambda free: np.append(free[group] * shares, free[groups:]),
            reduce=lambda params: np.append(np.bincount(group, params[:strata]), params[strata:]),
        )

    def _rough_start(self) -> Array:
        """Start near independence, with the lists covering their share of those seen."""
        start, counts, group = super()._rough_start(), self.table.counts, self._assumed.group
        size, p1, p2, _ = self._param_index.T
        n1, total = (np.bincount(group, x)[group] for x in (counts[:, :2].sum(1), start[size]))
        start[p1] = (n1 + 1) / (total + 2)
        start[p2] = (counts[:, ::2].sum(1) + 1) / (start[size] + 2)
        start[p2.max() + 1 :] = -0.1 if self.direction == "negative" else 0.1
        return start

    def _procedure(self, method: str, maxiter: int) -> Estimator:
        if method == "mme" and self.ratio is not None:
            raise ValueError(
                "The moment estimates cannot use a known ratio. Use method='mle', or Wolter."
            )
        if method == "corrected" and (self.ratio is not None or self.independent is None):
            raise ValueError(
                "method='corrected' is for Model I (independent=) with no ratio=. Use "
                "method='mle', whose calibrated intervals allow for its bias."
            )

        def for_one_group(reference: Array | None, shares: Array | None) -> Estimator:
            structure = Structure(reference, self.direction, shares, self.log_factorial)
            if method == "corrected":
                either = Structure(reference, "either")
                return Corrected(BBMLikelihood(either), BBMMoments(either))
            return BBMLikelihood(structure, maxiter) if method == "mle" else BBMMoments(structure)

        return self._assumed.estimator(for_one_group, self._param_index)

    def _unbounded(self) -> Estimator | None:
        if self.independent is None or self.ratio is not None:
            return None
        # With alpha free of sign these are the maximum, but for its floor at the number observed.
        return self._assumed.estimator(
            lambda reference, _: BBMMoments(Structure(reference, "either")), self._param_index
        )

    def _profiled(self, settings: Settings) -> Estimator | None:
        moments = settings["method"] == "mme"
        return self._procedure("mle", MAXITER) if moments else super()._profiled(settings)

    @property
    def _why_infinite(self) -> str:  # type: ignore[override]
        if self.independent is not None:
            return "nobody in the independent strata was in both lists, so p1 may be 0"
        return (
            "Model II needs strata that differ in p2, with the share of list 1 found again "
            "rising with x01/n1, and here it does not"
        )

    def _moment_findings(self, fit: Fit) -> Iterator[Note]:
        if np.isnan(fit.size).any():
            raise DataError(
                "The moment equations have no solution on these counts: they give a negative p1. "
                "Use method='mle'."
            )
        by_stratum = np.empty(self._param_index.shape)
        for (reference, _), members in self._assumed.kinds:
            moments = BBMMoments(Structure(reference, self.direction))
            by_stratum[members] = moments.unclipped(self.table.counts[members])
        raw, params = pack(by_stratum[None], self._param_index)[0], fit.params[0]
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

    def _model_one_findings(self, reference: Array) -> Iterator[Note]:
        in_list_two = self.table.counts[:, ::2].sum(1) * reference
        blind = np.bincount(self._assumed.group, in_list_two) == 0
        if blind.any():
            yield (
                f"Nobody in the independent strata{self._of_groups(blind)} was in list 2, so they "
                "say nothing about p1, and a range of sizes fits equally well. Choose other "
                "independent strata.",
                IdentifiabilityWarning,
            )

    def _of_groups(self, marked: Array) -> str:
        labels = np.array(list(self._assumed.groups), dtype=object)
        return f" of {listing(labels[marked])}" * bool(self.within)

    def _adds_biases(self, settings: Settings) -> bool:
        # With one or two bounds on alpha, the gap to the corrected total is mostly noise.
        many = len(self.table.strata) - len(self.independent or ()) >= 3
        return settings["method"] != "corrected" and (many or len(self._assumed.groups) >= 3)

    def _misfit_findings(self, fit: Fit) -> Iterator[Note]:
        counts, expected = self.table.counts, fit.expected[0]
        # A parameter on its bound frees a degree, and an empty stratum has none to give.
        df = self.df_resid + int((fit.status[0] == BOUND).sum())
        with np.errstate(all="ignore"):
            deviance = 2 * cell_loss(counts, expected).sum()
            # Small counts inflate the deviance, and tiny expected counts Pearson's statistic.
            statistic = min(deviance, ratio((counts - expected) ** 2, expected).sum())
        if df > 0 and special.chdtrc(df, statistic) < _MISFIT_LEVEL:
            yield (
                f"The data reject this model (deviance {deviance:.1f} on at most "
                f"{counted(df, 'degree')} of freedom), so its estimate and interval are not "
                "to be trusted. List 1 may cover the strata unequally: try within=, another "
                "direction=, or bounds().",
                AssumptionWarning,
            )

    def _model_two_findings(self) -> Iterator[Note]:
        alike = np.zeros(len(self._assumed.groups), dtype=bool)
        for _, members in self._assumed.kinds:
            # With two strata the profile interval tells this by itself.
            if members.shape[1] > 2:
                alike[self._assumed.group[members[:, 0]]] = strata_alike(self.table.counts[members])
        if alike.any():
            yield (
                f"The strata{self._of_groups(alike)} differ by no more than chance, so Model II "
                "may not identify N at all. Report the interval, not the estimate; or use Model "
                "I, or bounds().",
                IdentifiabilityWarning,
            )

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        if settings["method"] == "mme":
            yield from self._moment_findings(fit)
        yield from super()._findings(fit, settings)
        if np.isfinite(fit.size).all():
            reference = self.structure.independent
            if reference is None and self.table.survey_totals is not None:
                yield (
                    "Under a design, Model II has only a symmetric interval, which is too short "
                    "unless the strata differ clearly in p2. Prefer Model I, or bounds().",
                    IdentifiabilityWarning,
                )
            elif reference is None:
                yield from self._model_two_findings()
            else:
                yield from self._model_one_findings(reference)
        if settings["method"] == "mle" and not self._has_own_loglike and self.table.is_plain:
            yield from self._misfit_findings(fit)

    def _view_fields(self, settings: Settings) -> dict[str, Any]:
        fields = super()._view_fields(settings)
        if settings["method"] == "corrected":
            alpha = np.arange(self.nparams) > self._param_index[:, 2].max()
            fields["low"], fields["high"] = np.where(
                alpha, [[-1], [1]], [fields["low"], fields["high"]]
            )
        return fields

    def results_view(self, settings: Settings) -> BBMView:
        own: dict[str, Any] = {"structure": self.structure, "unused_loglike": self._unused_loglike}
        return BBMView(**self._view_fields(settings), **own, assumed=self._assumed)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        dependence = _DIRECTIONS["either" if settings["method"] == "corrected" else self.direction]
        if self.independent is None:
            assumed = (
                f"in every stratum {dependence}, with one alpha for all. N is identified only by "
                "differences in p2 between strata"
            )
        else:
            assumed = (
                f"the lists are independent {self._assumed.independent_in_words()}. Elsewhere "
                f"{dependence}"
            )
        text = f"Assumes that list 1 covers every stratum equally (p1), and that {assumed}."
        if self.ratio is not None:
            text += f" Also assumes that {self._assumed.ratio_in_words()}."
        text += self._assumed.within_in_words()
        text += " Unequal coverage by list 1 would be mistaken for dependence."
        return f"BBM-DRS, Model {'II' if self.independent is None else 'I'}", text
