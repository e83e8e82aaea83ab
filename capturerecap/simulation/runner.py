"""Run estimators on many draws from each scenario."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capturerecap import parallel
from capturerecap.base.analysis import Analysis
from capturerecap.base.real_lists import EMPIRICAL, check_systematic_sd
from capturerecap.base.table_model import TableModel
from capturerecap.checks import check_numbers, check_whole
from capturerecap.data.strata import TOTAL
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.fitting.estimator import Estimator as BatchEstimator
from capturerecap.fitting.fit import Fit
from capturerecap.intervals.choice import interval_for
from capturerecap.intervals.interval import TableInterval, size_limits
from capturerecap.intervals.percentile import finite_spread
from capturerecap.intervals.request import IntervalRequest, normal_quantile
from capturerecap.memory import Limit
from capturerecap.messages import listing
from capturerecap.models.regression.resampling import CHUNK
from capturerecap.notes import Kind, Note, collected, warn
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices, sum_over
from capturerecap.progress import with_progress
from capturerecap.simulation.measures import Estimates, Sums, quantile_columns, summarise, sums_of
from capturerecap.simulation.scenarios import Scenario
from capturerecap.storage import State, Stored, class_of, stored_kind
from capturerecap.uncertainty.bootstrap import CHUNK_CELLS, MOST_SIZE
from capturerecap.uncertainty.sources import draw_tables

#: The estimates that are kept for quantiles.
_MOST_KEPT = Limit(5 * 10**7, 5 * 10**8)


class Estimator(Stored, kind="Estimator"):
    """A model and a way to fit it, for `study`.

    Parameters
    ----------
    model : class
        A model such as ``cr.BBM``. A regression needs `formula` too.
    fit : dict, optional
        Keywords of its ``fit``, such as ``{"method": "mme"}``.
    interval : str or False, optional
        The kind of interval, as in ``get_population``; False to skip intervals.
    systematic_sd : float, optional
        For ``interval="empirical"``, as in ``get_population``.
    **options
        Keywords of the model, such as ``independent="B"``. With ``formula="~ age"``, a regression
        is fitted to each draw of the scenario's ``individuals``, one at a time.
    """

    def __init__(
        self,
        model: Any = None,
        /,
        *,
        fit: Mapping[str, Any] | None = None,
        interval: str | bool | None = None,
        systematic_sd: float | None = None,
        **options: Any,
    ) -> None:
        # By position, the class leaves the keyword free for TBM's own model=.
        model = options.pop("model") if model is None else model
        check_systematic_sd(interval if isinstance(interval, str) else None, systematic_sd)
        self.model, self.fit, self.options = model, dict(fit or {}), options
        self.interval, self.systematic_sd = interval, systematic_sd

    def __repr__(self) -> str:
        given: dict[str, object] = {"fit": self.fit or None, "interval": self.interval}
        given |= {"systematic_sd": self.systematic_sd, **self.options}
        keywords = [f"{name}={value!r}" for name, value in given.items() if value is not None]
        return f"Estimator({', '.join([getattr(self.model, '__name__', 'model'), *keywords])})"

    def _state(self) -> State:
        return vars(self) | {"model": stored_kind(self.model)}

    @classmethod
    def _from_state(cls, state: State) -> "Estimator":
        model = class_of(state["model"])
        # Earlier formats have no systematic_sd.
        own = {name: state.get(name) for name in ("fit", "interval", "systematic_sd")}
        return cls(model, **own, **state["options"])

    def _regression(self, people: pd.DataFrame) -> Analysis:
        options = dict(self.options)
        formula = options.pop("formula")
        return self.model.from_formula(formula, people, **options).analyze(**self.fit)

    def _fit_individuals(
        self, scenario: Scenario, request: "_Request", rng: np.random.Generator
    ) -> Estimates:
        """Fit a regression to one draw."""
        strata = scenario.stratification
        by = list(strata.factors) if len(strata.labels) > 1 else None
        interval = self.interval if isinstance(self.interval, str) else None
        with collected():
            analysis = self._regression(scenario.individuals(rng))
            frame = analysis.quiet_population(request.alpha, interval, by, self.systematic_sd).frame
        labels = [*strata.labels, TOTAL] if by else [TOTAL]
        # A stratum in which nobody was seen has no estimate.
        size, lower, upper = frame.reindex(labels)[["estimate", "lower", "upper"]].to_numpy().T
        parameters = _named(analysis.fit.params, analysis.parameters.names, request.parameters)
        return Estimates(size[None], lower[None], upper[None], parameters)

    def _parameter_names(self, scenario: Scenario) -> list[str]:
        plan = self._plan(scenario, 0)
        if plan is not None:
            return plan.parameter_names
        with collected():
            return self._regression(scenario.individuals(0)).parameters.names

    def _plan(self, scenario: Scenario, bootstrap: int) -> "_Plan | None":
        """Set the estimator up for the tables of a scenario, unless it takes individuals."""
        if "formula" in self.options:
            if bootstrap:
                raise ValueError("A study has no bootstrap for a regression. Drop bootstrap=.")
            return None
        table = scenario.blank_table()
        model = self.model(table, **self.options)
        if not isinstance(model, TableModel) or model.table.counts.shape != table.counts.shape:
            raise TypeError(
                "A study fits whole batches of tables, so it takes model classes (not fitted "
                "results) that use the scenario's table as it is. For Huggins or another "
                "regression, pass Estimator(model, formula=...)."
            )
        analysis = model.analyze(**self.fit)
        names = analysis.parameters.names
        if self.interval is False:
            return _Plan(analysis.estimator, names, (), None)
        name = self.interval if isinstance(self.interval, str) else None
        if bootstrap and name not in (None, "log", "wald"):
            raise ValueError(
                "With bootstrap=, intervals come from its standard error: use 'log' or 'wald'."
            )
        if bootstrap and name is None:
            name = "log"
        if name == EMPIRICAL:
            each = partial(_empirical_limits, model, self.fit, self.systematic_sd)
            return _Plan(analysis.estimator, names, analysis.intervals, name, each)
        request = IntervalRequest(
            analysis.estimator, table.counts[None], _with_total(len(table.strata)), 0.05
        )
        interval_for(request, analysis.intervals, name)
        return _Plan(analysis.estimator, names, analysis.intervals, name)


class _Request(NamedTuple):
    """What is wanted of every draw."""

    alpha: float
    bootstrap: int
    parameters: list[str]
    keeps_sizes: bool


class _Plan(NamedTuple):
    estimator: BatchEstimator
    parameter_names: list[str]
    #: The method's intervals, or none if they are to be skipped; and the name of the one wanted.
    intervals: tuple[TableInterval, ...]
    interval_name: str | None
    #: ``limits_of(counts, alpha)``, for an interval that takes one table at a time.
    limits_of: Callable[[Array, float], Array] | None = None


def _empirical_limits(
    model: TableModel[Any, Any],
    fit: Mapping[str, Any],
    systematic_sd: float | None,
    counts: Array,
    alpha: float,
) -> Array:
    """Return one table's limits, (2, rows). A reference model may have to be chosen for it."""
    if not counts.any():
        return np.repeat([[0], [np.inf]], len(_with_total(len(counts))), axis=1)
    analysis = model.with_counts(counts).analyze(**fit)
    frame = analysis.quiet_population(alpha, EMPIRICAL, None, systematic_sd).frame
    return frame[["lower", "upper"]].to_numpy().T[:, : len(_with_total(len(counts)))]


