"""The results of a regression of rates."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.base.model import LikelihoodModelResults, Model

from capturerecap.base.quantities.standard import Standard, check_standard, standardising_weights
from capturerecap.base.summary.summary import PARAMETER_FORMATS, Block, Summary, frame_block
from capturerecap.base.summary.text import level_text
from capturerecap.data.arguments import Data, EvalEnv
from capturerecap.data.formula.model_matrix import ModelMatrix
from capturerecap.data.records.frames import as_frame
from capturerecap.data.strata import TOTAL, By, Strata
from capturerecap.intervals.percentile import percentiles
from capturerecap.intervals.request import t_quantile
from capturerecap.messages import counted
from capturerecap.notes import Note
from capturerecap.numerics.arrays import Array, ignore_float_errors
from capturerecap.numerics.blocks import indicator_of
from capturerecap.storage import State, Stored

_ASSUMPTION = (
    "Assumes what the fit of the sizes does, and that any dependence between the lists which it "
    "leaves out is the same in every row. A change in that dependence would look like a change in "
    "the rate."
)


class TrendFit(NamedTuple):
    """The numbers that a regression of rates finds. Their names are the saved format."""

    params: Array
    cov_params: Array
    #: The coefficients in each of a posterior's or a bootstrap's draws.
    draws: Array | None
    #: The degrees of freedom of the t distribution; infinite for the normal.
    df: float
    scale: float
    #: The test of the residuals.
    statistic: float
    pvalue: float


class RateResults(Stored, kind="RateResults"):
    """A regression of rates on the log scale. Made by ``results.fit_rates``.

    Attributes
    ----------
    params : Series
        The coefficients, which are logs of rate ratios. As in statsmodels, ``bse``, ``tvalues``
        and ``pvalues`` have their standard errors and tests.
    nobs, df_resid : int
        The rows of sizes, and how many more those are than the coefficients.
    pearson_chi2, pearson_pvalue : float
        The quadratic form of the residuals, and its test. NaN if there is too little to test.
    scale : float
        What the variances were multiplied by. It is 1 unless that test rejects.
    notes : tuple of str
        What a reader must know, including the warnings of the fit that gave the sizes.
    """

    def __init__(
        self,
        terms: ModelMatrix,
        strata: Strata,
        exposure: Array | None,
        fit: TrendFit,
        notes: Sequence[Note],
    ) -> None:
        self._terms = terms
        self._strata = strata
        self._exposure = exposure
        self._fit = fit
        self._notes = tuple(notes)
        self.params = pd.Series(fit.params, terms.names)
        self.bse = pd.Series(np.sqrt(np.diagonal(fit.cov_params)), terms.names)
        self.tvalues = self.params / self.bse
        distance = -self.tvalues.abs()
        tail = special.ndtr(distance) if np.isinf(fit.df) else special.stdtr(fit.df, distance)
        self.pvalues = 2 * tail
        self.nobs = len(strata.levels)
        self.df_resid = self.nobs - len(terms.names)
        self.pearson_chi2 = fit.statistic
        self.pearson_pvalue = fit.pvalue
        self.scale = fit.scale
        self.notes = tuple(map(str, notes))

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the coefficients.

        Returns
        -------
        DataFrame
        """
        return pd.DataFrame(self._fit.cov_params, self._terms.names, self._terms.names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals for the coefficients: Wald's, or the quantiles of their draws.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            With columns 0 and 1.
        """
        half_width = t_quantile(alpha, self._fit.df) * self.bse.to_numpy()
        limits = self._fit.params - half_width, self._fit.params + half_width
        if self._fit.draws is not None:
            limits = percentiles(self._fit.draws, alpha)
        return pd.DataFrame(np.transpose(limits), self._terms.names)

    @cached_property
    def _for_tests(self) -> Any:
        """The coefficients as statsmodels' results, whose model only supplies their names."""
        names = self._terms.names
        model = Model(np.zeros(len(names)), pd.DataFrame(np.eye(len(names)), columns=names))
        use_t = bool(np.isfinite(self._fit.df))
        results = LikelihoodModelResults(model, self._fit.params, self._fit.cov_params, use_t=use_t)
        results.df_resid = self._fit.df
        return results

    def t_test(self, r_matrix: ArrayLike | str) -> Any:
        """Test each of some linear hypotheses, such as ``"year = 0"``.

        Parameters
        ----------
        r_matrix : str or array_like
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._for_tests.t_test(r_matrix)

    def wald_test(self, r_matrix: ArrayLike | str, scalar: bool = True) -> Any:
        """Test some linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str or array_like
        scalar : bool
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._for_tests.wald_test(r_matrix, scalar=scalar)

    @property
    def rows(self) -> pd.DataFrame:
        """The rows of the regression: a column for each factor, and any ``population`` at risk."""
        frame = self._strata.to_frame().set_axis(pd.Index(self._strata.labels, name="stratum"))
        return frame if self._exposure is None else frame.assign(population=self._exposure)

    @property
    def fittedvalues(self) -> pd.Series:
        """The expected size of each row."""
        return self.predict()

    def predict(
        self, exog: Data | None = None, exposure: ArrayLike | None = None, eval_env: EvalEnv = 0
    ) -> pd.Series:
        """Return the expected sizes, or for new rows the rates, as statsmodels' GLM does.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            The factors of new rows. By default the fit's own, with their denominators.
        exposure : float or array_like, optional
            The numbers at risk. For new rows the default is 1; pass 100,000 for a rate in those.
        eval_env : int or dict
            Where to find any of the formula's variables that could not be saved.

        Returns
        -------
        Series
        """
        if exog is None:
            frame = self.rows
            exposure = self._exposure if exposure is None else exposure
        elif isinstance(exog, dict) and all(np.ndim(value) == 0 for value in exog.values()):
            frame = pd.DataFrame([exog])
        else:
            frame = as_frame(exog)
        rate = np.exp(self._fit.params @ self._terms.apply(frame, eval_env))
        return pd.Series(rate if exposure is None else rate * np.asarray(exposure), frame.index)

    def fitted_rates(self, by: By = None, standard: Standard | None = None) -> pd.Series:
        """Return the fitted rate for each person at risk, in the rows that ``get_rate`` has.

        Parameters
        ----------
        by : str or list of str, optional
            The factors to keep. By default, all but those of `standard`.
        standard : dict, optional
            As in ``get_rate``.

        Returns
        -------
        Series
        """
        if self._exposure is None:
            raise ValueError("This is a regression of sizes. For rates, give it the denominators.")
        strata = self._strata
        if by is None:
            named = {strata.factor(name, "standard=") for name in standard or ()}
            by = [factor for index, factor in enumerate(strata.factors) if index not in named]
        rows = strata.grouped(by) | {TOTAL: np.arange(self.nobs)}
        members = indicator_of(list(rows.values()), self.nobs)
        size = self.fittedvalues.to_numpy()
        index = pd.Index(list(rows), name="stratum")
        if standard is None:
            return pd.Series((members @ size) / (members @ self._exposure), index)
        check_standard(standard)
        members.data = standardising_weights(strata, rows, standard, self._exposure)
        return pd.Series(members @ size, index)

    def _numeric_columns(self) -> list[str]:
        """Return the coefficients that are the slope of one number."""
        numbers = [code for code, levels in self._terms.levels.items() if levels is None]
        return [code for code in numbers if len(self._terms.terms.get(code, ())) == 1]

    @ignore_float_errors
    def get_rate_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the rate ratio of each coefficient but the intercept.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper`` and ``pvalue``.
        """
        limits = self.conf_int(alpha)
        logs = pd.DataFrame({"estimate": self.params, "lower": limits[0], "upper": limits[1]})
        return np.exp(logs).assign(pvalue=self.pvalues).drop("Intercept", errors="ignore")

    def summary(self, alpha: float = 0.05) -> Summary:
        """Set out the coefficients, the rate ratios and the percentage change for each unit.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        Summary
        """
        level = level_text(alpha)
        limits = self.conf_int(alpha)
        columns = [self.params, self.bse, self.tvalues, self.pvalues, limits[0], limits[1]]
        names = ["estimate", "std_err", "z", "pvalue", "lower", "upper"]
        coefficients = pd.concat(columns, axis=1, keys=names)
        if np.isfinite(self._fit.df):
            coefficients = coefficients.rename(columns={"z": "t", "pvalue": "P>|t|"})
        formats = PARAMETER_FORMATS | {"P>|t|": PARAMETER_FORMATS["pvalue"]}
        blocks: list[Block] = [frame_block("Coefficients", coefficients, level, formats)]
        ratios = self.get_rate_ratios(alpha).drop(columns="pvalue")
        what = "Ratios of sizes" if self._exposure is None else "Rate ratios"
        if len(ratios):
            blocks.append(frame_block(what, ratios, level, {}))
        if numeric := self._numeric_columns():
            change = 100 * (ratios.loc[numeric] - 1)
            title = "Percentage change for each unit"
            blocks.append(frame_block(title, change, level, {}, "{:+.2f}".format))
        facts = {"Formula": self._terms.formula, "Rows": f"{self.nobs:,}"}
        if not np.isnan(self.pearson_chi2):
            facts["Residuals"] = (
                f"{self.pearson_chi2:.3f} on {counted(self.df_resid, 'degree')} of freedom, "
                f"p = {self.pearson_pvalue:.3f}"
            )
        elif self.df_resid:
            facts["Residuals"] = "not tested, as there are too few clusters or draws for the rows"
        how = (
            "standard errors" if self._fit.draws is None else "limits are quantiles of draws, which"
        )
        notes = [*self.notes, f"The {how} allow for the sizes' errors and for Poisson variation."]
        title = "Regression of sizes" if self._exposure is None else "Regression of rates"
        return Summary(title, _ASSUMPTION, facts, blocks, notes)

    def __repr__(self) -> str:
        return f"<Regression of rates {self._terms.formula}: see .summary() and .params>"

    def _state(self) -> State:
        return {
            "terms": self._terms.state(),
            "strata": self._strata.state(),
            "exposure": self._exposure,
            "fit": self._fit._asdict(),
            "notes": [note.state() for note in self._notes],
        }

    @classmethod
    def _from_state(cls, state: State) -> "RateResults":
        return cls(
            ModelMatrix.from_state(state["terms"]),
            Strata(**state["strata"]),
            state["exposure"],
            TrendFit(**state["fit"]),
            [Note.from_state(note) for note in state["notes"]],
        )
