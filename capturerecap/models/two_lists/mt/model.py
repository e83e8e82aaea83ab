"""The options, the names and the assumption of Mt."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, overload

from numpy.typing import ArrayLike

from capturerecap.base.checks import (
    summed_bias,
)
from capturerecap.base.fit_arguments import (
    FitOptions,
    OptimizerName,
    StartParams,
    takes_either_order,
)
from capturerecap.base.likelihood_model import LikelihoodModel
from capturerecap.base.method import Method, Settings
from capturerecap.base.parameters import PROBABILITY
from capturerecap.base.table_model import TableModel, multinomial, under_stirling
from capturerecap.data.table import TableLike
from capturerecap.fitting.corrected import Corrected
from capturerecap.intervals.likelihood import (
    PROFILE,
    for_corrected_fit,
    own_profile_limits,
)
from capturerecap.intervals.normal import log_interval, wald_interval
from capturerecap.models.two_lists.adjusted_mt import AdjustedMt
from capturerecap.models.two_lists.adjustment import Adjustment, adjustment_options
from capturerecap.models.two_lists.intervals import (
    CALIBRATED,
    HYPERGEOMETRIC,
    ONE_STRATUM_INTERVALS,
)
from capturerecap.models.two_lists.likelihood import (
    INDEPENDENCE,
    linked_derivatives,
    mt_link,
    two_list_expected,
    two_list_loglike,
)
from capturerecap.models.two_lists.one_stratum import Independent
from capturerecap.models.two_lists.results import TwoListResults
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.factorial import LogFactorial

if TYPE_CHECKING:
    from typing_extensions import Unpack

MtMethod = Literal["mle", "profile", "modified", "adpl", "corrected"] | OptimizerName

_ADJUSTED_PROFILE = replace(PROFILE, limits=own_profile_limits)
_ADJUSTED_INTERVALS = (
    CALIBRATED,
    log_interval(_ADJUSTED_PROFILE, checks_upper=True),
    wald_interval(_ADJUSTED_PROFILE),
    _ADJUSTED_PROFILE,
)


def _adjusted(model: "Mt", settings: Settings, adjustment: Adjustment) -> AdjustedMt:
    return AdjustedMt(
        adjustment=adjustment, reported_form=model.log_factorial, maxiter=settings.maxiter
    )


class Mt(
    TableModel[TwoListResults, MtMethod],
    LikelihoodModel[TwoListResults, MtMethod],
    kind="Mt",
    alias="mt",
):
    """Two independent lists, each with its own capture probability in each stratum.

    Parameters
    ----------
    table : Table or array_like
        Two lists; or rows of (x11, x10, x01).
    log_factorial : {"stirling", "stirling3", "exact"}
        How log N! is computed. With the default, the estimate is Lincoln-Petersen's.

    Notes
    -----
    The parameters are ``N[s]``, ``p1[s]`` and ``p2[s]``.

    References
    ----------
    Chandra Sekar and Deming (1949), *On a method of estimating birth and death rates and the extent
    of registration*, Journal of the American Statistical Association 44.
    Otis, Burnham, White and Anderson (1978), *Statistical inference from capture data on closed
    animal populations*, Wildlife Monographs 62.

    Examples
    --------
    >>> import capturerecap as cr
    >>> cr.Mt(cr.Table(17, 38, 82)).fit().population.round(2)
             observed  estimate  std_err   lower   upper  completeness
    stratum
    Total         137    320.29    58.77  234.66  484.95          0.43

    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> results = crf.mt("~ 1", cr.datasets.porto_alegre()).fit()
    >>> results.population[["estimate", "lower", "upper"]].round().values.tolist()
    [[320.0, 235.0, 485.0]]
    """

    title, assumption = "Model Mt", INDEPENDENCE
    parameters = {"p1": PROBABILITY, "p2": PROBABILITY}
    methods = {
        "mle": Method(
            "maximum likelihood",
            lambda model, settings: Independent(form=model.log_factorial, maxiter=settings.maxiter),
            (*ONE_STRATUM_INTERVALS, HYPERGEOMETRIC),
            scales_with_weights=under_stirling,
            likelihood=multinomial,
        ),
        "profile": Method(
            "profile likelihood",
            lambda model, settings: Independent(form="exact", maxiter=settings.maxiter),
            (*ONE_STRATUM_INTERVALS, HYPERGEOMETRIC),
            likelihood=lambda model: "multinomial, exact log N!",
        ),
        "modified": Method(
            "modified profile likelihood",
            lambda model, settings: _adjusted(model, settings, Adjustment(delta=1.0)),
            _ADJUSTED_INTERVALS,
            profiled=lambda model: Independent(form="exact"),
        ),
        "adpl": Method(
            "adjusted profile likelihood",
            lambda model, settings: _adjusted(model, settings, Adjustment(**settings.options)),
            _ADJUSTED_INTERVALS,
            keywords=("k", "delta"),
            read_keywords=lambda model, k=None, delta=None: adjustment_options(k, delta, False),
            profiled=lambda model: Independent(form="exact"),
        ),
        "corrected": Method(
            "maximum likelihood, corrected for bias",
            lambda model, settings: Corrected(Independent()),
            for_corrected_fit(CALIBRATED),
            profiled=lambda model: Independent(form=model.log_factorial),
        ),
    }
    checks = (summed_bias(),)
    two_lists_only = assumes_independence = True
    results_class = TwoListResults

    def __init__(self, table: TableLike, *, log_factorial: LogFactorial = "stirling") -> None:
        self.log_factorial = log_factorial
        super().__init__(table)

    @ignore_float_errors
    def loglike(self, params: ArrayLike) -> float:
        """Return the log likelihood; see `LikelihoodModel.loglike`."""
        natural = mt_link(self.by_stratum(params))[0]
        return float(two_list_loglike(self.table.counts, natural, self.log_factorial))

    def exact_derivatives(self, params: Array) -> tuple[Array, Array]:
        theta = self.by_stratum(params)
        return linked_derivatives(self.table.counts, theta, mt_link, self.log_factorial)

    def expected_counts(self, params: Array) -> Array:
        return two_list_expected(mt_link(self.by_stratum(params))[0])

    @overload
    def fit(
        self,
        method: MtMethod | None = None,
        start_params: ArrayLike | None = None,
        maxiter: int | None = None,
        disp: bool | int = False,
        *,
        k: float | None = None,
        delta: float | None = None,
        **options: "Unpack[FitOptions]",
    ) -> TwoListResults: ...

    @overload
    def fit(
        self,
        start_params: StartParams,
        /,
        method: MtMethod | None = None,
        maxiter: int | None = None,
        *,
        disp: bool | int = False,
        **options: "Unpack[FitOptions]",
    ) -> TwoListResults: ...

    @takes_either_order  # type: ignore[misc]  # The decorator accepts the last overload.
    def fit(
        self,
        method: Any = None,
        start_params: Any = None,
        maxiter: int | None = None,
        disp: bool | int = False,
        *,
        k: float | None = None,
        delta: float | None = None,
        **options: Any,
    ) -> TwoListResults:
        """Estimate the population size.

        Parameters
        ----------
        method : {"mle", "profile", "modified", "adpl", "corrected"}
            Maximum likelihood, or the maximum over real N of Chatterjee and Mukherjee's
            profile, modified profile or adjusted profile likelihood. Their three curves
            always use the exact log N!. ``"corrected"`` gives Chapman's nearly unbiased sizes.
        start_params, maxiter, disp, **options
            As in `PopulationModel.fit`, which also lists the general optimisers.
        k, delta : float, optional
            For ``"adpl"``, as in `Mtb.fit`.

        Returns
        -------
        TwoListResults
        """
        own = {"k": k, "delta": delta}
        return self.fit_and_check(
            bool(disp), method=method, start_params=start_params, maxiter=maxiter, **own, **options
        )
