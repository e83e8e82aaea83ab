"""What the results of every model have in common."""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.base.derived import rates, size_ratio
from capturerecap.base.inference import ParameterInference
from capturerecap.base.summary.frames import Summary2, SummaryText
from capturerecap.base.summary.summary import Block, Summary
from capturerecap.base.summary.text import level_text
from capturerecap.base.views import Note, Viewable
from capturerecap.exceptions import IdentifiabilityWarning, warn
from capturerecap.fitting.fit import Fit
from capturerecap.intervals.interval import INTERVAL_METHODS, normal_quantile
from capturerecap.memory import explaining_memory
from capturerecap.messages import counted, listing
from capturerecap.storage import State, Stored

_SAME_LOGLIKE = 1e-6
METHOD_NAMES = {
    "mle": "maximum likelihood",
    "mme": "method of moments",
    "corrected": "maximum likelihood, corrected for bias",
    "profile": "profile likelihood",
    "modified": "modified profile likelihood",
    "adpl": "adjusted profile likelihood",
    "mcmc": "posterior median, by simulation",
    "averaged": "posterior median, by summation",
    "poststratified": "post-stratification",
    "logistic": "logistic regression",
    "bayes": "posterior mean, by quadrature",
}


@dataclasses.dataclass(frozen=True)
class Population:
    """A table of populations, with the interval method and the rows where it was replaced."""

    frame: pd.DataFrame
    method: str
    replaced: list[str]
    notes: Sequence[str] = ()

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