def _with_total(strata: int) -> list[Array]:
    """Return each stratum as a group and then, if there are several, all of them."""
    singles = list(np.arange(strata)[:, None])
    return singles if strata == 1 else [*singles, np.arange(strata)]


def _bootstrap_std_errors(
    estimator: BatchEstimator,
    counts: Array,
    fit: Fit,
    groups: list[Array],
    nrep: int,
    rng: np.random.Generator,
) -> Array:
    """Return each table's bootstrap standard errors; inf where its fit is infinite."""
    size, means = estimator.generating_means(counts, fit)
    errors = np.full((len(counts), len(groups)), np.inf)
    usable = np.flatnonzero((size < MOST_SIZE).all(-1))
    for piece in slices(len(usable), nrep * counts[0].size, CHUNK_CELLS):
        rows = usable[piece]
        tables = draw_tables(rng, size[rows], means[rows], nrep).reshape(
            -1, *counts.shape[1:], order="F"
        )
        sizes = sum_over(estimator.sizes(tables), groups)
        errors[rows] = finite_spread(sizes.reshape(nrep, len(rows), -1, order="F"))
    return errors


def _named(params: Array, names: list[str], wanted: list[str]) -> Array:
    """Pick the parameters that are wanted from a batch of fits; NaN if the model lacks one."""
    picked = np.full((len(params), len(wanted)), np.nan)
    for column, name in enumerate(wanted):
        if name in names:
            picked[:, column] = params[:, names.index(name)]
    return picked


