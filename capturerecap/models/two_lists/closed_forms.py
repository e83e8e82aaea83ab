"""The options, the names and the assumption of each closed form."""

from collections.abc import Iterator
from typing import Any

from capturerecap.base.model import Settings
from capturerecap.base.views import Note
from capturerecap.exceptions import AssumptionWarning
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.models.two_lists.adjusted_mt import MtCurve
from capturerecap.models.two_lists.adjusted_mtb import MtbCurve
from capturerecap.models.two_lists.adjustment import StratumCurve
from capturerecap.models.two_lists.formulas import ClosedForm
from capturerecap.models.two_lists.model import INDEPENDENCE, TwoListModel
from capturerecap.models.two_lists.one_stratum import Independent


class FormulaModel(TwoListModel):
    """An estimator with no likelihood of its own. Its parameters are ``N[s]``."""

    _methods: tuple[str, ...] = ("closed_form",)
    _assumes_independence = True
    _curve: StratumCurve = MtCurve()
    _formula: str
    _title: str
    _assumption = INDEPENDENCE
    _why_no_design = "its small-sample terms, like Chapman's +1, mean nothing on weighted counts"

    def _procedure(self, method: str, maxiter: int) -> Estimator:
        return ClosedForm(self._formula)

    def _profiled(self, settings: Settings) -> Estimator:
        return Independent() if self._assumes_independence else self._procedure_for(settings)

    def _describe(self, settings: Settings) -> tuple[str, str]:
        return self._title, self._assumption


class PlainFormula(FormulaModel):
    """Such an estimator with no options."""

    def __init__(self, table: Any) -> None:
        super().__init__(table, {})


class Petersen(PlainFormula, kind="Petersen", alias="petersen"):
    """The Lincoln-Petersen estimator, n1 n2 / m2, for two independent lists.

    Its variance is (1.3) of Chao, Pan and Chiang (2008). With no overlap it is infinite.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).

    Examples
    --------
    >>> import capturerecap as cr
    >>> round(float(cr.Petersen(cr.Table.from_margins(55, 99, 17)).fit().params["N"]), 2)
    320.29
    """

    _formula, _title = "petersen", "Lincoln-Petersen estimator"
    _remedy_for_bias = "Use Chapman, or Mt with fit(method='corrected')"
    _why_no_design = ""

    def _procedure(self, method: str, maxiter: int) -> Estimator:
        # Seber's variance adds 1 to whole counts, which a corrected overlap is not.
        return ClosedForm("petersen" if self.table.correction is None else "shared petersen")

    def _adds_biases(self, settings: Settings) -> bool:
        return len(self.table.strata) > 1


class Chapman(PlainFormula, kind="Chapman", alias="chapman"):
    """Chapman's nearly unbiased estimator, (n1 + 1)(n2 + 1)/(m2 + 1) - 1.

    Its variance is that of `Petersen`. With no overlap it is finite, but has no upper limit.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).
    """

    _formula, _title = "chapman", "Chapman's estimator"


class Bailey(PlainFormula, kind="Bailey", alias="bailey"):
    """Bailey's estimator, n1 (n2 + 1)/(m2 + 1), for a second sample drawn with replacement.

    Its variance is binomial. The estimate can fall below the number observed.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).
    """

    _formula, _title = "bailey", "Bailey's estimator"


class Mingoti(PlainFormula, kind="Mingoti", alias="mingoti"):
    """Mingoti's stepwise Bayes estimator, n2 + (n1 - m2)(n2 - m2 + 1)/m2.

    It is low by about x10 at any size, and can fall below the number observed. Its
    variance is the delta method's for a hypergeometric overlap.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).

    References
    ----------
    Mingoti (2002), *On two occasions capture and recapture designs*.
    """

    _formula, _title = "mingoti", "Mingoti's estimator"

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        yield (
            "This estimator is low by about the number in list 1 only "
            f"({self.table.counts[:, 1].sum():.15g} here), and its interval does not allow for "
            "that.",
            None,
        )
        yield from super()._findings(fit, settings)


class Nour(PlainFormula, kind="Nour", alias="nour"):
    """Nour's estimator, x0 + 2 x11 x10 x01/(x11² + x10 x01), for positively dependent lists.

    It needs x11² > x10 x01. Its variance is the delta method's for multinomial counts.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).
    """

    _formula, _title = "nour", "Nour's estimator"
    _assumes_independence = False
    _why_no_design = "its formula has no design-based form"
    _curve = MtbCurve()
    _assumption = (
        "Assumes that the lists are positively dependent and that each covers over half the "
        "population. The formula implies an odds ratio between 1 and 2, which the data cannot "
        "test, and the interval shows sampling noise only."
    )

    def _findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        yield (
            "This estimator is biased by design: it is right only if the odds ratio happens to be "
            "the one that it implies, and its interval does not allow for that.",
            None,
        )
        x11, x10, x01 = self.table.counts.T
        fails = (x11 * x11 <= x10 * x01) & (x11 + x10 + x01 > 0)
        if fails.any():
            yield (
                f"Nour's estimator needs x11^2 > x10 x01, which fails in {self._labels(fails)}: "
                "the lists overlap too little, and the estimate is too low. Use BBM or Mtb.",
                AssumptionWarning,
            )
        yield from super()._findings(fit, settings)
