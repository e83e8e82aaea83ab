"""The options, the names and the assumptions of the estimators from frequencies."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from capturerecap.base.model import Settings
from capturerecap.base.table_model import TableModel
from capturerecap.base.views import Note
from capturerecap.checks import check_choice, check_whole
from capturerecap.data.formula.parsing import Formula
from capturerecap.data.formula.request import DataRequest
from capturerecap.data.survey import refuse_weights
from capturerecap.data.tabulation import count_appearances
from capturerecap.exceptions import AssumptionWarning, DataError
from capturerecap.fitting.fit import Fit
from capturerecap.messages import listing
from capturerecap.models.many_lists.frequencies.formulas import (
    HIGHEST_ORDER,
    ChaoBound,
    CoverageEstimate,
    JackknifeOfOrder,
    OfManyLists,
)
from capturerecap.numerics.arrays import Array, ignore_float_errors

# Chao and Tsay advise the low-coverage form at or below this coverage.
_LOW_COVERAGE = 0.55
# With more than this share seen only once, a jackknife is far too low.
_MOSTLY_ONCE = 0.7
_FEW_TWICE, _MOST_WORK = 10, 10**10


class _FromFrequencies(TableModel):
    """An estimator with no likelihood, whose parameters are ``N[s]``."""

    _methods: tuple[str, ...] = ("closed_form",)
    _estimator: OfManyLists

    def _procedure(self, method: str, maxiter: int) -> OfManyLists:
        return self._estimator

    def _bias_findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        return self._rough_bias_findings(fit)

    def _frequencies(self) -> tuple[Array, Array, Array]:
        counts = self.table.counts
        once, twice = self._estimator.frequencies(counts)[:, :2].T
        return once, twice, counts.sum(-1)


class _AlsoForOneRegister(_FromFrequencies):
    @classmethod
    def from_formula(cls, formula: str, data: Any, subset: Any = None, **keywords: Any) -> Any:
        """Make the model as `TableModel.from_formula` does.

        For one register, write how often each person was seen as ``"times(column) ~ ..."``.
        """
        eval_env = keywords.get("eval_env", 0)
        if Formula.parse(formula, eval_env).layout != "times":
            return super().from_formula(formula, data, subset, **keywords)
        reading = {
            name: keywords.pop(name)
            for name in ("freq_weights", "missing", "eval_env")
            if name in keywords
        }
        refuse_weights(keywords)
        request = DataRequest.parse(formula, subset=subset, **{"eval_env": 0} | reading)
        keywords["abundance"] = True
        model = cls(count_appearances(request, data), **keywords)
        model.formula = formula
        return model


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

    Examples
    --------
    >>> import capturerecap.formula.api as crf
    >>> register = {"seen": [1, 2, 3, 4, 5, 6], "n": [1645, 183, 37, 13, 1, 1]}
    >>> round(float(crf.chao("times(seen) ~ 1", register, freq_weights="n").fit().params["N"]))
    9270
    """

    def __init__(
        self, table: Any, *, bias_corrected: bool = False, abundance: bool = False
    ) -> None:
        check_choice("bias_corrected", bias_corrected, [True, False])
        super().__init__(
            table, {}, {"bias_corrected": bool(bias_corrected), "abundance": bool(abundance)}
        )
        self._estimator = ChaoBound(self.table.indicators, **self._options)

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        yield (
            "Chao's estimate is a lower bound for N, not N itself. Its upper limit is that of "
            "the bound.",
            None,
        )
        _, twice, observed = self._frequencies()
        if (
            few := (twice < _FEW_TWICE) & (observed > 0) & (not self._options["bias_corrected"])
        ).any():
            yield (
                f"Under {_FEW_TWICE} were seen exactly twice in {self._labels(few)}, so the bound "
                "is unsteady and tends to be high. Pass bias_corrected=True, or merge strata.",
                AssumptionWarning,
            )
        yield from super()._findings(fit, settings)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        return "Chao's lower bound", (
            "Assumes that each person's chance is about the same on every list or occasion, and is "
            "not changed by being seen. People may differ in any way, and the more they do the "
            "further N is above the bound. Lists of very unequal sizes can put the bound above N."
        )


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
        As in `Chao`.
    """

    _estimator: JackknifeOfOrder

    def __init__(self, table: Any, *, order: int | None = None, abundance: bool = False) -> None:
        order = None if order is None else check_whole("order", order, 1)
        super().__init__(table, {}, {"order": order, "abundance": bool(abundance)})
        highest = HIGHEST_ORDER if abundance else min(HIGHEST_ORDER, len(self.lists) - 1)
        if order is not None and order > highest:
            raise ValueError(f"With {len(self.lists)} lists, order can be at most {highest}.")
        self._estimator = JackknifeOfOrder(self.table.indicators, **self._options)

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        once, _, observed = self._frequencies()
        if self._options["order"] is None:
            orders = np.unique(self._estimator.weights(self.table.counts[None])[1][0, observed > 0])
            yield (
                f"The test chose order {listing(orders.tolist())}. The interval ignores that "
                "choice.",
                None,
            )
        yield "A jackknife is biased by design, and its interval does not allow for that.", None
        few = len(self.lists) < HIGHEST_ORDER and not self._options["abundance"]
        if (poor := (once > _MOSTLY_ONCE * observed) | (few & (observed > 0))).any():
            yield (
                "The jackknife needs five or more occasions, and many individuals seen again, "
                f"which {self._labels(poor)} lacks. It can then be far out, with a narrow "
                "interval. Use Chao.",
                AssumptionWarning,
            )
        yield from super()._findings(fit, settings)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        return "Jackknife estimator", (
            "Assumes that each person's chance is the same on every occasion, and that few people "
            "are much harder to see than the rest."
        )


class SampleCoverage(_FromFrequencies, kind="SampleCoverage", alias="sample_coverage"):
    """Chao and Tsay's estimators, which measure the lists' dependence from their overlaps.

    Parameters
    ----------
    table : Table
        Three or more lists; for ``method="independent"``, two or more.

    Notes
    -----
    ``fit`` takes ``method="sufficient"`` (the default, for a coverage above 55%), ``"low"`` (a
    steadier bound for less) or ``"independent"``. Errors are by the delta method.
    """

    _methods = ("sufficient", "low", "independent")
    _why_infinite = (
        "the dependence that the overlaps imply grows as fast as N, or there is no overlap, so N "
        "is not identified. Try method='low'"
    )

    def __init__(self, table: Any) -> None:
        super().__init__(table, {})
        seen = int(self.table.counts.any(0).sum())
        if len(self.table.strata) * (seen * len(self.lists)) ** 2 > _MOST_WORK:
            raise DataError(
                f"{seen:,} histories of {len(self.lists)} lists are too many for this estimator's "
                "errors. Use Chao."
            )
        self._estimator = CoverageEstimate(self.table.indicators)

    def _procedure(self, method: str, maxiter: int) -> OfManyLists:
        if len(self.lists) < 3 and method != "independent":
            raise DataError(
                "Two lists cannot show their dependence. Use method='independent', or BBM."
            )
        return CoverageEstimate(self._estimator.flags, method=method)

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        coverage = ignore_float_errors(CoverageEstimate(self._estimator.flags).parts)(
            self.table.counts
        )[0]
        if (low := coverage <= _LOW_COVERAGE).any() and settings["method"] == "sufficient":
            yield (
                f"The sample coverage in {self._labels(low)} is only {coverage.min():.0%}. At "
                f"{_LOW_COVERAGE:.0%} or less this estimate is unsteady. Use method='low'.",
                AssumptionWarning,
            )
        if settings["method"] == "low":
            yield (
                "This is a lower bound for N if the lists are positively dependent, and an upper "
                "bound if negatively.",
                None,
            )
        yield from super()._findings(fit, settings)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        if settings["method"] == "independent":
            return "Sample coverage, independent lists", "Assumes that the lists are independent."
        return f"Sample coverage, {settings['method']}", (
            "Assumes that the dependence among three or more lists is what that of their pairs "
            "implies, as when people's chances follow a gamma distribution. No data can test this."
        )
