"""statsmodels' parameter inference, aware of bounds and of covariances too big to build."""

from collections.abc import Callable
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults

from capturerecap.base.analysis import Analysis
from capturerecap.base.hypotheses import read_hypotheses
from capturerecap.base.quantities.ratios import COLUMNS
from capturerecap.base.statsmodels_bases import GenericLikelihoodModelResults
from capturerecap.base.wald_checks import WaldLimits, why_invalid, why_unsupported
from capturerecap.exceptions import NotAvailable
from capturerecap.intervals.request import t_quantile
from capturerecap.memory import Limit
from capturerecap.notes import warn
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.status import BOUND, FREE, KNOWN, UNDETERMINED

_WHY_UNTESTABLE = {
    BOUND: "is on its bound, where a Wald test is invalid. Use a likelihood ratio test, such as "
    "test_dependence() for alpha",
    UNDETERMINED: "is infinite or not determined by the data, so it has no standard error",
    KNOWN: "was given, not estimated",
}
_NOT_INDEPENDENT_ROWS = (
    "treats the rows as independent observations, which misleads when the number of rows is "
    "itself the information about N. Use bse, or bootstrap()."
)
_OF_A_REGRESSION = (
    "belongs to a regression on covariates. Use Huggins, BBMRegression or ZeroTruncated; or, to "
    "compare two fits, compare_lr_test."
)
_OF_ONE_OUTCOME = (
    "is for one binary outcome that is observed for everyone, and here those in no list are "
    "missing. Use fittedvalues, resid_pearson or predict."
)

_MOST_ENTRIES = Limit(5 * 10**7)
# The step of the delta method's differences, in standard errors.
_DELTA_STEP = 1e-4


def _either_side(value: float, step: float) -> tuple[float, float]:
    """Return values around a parameter; for an infinite one, any two that differ."""
    return (value + step, value - step) if np.isfinite(value) else (2.0, 1.0)


def refuse(name: str, reason: str) -> Any:
    """Make a method that raises, saying why it is not available."""

    def method(self: Any, *args: Any, **kwargs: Any) -> NoReturn:
        raise NotAvailable(f"{name} {reason}")

    method.__doc__ = f"Not available: it {reason}"
    return method


