"""The classical estimators that are one formula in a stratum's counts."""

from collections.abc import Callable, Iterator
from typing import Literal

from capturerecap.base.assumption import Assumption
from capturerecap.base.checks import (
    always_note,
    summed_bias,
)
from capturerecap.base.method import Method, Settings
from capturerecap.base.parameters import not_from_data
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.table_model import TableModel
from capturerecap.exceptions import AssumptionWarning
from capturerecap.intervals.likelihood import PROFILE, WALD
from capturerecap.models.two_lists.formulas import ClosedForm
from capturerecap.models.two_lists.intervals import (
    AROUND_PETERSEN,
    EXACT_IF_WHOLE,
    FORMULA_INTERVALS,
    FORMULA_LOG,
    HYPERGEOMETRIC,
)
from capturerecap.models.two_lists.likelihood import (
    INDEPENDENCE,
)
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.notes import Kind, Note

_ClosedForm = Literal["closed_form"]
_BY_NOURS_FORMULA = not_from_data(
    "Nour's formula settles the dependence by a convention, so a test of N is no evidence.",
    "Use bounds() or sensitivity().",
)


def _formula(name: str) -> Callable[[object, Settings], ClosedForm]:
    return lambda model, settings: ClosedForm(name)


def _petersen(model: "Petersen", settings: Settings) -> ClosedForm:
    # Seber's variance adds 1 to whole counts, which a corrected overlap is not.
    return ClosedForm("petersen" if model.table.correction is None else "shared petersen")


def _mingotis_bias(analysis: StrataAnalysis) -> Iterator[Note]:
    yield Note(
        Kind.BIAS,
        "This estimator is low by about the number in list 1 only "
        f"({analysis.counts[:, 1].sum():.15g} here), and its interval does not allow for that.",
    )


def _nours_condition(analysis: StrataAnalysis) -> Iterator[Note]:
    x11, x10, x01 = analysis.counts.T
    fails = (x11 * x11 <= x10 * x01) & (x11 + x10 + x01 > 0)
    if fails.any():
        yield Note(
            Kind.CONDITIONS,
            f"Nour's estimator needs x11^2 > x10 x01, which fails in {analysis.labels(fails)}: "
            "the lists overlap too little, and the estimate is too low.",
            "Use BBM or Mtb.",
            AssumptionWarning,
        )


class Petersen(TableModel[TwoListResults, _ClosedForm], kind="Petersen", alias="petersen"):
    """The Lincoln-Petersen estimator, n1 n2 / m2, for two independent lists.

    Its variance is (1.3) of Chao, Pan and Chiang (2008). With no overlap it is infinite.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).

    References
    ----------
    Chandra Sekar and Deming (1949), *On a method of estimating birth and death rates and the extent
    of registration*, Journal of the American Statistical Association 44.

    Examples
    --------
    >>> import capturerecap as cr
    >>> round(float(cr.Petersen(cr.Table.from_margins(55, 99, 17)).fit().params["N"]), 2)
    320.29

    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.petersen("~ 1", cr.datasets.porto_alegre()).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[320.0, 230.0, 501.0]]
    """

    title, assumption = "Lincoln-Petersen estimator", INDEPENDENCE
    methods = {
        "closed_form": Method("closed form", _petersen, FORMULA_INTERVALS, scales_with_weights=True)
    }
    checks = (
        summed_bias(
            "Use Chapman, or Mt with fit(method='corrected')", lambda fitted: fitted.n_sizes > 1
        ),
    )
    two_lists_only = assumes_independence = True
    results_class = TwoListResults


class Chapman(TableModel[TwoListResults, _ClosedForm], kind="Chapman", alias="chapman"):
    """Chapman's nearly unbiased estimator, (n1 + 1)(n2 + 1)/(m2 + 1) - 1.

    Its variance is that of `Petersen`. With no overlap it is finite, but has no upper limit.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).

    References
    ----------
    Chapman (1951), *Some properties of the hypergeometric distribution with applications to
    zoological censuses*, University of California Publications in Statistics 1.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.chapman("~ 1", cr.datasets.porto_alegre()).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[310.0, 230.0, 501.0]]
    """

    title, assumption = "Chapman's estimator", INDEPENDENCE
    methods = {"closed_form": Method("closed form", _formula("chapman"), FORMULA_INTERVALS)}
    two_lists_only = assumes_independence = True
    results_class = TwoListResults


class Bailey(TableModel[TwoListResults, _ClosedForm], kind="Bailey", alias="bailey"):
    """Bailey's estimator, n1 (n2 + 1)/(m2 + 1), for a second sample drawn with replacement.

    Its variance is binomial. The estimate can fall below the number observed.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).

    References
    ----------
    Bailey (1951), *On estimating the size of mobile populations from recapture data*,
    Biometrika 38.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.bailey("~ 1", cr.datasets.porto_alegre()).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[306.0, 230.0, 501.0]]
    """

    title, assumption = "Bailey's estimator", INDEPENDENCE
    methods = {"closed_form": Method("closed form", _formula("bailey"), FORMULA_INTERVALS)}
    two_lists_only = assumes_independence = True
    results_class = TwoListResults


class Mingoti(TableModel[TwoListResults, _ClosedForm], kind="Mingoti", alias="mingoti"):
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

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.mingoti("~ 1", cr.datasets.porto_alegre()).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[285.0, 209.0, 441.0]]
    """

    title, assumption = "Mingoti's estimator", INDEPENDENCE
    methods = {
        "closed_form": Method(
            "closed form",
            _formula("mingoti"),
            (FORMULA_LOG, WALD, HYPERGEOMETRIC, PROFILE, *EXACT_IF_WHOLE),
            errs_like_independence=False,
        )
    }
    checks = (_mingotis_bias,)
    two_lists_only = assumes_independence = True
    results_class = TwoListResults


class Nour(TableModel[TwoListResults, _ClosedForm], kind="Nour", alias="nour"):
    """Nour's estimator, x0 + 2 x11 x10 x01/(x11² + x10 x01), for positively dependent lists.

    It needs x11² > x10 x01. Its variance is the delta method's for multinomial counts.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).

    References
    ----------
    Nour (1982), *On the estimation of the total number of vital events with data from dual
    collection systems*, Journal of the Royal Statistical Society A 145.

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.nour("~ stratum", cr.datasets.meadow_voles()).fit()
    >>> results.params.round(1).to_dict()
    {'N[Female]': 74.4, 'N[Male]': 85.7}
    """

    title = "Nour's estimator"
    assumption = Assumption.of(
        "the lists are positively dependent",
        "each covers over half the population",
        comment="The formula implies an odds ratio between 1 and 2, which the data cannot test, "
        "and the interval shows sampling noise only.",
    )
    methods = {
        "closed_form": Method(
            "closed form",
            _formula("nour"),
            (FORMULA_LOG, WALD, AROUND_PETERSEN),
            scales_with_weights=True,
            # Mt's likelihood stands in for a limit, but is not this estimator's to show.
            profiled=lambda model: ClosedForm("nour"),
            parameters=lambda model: model.parameter_table.assuming(_BY_NOURS_FORMULA),
            errs_like_independence=False,
        )
    }
    checks = (
        always_note(
            "This estimator is biased by design: it is right only if the odds ratio happens to be "
            "the one that it implies, and its interval does not allow for that.",
            Kind.BIAS,
        ),
        _nours_condition,
    )
    two_lists_only = True
    results_class = TwoListResults
