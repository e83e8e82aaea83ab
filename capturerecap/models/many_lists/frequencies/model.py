"""The options, the names and the assumptions of the estimators from frequencies."""

from dataclasses import replace
from typing import Any, Literal, TypeVar

import numpy as np

from capturerecap.base.assumption import Assumption
from capturerecap.base.checks import always_note, many_small_strata
from capturerecap.base.method import Method, Settings
from capturerecap.base.parameters import ONLY_A_BOUND, not_from_data
from capturerecap.base.table_model import TableModel
from capturerecap.base.table_results import TableResults
from capturerecap.checks import check_choice, check_whole
from capturerecap.data.arguments import Data
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.table import TableLike
from capturerecap.data.tabulation import appearances_of, count_appearances, of_one_register
from capturerecap.exceptions import DataError
from capturerecap.models.many_lists.frequencies.checks import (
    chosen_order,
    dependent_lists,
    few_seen_twice,
    sample_coverage,
    too_few_recaptures,
)
from capturerecap.models.many_lists.frequencies.formulas import (
    HIGHEST_ORDER,
    ChaoBound,
    CoverageEstimate,
    JackknifeOfOrder,
)
from capturerecap.models.many_lists.frequencies.intervals import (
    CHAO_INTERVALS,
    COVERAGE_INTERVALS,
    FREQUENCY_INTERVALS,
)
from capturerecap.notes import Kind
from capturerecap.numerics.arrays import Array

M = TypeVar("M", bound="_AlsoForOneRegister")
CoverageMethod = Literal["sufficient", "low", "independent"]

# The most steps in the delta method for sample coverage.
_MOST_WORK = 10**10


class _AlsoForOneRegister(TableModel[TableResults, Literal["closed_form"]]):
    """An estimator that also reads one register, as ``"times(column) ~ ..."`` or by ``id=``."""

    abundance: bool

    @property
    def not_back_tested(self) -> str:
        return "one register" if self.abundance else ""

    @classmethod
    def from_data(
        cls: type[M], formula: str, data: Data, layout: dict[str, Any], options: dict[str, Any]
    ) -> M:
        is_one_register, data = of_one_register(formula, data, layout)
        if not is_one_register:
            return super().from_data(formula, data, layout, options)
        for name in ("source", "lists", "codes", "linkage", "coarse", "absent", "rounds"):
            if layout.pop(name) not in (None, False):
                raise ValueError(f"{name}= does not apply to one register. Drop it.")
        table, top_class = count_appearances(DataRequest.parse(formula, **layout), data)
        model = cls(table, **options | {"abundance": True})
        if np.isfinite(top_class) and top_class <= (used := model.highest_count_used()):
            raise DataError(
                f"The top class '{top_class:g}+' hides the number seen exactly {used} times, which "
                "this estimate uses. Give those counts, or use Chao or a jackknife of lower order=."
            )
        return model

    @property
    def appearances(self) -> Array | None:
        """For one register, the count that each of the table's histories stands for."""
        return appearances_of(self.table) if self.abundance else None

    def highest_count_used(self) -> int:
        """Return the greatest k for which the estimate needs f_k."""
        return 2


class Chao(_AlsoForOneRegister, kind="Chao", alias="chao"):
    """Chao's lower bound for N, from the numbers seen once and twice.

    Parameters
    ----------
    table : Table
        Any number of lists or occasions.
    bias_corrected : bool
        Use f1 (f1 - 1)/(2 (f2 + 1)) for f1²/(2 f2), as is always done if nobody was seen twice.
    abundance : bool
        The table holds repeat appearances in one register, as ``"times(column) ~ ..."`` makes it.

    References
    ----------
    Chao (1987), *Estimating the population size for capture-recapture data with unequal
    catchability*, Biometrics 43.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> register = {"seen": [1, 2, 3, 4, 5, 6], "n": [1645, 183, 37, 13, 1, 1]}
    >>> round(float(crf.chao("times(seen) ~ 1", register, freq_weights="n").fit().params["N"]))
    9270
    """

    title = "Chao's lower bound"
    assumption = Assumption.of(
        "each person's probability is about the same on every list or occasion, and is not "
        "changed by being seen",
        comment="People may differ in any way, and the more they do the further N is above the "
        "bound. Lists of very unequal sizes can put the bound above N.",
    )
    methods = {
        "closed_form": Method(
            "closed form",
            lambda model, settings: ChaoBound(
                model.table.indicators,
                model.appearances,
                model.bias_corrected,
                weighted=model.table.survey_totals is not None,
            ),
            CHAO_INTERVALS,
            scales_with_weights=lambda model: not model.bias_corrected,
            parameters=lambda model: model.parameter_table.assuming(ONLY_A_BOUND),
            errs_like_independence=False,
        )
    }
    checks = (
        always_note(
            "Chao's estimate is a lower bound for N, not N itself. Its upper limit is that of "
            "the bound.",
            Kind.LOWER_BOUND,
        ),
        few_seen_twice,
        many_small_strata,
    )
    why_infinite = "nobody was seen exactly twice"
    design_remedy = "Drop bias_corrected=."

    def __init__(
        self, table: TableLike, *, bias_corrected: bool = False, abundance: bool = False
    ) -> None:
        check_choice("bias_corrected", bias_corrected, [True, False])
        self.bias_corrected, self.abundance = bool(bias_corrected), bool(abundance)
        super().__init__(table)


