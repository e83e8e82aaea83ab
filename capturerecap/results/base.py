"""What the results of every model have in common."""

import dataclasses
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.estimation.covariance import Covariance
from capturerecap.estimation.procedure import Fit
from capturerecap.exceptions import IdentifiabilityWarning, warn
from capturerecap.messages import counted, listing
from capturerecap.results.inference import ParameterInference
from capturerecap.results.intervals import DESCRIPTIONS, normal_quantile
from capturerecap.results.summary import Block, Summary, Summary2, number_text, population_block
from capturerecap.storage import State, Stored

METHOD_NAMES = {
    "mle": "maximum likelihood",
    "mme": "method of moments",
    "profile": "profile likelihood",
    "modified": "modified profile likelihood",
    "adpl": "adjusted profile likelihood",
    "bayes": "posterior mean, by quadrature",
}


@dataclasses.dataclass(frozen=True)
class Population:
    """A table of populations, with the interval method and the rows where it was replaced."""

    frame: pd.DataFrame
    method: str
    replaced: list[str]

    def unbounded_note(self, alpha: float) -> str | None:
        """Describe the finite estimates that have no upper limit, if any."""
        frame = self.frame
        size, upper, observed = (
            frame[name].to_numpy() for name in ("estimate", "upper", "observed")
        )
        labels = frame.index[np.isfinite(size) & np.isinf(upper) & (observed > 0)]
        if not len(labels):
            return None
        return (
            f"The data set no upper limit on the size of {listing(labels)} at the "
            f"{100 * (1 - alpha):.6g}% level: any larger population fits about as well. Report "
            "the lower limit, not the estimate alone."
        )


