"""The outcome of a search among log-linear models."""

import copy
import itertools
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from capturerecap.base import bootstrap
from capturerecap.base.compare import side_by_side
from capturerecap.base.summary.summary import Block, Summary, population_block
from capturerecap.base.summary.text import level_text, size_text
from capturerecap.base.table_results import TableResults
from capturerecap.data.plain import frame_from_state, frame_state
from capturerecap.exceptions import IdentifiabilityWarning, warn
from capturerecap.intervals.interval import (
    collapses,
    normal_limits,
    normal_quantile,
    population_frame,
)
from capturerecap.models.many_lists.loglinear.candidates import (
    Candidates,
    CandidateTerms,
    sizes_by_selection,
)
from capturerecap.models.many_lists.loglinear.likelihood import Terms
from capturerecap.models.many_lists.loglinear.search import Search
from capturerecap.models.many_lists.loglinear.terms import in_order, label
from capturerecap.numerics.arrays import Array, ignore_float_errors, sum_over
from capturerecap.numerics.loss import perfect_loglike
from capturerecap.numerics.tolerances import MAXITER, NEARLY_INFINITE
from capturerecap.storage import State, Stored

if TYPE_CHECKING:
    from capturerecap.models.many_lists.loglinear.model import LogLinear

_LEADING, _VERY_LARGE = 10, 1000
# The bootstrap chooses among this many of the best models, which is all those of four lists;
# among fewer if the table has more cells than this.
_CONTESTANTS, _MANY_CELLS, _FEWEST_CONTESTANTS = 113, 2**8, 10
# With shared terms, a sum by= needs each model refitted, so the least weighty are left out.
_WEIGHT_KEPT = 0.999
_CHOSEN = (
    "This model was chosen from the data, and its interval ignores that: in simulations such "
    "intervals can cover less than half the time. Report the selection's summary()."
)
_AVERAGED = (
    "An average allows for the spread between models, but not for how their weights would vary "
    "in other data: in simulations its interval covers as little as 70%. Report the selection's "
    "summary()."
)


def _form_name(time: bool, heterogeneity: str | None) -> str:
    name = "M" + ("t" * time + "h" * bool(heterogeneity) or "0")
    return f"{name} {heterogeneity.capitalize()}" if heterogeneity else name


