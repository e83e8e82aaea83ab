"""The options, the names and the assumption of the estimators for a series of occasions."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from capturerecap.base.model import PopulationModel, Settings
from capturerecap.base.table_model import SIZE, parameters_of
from capturerecap.base.views import Note
from capturerecap.data.formula.parsing import Formula
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.records.chunks import stack_chunks
from capturerecap.data.records.frames import is_chunked
from capturerecap.data.records.reading import read_records
from capturerecap.data.strata import Strata, numbered
from capturerecap.data.survey import refuse_weights
from capturerecap.data.table import Table, as_table
from capturerecap.data.tabulation import tabulate
from capturerecap.exceptions import AssumptionWarning, DataError, IdentifiabilityWarning
from capturerecap.fitting.fit import Fit, index_by_parameter
from capturerecap.messages import counted, listing
from capturerecap.models.many_lists.schnabel.formulas import Occasions
from capturerecap.models.many_lists.schnabel.results import OccasionsView, SchnabelResults
from capturerecap.numerics.arrays import Array, ratio
from capturerecap.numerics.covariance import Covariance
from capturerecap.numerics.status import FREE, UNDETERMINED
from capturerecap.numerics.tolerances import EQUAL
from capturerecap.storage import State

_TITLES = {"schnabel": "Schnabel's estimator", "schumacher": "Schumacher and Eschmeyer's estimator"}
_MISFIT_LEVEL, _FEWEST_RECAPTURES, _TOO_TIGHT = 0.01, 4, 0.55


class _Series(NamedTuple):
    strata: Strata
    occasions: Occasions
    dropped: int
    unlisted: int


def _from_histories(table: Table) -> _Series:
    flags = table.indicators
    before = np.cumsum(flags, axis=1) > flags
    columns = ((table.counts @ part).ravel() for part in (before, flags, flags * before))
    stratum = np.repeat(np.arange(len(table.strata)), len(table.lists))
    return _Series(
        table.stratification, Occasions(stratum, *columns), table.dropped, table.unlisted
    )


def _from_margins(request: DataRequest, data: Any) -> _Series:
    # Read whole, since chunks would merge occasions that happen to be alike.
    frame = stack_chunks(request, data, narrow=False) if is_chunked(data) else data
    records = read_records(dataclasses.replace(request, occasions=True), frame).records
    both, marked_only, new = np.reshape(np.asarray(records.weights), (3, -1))
    stratum, strata = numbered(records.factors, 3 * len(both))
    occasions = Occasions(stratum[: len(both)], both + marked_only, both + new, both)
    return _Series(strata.checked(), occasions, records.dropped, 0)


class Schnabel(PopulationModel, kind="Schnabel", alias="schnabel"):
    """Estimators for a series of occasions on which animals are caught, marked and released.

    Parameters
    ----------
    table : Table
        Capture histories, the occasions in order. `from_formula` also takes a row for each
        occasion, as ``"margins(marked, caught, recaptured) ~ lake"``, where `marked` is the
        number at large with marks beforehand.

    Notes
    -----
    ``fit`` takes ``method="schnabel"`` (the default, with Chapman's correction) or
    ``"schumacher"``, a regression through the origin that needs three or more occasions.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> days = {"M": [0, 40, 75, 104], "n": [40, 42, 38, 45], "m": [0, 7, 9, 16]}
    >>> round(float(crf.schnabel("margins(M, n, m) ~ 1", days).fit().params["N"]))
    279
    """

    _methods = tuple(_TITLES)

    def __init__(self, table: Any) -> None:
        if not isinstance(table, _Series):
            table = as_table(table)
            if not table.is_plain:
                raise ValueError("Schnabel takes no design or linkage. Use Huggins with design=.")
            table = _from_histories(table)
        self._series, (strata, occasions, _, _) = table, table
        if not occasions.observed.any():
            raise DataError("Nobody was observed: every count is 0. Check the data.")
        names = [f"N[{label}]" if strata.factors else "N" for label in strata.labels]
        super().__init__(
            occasions.recaptured,
            (counted(int(np.bincount(occasions.stratum).max()), "occasion"),),
            parameters_of((name, SIZE) for name in names),
            occasions.observed.sum(),
            (len(names), len(occasions.stratum) - len(names)),
            {},
        )

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, *, eval_env: Any = 0, **layout: Any
    ) -> "Schnabel":
        """Make the model from histories, as `capturerecap.tabulate` reads them, or from margins."""
        refuse_weights(layout)
        if Formula.parse(formula, eval_env).layout == "margins" and not layout.keys() & {
            "design",
            "linkage",
        }:
            model = cls(_from_margins(DataRequest.parse(formula, eval_env, subset, **layout), data))
        else:
            model = cls(tabulate(formula, data, subset=subset, eval_env=eval_env, **layout))
        model.formula = formula
        return model

    def _labels(self, mask: Array) -> str:
        return listing(np.array(self._series.strata.labels, dtype=object)[mask])

    def _findings(self, size: Array, error: Array, method: str) -> Iterator[Note]:
        _, own, dropped, unlisted = self._series
        again, seen = np.bincount(own.stratum, own.recaptured), own.observed
        if (few := (again < _FEWEST_RECAPTURES) & (seen > 0)).any():
            yield (
                f"There are under {_FEWEST_RECAPTURES} recaptures in {self._labels(few)}, so the "
                "estimate is badly biased, or infinite. Report the lower limit.",
                IdentifiabilityWarning,
            )
        if (size < seen * (1 - EQUAL)).any():
            yield (
                f"The estimate for {self._labels(size < seen)} is below the number observed. "
                "Marked animals may be easier to catch: use Huggins with behavior=True, or Chao.",
                AssumptionWarning,
            )
        with np.errstate(all="ignore"):
            share = np.minimum(ratio(own.marked, size[own.stratum]), 1)
            spread = own.caught * share * (1 - share)
            statistic = np.sum(
                (own.recaptured - own.caught * share) ** 2 / spread, where=spread > 1
            )
            sums = (np.bincount(own.stratum, own.marked**2 * x) for x in (spread, own.caught))
            by_chance = size**2 * np.sqrt(next(sums)) / next(sums)
        if method == "schumacher" and (tight := error < _TOO_TIGHT * by_chance).any():
            yield (
                f"The occasions of {self._labels(tight)} lie closer to its line than chance "
                "usually allows, so this interval is too short. Use method='schnabel'.",
                AssumptionWarning,
            )
        df = int((spread > 1).sum()) - len(size)
        if df > 0 and special.chdtrc(df, statistic) < _MISFIT_LEVEL:
            yield (
                "The share of each catch that is marked does not rise in step with the number "
                "marked. The population may not be closed, or marks may be lost.",
                AssumptionWarning,
            )
        yield from self._left_out(dropped, unlisted)

    def _results(self, settings: Settings) -> tuple[SchnabelResults, list[Note]]:
        occasions = self._series.occasions
        if settings["method"] == "schumacher" and np.bincount(occasions.stratum).max() < 3:
            raise DataError(
                "Schumacher and Eschmeyer's error needs three or more occasions. Use "
                "method='schnabel'."
            )
        size, error, _, _ = occasions.estimate(settings["method"])
        fit = Fit(
            size[None],
            np.where(np.isfinite(error) | (size == 0), FREE, UNDETERMINED)[None],
            Covariance.of_blocks(
                np.square(error).reshape(1, -1, 1, 1), index_by_parameter(len(size), 1)
            ),
            np.zeros((1, len(size), 0)),
            np.array([np.nan]),
            np.array([len(size)]),
        )
        findings = list(self._findings(size, error, settings["method"]))
        return SchnabelResults(self, settings, fit, [text for text, _ in findings]), findings

    def _describe(self, settings: Settings) -> tuple[str, str]:
        return _TITLES[settings["method"]], (
            "Assumes that on each occasion every animal, marked or not, has the same chance of "
            "being caught. If some are easier to catch than others, N is too low."
        )

    def results_view(self, settings: Settings) -> OccasionsView:
        return OccasionsView(
            **self._view_fields(settings),
            data=self._series.occasions.recaptured.tobytes(),
            solver=lambda: "closed form",
            extra_blocks=lambda alpha, by: [],
            strata=self._series.strata,
            occasions=self._series.occasions,
        )

    def _state(self) -> State:
        strata, occasions, *left_out = self._series
        return self._stored_with(
            {"strata": strata.state(), "occasions": vars(occasions), "left_out": left_out},
            self._series,
        )

    @classmethod
    def _from_state(cls, state: State) -> "Schnabel":
        series = _Series(
            Strata(**state["strata"]), Occasions(**state["occasions"]), *state["left_out"]
        )
        return cls._restored_from(state, series)