class PopulationResults(Stored, ParameterInference):
    """The results of a fit. Made by a model's ``fit``, not directly.

    Attributes
    ----------
    model
        The model that was fitted.
    method : str
        How it was fitted.
    notes : tuple of str
        What a reader must know about this fit, as shown in the summary.
    nobs : int
        The number of individuals observed.
    df_model : int
        The number of parameters estimated.
    """

    def __init__(self, model: Any, settings: dict[str, Any], fit: Fit, notes: list[str]) -> None:
        self.model, self._settings, self._fit, self.notes = model, settings, fit, tuple(notes)
        self.method: str = settings["method"]
        self.nobs = model.nobs
        self.df_model = int(fit.k_params[0])
        self.df_resid = model._data_points - self.df_model
        self.k_constant = 0
        self.mle_retvals = {"converged": bool(np.all(fit.extra.get("converged", True)))}
        self.mle_settings = {"optimizer": "newton", **settings}
        self._cache: dict[str, Any] = {}

    @abstractmethod
    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        """Work out a table of populations."""

    @cached_property
    def _default_population(self) -> Population:
        return self._compute_population(0.05, None, None)

    def _population(
        self, alpha: float = 0.05, method: str | None = None, by: Any = None
    ) -> Population:
        normal_quantile(alpha)
        if alpha == 0.05 and by is None and method in (None, self._default_population.method):
            return self._default_population
        found = self._compute_population(alpha, method, by)
        # Fitting has warned already if the default interval is unbounded.
        note = found.unbounded_note(alpha)
        if note and not self._default_population.unbounded_note(0.05):
            warn(note, IdentifiabilityWarning)
        return found

    @property
    def population(self) -> pd.DataFrame:
        """The sizes with 95% intervals, for each stratum and then ``"Total"``.

        The columns are ``observed``, ``estimate``, ``std_err``, ``lower``, ``upper``
        and ``completeness`` (observed over estimate).
        """
        return self.get_population()

    def get_population(
        self, alpha: float = 0.05, method: str | None = None, by: Any = None
    ) -> pd.DataFrame:
        """Return the sizes and their intervals.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        method : {"profile", "log", "wald", "hypergeometric", "posterior"}, optional
            By default profile likelihood for maximum likelihood fits, the posterior
            for Bayes, and Chao's log interval for the rest, for `Huggins`, and for
            `BBM` above 100 strata. Where a log or Wald interval would have no
            width, a likelihood interval takes its place.
        by : str or list of str, optional
            Factors of the formula to keep, summing over the others. For `Huggins`,
            any columns of the data.

        Returns
        -------
        DataFrame
            As `population`. No interval starts below the number observed.
        """
        return self._population(alpha, method, by).frame.copy()

    @property
    def llf(self) -> float:
        """The log likelihood at the estimates; NaN for a closed-form estimator."""
        return float(self._fit.loglike[0])

    @property
    def df_modelwc(self) -> int:
        """The number of parameters estimated."""
        return self.df_model

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the individuals observed as sample size."""
        return float(-2 * self.llf + np.log(self.nobs) * self.df_model)

    def conf_int(
        self, alpha: float = 0.05, cols: Any = None, *, method: str | None = None
    ) -> pd.DataFrame:
        """Return intervals for the parameters.

        Sizes have the limits of `get_population`. The other parameters have Wald
        limits cut off at their bounds, or NaN if they have no standard error.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        cols : sequence, optional
            The positions or names of the parameters wanted.
        method : str, optional
            The kind of interval for the sizes; see `get_population`.

        Returns
        -------
        DataFrame
            With columns 0 and 1.
        """
        limits = self._wald_limits(alpha)
        if self._sizes:
            sizes = self._population(alpha, method).frame
            limits[: self._sizes] = sizes[["lower", "upper"]].to_numpy()[: self._sizes]
        frame = pd.DataFrame(limits, self._names)
        if cols is None:
            return frame
        return (
            frame.loc[list(cols)]
            if all(isinstance(c, str) for c in cols)
            else frame.iloc[list(cols)]
        )

    def _wald_limits(self, alpha: float) -> Any:
        errors = self.bse.to_numpy()
        reach = normal_quantile(alpha) * np.where(np.isfinite(errors), errors, np.nan)
        limits = self._fit.params[0, :, None] + reach[:, None] * [-1, 1]
        return np.clip(limits, *self.model._bounds())

    def compare_lr_test(self, restricted: "PopulationResults") -> tuple[float, float, int]:
        """Test a restricted model against this one by the likelihood ratio.

        The p-value is chi-square, which is conservative when the restriction puts a
        parameter on its bound. For alpha = 0 in `BBM` use ``test_dependence``.

        Parameters
        ----------
        restricted : results
            A maximum likelihood fit, to the same data, of a special case of this model.

        Returns
        -------
        statistic, pvalue : float
        df : int
        """
        if any(fit.method not in ("mle", "profile") for fit in (self, restricted)):
            raise ValueError("A likelihood ratio needs two maximum likelihood fits.")
        if self._likelihood_kind() != restricted._likelihood_kind():
            raise ValueError(
                f"The likelihoods are of different kinds ({self._likelihood_kind()} and "
                f"{restricted._likelihood_kind()}). Fit both with the same model family and "
                "log_factorial."
            )
        if not self.model._same_data(restricted.model):
            raise ValueError("The two fits are to different data or strata. Fit both to one table.")
        df, statistic = self.df_model - restricted.df_model, 2 * (self.llf - restricted.llf)
        if df <= 0 or statistic < -1e-6:
            raise ValueError(
                f"The restricted model ({counted(restricted.df_model, 'parameter')}, log "
                f"likelihood {restricted.llf:.4f}) is not a special case of this one "
                f"({self.df_model}, {self.llf:.4f}). Swap them, or compare them by AIC."
            )
        return max(statistic, 0.0), float(special.chdtrc(df, max(statistic, 0.0))), df

    def _likelihood_kind(self) -> str | None:
        """Name the likelihood; only those of one kind can be compared."""
        return self.model._likelihood_kind(self._settings)

    def _facts(self) -> dict[str, str]:
        facts = {
            "Lists": " + ".join(self.model.lists),
            "Method": METHOD_NAMES.get(self.method, "closed form"),
            "Individuals observed": f"{self.nobs:.15g}",
        }
        if self.method in ("mle", "profile"):
            facts["Log likelihood"] = f"{self.llf:.3f} ({self._likelihood_kind()})"
            facts["AIC, BIC"] = (
                f"{self.aic:.2f}, {self.bic:.2f} ({counted(self.df_model, 'parameter')})"
            )
        return facts

    def _parameter_frame(self, alpha: float) -> pd.DataFrame:
        lower, upper = self._wald_limits(alpha).T
        columns = {"estimate": self.params, "std_err": self.bse, "lower": lower, "upper": upper}
        if self.model._is_regression:
            columns |= {"z": self.tvalues, "pvalue": self.pvalues}
        return pd.DataFrame(columns).iloc[self._sizes :]

    def _interval_notes(self, population: Population, alpha: float) -> list[str]:
        note = f"Sizes have {DESCRIPTIONS[population.method]}"
        if population.replaced:
            note += f", replaced by likelihood intervals for {listing(population.replaced)}"
        if len(self._names) > self._sizes:
            note += "; other parameters have Wald intervals"
        return [*filter(None, [population.unbounded_note(alpha)]), note + "."]

    def summary(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        by: Any = None,
        title: str | None = None,
    ) -> Summary:
        """Set out the model, its assumption, the estimates and what limits them.

        Parameters
        ----------
        alpha, method, by
            As in `get_population`.
        title : str, optional
            A title in place of the model's name.

        Returns
        -------
        Summary
            Print it, or call ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        population, parameters = self._population(alpha, method, by), self._parameter_frame(alpha)
        blocks = [population_block(population.frame, alpha)]
        if len(parameters):
            level = f"{100 * (1 - alpha):.6g}%"
            names = {
                "std_err": "std err",
                "lower": f"{level} lower",
                "upper": f"{level} upper",
                "pvalue": "P>|z|",
            }
            columns = {
                names.get(name, name): [
                    f"{x:.3f}" if name == "pvalue" and x == x else number_text(x)
                    for x in parameters[name]
                ]
                for name in parameters.columns
            }
            blocks.append(Block.of("Other parameters", parameters.index, columns))
        name, assumption = self.model._describe(self._settings)
        blocks += self.model._extra_blocks(self._settings)
        notes = [*self.notes, *self._interval_notes(population, alpha)]
        return Summary(title or name, assumption, self._facts(), blocks, notes)

    def summary2(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        by: Any = None,
        title: str | None = None,
    ) -> Summary2:
        """Return `summary` with its ``tables`` as DataFrames: facts, population, parameters."""
        frames = [self.get_population(alpha, method, by), self._parameter_frame(alpha)]
        return Summary2(self.summary(alpha, method, by, title), frames)

    def remove_data(self) -> None:
        """Discard what is held about individuals, keeping the estimates and the summary.

        Only `Huggins` holds any. The other models keep a table of counts, never the
        frame, and lose no ability.
        """
        self.model._remove_data()

    def __repr__(self) -> str:
        return f"<{self.model._describe(self._settings)[0]}: see .summary() and .population>"

    def _state(self) -> State:
        fit = vars(self._fit) | {"covariance": self._fit.covariance._asdict()}
        return {"model": self.model, "settings": self._settings, "fit": fit, "notes": self.notes}

    @classmethod
    def _from_state(cls, state: State) -> Any:
        fit = Fit(**state["fit"] | {"covariance": Covariance(**state["fit"]["covariance"])})
        return cls(state["model"], state["settings"], fit, state["notes"])
