"""The outcome of a search among log-linear models."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from capturerecap.data.plain import frame_from_state, frame_state
from capturerecap.data.strata import TOTAL
from capturerecap.exceptions import IdentifiabilityWarning, warn
from capturerecap.models.loglinear.search import Search
from capturerecap.numerics.arrays import Array, quiet
from capturerecap.numerics.loss import perfect_loglike
from capturerecap.results import bootstrap
from capturerecap.results.compare import compare
from capturerecap.results.intervals import (
    collapses,
    normal_limits,
    normal_quantile,
    population_frame,
)
from capturerecap.results.tabular import TableResults
from capturerecap.storage import State, Stored

if TYPE_CHECKING:
    from capturerecap.models.loglinear.model import LogLinear

_LEADING = 10


class Selection(Stored, pd.DataFrame, kind="Selection"):
    """The models tried by `LogLinear.select`, best first.

    A DataFrame indexed by each model's interactions, with the total's ``estimate``
    and ``std_err``, and ``deviance``, ``df_resid``, ``aic``, ``bic`` and ``weight``.
    Frames derived from it are plain DataFrames.
    """

    _metadata = ["_saved"]  # noqa: RUF012
    _saved: State

    @classmethod
    @quiet
    def _of(cls, model: "LogLinear", criterion: str) -> "Selection":
        search = Search(model._terms, criterion)
        fits = search.candidates(model.table.counts[None])
        distinct = np.unique(
            np.column_stack([fits.tables, fits.chosen]), axis=0, return_index=True
        )[1]
        order = distinct[np.lexsort((-fits.size[distinct].sum(-1), fits.score[distinct].round(7)))]
        offered = search.widest.interactions
        state = {
            name: getattr(fits, name)[order] for name in ("size", "variance", "loss", "k_params")
        }
        state["terms"] = [
            [t for t, has in zip(offered, row, strict=True) if has]
            for row in fits.chosen[order].tolist()
        ]
        return cls._from_state(state | {"model": model, "criterion": criterion, "frame": None})

    def _state(self) -> State:
        return self._saved | {"frame": frame_state(pd.DataFrame(self))}

    @classmethod
    def _upgraded(cls, state: State, version: int) -> State:
        return state | {"frame": None}

    def __deepcopy__(self, memo: Any = None) -> Any:
        return self._from_state(copy.deepcopy(self._state(), memo))

    def __copy__(self, deep: bool = True) -> Any:
        return self._from_state(self._state())

    @classmethod
    def _from_state(cls, state: State) -> "Selection":
        model, k_params = state["model"], state["k_params"]
        twice = 2 * (state["loss"] - quiet(perfect_loglike)(model.table.counts))
        columns = {
            "estimate": state["size"].sum(-1),
            "std_err": np.sqrt(state["variance"].sum(-1)),
            "deviance": 2 * np.maximum(state["loss"], 0),
            "df_resid": model.table.counts.size - k_params,
            "aic": twice + 2 * k_params,
            "bic": twice + np.log(model.nobs) * k_params,
        }
        weight = np.exp((columns[state["criterion"]].min() - columns[state["criterion"]]) / 2)
        columns["weight"] = weight / weight.sum()
        labels = [model._label(terms) for terms in state["terms"]]
        selection = cls(columns, index=pd.Index(labels, name="interactions"))
        if state["frame"] is not None:
            selection = cls(frame_from_state(state["frame"]))
        selection._saved = state | {"weight": columns["weight"]}
        return selection

    def best(self) -> TableResults:
        """Fit the best model. Its interval ignores that the model was chosen from the data.

        Returns
        -------
        TableResults
        """
        return self._saved["model"]._with(self._saved["terms"][0]).fit()

    def average(self, alpha: float = 0.05) -> pd.DataFrame:
        """Average the models' estimates by their weights.

        The standard error includes the spread between models. Models with no finite
        estimate cannot enter an average: if they hold over alpha/2 of the weight,
        there is no upper limit, and a warning.

        Parameters
        ----------
        alpha : float
            One minus the level of Chao's log interval.

        Returns
        -------
        DataFrame
            As ``results.population``.
        """
        saved, z = self._saved, normal_quantile(alpha)
        table = saved["model"].table
        labels = list(dict.fromkeys([*table.strata, TOTAL]))
        observed, size, variance = (
            np.concatenate([part, part.sum(-1, keepdims=True)], axis=-1)[..., : len(labels)]
            for part in (table.counts.sum(-1), saved["size"], saved["variance"])
        )
        mean, error, lost = _weighted(size, variance, saved["weight"])
        lower, upper = normal_limits(observed, mean, error, z, "log")
        stuck = collapses(observed, mean, error)
        if stuck.any():
            own = saved["model"]._with(saved["terms"][0])._quiet_fit().get_population(alpha)
            lower[stuck], upper[stuck] = own["lower"][stuck], np.maximum(own["upper"], mean)[stuck]
        upper[lost > alpha / 2] = np.inf
        if lost.max() > alpha / 2:
            warn(
                f"Models with no finite estimate hold {lost.max():.0%} of the weight. The average "
                "is of the other models, and has no upper limit.",
                IdentifiabilityWarning,
            )
        return population_frame(labels, observed, mean, error, lower, upper)

    def _leading_populations(self, alpha: float, stratum: Any) -> pd.DataFrame:
        """Return a stratum's row, or every row, for each of the first models."""
        model, terms = self._saved["model"], self._saved["terms"]
        fits = {model._label(own): model._with(own)._quiet_fit() for own in terms[:_LEADING]}
        frame = compare(fits, alpha)
        return frame if stratum is None else frame.xs(str(stratum), level="stratum")

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1
    ) -> bootstrap.BootstrapResults:
        """Repeat the whole selection on tables drawn from the data.

        The observed cells keep their own shares, so that no model is favoured, and the
        unobserved cell is the best model's.

        Parameters
        ----------
        nrep, rng, n_jobs
            As in `TableResults.bootstrap`.

        Returns
        -------
        BootstrapResults
        """
        model, size = self._saved["model"], self._saved["size"][0]
        nrep = bootstrap.check_request(nrep, model.table.strata, size)
        search = Search(model._terms, self._saved["criterion"])
        draws = bootstrap.bootstrap_table(search.sizes, size, model.table.counts, nrep, rng, n_jobs)
        best = model._with(self._saved["terms"][0], log_factorial="stirling")._quiet_fit()
        return bootstrap.BootstrapResults._report(best.population, draws, model.table._strata)


@quiet
def _weighted(size: Array, variance: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Return the average of the finite sizes, its error, and the weight of the rest."""
    finite = np.isfinite(size)
    weights = weight[:, None] * finite
    kept = weights.sum(0)
    size, variance = np.where(finite, size, 0), np.where(finite, variance, 0)
    mean = (weights * size).sum(0) / kept
    error = np.sqrt((weights * (variance + (size - mean) ** 2)).sum(0) / kept)
    return np.where(kept > 0, mean, np.inf), np.where(kept > 0, error, np.inf), 1 - kept
