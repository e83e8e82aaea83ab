"""What a fit, a bootstrap and a selection all give: the sizes, and what is derived from them."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from capturerecap.base.quantities.completeness import ChosenLists, completeness
from capturerecap.base.quantities.denominators import Denominators
from capturerecap.base.quantities.rates import RateRequest, crude_rates, standardised_rates
from capturerecap.base.quantities.ratios import size_ratio
from capturerecap.base.quantities.standard import Standard
from capturerecap.base.quantities.trend import fit_rates
from capturerecap.base.quantities.trend_results import RateResults
from capturerecap.base.sizes import Benchmark, Sizes
from capturerecap.checks import check_choice, check_number
from capturerecap.data.arguments import EvalEnv
from capturerecap.data.formula.parsing import Formula
from capturerecap.data.strata import By
from capturerecap.exceptions import DataError
from capturerecap.memory import Limit, explaining_memory
from capturerecap.messages import listing
from capturerecap.notes import Note

IntervalName = Literal[
    "calibrated",
    "profile",
    "log",
    "wald",
    "hypergeometric",
    "posterior",
    "t",
    "inverse",
    "wilson",
    "empirical",
]
#: A bootstrap has one more.
AnyInterval = IntervalName | Literal["percentile"]
Variation = Literal["none", "poisson"]

_MOST_COVARIANCES = Limit(5 * 10**7)


def _is_poisson(variation: Variation) -> bool:
    check_choice("variation", variation, ["none", "poisson"])
    return variation == "poisson"


def _refuse_method(method: str | None, what: str) -> None:
    if method == "empirical":
        raise ValueError(
            f"{what} has no empirical interval. The error on real lists is largely common to the "
            "strata, and nobody has measured how much of it cancels. Drop method=, and say that "
            "the result assumes the same dependence between the lists in every row."
        )
    if method is not None:
        raise ValueError(f"{what} has one kind of interval. Drop method=.")


class SizeResults(ABC):
    """Results that estimate sizes: those of a fit, of a bootstrap and of a selection."""

    @abstractmethod
    def _sizes(self, by: By) -> Sizes:
        """Return the sizes, summed over the factors that are not in `by`."""

    @property
    def _warnings(self) -> tuple[Note, ...]:
        """What a derived summary is to repeat: the warnings, and that N is only a lower bound."""
        return ()

    @property
    def population(self) -> pd.DataFrame:
        """The sizes with 95% intervals, for each stratum and then ``"Total"``.

        The columns are ``observed``, ``estimate``, ``std_err``, ``lower``, ``upper`` and
        ``completeness``, which is the share seen by any list. For one list's, see
        `get_completeness`.
        """
        return self.get_population()

    def get_population(
        self,
        alpha: float = 0.05,
        method: AnyInterval | None = None,
        by: By = None,
        *,
        systematic_sd: float | None = None,
        tidy: bool = False,
        benchmark: Benchmark | None = None,
    ) -> pd.DataFrame:
        """Return the sizes and their intervals.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        method : str, optional
            For a fit, "calibrated", "profile", "log", "wald", "hypergeometric" or "posterior". The
            default is the one that covers if the model is true, and the summary names it. Where a
            log or Wald interval would have no width, a likelihood interval takes its place. For a
            bootstrap, "log", "t" or "percentile". For any results, "empirical" widens the default
            by the systematic error seen on real lists.
        by : str or list of str, optional
            Factors of the formula to keep, summing over the others. For `Huggins`,
            any columns of the data.
        systematic_sd : float, optional
            With "empirical", your own standard deviation for the systematic error in the log of
            the number missed, such as a `backtest` suggests. The fit's own limits are widened by
            it. It is required for a survey, one register or Schnabel.
        tidy : bool
            Give a column for each factor and a plain index, and leave out the total, so that the
            rows are those of `cov_population`. Levels that were numbers are numbers again.
        benchmark : float or Series, optional
            For `Huggins` with ``(1 | area)``, the known total, or one for each level of a column.
            The numbers missed are scaled, in each draw, so that the sizes add up to these.

        Returns
        -------
        DataFrame
            As `population`. No interval starts below the number known to exist.
        """
        check_choice("tidy", tidy, [True, False])
        sizes = self._sizes(by)
        if benchmark is not None:
            sizes = sizes.benchmarked(benchmark)
        population = sizes.population(alpha, method, systematic_sd)
        if not tidy:
            return population.copy()
        levels = sizes.strata.to_frame()
        if clashes := list(levels.columns.intersection(population.columns)):
            raise DataError(f"The factor {listing(clashes)} is named like a result. Rename it.")
        return pd.concat([levels, population.iloc[: len(levels)].reset_index(drop=True)], axis=1)

    @explaining_memory
    def cov_population(self, by: By = None) -> pd.DataFrame:
        """Return the covariance of the estimated sizes about the true ones.

        Parameters
        ----------
        by : str or list of str, optional
            As in `get_population`.

        Returns
        -------
        DataFrame
            A row and a column for each row of ``get_population(by=by)`` but the total, whose
            variance is the sum of them all. A size with no standard error has NaN.
        """
        sizes = self._sizes(by)
        count = len(sizes.strata.levels)
        if _MOST_COVARIANCES.exceeded_by(count**2):
            raise DataError(
                f"The covariance of {count:,} sizes is over the limit of "
                f"{_MOST_COVARIANCES.here:,} entries. Sum over some factors with by=."
            )
        parts = sizes.population().iloc[:count]
        covariance = sizes.covariance.covariance_of(sparse.csr_array(sparse.identity(count)))
        lacks_std_err = ~np.isfinite(parts["std_err"].to_numpy())
        covariance[lacks_std_err] = np.nan
        covariance[:, lacks_std_err] = np.nan
        return pd.DataFrame(covariance, parts.index, parts.index, copy=False)

    def get_completeness(
        self,
        lists: ChosenLists = None,
        by: By = None,
        alpha: float = 0.05,
        method: AnyInterval | None = None,
        *,
        systematic_sd: float | None = None,
    ) -> pd.DataFrame:
        """Return the share of the population that is in each list.

        Parameters
        ----------
        lists : str or list, optional
            The lists wanted; by default each one. An entry that names several is their union, so
            ``["a", ["a", "b"]]`` gives a alone, and then a or b.
        by, alpha, method, systematic_sd
            As in `get_population`.

        Returns
        -------
        DataFrame
            Indexed by ``list`` and ``stratum``, with ``count``, ``estimate``, ``lower`` and
            ``upper``. The limits are the count over those of the size. Under a design or an
            allocation they allow for the error of the count too.

        Examples
        --------
        >>> import capturerecap as cr
        >>> results = cr.Chapman.from_formula("~ stratum", cr.datasets.meadow_voles()).fit()
        >>> results.get_completeness().loc[("list1", "Total")].round(2).to_dict()
        {'count': 125.0, 'estimate': 0.81, 'lower': 0.76, 'upper': 0.84}
        """
        return completeness(self._sizes(by), lists, alpha, method, systematic_sd)

    def get_ratio(
        self,
        numerator: Hashable,
        denominator: Hashable,
        by: By = None,
        alpha: float = 0.05,
        *,
        variation: Variation = "none",
        method: None = None,
    ) -> pd.Series:
        """Return the ratio of two sizes, such as a sex ratio or a share of the total.

        Parameters
        ----------
        numerator, denominator : label
            Rows of ``get_population(by=by)``; either may be ``"Total"``.
        by : str or list of str, optional
            As in `get_population`.
        alpha : float
            One minus the level of the interval, which is the delta method's for the log of the
            ratio (the logit, for a share of the total), or the quantiles of any draws. If a size
            has no standard error or no upper limit, the two sizes' own limits are combined.
        variation : {"none", "poisson"}
            As in `get_rate`: the ratio of these two populations, or of the means behind them.
        method : None
            No other interval is offered, and the error for "empirical" says why.

        Returns
        -------
        Series
            ``estimate``, ``std_err``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import capturerecap as cr
        >>> deaths = cr.datasets.child_deaths()
        >>> model = cr.BBM.from_formula("~ stratum", deaths, independent="Female")
        >>> model.fit().get_ratio("Male", "Female").round(2).to_dict()
        {'estimate': 0.97, 'std_err': 0.06, 'lower': 0.87, 'upper': 1.09}
        """
        _refuse_method(method, "A ratio")
        return size_ratio(self._sizes(by), numerator, denominator, alpha, _is_poisson(variation))

    def get_rate(
        self,
        denominators: Denominators,
        per: float = 1.0,
        by: By = None,
        alpha: float = 0.05,
        *,
        standard: Standard | None = None,
        variation: Variation = "none",
        method: AnyInterval | None = None,
        systematic_sd: float | None = None,
    ) -> pd.DataFrame:
        """Return the sizes as rates, such as cases for each 100,000 inhabitants.

        Parameters
        ----------
        denominators : DataFrame, dict, Series or float
            The population at risk, taken as exact. A frame has the factors and a column
            ``population``, and its rows are summed if they are finer than the strata. A dict has
            a number for each row of ``get_population(by=by)``, and that of the total is their sum
            unless given. One number gives the total alone.
        per : float
            The unit of the rates.
        by, alpha, method, systematic_sd
            As in `get_population`.
        standard : dict, optional
            Standardise directly to these weights of a factor's levels, such as
            ``{"age": {"0-14": 26, "15-64": 66, "65+": 8}}``. They are scaled to sum to 1, and those
            of several factors are multiplied. The rows are those of the other factors, or of `by`;
            ``by=[]`` gives the total alone.
        variation : {"none", "poisson"}
            With "none" the question is how many cases there were in this very population, and
            complete lists would leave no doubt. With "poisson" it is what the underlying rate is,
            of which that number is one outcome. Use that to compare years or places. Its limits
            may be below the rate observed.

        Returns
        -------
        DataFrame
            ``observed``, ``estimate``, ``std_err``, ``lower`` and ``upper``, all as rates, and
            the ``denominator``.
        """
        per = check_number("per", per, 0)
        request = RateRequest(
            self._sizes, denominators, per, by, alpha, _is_poisson(variation), method, systematic_sd
        )
        return crude_rates(request) if standard is None else standardised_rates(request, standard)

    @explaining_memory
    def fit_rates(
        self,
        formula: str,
        denominators: Denominators | None = None,
        by: By = None,
        *,
        method: None = None,
        eval_env: EvalEnv = 0,
    ) -> RateResults:
        """Regress the log of the rate on the factors, for a trend or adjusted rate ratios.

        The standard errors allow for the sizes' own errors and for Poisson variation.

        Parameters
        ----------
        formula : str
            A right side, such as ``"~ age + year"``. A factor whose levels were numbers is a
            number here, unless it is inside ``C()``.
        denominators : DataFrame, dict or Series, optional
            As in `get_rate`. Without them the regression is of the sizes.
        by : str or list of str, optional
            The factors that make the rows. By default these are the fit's strata; for a
            regression, the columns in `formula`.
        method : None
            No other interval is offered, and the error for "empirical" says why.
        eval_env : int or dict
            Where the formula's other variables are found.

        Returns
        -------
        RateResults

        Raises
        ------
        DataError
            If a size is infinite.

        Warns
        -----
        AssumptionWarning
            If the rates do not fit, when the errors are scaled as for quasi-Poisson; or if the
            sizes' bias moves a coefficient.
        IdentifiabilityWarning
            If a size has no upper limit.
        """
        _refuse_method(method, "A regression of rates")
        parsed = Formula.parse(formula, eval_env)
        return fit_rates(self._sizes, parsed, denominators, by, self._warnings)
