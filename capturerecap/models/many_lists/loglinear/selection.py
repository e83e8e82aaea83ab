"""The outcome of a search among log-linear models."""

import copy
import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from capturerecap.base.allocated_analysis import AllocatedAnalysis
from capturerecap.base.analysis import Analysis, BootstrapPlan, By
from capturerecap.base.bootstrap import BootstrapResults
from capturerecap.base.bootstrap_sizes import BootstrapSizes, Replicated
from capturerecap.base.checks import unused_loglike
from capturerecap.base.compare import side_by_side
from capturerecap.base.listed import Listed
from capturerecap.base.population import population_frame
from capturerecap.base.real_lists import (
    EMPIRICAL,
    Evidence,
    check_systematic_sd,
    describe_empirical,
    empirical_with_warning,
    real_lists_note,
)
from capturerecap.base.results import completeness_fact
from capturerecap.base.size_results import SizeResults
from capturerecap.base.summary.summary import Block, Summary, population_block
from capturerecap.base.summary.text import level_text, size_text
from capturerecap.checks import check_choice
from capturerecap.data.plain import frame_from_state, frame_state
from capturerecap.data.reports import Completed
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.fitting.allocation import REPLICATE_TOLERANCE, STEPS_OF_EM
from capturerecap.intervals.interval import has_no_width
from capturerecap.intervals.normal import log_limits
from capturerecap.intervals.request import normal_quantile
from capturerecap.models.many_lists.loglinear.candidates import (
    Candidates,
    CandidateTerms,
    reports_of,
)
from capturerecap.models.many_lists.loglinear.likelihood import HETEROGENEITY, Term, Terms
from capturerecap.models.many_lists.loglinear.model import LogLinear
from capturerecap.models.many_lists.loglinear.reselection import Contenders, sizes_by_selection
from capturerecap.models.many_lists.loglinear.search import Search
from capturerecap.models.many_lists.loglinear.terms import in_names, in_order, label, model_name
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array, ignore_float_errors, required, sum_over
from capturerecap.numerics.loss import perfect_loglike
from capturerecap.numerics.tolerances import NEARLY_INFINITE
from capturerecap.parallel import Seed
from capturerecap.storage import State, Stored
from capturerecap.uncertainty.allocation import LostLabels
from capturerecap.uncertainty.bootstrap import check_bootstrap, resampling, run_bootstrap
from capturerecap.uncertainty.sources import ErrorSource, Multinomial

#: The choices of ``time=`` and ``heterogeneity=`` that a model has.
Form = tuple[bool, str | None]

_REPLICATES = 1000
# The models that a summary or a plot shows.
_LEADING = 10
# For drawing the observed cells, this multiple of them is as good as an infinite population.
_VERY_LARGE = 1000
# The bootstrap chooses among this many of the best models, which is all those of four lists.
_MOST_CANDIDATES = 113
# With more cells than this it chooses among fewer, in proportion,
_MANY_CELLS = 2**8
# but among at least this many.
_FEWEST_CANDIDATES = 10
# In a batch, this many models take about as long as one fit alone.
_MODELS_PER_FIT = 4
# Screening goes through the models one by one, so it is given about this many tables at a time.
_SCREENED_TOGETHER = 500
# With shared terms, a sum by= needs each model refitted, so the least weighty are left out.
_WEIGHT_KEPT = 0.999
_CHOSEN = Note(
    Kind.SELECTED,
    "This model was chosen from the data, and its interval ignores that: in simulations such "
    "intervals can cover less than half the time.",
    "Report the selection's summary().",
)
_AVERAGED = (
    "An average allows for the spread between models, but not for how their weights would vary "
    "in other data: in simulations its interval covers as little as 70%. Report the selection's "
    "summary()."
)


def _check_method(method: str | None, systematic_sd: float | None) -> None:
    check_choice("For a selection, method", method, [None, EMPIRICAL])
    check_systematic_sd(method, systematic_sd)


def _label(model: LogLinear, terms: Sequence[Term], form: Form | None) -> str:
    """Name a model by its interactions, and by its `form` if several were tried."""
    interactions = label(terms, model.table)
    if form is None:
        return interactions
    name = f"{model_name(*form)} {form[1].capitalize()}" if form[1] else model_name(*form)
    return name if interactions == "none" else f"{name}: {interactions}"