def _fit_tables(
    plan: _Plan, counts: Array, groups: list[Array], request: _Request, seed: np.random.SeedSequence
) -> Estimates:
    """Fit a batch of tables, and work out no more than is wanted."""
    estimator = plan.estimator
    lower, upper = np.full((2, len(counts), len(groups)), np.nan)
    parameters = np.full((len(counts), len(request.parameters)), np.nan)
    limits_from_fit = bool(plan.intervals) and plan.limits_of is None
    if limits_from_fit or not set(request.parameters).isdisjoint(plan.parameter_names):
        fit = estimator.fit(counts)
        size = fit.size
        parameters = _named(fit.params, plan.parameter_names, request.parameters)
    else:
        size = estimator.sizes(counts)
    if plan.limits_of is not None:
        lower, upper = np.stack([plan.limits_of(table, request.alpha) for table in counts], axis=1)
    elif limits_from_fit:
        errors = None
        if request.bootstrap:
            # Every estimator resamples from the same stream, whatever others are in the study.
            rng = np.random.default_rng([1, *seed.generate_state(4)])
            errors = _bootstrap_std_errors(estimator, counts, fit, groups, request.bootstrap, rng)
        asked = IntervalRequest(estimator, counts, groups, request.alpha, fit, errors)
        interval = interval_for(asked, plan.intervals, plan.interval_name)
        lower, upper = size_limits(interval, asked)[:2]
    size = np.concatenate([size, size.sum(-1, keepdims=True)], axis=-1)[:, : len(groups)]
    return Estimates(size, lower, upper, parameters)


@ignore_float_errors
def _chunk(
    scenario: Scenario,
    estimators: list[Estimator],
    count: int,
    request: _Request,
    seed: np.random.SeedSequence,
) -> list[tuple[Sums, Array | None]]:
    """Return each estimator's sums over one chunk of draws, and its sizes if they are kept."""
    counts = scenario.draw_counts(np.random.default_rng(seed), count)
    groups = _with_total(counts.shape[1])
    truth = sum_over(scenario.sizes, groups)
    results = []
    # An interval is made of functions that pickle cannot send, so each worker makes its own plans.
    for each in estimators:
        plan = each._plan(scenario, request.bootstrap)
        if plan is None:
            # This stream gives the individuals behind the same tables, in `bbm_regression`.
            rng = np.random.default_rng(seed)
            fits = [each._fit_individuals(scenario, request, rng) for _ in range(count)]
            estimates = Estimates(*map(np.concatenate, zip(*fits, strict=True)))
        else:
            estimates = _fit_tables(plan, counts, groups, request, seed)
        sums = sums_of(estimates, truth, has_intervals=each.interval is not False)
        results.append((sums, estimates.size if request.keeps_sizes else None))
    return results


def _check_parameters(
    wanted: list[str], scenarios: Sequence[Scenario], estimators: list[Estimator]
) -> None:
    offered = dict.fromkeys(
        name
        for scenario in scenarios
        for estimator in estimators
        for name in estimator._parameter_names(scenario)
    )
    unknown = [name for name in wanted if name not in offered]
    if unknown:
        raise ValueError(
            f"No estimator has the parameter {listing(unknown)}. Name some of "
            f"{listing(list(offered), 12)}, as they are in a fit's params."
        )