class ParameterInference(GenericLikelihoodModelResults):
    """Estimates, standard errors and Wald tests of a model's parameters."""

    scale = 1.0
    cov_type = "nonrobust"

    analysis: Analysis

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._by_name(self.analysis.fit.params[0])

    @cached_property
    def _names(self) -> pd.Index:
        return pd.Index(self.analysis.parameters.names)

    def _by_name(self, values: Array) -> pd.Series:
        return pd.Series(values, self._names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Standard errors: NaN for a parameter that is on a bound, given or undetermined."""
        status = self.analysis.fit.status[0]
        errors = np.where(
            status == FREE, np.sqrt(self.analysis.fit.covariance.variances()[0]), np.nan
        )
        errors[: self.analysis.n_sizes][status[: self.analysis.n_sizes] == UNDETERMINED] = np.inf
        return self._by_name(errors)

    @property
    def tvalues(self) -> pd.Series:
        """Wald statistics against zero; NaN for sizes, probabilities and phi."""
        statistics = wald_frame(self)["z"].rename(None)
        self._warn_if_unsupported(np.flatnonzero(statistics.notna()))
        return statistics

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`."""
        pvalues = wald_frame(self)["pvalue"].rename(None)
        self._warn_if_unsupported(np.flatnonzero(pvalues.notna()))
        return pvalues

    def _warn_if_unsupported(self, used: Array) -> None:
        if note := why_unsupported(self.analysis, used):
            warn(note)

    @property
    def normalized_cov_params(self) -> Array:
        """The covariance as an array."""
        return self._covariance_of(np.arange(len(self._names)))

    def _covariance_of(self, chosen: Array) -> Array:
        if _MOST_ENTRIES.exceeded_by(len(chosen) ** 2):
            raise ValueError(
                f"The covariance of {len(chosen):,} parameters is over the limit of "
                f"{_MOST_ENTRIES.here:,} entries. Ask for some of them with column=."
            )
        dense = self.analysis.fit.covariance.among(chosen)
        lacking = self.analysis.fit.status[0, chosen] != FREE
        dense[lacking], dense[:, lacking] = np.nan, np.nan
        return dense

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of the estimates, which is built only now.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Return ``r_matrix @ cov @ other.T`` instead; `other` defaults to `r_matrix`.
        column : int, str or sequence, optional
            Return only these parameters' part.
        scale : float, optional
            A factor to multiply by.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.

        Returns
        -------
        DataFrame, ndarray or float
            NaN for parameters without a standard error.
        """
        if (column is not None and r_matrix is not None) or (
            other is not None and r_matrix is None
        ):
            raise ValueError("Give column alone, or r_matrix with or without other.")
        chosen: Any = np.arange(len(self._names))
        if column is not None:
            chosen = chosen[
                [self._names.get_loc(c) if isinstance(c, str) else c for c in np.ravel(column)]
            ]
        if r_matrix is not None:
            left = np.asarray(r_matrix, dtype=float)
            right = left if other is None else np.asarray(other, dtype=float)
            chosen = np.flatnonzero(np.vstack([left, right]).any(0))
        if cov_p is None:
            dense = self._covariance_of(chosen) * (1.0 if scale is None else scale)
        else:
            dense = np.asarray(cov_p)[np.ix_(chosen, chosen)]
        if r_matrix is not None:
            return left[..., chosen] @ dense @ right[..., chosen].T
        if column is not None and np.ndim(column) == 0:
            return dense[0, 0]
        return pd.DataFrame(dense, self._names[chosen], self._names[chosen])

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of a t or F test: a design's, or else those observed."""
        analysis = self.analysis
        if np.isfinite(analysis.df):
            return analysis.df
        return max(analysis.model.nobs - analysis.df_model, 1)

    @cached_property
    def _use_t(self) -> bool:
        """Whether there is a design, unless set through statsmodels' ``use_t``."""
        return bool(np.isfinite(self.analysis.df))

    def _require_errors(self, used: Array) -> None:
        for index in used[self.analysis.fit.status[0, used] != FREE]:
            raise ValueError(
                f"{self._names[index]} {_WHY_UNTESTABLE[self.analysis.fit.status[0, index]]}."
            )

    @ignore_float_errors
    def get_nlfun(self, fun: Callable[[Any], Any], alpha: float = 0.05) -> pd.DataFrame:
        """Estimate a function of the parameters, with standard errors by the delta method.

        Parameters
        ----------
        fun : callable
            Takes the parameters, by position or by name, and returns one number or several.
        alpha : float
            One minus the level of the Wald intervals.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``lower`` and ``upper``, with a row for each number.

        Raises
        ------
        ValueError
            If the function depends on a parameter that is on a bound or undetermined.

        Warns
        -----
        IdentifiabilityWarning
            As `t_test` does.
        """

        def at(values: Array) -> Array:
            try:
                return np.ravel(fun(values)).astype(float)
            except (IndexError, AttributeError):
                return np.ravel(fun(self._by_name(values))).astype(float)

        params, status = self.analysis.fit.params[0], self.analysis.fit.status[0]
        scale = np.where(status == FREE, self.bse.to_numpy(), np.maximum(np.abs(params), 1))
        estimate, slopes = at(params.copy()), []
        for index, step in enumerate(_DELTA_STEP * scale):
            moved = [
                np.where(np.arange(len(params)) == index, x, params)
                for x in _either_side(params[index], step)
            ]
            ahead, behind = map(at, moved)
            still = status[index] == KNOWN or np.array_equal(ahead, behind, equal_nan=True)
            slopes.append(np.zeros(len(estimate)) if still else (ahead - behind) / (2 * step))
        gradient = np.array(slopes).T
        used = np.flatnonzero(gradient.any(0))
        self._require_errors(used)
        gradient = gradient[:, used]
        covariance = self._covariance_of(used)

        def one_of(row: int, values: Array) -> float:
            moved = params.copy()
            moved[used] = values
            try:
                return at(moved)[row]
            except (ValueError, ArithmeticError):
                # A limit is outside the function's domain.
                return np.nan

        functions = [
            WaldLimits(used, covariance, partial(one_of, row), slopes)
            for row, slopes in enumerate(gradient)
        ]
        if functions and (note := why_invalid(self.analysis, functions, alpha)):
            warn(note)
        std_err = np.sqrt(np.maximum((gradient @ covariance * gradient).sum(1), 0))
        half_width = self.analysis.quantile(alpha) * std_err
        values = np.column_stack([estimate, std_err, estimate - half_width, estimate + half_width])
        return pd.DataFrame(values, columns=COLUMNS)

    def _restricted_to(self, hypotheses: Any, cov_p: Any) -> tuple[Any, tuple[Array, Array]]:
        """Return stock results over just the parameters in `hypotheses`, and those as (R, q)."""
        constraint = read_hypotheses(hypotheses, list(self._names), self.analysis.n_sizes)
        used = np.flatnonzero(constraint.coefs.any(0))
        self._require_errors(used)
        names = [f"x{index}" for index in used]
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names, param_names=names))
        covariance = self.cov_params(column=used, cov_p=cov_p).to_numpy()
        stock = LikelihoodModelResults(model, self.analysis.fit.params[0, used], covariance)
        stock.df_resid = self.df_resid_inference
        rows = constraint.coefs[:, used]
        functions = [
            WaldLimits(used, covariance, row.dot, row, tested)
            for row, tested in zip(rows, constraint.constants.ravel(), strict=True)
        ]
        if cov_p is not None:
            # The sizes' own intervals say nothing of another covariance.
            self._warn_if_unsupported(used)
        elif note := why_invalid(self.analysis, functions, 0.05):
            warn(note)
        return stock, (rows, constraint.constants)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear hypothesis by its z statistic.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels: ``"N[Male] = N[Female]"``.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Use Student's t, on the individuals observed less the parameters.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Raises
        ------
        ValueError
            If a parameter involved has no standard error.

        Warns
        -----
        IdentifiabilityWarning
            If a convention or a prior settles a parameter involved, if it goes with a size that
            has no upper limit, or if the test contradicts the sizes' own 95% intervals.
        """
        stock, constraint = self._restricted_to(r_matrix, cov_p)
        return stock.t_test(constraint, use_t=self._use_t if use_t is None else use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in `t_test`.
        cov_p, invcov, use_f, df_constraints, scalar
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        stock, (coefficients, values) = self._restricted_to(r_matrix, cov_p)
        use_f = self._use_t if use_f is None else use_f
        if invcov is None:
            # Sizes and probabilities differ so in scale that a rank test would lose the latter.
            spread = np.sqrt(np.diagonal(stock.cov_params(r_matrix=coefficients)))[:, None]
            spread = np.where(spread > 0, spread, 1.0)
            coefficients, values = coefficients / spread, values / spread
        return stock.wald_test(
            (coefficients, values), None, invcov, use_f, df_constraints, bool(scalar)
        )

    f_test = refuse(
        "f_test", "needs an estimated residual variance, which counts lack. Use wald_test."
    )
    wald_test_terms = refuse(
        "wald_test_terms", "maps regression terms onto parameters. Use wald_test."
    )
    t_test_pairwise = refuse(
        "t_test_pairwise", "maps regression terms onto parameters. Use t_test."
    )
    get_prediction = refuse("get_prediction", "has no meaning here. Use get_population or predict.")
    hessv = property(refuse("hessv", "is not stored. Use model.hessian(params)."))
    score_obsv = property(refuse("score_obsv", _NOT_INDEPENDENT_ROWS))
    covjac = property(refuse("covjac", _NOT_INDEPENDENT_ROWS))
    covjhj = property(refuse("covjhj", _NOT_INDEPENDENT_ROWS))
    bsejac = property(refuse("bsejac", _NOT_INDEPENDENT_ROWS))
    bsejhj = property(refuse("bsejhj", _NOT_INDEPENDENT_ROWS))
    # The further members of a Logit's results. A regression defines those that it has.
    im_ratio = property(refuse("im_ratio", _NOT_INDEPENDENT_ROWS))
    get_margeff = refuse("get_margeff", _OF_A_REGRESSION)
    llnull: Any = property(refuse("llnull", _OF_A_REGRESSION))
    llr: Any = property(refuse("llr", _OF_A_REGRESSION))
    llr_pvalue: Any = property(refuse("llr_pvalue", _OF_A_REGRESSION))
    prsquared: Any = property(refuse("prsquared", _OF_A_REGRESSION))
    resid_response: Any = property(refuse("resid_response", _OF_A_REGRESSION))
    resid_dev = property(refuse("resid_dev", _OF_ONE_OUTCOME))
    resid_generalized = property(refuse("resid_generalized", _OF_ONE_OUTCOME))
    pred_table = refuse("pred_table", _OF_ONE_OUTCOME)
    get_distribution = refuse("get_distribution", _OF_ONE_OUTCOME)
    get_influence = refuse(
        "get_influence",
        "measures a row's effect on the coefficients, and misses its direct share of N. In a "
        "regression, 1 / predict(which='any') is that share.",
    )
    score_test = refuse(
        "score_test", "is not offered. Fit the larger model, and use compare_lr_test."
    )
    set_null_options = refuse(
        "set_null_options", "has nothing to set. To choose a null model, use compare_lr_test."
    )

    @property
    def cov_kwds(self) -> dict[str, str]:
        """How the standard errors were found."""
        if np.isfinite(self.analysis.df):
            return {
                "description": "Standard errors are from the replicates of the survey's design."
            }
        return {"description": "Standard errors assume that the model is correctly specified."}


@ignore_float_errors
def wald_frame(results: ParameterInference, alpha: float = 0.05) -> pd.DataFrame:
    """Return every parameter's Wald limits, cut off at its bounds, and its test against zero."""
    parameters = results.analysis.parameters
    estimate = results.params.to_numpy()
    std_err = results.bse.to_numpy()
    df = results.df_resid_inference if results.use_t else np.inf
    half_width = t_quantile(alpha, df) * np.where(np.isfinite(std_err), std_err, np.nan)
    z = np.where(parameters.testable, estimate / std_err, np.nan)
    tail = special.stdtr(df, -np.abs(z)) if results.use_t else special.ndtr(-np.abs(z))
    columns = {
        "estimate": estimate,
        "std_err": std_err,
        "lower": np.clip(estimate - half_width, parameters.low, parameters.high),
        "upper": np.clip(estimate + half_width, parameters.low, parameters.high),
        "z": z,
        "pvalue": 2 * tail,
    }
    return pd.DataFrame(columns, results.params.index)
