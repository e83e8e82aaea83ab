"""What the results of every model have in common."""

import io
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import IO, TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from capturerecap.base.analysis import Analysis, By
from capturerecap.base.bootstrap import BootstrapResults
from capturerecap.base.bootstrap_sizes import Replicated
from capturerecap.base.inference import ParameterInference, refuse, wald_frame
from capturerecap.base.method import Settings
from capturerecap.base.methods_text import methods_text, references_of
from capturerecap.base.population import Population
from capturerecap.base.quantities.completeness import completeness_of_total
from capturerecap.base.real_lists import EMPIRICAL, check_systematic_sd
from capturerecap.base.size_results import IntervalName, SizeResults
from capturerecap.base.sizes import Sizes
from capturerecap.base.summary.frames import Summary2, SummaryText
from capturerecap.base.summary.summary import POPULATION_FORMATS, Summary
from capturerecap.base.summary.text import level_text
from capturerecap.base.wald_checks import unsupported_parameters
from capturerecap.checks import check_choice
from capturerecap.exceptions import NotAvailable
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note
from capturerecap.parallel import Seed
from capturerecap.storage import State, Stored
from capturerecap.uncertainty.bootstrap import check_bootstrap, run_bootstrap
from capturerecap.writing import write_whole

if TYPE_CHECKING:
    from capturerecap.base.model import PopulationModel

# Two fits that reach one maximum differ in log likelihood by less.
_SAME_LOGLIKE = 1e-6
_NO_TABLE = (
    "needs a likelihood or capture histories, which this model does not have. Use population, or "
    "fit Huggins or LogLinear to the histories."
)

R = TypeVar("R", bound="PopulationResults")


