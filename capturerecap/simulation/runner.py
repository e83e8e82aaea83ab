"""Run estimators on many draws from each scenario."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capturerecap import parallel
from capturerecap.base.real_lists import EMPIRICAL, check_systematic_sd
from capturerecap.base.table_model import TableModel
from capturerecap.checks import check_whole
from capturerecap.data.strata import TOTAL
from capturerecap.exceptions import IdentifiabilityWarning
from capturerecap.fitting.estimator import Estimator as BatchEstimator
from capturerecap.fitting.fit import Fit
from capturerecap.intervals.choice import interval_for
from capturerecap.intervals.interval import TableInterval, size_limits
from capturerecap.intervals.percentile import finite_spread
from capturerecap.intervals.request import IntervalRequest, normal_quantile
from capturerecap.messages import listing
from capturerecap.models.regression.resampling import CHUNK
from capturerecap.notes import Kind, Note, collected, warn
from capturerecap.numerics.arrays import Array, ignore_float_errors, slices, sum_over
from capturerecap.progress import with_progress
from capturerecap.simulation.scenarios import Scenario
from capturerecap.storage import State, Stored, class_of, stored_kind
from capturerecap.uncertainty.bootstrap import CHUNK_CELLS, MOST_SIZE
from capturerecap.uncertainty.sources import draw_tables

_SUMS = (
    "finite",
    "infinite",
    "error",
    "square",
    "fourth",
    "covered",
    "bounded",
    "length",
    "length2",
)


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

    def _fit_individuals(self, scenario: Scenario, alpha: float, rng: np.random.Generator) -> Array:
        """Fit a regression to one draw, and return the sizes and their limits, (3, rows)."""
        options = dict(self.options)
        formula = options.pop("formula")
        strata = scenario.stratification
        people = scenario.individuals(rng)
        by = list(strata.factors) if len(strata.labels) > 1 else None
        interval = self.interval if isinstance(self.interval, str) else None
        with collected():
            analysis = self.model.from_formula(formula, people, **options).analyze(**self.fit)
            frame = analysis.quiet_population(alpha, interval, by, self.systematic_sd).frame
        labels = [*strata.labels, TOTAL] if by else [TOTAL]
        # A stratum in which nobody was seen has no estimate.
        return frame.reindex(labels)[["estimate", "lower", "upper"]].to_numpy().T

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
        if self.interval is False:
            return _Plan(analysis.estimator, (), None)
        name = self.interval if isinstance(self.interval, str) else None
        if bootstrap and name not in (None, "log", "wald"):
            raise ValueError(
                "With bootstrap=, intervals come from its standard error: use 'log' or 'wald'."
            )
        if bootstrap and name is None:
            name = "log"
        if name == EMPIRICAL:
            each = partial(_empirical_limits, model, self.fit, self.systematic_sd)
            return _Plan(analysis.estimator, analysis.intervals, name, each)
        request = IntervalRequest(
            analysis.estimator, table.counts[None], _with_total(len(table.strata)), 0.05
        )
        interval_for(request, analysis.intervals, name)
        return _Plan(analysis.estimator, analysis.intervals, name)


class _Plan(NamedTuple):
    estimator: BatchEstimator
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


def _fit_tables(
    plan: _Plan,
    counts: Array,
    groups: list[Array],
    alpha: float,
    bootstrap: int,
    seed: np.random.SeedSequence,
) -> tuple[Array, Array, Array]:
    """Return the sizes and their limits, each (tables, groups). Limits not asked for are NaN."""
    estimator, intervals, interval_name, limits_of = plan
    lower, upper = np.full((2, len(counts), len(groups)), np.nan)
    if not intervals:
        size = estimator.sizes(counts)
    elif limits_of is not None:
        size = estimator.sizes(counts)
        lower, upper = np.stack([limits_of(table, alpha) for table in counts], axis=1)
    else:
        fit = estimator.fit(counts)
        errors = None
        if bootstrap:
            # Every estimator resamples from the same stream, whatever others are in the study.
            rng = np.random.default_rng([1, *seed.generate_state(4)])
            errors = _bootstrap_std_errors(estimator, counts, fit, groups, bootstrap, rng)
        size = fit.size
        request = IntervalRequest(estimator, counts, groups, alpha, fit, errors)
        lower, upper = size_limits(interval_for(request, intervals, interval_name), request)[:2]
    size = np.concatenate([size, size.sum(-1, keepdims=True)], axis=-1)[:, : len(groups)]
    return size, lower, upper


@ignore_float_errors
def _chunk(
    scenario: Scenario,
    estimators: list[Estimator],
    count: int,
    alpha: float,
    bootstrap: int,
    seed: Any,
) -> Array:
    """Return `_SUMS` over one chunk of draws, as (estimators, sums, strata and total)."""
    counts = scenario.draw_counts(np.random.default_rng(seed), count)
    groups = _with_total(counts.shape[1])
    truth, results = sum_over(scenario.sizes, groups), []
    # An interval is made of functions that pickle cannot send, so each worker makes its own plans.
    for each in estimators:
        plan = each._plan(scenario, bootstrap)
        if plan is None:
            # This stream gives the individuals behind the same tables, in `bbm_regression`.
            rng = np.random.default_rng(seed)
            fits = [each._fit_individuals(scenario, alpha, rng) for _ in range(count)]
            size, lower, upper = np.stack(fits, axis=1)
        else:
            size, lower, upper = _fit_tables(plan, counts, groups, alpha, bootstrap, seed)
        finite = np.isfinite(size)
        error = np.where(finite, size / truth - 1, 0)
        square = error * error
        terms = [finite, np.isinf(size), error, square, square * square]
        if each.interval is not False:
            bounded, defined = np.isfinite(upper), ~np.isnan(size)
            length = np.where(bounded & defined, upper - lower, 0)
            covered = defined & (lower <= truth) & (truth <= upper)
            terms += [covered, bounded & defined, length, length * length]
        sums = np.full((len(_SUMS), len(groups)), np.nan)
        sums[: len(terms)] = [term.sum(0) for term in terms]
        results.append(sums)
    return np.array(results)


@ignore_float_errors
def _summarise(sums: Array, truth: Array, nrep: int) -> dict[str, Array]:
    finite, infinite, error, square, fourth, covered, bounded, length, length2 = sums

    def mean_and_error(total: Array, squares: Array, count: Any) -> tuple[Array, Array]:
        mean = total / count
        return mean, np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1))

    bias, bias_error = mean_and_error(error, square, finite)
    mse, mse_error = mean_and_error(square, fourth, finite)
    measures = {
        "mean": (truth * (1 + bias), truth * bias_error),
        "relative_bias": (bias, bias_error),
        "rrmse": (np.sqrt(mse), np.where(mse > 0, mse_error / (2 * np.sqrt(mse)), mse_error)),
        "coverage": mean_and_error(covered, covered, nrep),
        "length": mean_and_error(length, length2, bounded),
    }
    columns = {"N": truth.astype(np.int64), "nrep": np.full(len(truth), nrep)}
    for name, (value, monte_carlo) in measures.items():
        columns |= {name: value, f"{name}_mcse": monte_carlo}
    return columns | {
        "n_infinite": infinite.astype(int),
        "n_undefined": (nrep - finite - infinite).astype(int),
        "n_unbounded": finite + infinite - bounded,
    }


def study(
    scenarios: Mapping[Any, Scenario],
    estimators: Mapping[Any, Any],
    nrep: int = 1000,
    *,
    alpha: float = 0.05,
    bootstrap: int = 0,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Measure the bias, error and coverage of estimators by simulation.

    All estimators of tables see the same draws, and so do all regressions. The work is done in
    chunks, so memory does not grow with `nrep`.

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
        ``n_unbounded`` count the rest. Coverage is over all draws.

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
            tasks.append((scenario, wrapped, piece.stop - piece.start, alpha, bootstrap, child))
            owners.append(index)
    totals: list[Any] = [0.0] * len(scenarios)
    for sums, index in zip(
        with_progress(parallel.run(_chunk, tasks, n_jobs), len(tasks), "Study chunks", progress),
        owners,
        strict=True,
    ):
        totals[index] = totals[index] + sums

    frames = []
    for (name, scenario), by_estimator in zip(scenarios.items(), totals, strict=True):
        strata = list(scenario.stratification.labels)
        labels = [*strata, TOTAL] if len(strata) > 1 else strata
        truth = sum_over(scenario.sizes, _with_total(len(strata)))
        for estimator, sums in zip(estimators, by_estimator, strict=True):
            keys = {"scenario": [name] * len(labels), "estimator": [estimator] * len(labels)}
            frames.append(pd.DataFrame(keys | {"stratum": labels} | _summarise(sums, truth, nrep)))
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