class SelectedSizes(BootstrapSizes):
    """A selection's bootstrap, whose limits are widened to hold the `best` model's own."""

    def __init__(self, replicated: Replicated, by: By, best: Analysis) -> None:
        super().__init__(replicated, by)
        self.best = best

    @property
    def listed(self) -> Listed:
        return self.best.sizes(self.by).listed

    def population(
        self, alpha: float = 0.05, method: str | None = None, systematic_sd: float | None = None
    ) -> pd.DataFrame:
        _check_method(method, systematic_sd)
        if method == EMPIRICAL:
            return super().population(alpha, method, systematic_sd)
        report = super().population(alpha)
        own = self.best.quiet_population(alpha, None, self.by).frame
        report["lower"] = np.fmin(report["lower"], own["lower"])
        report["upper"] = np.fmax(report["upper"], own["upper"])
        report.loc[np.isinf(report["estimate"]), "std_err"] = np.inf
        return report


class Selection(Stored, SizeResults, pd.DataFrame, kind="Selection"):
    """The models tried by `LogLinear.select`, best first.

    A DataFrame indexed by each model's interactions, with the total's ``estimate``
    and ``std_err``, and ``deviance``, ``df_resid``, ``aic``, ``bic`` and ``weight``.
    Its methods use the rows, criteria and weights that it has now, so a model dropped in place
    is left out. Frames derived from it are plain DataFrames.

    Its `population`, and all that is derived from that, allow for the choice of model. They use the
    bootstrap of the default `summary`, which is run once.
    """

    _metadata = ["_saved", "_bootstraps"]
    _saved: State
    #: The default bootstrap, and the best model's analysis, by the ranking that they are of.
    _bootstraps: dict[bytes, tuple[Replicated, Analysis]]

    def _state(self) -> State:
        return self._saved | {"frame": frame_state(pd.DataFrame(self))}

    def __deepcopy__(self, memo: Any = None) -> Any:
        return self._from_state(copy.deepcopy(self._state(), memo))

    def __copy__(self, deep: bool = True) -> Any:
        return self._from_state(self._state())

    @classmethod
    def _from_state(cls, state: State) -> "Selection":
        model, k_params = state["model"], state["k_params"]
        twice = 2 * (state["loss"] - ignore_float_errors(perfect_loglike)(model.table.counts))
        columns = {
            "estimate": state["size"].sum(-1),
            "std_err": np.sqrt(state["variance"][:, -1]),
            "deviance": 2 * np.maximum(state["loss"], 0),
            "df_resid": model.data_points - k_params,
            "aic": twice + 2 * k_params,
            "bic": twice + np.log(model.nobs) * k_params,
        }
        weight = np.exp((columns[state["criterion"]].min() - columns[state["criterion"]]) / 2)
        columns["weight"] = weight / weight.sum()
        several = len(set(state["forms"])) > 1
        labels = [
            _label(model, terms, form if several else None)
            for terms, form in zip(state["terms"], state["forms"], strict=True)
        ]
        selection = cls(columns, index=pd.Index(labels, name="interactions"))
        if state["frame"] is not None:
            selection = cls(frame_from_state(state["frame"]))
        selection._saved = state | {"labels": labels}
        selection._bootstraps = {}
        return selection

    def _ranked(self) -> tuple[Array, Array]:
        """Return the models that the frame has now, best first, and their weights."""
        criterion = self._saved["criterion"]
        positions = pd.Index(self._saved["labels"]).get_indexer(self.index)
        if self.empty or (positions < 0).any() or not {criterion, "weight"} <= set(self.columns):
            raise ValueError(
                "This selection was edited in place, and has lost its models' names, "
                f"{criterion!r} or 'weight'. Call select() again, and edit a copy."
            )
        order = np.lexsort((positions, self[criterion].to_numpy(float).round(6)))
        weight = self["weight"].to_numpy(float)[order]
        return positions[order], weight / weight.sum()

    def _model(self, position: int, **options: Any) -> LogLinear:
        original: LogLinear = self._saved["model"]
        time, heterogeneity = self._saved["forms"][position]
        interactions = in_names(self._saved["terms"][position], original.table)
        own = {"interactions": interactions, "time": time, "heterogeneity": heterogeneity}
        model = LogLinear(original.table, **original.given_options() | own | options)
        model.formula = original.formula
        return model

    def _best_population(self, alpha: float, by: By) -> pd.DataFrame:
        """Return the best model's own table of populations, with no warnings."""
        best = self._model(self._ranked()[0][0])
        return best.analyze().compute_population(alpha, None, by).frame

    def _evidence(self) -> Evidence:
        return self._saved["model"].analyze().evidence

    def best(self) -> TwoListResults:
        """Fit the best model. Its interval ignores that the model was chosen from the data.

        Returns
        -------
        TwoListResults
        """
        results = self._model(self._ranked()[0][0]).fit()
        if len(self._saved["labels"]) > 1:
            results.structured_notes += (_CHOSEN,)
        return results

    def _by_group(self, by: By, positions: Array, weight: Array) -> tuple[Array, Array, Array]:
        """Return the models' sizes by stratum, their variances by row, and the weights."""
        saved, model = self._saved, self._saved["model"]
        groups = list(model.table.stratification.rows(by).values())
        size, variance = saved["size"][positions], saved["variance"][positions]
        if by is None or not len(by):
            # A model that has next to no weight may have no variance.
            return size, np.nan_to_num(variance[:, : len(groups)], posinf=np.inf), weight
        if not model.shared and model.table.incomplete is None:
            return size, sum_over(variance, groups), weight
        kept = np.searchsorted(np.cumsum(weight), _WEIGHT_KEPT) + 1
        fits = [self._model(position).analyze().fit for position in positions[:kept]]
        std_errors = np.nan_to_num([fit.size_std_errors(groups)[0] for fit in fits])
        own = np.minimum(std_errors, NEARLY_INFINITE) ** 2
        return size, np.vstack([own, np.tile(own[-1], (len(size) - len(own), 1))]), weight

    @ignore_float_errors
    def _average(self, alpha: float, by: By) -> tuple[pd.DataFrame, float]:
        """Return the average, and the weight of the models with no finite estimate."""
        table, (positions, weight) = self._saved["model"].table, self._ranked()
        rows = table.stratification.rows(by)
        groups = list(rows.values())
        size, variance, weight = self._by_group(by, positions, weight)
        means = _weighted(size, np.zeros(size.shape), weight)[0]
        _, std_err, lost = _weighted(sum_over(size, groups), variance, weight)
        # Each stratum is averaged over its own finite models, and the rows are sums of those.
        observed, mean = sum_over(table.counts.sum(-1), groups), sum_over(means, groups)
        # An average of the models that hold less than half the weight would mislead.
        mean[lost > 0.5] = std_err[lost > 0.5] = np.inf
        reports = reports_of(table)
        known = observed if reports is None else reports.known_members(groups)
        lower, upper = log_limits(known, mean, std_err, normal_quantile(alpha))
        no_width = has_no_width(known, mean, std_err)
        if no_width.any():
            own = self._best_population(alpha, by)
            lower[no_width] = np.minimum(own["lower"], mean)[no_width]
            upper[no_width] = np.maximum(own["upper"], mean)[no_width]
        upper[lost > alpha / 2] = np.inf
        return population_frame(list(rows), observed, mean, std_err, lower, upper), lost.max()

    def average(
        self,
        alpha: float = 0.05,
        by: By = None,
        *,
        method: Literal["empirical"] | None = None,
        systematic_sd: float | None = None,
    ) -> pd.DataFrame:
        """Average the models' estimates by their weights.

        The standard error includes the spread between models, but not how the weights would
        vary in other data, so the interval can be too short; the frame's ``attrs["note"]`` says
        so. Models with no finite estimate cannot enter an average: if they hold over alpha/2 of
        the weight, there is no upper limit, and a warning. If they hold over half, the average is
        infinite too.

        Parameters
        ----------
        alpha : float
            One minus the level of Chao's log interval.
        by : str or list of str, optional
            As in ``get_population``.
        method : {"empirical"}, optional
            Widen the interval by the systematic error seen on real lists.
        systematic_sd : float, optional
            As in ``get_population``.

        Returns
        -------
        DataFrame
            As ``results.population``.
        """
        _check_method(method, systematic_sd)
        frame, lost = self._average(alpha, by)
        if method == EMPIRICAL:
            frame = empirical_with_warning(frame, self._evidence(), alpha, by, systematic_sd)
        if lost > alpha / 2:
            outcome = "infinite too" if lost > 0.5 else "of the other models"
            warn(
                Note(
                    Kind.UNBOUNDED,
                    f"Models with no finite estimate hold {lost:.0%} of the weight. The average "
                    f"is {outcome}, and has no upper limit.",
                    category=IdentifiabilityWarning,
                )
            )
        frame.attrs["note"] = _AVERAGED
        return frame

    def _resampled_models(self) -> Array:
        saved = self._saved
        cells = len(saved["model"].table.histories) + 1
        most = _MOST_CANDIDATES * len(set(saved["forms"])) * _MANY_CELLS // max(cells, _MANY_CELLS)
        return self._ranked()[0][: max(most, _FEWEST_CANDIDATES)]

    def bootstrap(
        self, nrep: int = 1000, rng: Seed = None, n_jobs: int | None = 1, by: By = None
    ) -> BootstrapResults:
        """Repeat the selection on tables drawn from the data.

        The observed cells keep their own shares, so that no model is favoured, and the
        unobserved cell is the best model's. Where there are more than 113 models, each replicate
        chooses among the 113 best (fewer above eight lists).

        Parameters
        ----------
        nrep, rng, n_jobs, by
            As in `PopulationResults.bootstrap`.

        Returns
        -------
        BootstrapResults
            Its intervals are percentiles by default.
        """
        self._saved["model"].table.stratification.rows(by)
        return BootstrapResults(self._replicated(nrep, rng, n_jobs)[0], by)

    def _sizes(self, by: By, n_jobs: int | None = 1) -> SelectedSizes:
        self._saved["model"].table.stratification.rows(by)
        ranking = self._ranked()[0].tobytes()
        if ranking not in self._bootstraps:
            self._bootstraps = {ranking: self._replicated(_REPLICATES, 0, n_jobs)}
        replicated, best = self._bootstraps[ranking]
        return SelectedSizes(replicated, by, best)

    def _replicated(self, nrep: int, rng: Seed, n_jobs: int | None) -> tuple[Replicated, Analysis]:
        """Run the bootstrap. Also returns the analysis of the best model."""
        saved, model, ranked = self._saved, self._saved["model"], self._resampled_models()
        choices = []
        for _, candidates, chosen in _candidates_for(self, ranked):
            candidates.tolerance = REPLICATE_TOLERANCE
            choices.append(Contenders.of(candidates, chosen, model.table.counts))
        size, counts = saved["size"][ranked[0]], model.table.counts
        size = np.where(np.isinf(size), _VERY_LARGE * model.nobs, size)
        nrep = check_bootstrap(nrep, model.table.strata, size)
        best = self._model(ranked[0], log_factorial="stirling").analyze()
        sources: list[ErrorSource] = [Multinomial(size, counts)]
        cost = max(len(ranked) // _MODELS_PER_FIT, 1)
        if isinstance(best, AllocatedAnalysis):
            sources = [Multinomial(size, best.counts), LostLabels(best.reports, best.counts)]
            cost *= STEPS_OF_EM
        replicates = resampling(partial(sizes_by_selection, choices), sources, counts, cost)
        if all(form.candidates.can_be_screened for form in choices):
            replicates = replicates._replace(
                together=max(_SCREENED_TOGETHER // replicates.chunk, 1)
            )
        population = best.default_population.frame
        plan = BootstrapPlan(replicates, population, best.sizes(None), best.known_members)
        draws = run_bootstrap(replicates, len(size), nrep, rng, n_jobs)
        return Replicated.of_plan(draws, plan, best.evidence, "percentile"), best

    def summary(
        self,
        alpha: float = 0.05,
        by: By = None,
        nrep: int = _REPLICATES,
        rng: Seed = 0,
        n_jobs: int | None = 1,
        *,
        method: Literal["empirical"] | None = None,
        systematic_sd: float | None = None,
    ) -> Summary:
        """Set out the leading models, how far they disagree, and the estimate to report.

        That is the best model's estimate, with the percentiles of `bootstrap`, widened to hold the
        model's own interval.

        Parameters
        ----------
        alpha, by
            As in ``get_population``.
        nrep, rng, n_jobs
            As in `bootstrap`. The default seed makes the summary the same each time.
        method, systematic_sd
            As in `average`, for the interval to report.

        Returns
        -------
        Summary
        """
        saved, model, (positions, weight) = self._saved, self._saved["model"], self._ranked()
        _check_method(method, systematic_sd)
        model.table.stratification.rows(by)
        if nrep == _REPLICATES and isinstance(rng, int) and rng == 0:
            sizes = self._sizes(by, n_jobs)
        else:
            replicated, best = self._replicated(nrep, rng, n_jobs)
            sizes = SelectedSizes(replicated, by, best)
        report = sizes.population(alpha)
        best = sizes.best
        own = best.quiet_population(alpha, None, by).frame
        evidence = self._evidence()
        if method == EMPIRICAL:
            report = empirical_with_warning(report, evidence, alpha, by, systematic_sd)
            on_real_lists = (
                f"Its limits are empirical: {describe_empirical(evidence, systematic_sd)}."
            )
        else:
            on_real_lists = real_lists_note(report.tail(1), evidence, alpha)
        leading = pd.DataFrame(self).loc[[saved["labels"][i] for i in positions[:_LEADING]]]
        criterion = saved["criterion"]
        columns = {
            "estimate": map(size_text, saved["size"][positions[:_LEADING]].sum(-1)),
            criterion.upper(): map("{:.2f}".format, leading[criterion]),
            "weight": map("{:.3f}".format, weight[:_LEADING]),
        }
        plausible = positions[: np.searchsorted(np.cumsum(weight), 1 - alpha) + 1]
        likely = saved["size"][plausible].sum(-1)
        others = pd.concat(
            {
                "best model alone": own.tail(1),
                "average of the models": self._average(alpha, by)[0].tail(1),
            }
        )
        facts = {
            "Lists": " + ".join(model.lists),
            "Individuals observed": f"{model.nobs:.15g}",
            "Search": f"{'exact' if saved['exact'] else 'not exhaustive'}, by {criterion.upper()}",
            "Disagreement": f"the models with {level_text(alpha)} of the weight give "
            f"{size_text(likely.min())} to {size_text(likely.max())}",
            **completeness_fact(best, report),
        }
        ranked = len(self._resampled_models())
        among = (
            "the selection"
            if ranked == len(positions)
            else f"the choice among the {ranked} best models"
        )
        notes = [
            f"Report the first table. Its interval comes from repeating {among} on {nrep:,} "
            "bootstrap tables.",
            on_real_lists,
            "The best model's own interval ignores that it was chosen from the data. The average's "
            "ignores how the weights would vary. Both can be much too short.",
        ]
        if saved["forms"][positions[0]][1] == "chao":
            notes.append("The best model has Chao's terms, so it estimates a lower bound for N.")
        if not saved["exact"]:
            notes.append("The search was not exhaustive, so a better model may exist.")
        if np.isinf(report["estimate"]).any():
            notes.append("The best model has no finite estimate. Report the lower limit.")
        blocks = [
            population_block(report, alpha, "Population size, allowing for the selection"),
            Block.of("Leading models", list(leading.index), columns),
            population_block(others.droplevel(1), alpha, "For comparison"),
        ]
        assumption = (
            "Assumes that one of the models tried extends to those in no list, which no data can "
            "test. In all of them the interaction of all the lists is absent."
        )
        return Summary("Selection among log-linear models", assumption, facts, blocks, notes)


@ignore_float_errors
def _weighted(size: Array, variance: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Return the average of the finite sizes, its standard error, and the weight of the rest."""
    finite = np.isfinite(size)
    weights = weight[:, None] * finite
    kept = weights.sum(0)
    size, variance = np.where(finite, size, 0), np.where(finite, variance, 0)
    mean = (weights * size).sum(0) / kept
    std_err = np.sqrt((weights * (variance + (size - mean) ** 2)).sum(0) / kept)
    return np.where(kept > 0, mean, np.inf), np.where(kept > 0, std_err, np.inf), 1 - kept


def _forms_to_try(model: LogLinear, heterogeneity: bool) -> list[Form]:
    if not heterogeneity:
        return [(model.time, model.heterogeneity)]
    times = [True, False] if model.time and not model.all_interactions else [model.time]
    kinds = [None, *HETEROGENEITY] if len(model.lists) > 2 else [None]
    return [(time, kind) for time in times for kind in kinds]


def candidate_terms(model: LogLinear, form: Form, criterion: str, more: bool) -> CandidateTerms:
    """Return the candidate terms in one form: the model's own, and perhaps `more` interactions."""
    base = Terms(len(model.lists), (), *form)
    # Interactions are added only to the model's own kind of list effects.
    more = more and form[0] == model.time and not base.by_frequency
    return CandidateTerms(model.table, base, model.all_interactions, model.shared, criterion, more)


def select(
    model: LogLinear,
    criterion: str,
    heterogeneity: bool,
    interactions: bool,
    best_only: bool = False,
) -> Selection:
    """Do the work of `LogLinear.select`. With `best_only`, the losers may be left out."""
    check_choice("criterion", criterion, ["aic", "bic"])
    check_choice("heterogeneity", heterogeneity, [True, False])
    if not model.table.is_plain:
        raise ValueError(
            "select compares likelihoods, which weighted or corrected counts do not have. Fit "
            "the larger model, and test its interactions with wald_test."
        )
    if model.table.parts.absent.any() and not model.shared:
        raise ValueError(
            "With absent=, the strata have different lists, so no one set of terms suits them all. "
            "Pass shared=True, or select among the strata that have the same lists, with subset=."
        )
    for note in unused_loglike(model, "select"):
        warn(note)
    parts, terms, forms, exact = [], [], [], True
    for form in _forms_to_try(model, heterogeneity):
        candidates = candidate_terms(model, form, criterion, bool(interactions))
        counts = model.table.counts if candidates.reports is None else candidates.reports.reported
        fits, found_exactly = Search(candidates, counts, best_only).run()
        if fits is not None:
            terms += [
                list(itertools.compress(candidates.terms, row)) for row in fits.chosen.tolist()
            ]
            forms += [form] * len(fits.score)
            # The forms have different terms, so their marks for them cannot be stacked.
            parts.append(fits._replace(chosen=fits.tables))
            exact &= found_exactly
    fits = Candidates.joined(parts)
    order = fits.ranked()
    state = {name: getattr(fits, name)[order] for name in ("size", "variance", "loss", "k_params")}
    state |= {"terms": [terms[i] for i in order], "forms": [forms[i] for i in order]}
    state |= {"model": model, "criterion": criterion, "exact": exact, "frame": None}
    selection = Selection._from_state(state)
    return selection if model.table.incomplete is None else _with_allocation_errors(selection)


def _candidates_for(
    selection: Selection, positions: Array
) -> Iterator[tuple[Array, CandidateTerms, Array]]:
    """Yield those of some models that have each form, with their candidate terms and choices."""
    saved = selection._saved
    model = saved["model"]
    for form in dict.fromkeys(saved["forms"][i] for i in positions):
        own = np.array([i for i in positions if saved["forms"][i] == form])
        # Only the terms that one of these models has need a column.
        terms = in_order(term for i in own for term in saved["terms"][i])
        base = Terms(len(model.lists), (), *form)
        candidates = CandidateTerms(
            model.table, base, terms, model.shared, saved["criterion"], more=False
        )
        chosen = [[term in saved["terms"][i] for term in candidates.terms] for i in own]
        yield own, candidates, np.array(chosen, dtype=bool)


def _completed_tables(selection: Selection, positions: Array) -> Iterator[tuple[int, Completed]]:
    """Yield the table as each of some models completes it, which is quicker done together."""
    for own, candidates, chosen in _candidates_for(selection, positions):
        reported = np.tile(required(candidates.reports).reported, (len(own), 1))
        completed = candidates.completed(reported, candidates.columns(chosen))
        for row, position in enumerate(own):
            yield position, completed.take(np.array([row]))


def _with_allocation_errors(selection: Selection) -> Selection:
    """Refit the leading models in full, for the error of the allocation and what it identifies.

    The others have no standard error. Nor do they have an estimate, if it might not be identified.
    """
    state, (positions, weight) = selection._saved, selection._ranked()
    kept = max(np.searchsorted(np.cumsum(weight), _WEIGHT_KEPT) + 1, _LEADING)
    groups = list(state["model"].table.stratification.rows().values())
    in_doubt = state["model"].table.parts.absent.any()
    for position, completed in _completed_tables(selection, positions[:kept]):
        analysis = selection._model(position).analyze()
        if position != positions[0]:
            # The first row is left to EM, so that it is what `best` gives to the last digit.
            analysis.completed = completed
        state["size"][position] = analysis.fit.size[0]
        state["variance"][position, : len(groups)] = analysis.fit.size_std_errors(groups)[0] ** 2
        state["variance"][position, -1] = state["variance"][position, len(groups) - 1]
        in_doubt |= not analysis.is_identified
    if in_doubt:
        state["size"][positions[kept:]] = np.nan
    return Selection._from_state(state)


def leading_populations(selection: Selection, alpha: float) -> pd.DataFrame:
    """Return the populations under each of the best models, as `compare` sets them out."""
    labels, best = selection._saved["labels"], selection._ranked()[0][:_LEADING]
    fits = {labels[i]: TwoListResults(selection._model(i).analyze(), []) for i in best}
    return side_by_side(fits, alpha)