class PopulationResults(Stored, SizeResults, ParameterInference, kind="PopulationResults"):
    """The results of a fit. Made by a model's ``fit``, not directly.

    Attributes
    ----------
    model
        The model that was fitted.
    method : str
        How it was fitted.
    nobs : int
        The number of individuals observed.
    df_model : int
        The number of parameters estimated.
    converged : bool
        Whether the search converged.
    """

    model: "PopulationModel[Any, Any]"

    def __init__(self, analysis: Analysis, notes: Sequence[Note]) -> None:
        self.analysis = analysis
        self.structured_notes = tuple(notes)
        self.model = analysis.model
        self.method: str = analysis.settings.method
        self.nobs: float = analysis.model.nobs
        self.df_model, self.df_resid, self.k_constant = analysis.df_model, analysis.df_resid, 0
        self.converged = bool(analysis.fit.converged.all())
        report = analysis.fit.optimizer
        self.mle_retvals: dict[str, Any] = {"converged": self.converged}
        self.mle_retvals |= {} if report is None else report.retvals
        # statsmodels keeps its cached attributes here.
        self._cache: dict[str, object] = {}

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader must know about this fit, as shown in the summary."""
        return tuple(map(str, self.structured_notes))

    @notes.setter
    def notes(self, texts: Sequence[str]) -> None:
        known = {str(note): note for note in self.structured_notes}
        self.structured_notes = tuple(known.get(text, Note(Kind.OTHER, text)) for text in texts)

    @cached_property
    def mle_settings(self) -> dict[str, Any]:
        """The settings of the fit, with the algorithm that really ran as ``"optimizer"``."""
        settings = self.analysis.settings.state()
        optimizer = settings.pop("optimizer", None)
        if optimizer is None:
            return {"optimizer": self.analysis.solver(), **settings}
        name = "bfgs" if optimizer["name"] == "default" else optimizer["name"]
        given = {key: optimizer[key] for key in ("start_params", "maxiter")}
        return {"optimizer": name, **settings, **given, **optimizer["options"]}

    @property
    def _results(self) -> "PopulationResults":
        """statsmodels' MICE looks for the results inside a wrapper; these have none."""
        return self

    def _sizes(self, by: By) -> Sizes:
        return self.analysis.sizes(by)

    @property
    def _warnings(self) -> tuple[Note, ...]:
        return tuple(
            note for note in self.structured_notes if note.category or note.kind is Kind.LOWER_BOUND
        )

    @property
    def llf(self) -> float:
        """The log likelihood at the estimates; NaN for a closed-form estimator."""
        self.analysis.require_likelihood("llf")
        return self.analysis.criteria()[0]

    @property
    def df_modelwc(self) -> int:
        """The number of parameters estimated."""
        return self.df_model

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        self.analysis.require_likelihood("aic")
        return self.analysis.criteria()[1]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the individuals observed as sample size."""
        self.analysis.require_likelihood("bic")
        return self.analysis.criteria()[2]

    def info_criteria(self, crit: Literal["aic", "bic"], dk_params: int = 0) -> float:
        """Return an information criterion.

        Parameters
        ----------
        crit : {"aic", "bic"}
            statsmodels' others rest on a score for each row.
        dk_params : int
            A number of further parameters to charge for.

        Returns
        -------
        float
        """
        check_choice("crit", str(crit).lower(), ["aic", "bic"])
        penalty = 2.0 if crit.lower() == "aic" else float(np.log(self.nobs))
        return -2 * self.llf + penalty * (self.df_model + dk_params)

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: Any = None,
        *,
        method: IntervalName | None = None,
        systematic_sd: float | None = None,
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
        method, systematic_sd
            The kind of interval for the sizes; see `get_population`.

        Returns
        -------
        DataFrame
            With columns 0 and 1.

        Warns
        -----
        IdentifiabilityWarning
            If a convention or a prior settles one of those other parameters, or it goes with a
            size that has no upper limit.
        """
        check_systematic_sd(method, systematic_sd)
        limits = wald_frame(self, alpha)[["lower", "upper"]].to_numpy(copy=True)
        if self.analysis.n_sizes:
            sizes = self.analysis.population(alpha, method, None, systematic_sd).frame
            limits[: self.analysis.n_sizes] = sizes[["lower", "upper"]].to_numpy()[
                : self.analysis.n_sizes
            ]
        frame = pd.DataFrame(limits, self._names)
        if cols is not None:
            cols = np.ravel(cols).tolist()
            frame = frame.loc[cols] if all(isinstance(c, str) for c in cols) else frame.iloc[cols]
        with_limits = np.flatnonzero(self._names.isin(frame.dropna().index))
        self._warn_if_unsupported(with_limits[with_limits >= self.analysis.n_sizes])
        return frame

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
        own, other = self.analysis, restricted.analysis
        own.require_likelihood("compare_lr_test")
        if own.likelihood is None or other.likelihood is None:
            raise ValueError("A likelihood ratio needs two maximum likelihood fits.")
        if own.likelihood != other.likelihood:
            raise ValueError(
                f"The likelihoods are of different kinds ({own.likelihood} and "
                f"{other.likelihood}). Fit both with the same model family and "
                "log_factorial."
            )
        if not own.has_same_data(other):
            raise ValueError("The two fits are to different data or strata. Fit both to one table.")
        df, statistic = self.df_model - restricted.df_model, 2 * (self.llf - restricted.llf)
        if df <= 0 or statistic < -_SAME_LOGLIKE:
            raise ValueError(
                f"The restricted model ({counted(restricted.df_model, 'parameter')}, log "
                f"likelihood {restricted.llf:.4f}) is not a special case of this one "
                f"({self.df_model}, {self.llf:.4f}). Swap them, or compare them by AIC."
            )
        if not own.contains(other):
            raise ValueError(
                "The restricted model is not a special case of this one: it can fit data that this "
                "one cannot, so their likelihood ratio has no chi-square law. Compare them by AIC."
            )
        return max(statistic, 0.0), float(special.chdtrc(df, max(statistic, 0.0))), df

    def summary(
        self,
        alpha: float = 0.05,
        method: IntervalName | None = None,
        by: By = None,
        title: str | None = None,
        *,
        xname: Sequence[str] | None = None,
        yname: str | None = None,
        systematic_sd: float | None = None,
    ) -> Summary:
        """Set out the model, its assumption, the estimates and what limits them.

        Parameters
        ----------
        alpha, method, by, systematic_sd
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
        return self.summary2(
            alpha, method, by, title, xname=xname, yname=yname, systematic_sd=systematic_sd
        ).as_summary()

    def summary2(
        self,
        alpha: float = 0.05,
        method: IntervalName | None = None,
        by: By = None,
        title: str | None = None,
        *,
        xname: Sequence[str] | None = None,
        yname: str | None = None,
        systematic_sd: float | None = None,
        float_format: str | None = None,
    ) -> Summary2:
        """Return `summary` with its ``tables`` as DataFrames: facts, population, parameters.

        `float_format`, such as ``"%.2f"``, sets how the numbers in them are written.
        """
        population = self.analysis.population(alpha, method, by, systematic_sd)
        sizes, parameters = population.frame.copy(), parameter_frame(self, alpha)
        if xname is not None:
            if isinstance(xname, str) or len(xname) != len(self._names):
                raise ValueError(f"xname must have a name for each of {listing(self._names, 12)}.")
            parameters.index = pd.Index(list(xname)[self.analysis.n_sizes :])
            if by is None and self.analysis.n_sizes:
                sizes.index = pd.Index(
                    [*list(xname)[: self.analysis.n_sizes], *sizes.index[self.analysis.n_sizes :]]
                )
        surround = SummaryText(
            str(self.analysis.description[1]),
            level_text(alpha),
            self.analysis.summary_blocks(alpha, by),
            all_notes(self, population, alpha),
        )
        facts = self.analysis.summary_facts() | ({} if yname is None else {"Lists": str(yname)})
        facts |= completeness_fact(self.analysis, population.frame)
        return Summary2(
            title or self.analysis.description[0], facts, sizes, parameters, surround, float_format
        )

    def methods(self, alpha: float = 0.05) -> str:
        """Describe the analysis in a paragraph for a paper.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals that the paper gives.

        Returns
        -------
        str
            The lists, anything left out or allocated, the model with its terms and assumption, and
            the intervals. The model's references follow, one to a line.
        """
        references = references_of(type(self.model))
        return "\n".join(
            [methods_text(self, alpha), *["", "References"] * bool(references), *references]
        )

    def bootstrap(
        self, nrep: int = 1000, rng: Seed = None, n_jobs: int | None = 1, by: By = None
    ) -> BootstrapResults:
        """Refit to data drawn anew from the fitted population, its unobserved members included.

        Under a design, clusters are drawn with replacement within the design's strata (Rao and
        Wu). Each replicate has its own draw of any linkage error. In a regression, each
        individual stands for one over their probability of being seen.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        rng : int or numpy.random.Generator, optional
            The results depend on this alone, not on `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 for all.
        by : str or list of str, optional
            As in `get_population`: the rows of the bootstrap's ``draws`` and ``population``.

        Returns
        -------
        BootstrapResults

        Raises
        ------
        DataError
            If the estimate is infinite.
        """
        analysis = self.analysis
        if analysis.method.bayesian:
            raise NotAvailable(
                "bootstrap has no meaning for a posterior: it would leave out the uncertainty "
                "that the prior stands for. Use population or quantiles."
            )
        plan = analysis.bootstrap_plan(by)
        sizes = plan.population["estimate"].iloc[: max(len(plan.population) - 1, 1)]
        nrep = check_bootstrap(nrep, list(sizes.index), sizes.to_numpy())
        draws = run_bootstrap(plan.replicates, len(sizes), nrep, rng, n_jobs)
        # The log interval takes the number observed as fixed.
        default = "log" if analysis.observed_is_fixed else "percentile"
        default = "t" if np.isfinite(analysis.df) else default
        return BootstrapResults(
            Replicated.of_plan(draws, plan, analysis.evidence, default), plan.by
        )

    # A family that has these defines them.
    deviance: Any = property(refuse("deviance", _NO_TABLE))
    fittedvalues: Any = property(refuse("fittedvalues", _NO_TABLE))
    resid_pearson: Any = property(refuse("resid_pearson", _NO_TABLE))
    predict = refuse("predict", _NO_TABLE)
    profile = refuse("profile", _NO_TABLE)

    def remove_data(self) -> None:
        """Discard what is held about individuals, keeping the estimates and the summary.

        Only the regressions hold any. The other models keep a table of counts, never the
        frame, and lose no ability.
        """
        self.model.remove_data()

    def save(self, fname: str | os.PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Store the fit, in a form that ``load`` opens in this release and every later one.

        Parameters
        ----------
        fname : str, path or binary file
            If writing to a path fails, any earlier file there is left whole.
        remove_data : bool
            Call `remove_data` first.
        """
        if not isinstance(fname, str | os.PathLike):
            super().save(fname, remove_data)
            return
        content = io.BytesIO()
        super().save(content, remove_data)
        write_whole(fname, content.getvalue())

    @classmethod
    def load(cls: type[R], fname: str | os.PathLike[str] | IO[bytes]) -> R:
        """Open a fit that `save` stored. It is a pickle, so open only files that you trust.

        Parameters
        ----------
        fname : str, path or binary file

        Returns
        -------
        results
        """
        return super().load(
            os.path.expanduser(fname) if isinstance(fname, str | os.PathLike) else fname
        )

    def __repr__(self) -> str:
        return f"<{self.analysis.description[0]}: see .summary() and .population>"

    def _state(self) -> State:
        return {
            "model": self.model,
            "settings": self.analysis.settings.state(),
            "fit": self.analysis.fit,
            "notes": [note.state() for note in self.structured_notes],
            "default_interval": self.analysis.default_interval,
            "use_t": vars(self).get("_use_t"),
        }

    @classmethod
    def _from_state(cls, state: State) -> "PopulationResults":
        model, settings = state["model"], Settings.from_state(state["settings"])
        analysis = model.analysis_type()(model, settings, state["fit"], state["default_interval"])
        results = cls(analysis, [Note.from_state(note) for note in state["notes"]])
        if state["use_t"] is not None:
            results.use_t = state["use_t"]
        return results


def completeness_fact(analysis: Analysis, population: pd.DataFrame) -> dict[str, str]:
    """Give each list's completeness for the total, and say what the table's own column means."""
    column = "The table's last column is the share that any list saw"
    try:
        listed = analysis.sizes(None).listed
    except NotAvailable:
        return {"Completeness": column}
    share = POPULATION_FORMATS["completeness"]
    texts = []
    for name, row in completeness_of_total(listed, population, np.isinf(analysis.df)).iterrows():
        limits = f" ({share(row['lower'])}, {share(row['upper'])})" if "lower" in row else ""
        texts.append(f"{name} {share(row['estimate'])}{limits}")
    return {"Completeness": f"{'; '.join(texts)}. {column}"}


def parameter_frame(results: PopulationResults, alpha: float) -> pd.DataFrame:
    """Return a summary's table of the parameters other than the sizes."""
    frame = wald_frame(results, alpha)
    for marked, _ in unsupported_parameters(results.analysis):
        frame.iloc[np.flatnonzero(marked), 1:] = np.nan
    if not results.analysis.parameters.shows_tests:
        frame = frame.drop(columns=["z", "pvalue"])
    return frame.iloc[results.analysis.n_sizes :].copy()


def _parameter_notes(results: PopulationResults) -> Iterator[Note]:
    """Say why a summary leaves out the standard errors of some parameters that have one."""
    analysis = results.analysis
    shown = results.bse.notna().to_numpy(copy=True)
    shown[: analysis.n_sizes] = False
    for marked, note in unsupported_parameters(analysis):
        if (marked & shown).any():
            names = listing(results.params.index[marked & shown])
            yield replace(note, finding=f"No limits are shown for {names}. {note.finding}")
            shown &= ~marked
    if analysis.method.summary_notes is not None:
        yield from analysis.method.summary_notes(analysis)


def all_notes(results: PopulationResults, population: Population, alpha: float) -> list[str]:
    """Return a summary's notes: those of the fit, and then those of its intervals."""
    kind = population.description
    if len(results.params) > results.analysis.n_sizes:
        kind += "; other parameters have Wald intervals"
    notes: list[Note | str | None] = [
        results.analysis.unbounded_note(population, alpha),
        population.zero_std_err_note(),
        *population.notes,
        *_parameter_notes(results),
    ]
    if population.interval.name != EMPIRICAL:
        notes.append(results.analysis.real_lists_note(alpha))
    return [*results.notes, *(str(note) for note in notes if note), kind + "."]