class Jackknife(_AlsoForOneRegister, kind="Jackknife", alias="jackknife"):
    """Burnham and Overton's jackknife, for people who differ and many similar occasions.

    Parameters
    ----------
    table : Table
        Any number of lists or occasions.
    order : int, optional
        From 1 to 5, and below the number of occasions. By default the first order from which the
        next does not differ at the 5% level.
    abundance : bool
        The table holds repeat appearances in one register, as ``"times(column) ~ ..."`` makes it.

    References
    ----------
    Burnham and Overton (1978), *Estimation of the size of a closed population when capture
    probabilities vary among animals*, Biometrika 65.

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> register = {"seen": [1, 2, 3, 4], "n": [43, 16, 8, 6]}
    >>> results = crf.jackknife("times(seen) ~ 1", register, freq_weights="n").fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[142.0, 116.0, 182.0]]
    """

    title = "Jackknife estimator"
    assumption = Assumption.of(
        "each person's probability is the same on every occasion",
        "few people are much harder to see than the rest",
    )
    methods = {
        "closed_form": Method(
            "closed form",
            lambda model, settings: JackknifeOfOrder(
                model.table.indicators, model.appearances, model.order
            ),
            FREQUENCY_INTERVALS,
            # The test for the order takes the counts as individuals, as does a register's t.
            scales_with_weights=lambda model: model.order is not None and not model.abundance,
            errs_like_independence=False,
        )
    }
    checks = (
        chosen_order,
        always_note(
            "A jackknife is biased by design, and its interval does not allow for that.", Kind.BIAS
        ),
        too_few_recaptures,
        many_small_strata,
    )
    design_remedy = "For lists, give order=. For one register, use Chao."

    def __init__(
        self, table: TableLike, *, order: int | None = None, abundance: bool = False
    ) -> None:
        self.order = None if order is None else check_whole("order", order, 1)
        self.abundance = bool(abundance)
        super().__init__(table)
        highest = HIGHEST_ORDER if abundance else min(HIGHEST_ORDER, len(self.lists) - 1)
        if self.order is not None and self.order > highest:
            raise ValueError(f"With {len(self.lists)} lists, order can be at most {highest}.")

    def highest_count_used(self) -> int:
        if self.order is not None:
            return self.order
        orders = self.analyze().estimator.weights(self.table.counts[None])[1]
        # An order is chosen by a test against the next.
        return min(int(orders.max()) + 1, HIGHEST_ORDER)


def _coverage_estimator(model: "SampleCoverage", settings: Settings) -> CoverageEstimate:
    if len(model.lists) < 3 and settings.method != "independent":
        raise DataError("Two lists cannot show their dependence. Use method='independent', or BBM.")
    return CoverageEstimate(model.table.indicators, method=settings.method)


_BY_COVERAGE = Method(
    "closed form", _coverage_estimator, COVERAGE_INTERVALS, scales_with_weights=True
)
_A_BOUND = not_from_data(
    "This estimate is a bound for N, on a side that the dependence decides, so it cannot test N.",
    "Report it as a bound, with its limits in population.",
)


class SampleCoverage(
    TableModel[TableResults, CoverageMethod], kind="SampleCoverage", alias="sample_coverage"
):
    """Chao and Tsay's estimators, which measure the lists' dependence from their overlaps.

    Parameters
    ----------
    table : Table
        Three or more lists; for ``method="independent"``, two or more.

    Notes
    -----
    ``fit`` takes ``method="sufficient"`` (the default, for a coverage above 55%), ``"low"`` (a
    steadier bound for less) or ``"independent"``. Standard errors are by the delta method.

    References
    ----------
    Chao and Tsay (1998), *A sample coverage approach to multiple-system estimation with application
    to census undercount*, Journal of the American Statistical Association 93.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> people = cr.simulation.mt(1000, 0.4, 0.5, 0.6).individuals(rng=1)
    >>> results = crf.sample_coverage("list1 + list2 + list3 ~ 1", people).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[1009.0, 954.0, 1089.0]]
    """

    methods = {
        "sufficient": _BY_COVERAGE,
        "low": replace(
            _BY_COVERAGE, parameters=lambda model: model.parameter_table.assuming(_A_BOUND)
        ),
        "independent": _BY_COVERAGE,
    }
    checks = (sample_coverage, dependent_lists, many_small_strata)
    why_infinite = (
        "the dependence that the overlaps imply grows as fast as N, or there is no overlap, so N "
        "is not identified. Try method='low'"
    )

    def __init__(self, table: TableLike) -> None:
        super().__init__(table)
        seen = int(self.table.counts.any(0).sum())
        if len(self.table.strata) * (seen * len(self.lists)) ** 2 > _MOST_WORK:
            raise DataError(
                f"{seen:,} histories of {len(self.lists)} lists are too many for this estimator's "
                "standard errors. Use Chao."
            )

    def describe(self, settings: Settings) -> tuple[str, str]:
        if settings.method == "independent":
            return "Sample coverage, independent lists", Assumption.of("the lists are independent")
        return f"Sample coverage, {settings.method}", Assumption.of(
            "the dependence among three or more lists is what that of their pairs implies, as when "
            "people's probabilities follow a gamma distribution",
            comment="No data can test this.",
        )