def study(
    scenarios: Mapping[Any, Scenario],
    estimators: Mapping[Any, Any],
    nrep: int = 1000,
    *,
    alpha: float = 0.05,
    bootstrap: int = 0,
    parameters: str | Sequence[str] = (),
    quantiles: float | Sequence[float] = (),
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure the bias, error and coverage of estimators by simulation.

    All estimators of tables see the same draws, and so do all regressions. The work is done in
    chunks, so memory does not grow with `nrep` unless there are `quantiles`.

    Parameters
    ----------
    scenarios : dict
        A `Scenario` for each name.
    estimators : dict
        An `Estimator`, or just a model class, for each name.
    nrep : int
        The number of draws from each scenario.
    alpha : float
        One minus the level of the intervals.
    bootstrap : int
        If given, each draw's interval is the log interval on the standard error from
        this many bootstrap replicates.
    parameters : str or list of str, optional
        Other parameters, named as in a fit's ``params``. ``"alpha[A]"`` adds the column
        ``mean_alpha[A]``, the mean of its finite estimates, to every row of the estimators
        that have it.
    quantiles : float or list of float, optional
        ``0.025`` adds the column ``quantile_0.025``, that quantile of the estimates of the size.
        Infinite estimates count, and undefined ones do not.
    rng : int or numpy.random.Generator, optional
        The results depend on this alone, not on the workers.
    n_jobs : int, optional
        The number of joblib workers. By default joblib's active configuration decides,
        so ``with joblib.parallel_config("dask"):`` runs the study on a cluster.
    progress : bool, optional
        By default progress shows after two seconds, as a bar if tqdm is installed.

    Returns
    -------
    DataFrame
        A row for each scenario, estimator and stratum (and the total), with ``mean``,
        ``relative_bias``, ``rrmse``, ``coverage`` and ``length``, each with its Monte
        Carlo error (``_mcse``). The first three are over the finite estimates, and
        length is over the finite intervals; ``n_infinite``, ``n_undefined`` and
        ``n_unbounded`` count the rest. Coverage is over all draws. ``std_dev`` is the standard
        deviation of the finite estimates.

    Examples
    --------
    >>> import capturerecap as cr
    >>> scenarios = {"prone": cr.simulation.mtb(500, p1=0.5, p=0.3, phi=2)}
    >>> table = cr.simulation.study(scenarios, {"Petersen": cr.Petersen}, nrep=5000, rng=1)
    >>> round(float(table["relative_bias"].iloc[0]), 2)
    -0.25
    """
    for name, given in (("scenarios", scenarios), ("estimators", estimators)):
        if not isinstance(given, Mapping) or not given:
            raise ValueError(f"{name} must be a dict with at least one entry, by name.")
    if not all(isinstance(scenario, Scenario) for scenario in scenarios.values()):
        raise TypeError(
            "Make each scenario with a function of capturerecap.simulation, such as bbm."
        )
    nrep = check_whole("nrep", nrep, 2)
    bootstrap = check_whole("bootstrap", bootstrap, 2) if bootstrap else 0
    normal_quantile(alpha)
    wrapped = [e if isinstance(e, Estimator) else Estimator(e) for e in estimators.values()]
    wanted = [parameters] if isinstance(parameters, str) else list(parameters)
    if wanted:
        _check_parameters(wanted, list(scenarios.values()), wrapped)
    levels = np.ravel(quantiles).tolist()
    if levels:
        check_numbers("quantiles", levels, 0, 1)
        rows = sum(len(_with_total(len(scenario.sizes))) for scenario in scenarios.values())
        if _MOST_KEPT.exceeded_by(nrep * rows * len(wrapped)):
            raise ValueError(
                f"For quantiles every estimate is kept, and there are over {_MOST_KEPT.here:,}. "
                "Lower nrep, or study fewer scenarios at a time."
            )
    request = _Request(alpha, bootstrap, wanted, keeps_sizes=bool(levels))
    tasks, owners = [], []
    for index, (scenario, seed) in enumerate(
        zip(scenarios.values(), parallel.spawn(rng, len(scenarios)), strict=True)
    ):
        for estimator in wrapped:
            # Refuse an estimator or an interval before any worker starts.
            estimator._plan(scenario, bootstrap)
        pieces = list(slices(nrep, scenario.n_cells * max(bootstrap // 16, 1), CHUNK_CELLS))
        if any("formula" in estimator.options for estimator in wrapped):
            pieces = list(slices(nrep, 1, CHUNK))
        for piece, child in zip(pieces, seed.spawn(len(pieces)), strict=True):
            tasks.append((scenario, wrapped, piece.stop - piece.start, request, child))
            owners.append(index)

    # Both are by the positions of the scenario and of the estimator.
    totals: dict[tuple[int, int], Sums] = {}
    kept: defaultdict[tuple[int, int], list[Array]] = defaultdict(list)
    chunks = with_progress(
        parallel.run(_chunk, tasks, n_jobs), len(tasks), "Study chunks", progress
    )
    for chunk, index in zip(chunks, owners, strict=True):
        for position, (sums, sizes) in enumerate(chunk):
            key = (index, position)
            totals[key] = totals[key].plus(sums) if key in totals else sums
            if sizes is not None:
                kept[key].append(sizes)

    frames = []
    for index, (name, scenario) in enumerate(scenarios.items()):
        strata = list(scenario.stratification.labels)
        labels = [*strata, TOTAL] if len(strata) > 1 else strata
        truth = sum_over(scenario.sizes, _with_total(len(strata)))
        for position, estimator in enumerate(estimators):
            keys = {"scenario": [name] * len(labels), "estimator": [estimator] * len(labels)}
            columns = summarise(totals[index, position], truth, nrep, wanted)
            if levels:
                columns |= quantile_columns(np.concatenate(kept.pop((index, position))), levels)
            frames.append(pd.DataFrame(keys | {"stratum": labels} | columns))
    table = pd.concat(frames, ignore_index=True)
    failing = table.loc[table["n_infinite"] + table["n_undefined"] > 0, "estimator"].unique()
    if len(failing):
        warn(
            Note(
                Kind.UNBOUNDED,
                f"Some estimates by {listing(failing)} are infinite or undefined (see n_infinite "
                "and n_undefined). The mean, bias and RRMSE are those of the finite ones alone.",
                category=IdentifiabilityWarning,
            )
        )
    return table
