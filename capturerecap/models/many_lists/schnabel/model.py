"""The options, the names and the assumption of the estimators for a series of occasions."""

from collections.abc import Hashable
from typing import Any, Literal, TypeVar

import numpy as np

from capturerecap.base.assumption import Assumption
from capturerecap.base.keywords import refuse_unknown
from capturerecap.base.method import Method, Settings
from capturerecap.base.model import PopulationModel
from capturerecap.base.parameters import SIZE, ParameterTable, for_each_stratum
from capturerecap.base.results import PopulationResults
from capturerecap.base.strata_analysis import Observations, StrataAnalysis
from capturerecap.data.arguments import (
    Codes,
    Conflicts,
    Data,
    EvalEnv,
    Ids,
    Lists,
    Missing,
    Subset,
    Weights,
)
from capturerecap.data.formula.parsing import Formula
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.linkage import Linkage
from capturerecap.data.survey import Design
from capturerecap.data.table import TableLike, as_table
from capturerecap.data.tabulation import tabulate
from capturerecap.exceptions import DataError
from capturerecap.messages import counted
from capturerecap.models.many_lists.schnabel.checks import (
    below_those_seen,
    few_recaptures,
    line_too_close,
    marked_share,
    marks_rise_in_step,
)
from capturerecap.models.many_lists.schnabel.formulas import (
    AT_LEAST_BINOMIAL,
    INVERSE,
    Recaptures,
    SchnabelEstimator,
    SchumacherEstimator,
)
from capturerecap.models.many_lists.schnabel.series import Series
from capturerecap.notes import Note
from capturerecap.numerics.arrays import Array
from capturerecap.storage import State
from capturerecap.uncertainty.sources import ErrorSources, Survey

M = TypeVar("M", bound="Schnabel")

_TITLES = {"schnabel": "Schnabel's estimator", "schumacher": "Schumacher and Eschmeyer's estimator"}


def _schumacher(model: "Schnabel", settings: Settings) -> SchumacherEstimator:
    if np.bincount(model.series.stratum).max() < 3:
        raise DataError(
            "Schumacher and Eschmeyer's standard error needs three or more occasions. Use "
            "method='schnabel'."
        )
    return SchumacherEstimator(model.series.stratum)


def _as_occasions(totals: Array) -> Array:
    return totals.reshape(len(totals), -1, 3)


class OccasionsAnalysis(StrataAnalysis):
    """An analysis whose bootstrap holds the numbers caught and marked fixed."""

    def capture_error(self) -> Recaptures:
        return Recaptures(marked_share(self))


class Schnabel(
    PopulationModel[PopulationResults, Literal["schnabel", "schumacher"]],
    kind="Schnabel",
    alias="schnabel",
):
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

    References
    ----------
    Schnabel (1938), *The estimation of the total fish population of a lake*, American Mathematical
    Monthly 45.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> days = {"M": [0, 40, 75, 104], "n": [40, 42, 38, 45], "m": [0, 7, 9, 16]}
    >>> round(float(crf.schnabel("margins(M, n, m) ~ 1", days).fit().params["N"]))
    279
    """

    methods = {
        "schnabel": Method(
            "closed form",
            lambda model, settings: SchnabelEstimator(model.series.stratum),
            (INVERSE,),
        ),
        "schumacher": Method(
            "closed form", _schumacher, (AT_LEAST_BINOMIAL, INVERSE), scales_with_weights=True
        ),
    }
    checks = (few_recaptures, below_those_seen, line_too_close, marks_rise_in_step)
    design_remedy = "Use method='schumacher'."
    analysis_class = OccasionsAnalysis

    def __init__(self, table: TableLike | Series) -> None:
        series = table if isinstance(table, Series) else Series.of_histories(as_table(table))
        self.series = series
        self._observed = SchnabelEstimator(series.stratum).observed(series.counts[None])[0]
        if not self._observed.any():
            raise DataError("Nobody was observed: every count is 0. Check the data.")
        super().__init__(
            series.counts[:, 2],
            (counted(int(np.bincount(series.stratum).max()), "occasion"),),
            ParameterTable.of(for_each_stratum(series.strata, {"N": SIZE})),
            self._observed.sum(),
            len(self._observed),
            len(series.stratum),
        )

    @property
    def remarks(self) -> tuple[Note, ...]:
        return self.series.remarks

    @classmethod
    def from_formula(
        cls: type[M],
        formula: str,
        data: Data,
        subset: Subset = None,
        *,
        freq_weights: Weights = None,
        missing: Missing = "raise",
        id: Ids = None,
        source: Hashable = None,
        lists: Lists = None,
        codes: Codes = None,
        eval_env: EvalEnv = 0,
        design: Design | None = None,
        linkage: Linkage | None = None,
        conflicts: Conflicts = "raise",
        rounds: bool = False,
        **options: Any,
    ) -> M:
        """Make the model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            The occasions in order on the left, or ``margins(marked, caught, recaptured)`` for a
            row for each occasion. The strata are on the right.
        data : DataFrame
        subset, freq_weights, missing, id, source, lists, codes, eval_env, design, linkage
            As in `capturerecap.tabulate`. A design needs capture histories, and no linkage applies.
        conflicts, rounds
            As in `capturerecap.tabulate`.

        Returns
        -------
        Schnabel
        """
        refuse_unknown(options, cls, cls.from_formula)
        layout: dict[str, Any] = {
            "subset": subset,
            "freq_weights": freq_weights,
            "missing": missing,
            "id": id,
            "source": source,
            "lists": lists,
            "codes": codes,
            "eval_env": eval_env,
            "conflicts": conflicts,
            "rounds": rounds,
        }
        if Formula.parse(formula, eval_env).layout != "margins":
            table = tabulate(formula, data, design=design, linkage=linkage, **layout)
            model = cls(table, **options)
        elif design is None and linkage is None:
            model = cls(Series.of_margins(DataRequest.parse(formula, **layout), data), **options)
        else:
            raise ValueError(
                "A row for each occasion takes no design or linkage, which describe individuals. "
                "Give their capture histories."
            )
        model.formula = formula
        return model

    def observations(self) -> Observations:
        """Return the counts for the estimator, with their sources of error."""
        series = self.series
        sources = ErrorSources()
        if series.survey_totals is not None:
            sources = ErrorSources(Survey(series.survey_totals, _as_occasions))
        return Observations(
            series.counts, series.strata, self._observed, sources, None, series.left_out
        )

    @property
    def not_back_tested(self) -> str:
        return "a Schnabel census"

    def describe(self, settings: Settings) -> tuple[str, str]:
        return _TITLES[settings.method], Assumption.of(
            "on each occasion every animal, marked or not, has the same probability of being "
            "caught",
            comment="If some are easier to catch than others, N is too low.",
        )

    def _state(self) -> State:
        return self.saved_with(self.series.state(), self.series)

    @classmethod
    def _from_state(cls, state: State) -> "Schnabel":
        return cls.restored_from(state, Series.from_state(state))