class Selection(Stored, pd.DataFrame, kind="Selection"):
    """The models tried by `LogLinear.select`, best first.

    A DataFrame indexed by each model's interactions, with the total's ``estimate``
    and ``std_err``, and ``deviance``, ``df_resid``, ``aic``, ``bic`` and ``weight``.
    Its methods use the rows, criteria and weights that it has now, so a model dropped in place
    is out of the running. Frames derived from it are plain DataFrames.
    """

    _metadata = ["_saved"]  # noqa: RUF012
    _saved: State

    @classmethod
    def _of(
        cls, model: "LogLinear", criterion: str, forms: list[tuple[bool, str | None]], more: bool
    ) -> "Selection":
        parts, terms, own_forms, exact = [], [], [], True
        for form in forms:
            candidates = model._offer(form, criterion, more)
            fits, found_exactly = Search(candidates, model.table.counts).run()
            if fits is not None:
                terms += [
                    list(itertools.compress(candidates.terms, row)) for row in fits.chosen.tolist()
                ]
                own_forms += [form] * len(fits.score)
                parts.append(fits._replace(chosen=fits.tables))
                exact &= found_exactly
        fits = Candidates.joined(parts)
        order = fits.ranked()
        state = {
            name: getattr(fits, name)[order] for name in ("size", "variance", "loss", "k_params")
        }
        state |= {"terms": [terms[i] for i in order], "forms": [own_forms[i] for i in order]}
        return cls._from_state(
            state | {"model": model, "criterion": criterion, "exact": exact, "frame": None}
        )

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
            "df_resid": model._occupied_cells - k_params,
            "aic": twice + 2 * k_params,
            "bic": twice + np.log(model.nobs) * k_params,
        }
        weight = np.exp((columns[state["criterion"]].min() - columns[state["criterion"]]) / 2)
        columns["weight"] = weight / weight.sum()
        labels = [label(terms, model.table) for terms in state["terms"]]
        if len(set(state["forms"])) > 1:
            labels = [
                _form_name(*form) + f": {text}" * (text != "none")
                for form, text in zip(state["forms"], labels, strict=True)
            ]
        selection = cls(columns, index=pd.Index(labels, name="interactions"))
        if state["frame"] is not None:
            selection = cls(frame_from_state(state["frame"]))
        selection._saved = state | {"labels": labels}
        return selection

    def _running(self) -> tuple[Array, Array]:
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

    def _model(self, position: int, **options: Any) -> "LogLinear":
        time, heterogeneity = self._saved["forms"][position]
        terms = self._saved["terms"][position]
        return self._saved["model"]._with(terms, time=time, heterogeneity=heterogeneity, **options)

    def best(self) -> TableResults:
        """Fit the best model. Its interval ignores that the model was chosen from the data.

        Returns
        -------
        TableResults
        """
        results = self._model(self._running()[0][0]).fit()
        results.notes += (_CHOSEN,) * (len(self._saved["labels"]) > 1)
        return results

    def _by_group(self, by: Any, positions: Array, weight: Array) -> tuple[Array, Array, Array]:
        """Return the models' sizes by stratum, their variances by row, and the weights."""
        saved, model = self._saved, self._saved["model"]
        groups = list(model.table.stratification.rows(by).values())
        size, variance = saved["size"][positions], saved["variance"][positions]
        if by is None or not len(by):
            return size, variance[:, : len(groups)], weight
        if not model.shared:
            return size, sum_over(variance, groups), weight
        kept = np.searchsorted(np.cumsum(weight), _WEIGHT_KEPT) + 1
        fits = [
            self._model(position)._fitted({"method": "mle", "maxiter": MAXITER})
            for position in positions[:kept]
        ]
        own = (
            np.array([np.nan_to_num(fit.size_std_errors(groups)[0]) for fit in fits]).clip(
                max=NEARLY_INFINITE
            )
            ** 2
        )
        return size, np.vstack([own, np.tile(own[-1], (len(size) - len(own), 1))]), weight

    @ignore_float_errors
    def _average(self, alpha: float, by: Any) -> tuple[pd.DataFrame, float]:
        """Return the average, and the weight of the models with no finite estimate."""
        table, (positions, weight) = self._saved["model"].table, self._running()
        rows = table.stratification.rows(by)
        groups = list(rows.values())
        size, variance, weight = self._by_group(by, positions, weight)
        means = _weighted(size, np.zeros(size.shape), weight)[0]
        _, error, lost = _weighted(sum_over(size, groups), variance, weight)
        # Each stratum is averaged over its own finite models, and the rows are sums of those.
        observed, mean = sum_over(table.counts.sum(-1), groups), sum_over(means, groups)
        lower, upper = normal_limits(observed, mean, error, normal_quantile(alpha), "log")
        stuck = collapses(observed, mean, error)
        if stuck.any():
            own = self._model(positions[0])._quiet_fit()._compute_population(alpha, None, by).frame
            lower[stuck] = np.minimum(own["lower"], mean)[stuck]
            upper[stuck] = np.maximum(own["upper"], mean)[stuck]
        upper[lost > alpha / 2] = np.inf
        return population_frame(list(rows), observed, mean, error, lower, upper), lost.max()

    def average(self, alpha: float = 0.05, by: Any = None) -> pd.DataFrame:
        """Average the models' estimates by their weights.

        The standard error includes the spread between models, but not how the weights would
        vary in other data, so the interval can be too short; the frame's ``attrs["note"]`` says
        so. Models with no finite estimate cannot enter an average: if they hold over alpha/2 of
        the weight, there is no upper limit, and a warning.

        Parameters
        ----------
        alpha : float
            One minus the level of Chao's log interval.
        by : str or list of str, optional
            As in ``get_population``.

        Returns
        -------
        DataFrame
            As ``results.population``.
        """
        frame, lost = self._average(alpha, by)
        if lost > alpha / 2:
            warn(
                f"Models with no finite estimate hold {lost:.0%} of the weight. The average "
                "is of the other models, and has no upper limit.",
                IdentifiabilityWarning,
            )
        frame.attrs["note"] = _AVERAGED
        return frame

    def _leading_populations(self, alpha: float, stratum: Any) -> pd.DataFrame:
        """Return a stratum's row, or every row, for each of the first models."""
        leading = self._running()[0][:_LEADING]
        frame = side_by_side(
            {self._saved["labels"][i]: self._model(i)._quiet_fit() for i in leading}, alpha
        )
        return frame if stratum is None else frame.xs(str(stratum), level="stratum")

    def _contestants(self) -> Array:
        saved = self._saved
        cells = len(saved["model"].table.histories) + 1
        most = _CONTESTANTS * len(set(saved["forms"])) * _MANY_CELLS // max(cells, _MANY_CELLS)
        return self._running()[0][: max(most, _FEWEST_CONTESTANTS)]

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1, by: Any = None
    ) -> bootstrap.BootstrapResults:
        """Repeat the selection on tables drawn from the data.

        The observed cells keep their own shares, so that no model is favoured, and the
        unobserved cell is the best model's. Where there are more than 113 models, each replicate
        chooses among the 113 best (fewer above eight lists).

        Parameters
        ----------
        nrep, rng, n_jobs, by
            As in `TableResults.bootstrap`.

        Returns
        -------
        BootstrapResults
            Its intervals are percentiles by default.
        """
        saved, model, running = self._saved, self._saved["model"], self._contestants()
        model.table.stratification.rows(by)
        contests = []
        for form in dict.fromkeys(saved["forms"][i] for i in running):
            own = [saved["terms"][i] for i in running if saved["forms"][i] == form]
            # Only the terms that some contestant has need a column.
            terms, base = (
                in_order(term for row in own for term in row),
                Terms(len(model.lists), (), *form),
            )
            candidates = CandidateTerms(
                model.table, base, terms, model.shared, saved["criterion"], more=False
            )
            chosen = np.array(
                [[term in row for term in candidates.terms] for row in own], dtype=bool
            )
            contests.append((candidates, chosen))
        # An infinite population is as good as a very large one for drawing the observed cells.
        size = saved["size"][running[0]]
        size = np.where(np.isinf(size), _VERY_LARGE * model.nobs, size)
        nrep = bootstrap.check_request(nrep, model.table.strata, size)
        selected = partial(sizes_by_selection, contests)
        draws = bootstrap.bootstrap_table(
            selected, size, model.table.counts, nrep, rng, n_jobs, len(running)
        )
        best = self._model(running[0], log_factorial="stirling")._quiet_fit()
        return bootstrap.BootstrapResults._report(
            best.population, draws, model.table.stratification, by=by, default="percentile"
        )

    def summary(
        self,
        alpha: float = 0.05,
        by: Any = None,
        nrep: int = 1000,
        rng: Any = 0,
        n_jobs: int | None = 1,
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

        Returns
        -------
        Summary
        """
        saved, model, (positions, weight) = self._saved, self._saved["model"], self._running()
        report, own = self._to_report(alpha, by, nrep, rng, n_jobs)
        leading = pd.DataFrame(self).loc[[saved["labels"][i] for i in positions[:_LEADING]]]
        criterion = saved["criterion"]
        columns = {
            "estimate": map(size_text, saved["size"][positions[:_LEADING]].sum(-1)),
            criterion.upper(): map("{:.2f}".format, leading[criterion]),
            "weight": map("{:.3f}".format, weight[:_LEADING]),
        }
        likely = saved["size"][positions[: np.searchsorted(np.cumsum(weight), 1 - alpha) + 1]].sum(
            -1
        )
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
        }
        running = len(self._contestants())
        among = (
            "the selection"
            if running == len(positions)
            else f"the choice among the {running} best models"
        )
        notes = [
            f"Report the first table. Its interval comes from repeating {among} on {nrep:,} "
            "bootstrap tables.",
            "The best model's own interval ignores that it was chosen from the data. The average's "
            "ignores how the weights would vary. Both can be much too short.",
            *["The best model has Chao's terms, so it estimates a lower bound for N."]
            * (saved["forms"][positions[0]][1] == "chao"),
            *["The search was not exhaustive, so a better model may exist."] * (not saved["exact"]),
            *["The best model has no finite estimate. Report the lower limit."]
            * bool(np.isinf(report["estimate"]).any()),
        ]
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

    def _to_report(
        self, alpha: float, by: Any, nrep: int, rng: Any, n_jobs: int | None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the population to report, and the best model's own."""
        report = self.bootstrap(nrep, rng, n_jobs, by).get_population(alpha)
        best = self._model(self._running()[0][0], log_factorial="stirling")._quiet_fit()
        own = best._compute_population(alpha, None, by).frame
        report["lower"] = np.fmin(report["lower"], own["lower"])
        report["upper"] = np.fmax(report["upper"], own["upper"])
        return report, own


@ignore_float_errors
def _weighted(size: Array, variance: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Return the average of the finite sizes, its error, and the weight of the rest."""
    finite = np.isfinite(size)
    weights = weight[:, None] * finite
    kept = weights.sum(0)
    size, variance = np.where(finite, size, 0), np.where(finite, variance, 0)
    mean = (weights * size).sum(0) / kept
    error = np.sqrt((weights * (variance + (size - mean) ** 2)).sum(0) / kept)
    return np.where(kept > 0, mean, np.inf), np.where(kept > 0, error, np.inf), 1 - kept