def _plain_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out what cannot be saved and is not needed again, such as a callback."""
    if "optimizer" not in settings:
        return settings
    request = settings["optimizer"]
    plain = {k: v for k, v in request["options"].items() if isinstance(v, str | int | float)}
    return settings | {"optimizer": request | {"options": plain}}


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
    converged : bool
        Whether the search converged.
    """

    #: Whether the log likelihood, and what is built on it, has a meaning.
    _has_likelihood = True

    def __init__(
        self, model: Viewable, settings: dict[str, Any], fit: Fit, notes: Sequence[str]
    ) -> None:
        self.model, self._view = model, model.results_view(settings)
        self._settings, self._fit, self.notes = _plain_settings(settings), fit, tuple(notes)
        self.method: str = settings["method"]
        self.nobs = self._view.nobs
        # A closed form reproduces every cell, but has only its sizes as parameters.
        self.df_model = min(int(fit.k_params[0]), len(self._view.names))
        self.df_resid = self._view.data_points - int(fit.k_params[0])
        self.k_constant = 0
        #: Whether the search converged; a closed form always has.
        self.converged = bool(fit.converged.all())
        self.mle_retvals = {"converged": self.converged} | (
            fit.optimizer.retvals if fit.optimizer else {}
        )
        self._cache: dict[str, Any] = {}
        #: A fit saved before calibrated intervals keeps the default that it had.
        self._default_interval: str | None = None

    @property
    def _calibrated(self) -> bool:
        return self._default_interval is None

    @cached_property
    def mle_settings(self) -> dict[str, Any]:
        """The settings of the fit, with the algorithm that really ran as ``"optimizer"``."""
        settings = dict(self._settings)
        request = settings.pop("optimizer", {})
        given = {key: request[key] for key in ("start_params", "maxiter") if key in request}
        return {"optimizer": self._view.solver(), **settings, **given, **request.get("options", {})}

    @property
    def _results(self) -> "PopulationResults":
        """statsmodels' MICE looks for the results inside a wrapper; these have none."""
        return self

    @abstractmethod
    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        """Work out a table of populations."""

    @cached_property
    def _default_population(self) -> Population:
        return self._compute_population(0.05, None, None)

    @explaining_memory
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
        method : {"calibrated", "profile", "log", "wald", "hypergeometric", "posterior"}, optional
            The default is the one that covers: calibrated intervals wherever the plain
            profile likelihood would miss, as on many strata. The summary names it. Where a
            log or Wald interval would have no width, a likelihood interval takes its place.
        by : str or list of str, optional
            Factors of the formula to keep, summing over the others. For `Huggins`,
            any columns of the data.

        Returns
        -------
        DataFrame
            As `population`. No interval starts below the number observed.
        """
        return self._population(alpha, method, by).frame.copy()

    @abstractmethod
    def _variance_of(self, weights: dict[str, float], by: Any) -> float:
        """Return the variance of a weighted sum of the rows of ``get_population(by=by)``."""

    def get_ratio(
        self, numerator: Any, denominator: Any, by: Any = None, alpha: float = 0.05
    ) -> pd.Series:
        """Return the ratio of two sizes, such as a sex ratio or a share of the total.

        Parameters
        ----------
        numerator, denominator : label
            Rows of ``get_population(by=by)``; either may be ``"Total"``.
        by : str or list of str, optional
            As in `get_population`.
        alpha : float
            One minus the level of the interval, which is the delta method's for the log of
            the ratio (the logit, for a share of the total). If a size has no standard
            error, the two sizes' own limits are combined instead.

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
        population = self._population(alpha, None, by).frame
        variance = partial(self._variance_of, by=by)
        return size_ratio(population, numerator, denominator, variance, self._quantile(alpha))

    def get_rate(
        self, denominators: Any, per: float = 1.0, by: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the sizes as rates, such as cases for each 100,000 inhabitants.

        Parameters
        ----------
        denominators : dict, Series or float
            The population at risk, taken as exact, for each row of ``get_population(by=by)``.
            That of the total is their sum unless given. One number gives the total alone.
        per : float
            The unit of the rates.
        by, alpha
            As in `get_population`.

        Returns
        -------
        DataFrame
            ``observed``, ``estimate``, ``std_err``, ``lower`` and ``upper``, all as rates, and
            the ``denominator``. The limits are those of the sizes.
        """
        return rates(self._population(alpha, None, by).frame, denominators, per)

    @property
    def _maximised(self) -> bool:
        """Tell whether this is the maximum of a likelihood that can be compared with others."""
        return self._has_likelihood and self.method in ("mle", "profile")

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
        cols : int, str or sequence, optional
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
        cols = np.ravel(cols).tolist()
        return frame.loc[cols] if all(isinstance(c, str) for c in cols) else frame.iloc[cols]

    def _wald_limits(self, alpha: float) -> Any:
        errors = self.bse.to_numpy()
        reach = self._quantile(alpha) * np.where(np.isfinite(errors), errors, np.nan)
        limits = self._fit.params[0, :, None] + reach[:, None] * [-1, 1]
        return np.clip(limits, self._view.low[:, None], self._view.high[:, None])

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
        if not (self._maximised and restricted._maximised):
            raise ValueError("A likelihood ratio needs two maximum likelihood fits.")
        if self._view.likelihood != restricted._view.likelihood:
            raise ValueError(
                f"The likelihoods are of different kinds ({self._view.likelihood} and "
                f"{restricted._view.likelihood}). Fit both with the same model family and "
                "log_factorial."
            )
        if self._view.data != restricted._view.data:
            raise ValueError("The two fits are to different data or strata. Fit both to one table.")
        df, statistic = self.df_model - restricted.df_model, 2 * (self.llf - restricted.llf)
        if df <= 0 or statistic < -_SAME_LOGLIKE:
            raise ValueError(
                f"The restricted model ({counted(restricted.df_model, 'parameter')}, log "
                f"likelihood {restricted.llf:.4f}) is not a special case of this one "
                f"({self.df_model}, {self.llf:.4f}). Swap them, or compare them by AIC."
            )
        if not self._contains(restricted):
            raise ValueError(
                "The restricted model is not a special case of this one: it can fit data that this "
                "one cannot, so their likelihood ratio has no chi-square law. Compare them by AIC."
            )
        return max(statistic, 0.0), float(special.chdtrc(df, max(statistic, 0.0))), df

    def _contains(self, restricted: Any) -> bool:
        """Tell whether another fit's model is a special case of this one's, as far as is known."""
        return True

    def _facts(self) -> dict[str, str]:
        facts = {
            "Lists": " + ".join(self._view.lists),
            "Method": METHOD_NAMES.get(self.method, "closed form"),
            "Individuals observed": f"{self.nobs:.15g}",
        }
        if self._maximised:
            facts["Log likelihood"] = f"{self.llf:.3f} ({self._view.likelihood})"
            facts["AIC, BIC"] = (
                f"{self.aic:.2f}, {self.bic:.2f} ({counted(self.df_model, 'parameter')})"
            )
        return facts

    def _extra_blocks(self, alpha: float, by: Any) -> list[Block]:
        return self._view.extra_blocks(alpha, by)

    def _parameter_frame(self, alpha: float) -> pd.DataFrame:
        lower, upper = self._wald_limits(alpha).T
        columns = {"estimate": self.params, "std_err": self.bse, "lower": lower, "upper": upper}
        if self._view.is_regression:
            columns |= {"z": self.tvalues, "pvalue": self.pvalues}
        values = np.column_stack(list(columns.values()))[self._sizes :]
        return pd.DataFrame(values, self._names[self._sizes :], list(columns))

    def _interval_name(self, method: str) -> str:
        return INTERVAL_METHODS[method].description

    def _interval_notes(self, population: Population, alpha: float) -> list[str]:
        note = f"Sizes have {self._interval_name(population.method)}"
        if population.replaced:
            note += f", replaced by likelihood intervals for {listing(population.replaced)}"
        if len(self._names) > self._sizes:
            note += "; other parameters have Wald intervals"
        return [*filter(None, [population.unbounded_note(alpha)]), *population.notes, note + "."]

    def summary(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        by: Any = None,
        title: str | None = None,
        *,
        xname: Sequence[str] | None = None,
        yname: str | None = None,
    ) -> Summary:
        """Set out the model, its assumption, the estimates and what limits them.

        Parameters
        ----------
        alpha, method, by
            As in `get_population`.
        title : str, optional
            A title in place of the model's name.
        xname : list of str, optional
            Names for the parameters, one for each of `params`. Those of the sizes
            label the strata.
        yname : str, optional
            A name for the lists.

        Returns
        -------
        Summary
            Print it, or call ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        return self.summary2(alpha, method, by, title, xname=xname, yname=yname)._as_summary()

    def summary2(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        by: Any = None,
        title: str | None = None,
        *,
        xname: Sequence[str] | None = None,
        yname: str | None = None,
        float_format: str | None = None,
    ) -> Summary2:
        """Return `summary` with its ``tables`` as DataFrames: facts, population, parameters.

        `float_format`, such as ``"%.2f"``, sets how the numbers in them are written.
        """
        population = self._population(alpha, method, by)
        sizes, parameters = population.frame.copy(), self._parameter_frame(alpha)
        if xname is not None:
            if isinstance(xname, str) or len(xname) != len(self._names):
                raise ValueError(f"xname must have a name for each of {listing(self._names, 12)}.")
            parameters.index = pd.Index(list(xname)[self._sizes :])
            if by is None and self._sizes:
                sizes.index = pd.Index([*list(xname)[: self._sizes], *sizes.index[self._sizes :]])
        surround = SummaryText(
            self._view.assumption,
            level_text(alpha),
            self._extra_blocks(alpha, by),
            [*self.notes, *self._interval_notes(population, alpha)],
        )
        facts = self._facts() | ({} if yname is None else {"Lists": str(yname)})
        return Summary2(title or self._view.title, facts, sizes, parameters, surround, float_format)

    def remove_data(self) -> None:
        """Discard what is held about individuals, keeping the estimates and the summary.

        Only `Huggins` holds any. The other models keep a table of counts, never the
        frame, and lose no ability.
        """
        self._view.remove_data()

    def __repr__(self) -> str:
        return f"<{self._view.title}: see .summary() and .population>"

    def _state(self) -> State:
        return {
            "model": self.model,
            "settings": self._settings,
            "fit": self._fit,
            "notes": self.notes,
            "default_interval": self._default_interval,
        }

    @classmethod
    def _from_state(cls, state: State) -> Any:
        results = cls(state["model"], state["settings"], state["fit"], state["notes"])
        results._default_interval = state["default_interval"]
        return results


def announce(results: PopulationResults, findings: list[Note], disp: bool) -> None:
    """Give the warnings of a new fit."""
    unbounded = results._default_population.unbounded_note(0.05)
    for text, category in [*findings, (unbounded, IdentifiabilityWarning)]:
        if text and category:
            warn(text, category)
    if disp:
        total = results.population["estimate"].iloc[-1]
        loglike = getattr(results, "llf", np.nan)
        print(f"Fitted by {results.method}: total {total:.1f}, log likelihood {loglike:.4f}")
