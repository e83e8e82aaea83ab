"""Fit the models to every case."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capturerecap import parallel
from capturerecap.backtesting.cases import Case, cases_of
from capturerecap.backtesting.dependence import by_stratum, true_dependence
from capturerecap.backtesting.results import Backtest
from capturerecap.base.real_lists import check_systematic_sd
from capturerecap.base.results import IntervalName
from capturerecap.checks import check_whole
from capturerecap.data.table import Table, whole_if_possible
from capturerecap.exceptions import DataError
from capturerecap.intervals.empirical import errors_in_log_unseen, systematic_sd_of
from capturerecap.intervals.request import normal_quantile
from capturerecap.messages import counted
from capturerecap.model_choice import Choice, Models, Plan, plan_for, plan_of
from capturerecap.notes import collected
from capturerecap.progress import with_progress

# A row of the results, or of the list of what was left out.
_Row = dict[str, Any]


class _Request(NamedTuple):
    """What is to be done with each case."""

    #: The user's models; None for those that suit the case.
    plan: Plan | None
    options: Mapping[str, Any]
    alpha: float
    method: IntervalName | None
    systematic_sd: float | None


def _fitted(case: Case, choice: Choice, request: _Request) -> _Row:
    """Fit one model. Its warnings are recorded, since most of them are expected."""
    with collected() as notes:
        results = choice.results_of(choice.model(case.table, **choice.options(request.options)))
        warned = bool(notes)
        own = results.get_population(request.alpha).iloc[-1]
        asked = results.get_population(
            request.alpha, request.method, systematic_sd=request.systematic_sd
        ).iloc[-1]
    truth, z = case.truth.sum(), normal_quantile(request.alpha)
    error, std_err = errors_in_log_unseen(
        truth, own["observed"], own["estimate"], (own["lower"], own["upper"]), z
    )
    row = {"observed": case.table.counts.sum(), "truth": truth}
    row |= {name: asked[name] for name in ("estimate", "lower", "upper")}
    row["covered"] = bool(asked["lower"] <= truth <= asked["upper"])
    if len(case.table.lists) == 2:
        true = true_dependence(case.complete_counts.sum(0))
        row |= {name: float(true[name]) for name in ("odds_ratio", "phi")}
    return row | {"warned": warned, "error": float(error), "std_err": float(std_err)}


def _try_models(case: Case, request: _Request) -> tuple[list[_Row], list[_Row]]:
    """Return a row for each model that fits the case, and one for each that does not."""
    plan = request.plan or plan_for(case.table, request.options)
    for name in plan.unused(request.options):
        raise ValueError(f"{name}= applies to none of the models for these cases. Drop it.")
    names: _Row = {"reference": case.reference, "lists": case.lists}
    fitted = []
    skipped: list[_Row] = [
        names | {"model": model, "reason": why} for model, why in plan.skipped.items()
    ]
    for label, choice in plan.models.items():
        try:
            fitted.append(names | {"model": label} | _fitted(case, choice, request))
        except ValueError as error:
            skipped.append(names | {"model": label, "reason": str(error), "refused": True})
    return fitted, skipped


def _refuse_if_never_fitted(fitted: list[_Row], skipped: list[_Row], pairs: bool) -> None:
    """Raise the error of a model that refused every case, which is then no fault of the data."""
    models = {row["model"] for row in fitted}
    for row in skipped:
        if row.get("refused") and row["model"] not in models:
            hint = "" if pairs else " For a model of two lists, pass lists=2."
            raise ValueError(f"{row['model']} fits none of the cases. {row['reason']}{hint}")


def backtest(
    table: Table,
    models: Models | None = None,
    lists: int | None = None,
    *,
    alpha: float = 0.05,
    method: IntervalName | None = None,
    systematic_sd: float | None = None,
    min_observed: int = 30,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Try the models on populations whose size is known.

    The people on one list, the reference, are such a population. Those of them who are on none of
    some other lists are hidden, their number is estimated from the rest, and the answer is
    compared with the truth. Each list is the reference in turn. Strata are kept.

    Parameters
    ----------
    table : Table
        Three or more lists, from `tabulate`.
    models : list or dict, optional
        As in `compare`. By default, those that it would choose for each case.
    lists : int, optional
        How many of the other lists a case uses; 2 tries every pair. By default all of them.
    alpha, method, systematic_sd
        The intervals, as in ``get_population``.
    min_observed : int
        A case in which fewer are observed is left out, and named in ``too_small``.
    n_jobs : int
        The number of joblib workers; -1 for all. The results do not depend on it.
    progress : bool, optional
        By default progress shows after two seconds.
    **options
        Keywords for the models, such as ``independent=``.

    Returns
    -------
    Backtest
        A DataFrame with a row for each case and model, and a ``summary``.

    References
    ----------
    Binette and Steorts, *On the Reliability of Multiple Systems Estimation for the Quantification
    of Modern Slavery*, after Hook and Regal.

    Examples
    --------
    >>> import capturerecap as cr
    >>> table = cr.simulation.latent_class(5000, [0.7, 0.3], [[0.1] * 3, [0.6] * 3]).table(rng=1)
    >>> check = cr.backtest(table, "chapman")
    >>> bool((check["estimate"] < check["truth"]).all())
    True
    """
    if not isinstance(table, Table):
        raise TypeError(
            f"backtest takes a Table, not a {type(table).__name__}. Make one with "
            "cr.tabulate('a + b + c ~ 1', data)."
        )
    normal_quantile(alpha)
    check_systematic_sd(method, systematic_sd)
    least, every = check_whole("min_observed", min_observed, 1), list(cases_of(table, lists))
    cases = [case for case in every if case.table.counts.sum() >= least]
    if not cases:
        raise DataError(
            f"None of the {counted(len(every), 'case')} has {least:,} people observed: the most is "
            f"{max(case.table.counts.sum() for case in every):,.15g}. The lists overlap too "
            "little for a back-test to say much. To try it anyway, lower min_observed=."
        )
    plan = None if models is None else plan_of(models)
    request = _Request(plan, options, alpha, method, systematic_sd)
    done = parallel.run(_try_models, ((case, request) for case in cases), n_jobs)
    fitted, skipped = [], []
    for own, others in with_progress(done, len(cases), "Cases", progress):
        fitted += own
        skipped += others
    pairs = len(cases[0].table.lists) == 2
    if plan is not None or options or method is not None:
        _refuse_if_never_fitted(fitted, skipped, pairs)

    frame = pd.DataFrame(fitted)
    for name in ("observed", "truth"):
        frame[name] = whole_if_possible(frame[name].to_numpy())
    suggested = {
        str(model): systematic_sd_of(rows["error"].to_numpy(), rows["std_err"].to_numpy())
        for model, rows in frame.groupby("model", sort=False)
    }
    small = [(case.reference, case.lists, case.table.counts.sum()) for case in every]
    details = {
        "too_small": pd.DataFrame(
            [row for row in small if row[-1] < least], columns=["reference", "lists", "observed"]
        ).astype({"observed": np.float64}),
        "skipped": pd.DataFrame(skipped, columns=["reference", "lists", "model", "reason"]),
    }
    if pairs and len(table.strata) > 1:
        details["strata"], details["assumptions"] = by_stratum(cases)
    settings = {"alpha": alpha, "method": method, "min_observed": least}
    return Backtest.of(frame.drop(columns=["error", "std_err"]), details, suggested, settings)
