"""The results of the models that are fitted to a table."""

from typing import Any

import numpy as np
import pandas as pd

from capturerecap.checks import check_choice
from capturerecap.data.strata import TOTAL
from capturerecap.estimation.arrays import Array, quiet, ratio, sum_over
from capturerecap.estimation.likelihood import cell_loss
from capturerecap.estimation.one_stratum import Independent
from capturerecap.estimation.procedure import Fit, Procedure
from capturerecap.exceptions import AssumptionWarning, warn
from capturerecap.messages import counted, listing
from capturerecap.results import bootstrap, curves
from capturerecap.results.base import Population, PopulationResults
from capturerecap.results.intervals import population_frame, resolve, size_intervals
from capturerecap.results.sensitivity import sensitivity_frame


class TableResults(PopulationResults, kind="TableResults"):
    """The results of a model fitted to a `Table`. See also `PopulationResults`."""

    def __init__(self, model: Any, settings: dict[str, Any], fit: Fit, notes: list[str]) -> None:
        super().__init__(model, settings, fit, notes)
        self._table = model.table
        self._counts: Array = model.table.counts[None]
        self._sizes = len(model.table.strata)
        self._procedure: Procedure = model._procedure(**settings)

    def _groups(self, by: Any = None) -> dict[str, Array]:
        strata = self._table._strata
        if by is not None and len(by):
            groups = strata.grouped(by)
        else:
            groups = dict(zip(strata.labels, np.arange(self._sizes)[:, None], strict=True))
        return groups | {TOTAL: np.arange(self._sizes)}

    def _compute_population(self, alpha: float, method: str | None, by: Any) -> Population:
        method = resolve(self._procedure, self._sizes, method)
        if method == "hypergeometric" and not self.model._assumes_independence:
            warn(
                "The hypergeometric interval assumes independent lists, which this model does "
                "not: it is an interval around Petersen's estimate, not this one.",
                AssumptionWarning,
            )
        labelled = self._groups(by)
        groups = list(labelled.values())
        found = size_intervals(self._procedure, self._counts, self._fit, groups, alpha, method)
        lower = np.maximum(found.lower[0], sum_over(self.model._known_members, groups))
        frame = population_frame(
            list(labelled),
            sum_over(self._counts[0].sum(-1), groups),
            sum_over(self._fit.size[0], groups),
            self._fit.size_errors(groups)[0],
            lower,
            np.maximum(found.upper[0], lower),
        )
        return Population(frame, method, list(frame.index[found.replaced[0]]))

    def _facts(self) -> dict[str, str]:
        facts = super()._facts()
        if self.method == "mle" and self.df_resid > 0:
            facts["Deviance"] = (
                f"{self.deviance:.3f} on {counted(self.df_resid, 'degree')} of freedom"
            )
        return facts

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The expected counts, laid out as ``table.to_frame()``."""
        return self._table._labelled(self._fit.expected[0])

    @property
    @quiet
    def resid_pearson(self) -> pd.DataFrame:
        """Observed minus expected counts, over the square root of the expected."""
        expected = self._fit.expected[0]
        return self._table._labelled(ratio(self._counts[0] - expected, np.sqrt(expected)))

    @property
    @quiet
    def resid_deviance(self) -> pd.DataFrame:
        """The signed square root of each cell's share of the deviance."""
        counts, expected = self._counts[0], self._fit.expected[0]
        shares = 2 * np.maximum(cell_loss(counts, expected), 0)
        return self._table._labelled(np.sign(counts - expected) * np.sqrt(shares))

    @property
    def deviance(self) -> float:
        """The Poisson deviance of the observed cells."""
        return float(np.square(self.resid_deviance.to_numpy()).sum())

    @quiet
    def predict(self, exog: None = None, which: str = "mean") -> pd.DataFrame:
        """Return the fitted table.

        Parameters
        ----------
        exog : None
            Each stratum has its own parameters, so there is nothing to say of new data.
        which : {"mean", "probability"}
            Expected counts, or each history's share of the stratum's population.

        Returns
        -------
        DataFrame
        """
        if exog is not None:
            raise ValueError(
                "This model has parameters for its own strata only, so it cannot predict for new "
                "data. Call predict() alone, or use Huggins for a regression."
            )
        check_choice("which", which, ["mean", "probability"])
        scale = 1.0 if which == "mean" else self._fit.size[0, :, None]
        return self._table._labelled(ratio(self._fit.expected[0], scale))

    def _group(self, stratum: Any) -> Array:
        if stratum is None or (isinstance(stratum, str) and stratum == TOTAL):
            return np.arange(self._sizes)
        return np.unique(self._table._strata.locate(stratum, "stratum="))

    def _one_stratum(self, stratum: Any) -> int:
        group = self._group(stratum)
        if len(group) != 1:
            raise ValueError(
                "This curve is for one stratum at a time. Pass stratum=, one of "
                f"{listing(self._table.strata)}."
            )
        return int(group[0])

    def _require_two_lists(self, what: str) -> None:
        if len(self._table.lists) != 2:
            raise ValueError(
                f"{what} is defined for two lists, and this fit has {len(self._table.lists)}. With "
                "more, vary the interactions instead: see LogLinear.select."
            )

    def _stratum_curve(
        self, sizes: Any, stratum: Any, kind: str, k: Any = None, delta: Any = None
    ) -> pd.Series:
        self._require_two_lists(f"The {kind} likelihood")
        if k is None and delta is None:
            k, delta = self._settings.get("k"), self._settings.get("delta")
        for_mtb = not isinstance(self._procedure, Independent)
        cells = self._counts[0, self._one_stratum(stratum)]
        return curves.stratum_curve(
            cells, sizes, kind, curves.read_adjustment(k, delta, for_mtb), for_mtb
        )

    def profile(self, N: Any = None, stratum: Any = None, kind: str = "profile") -> pd.Series:
        """Return the log likelihood as a function of N, the other parameters at their best.

        Parameters
        ----------
        N : array_like, optional
            The sizes. By default whole numbers around the estimate.
        stratum : label, optional
            The stratum whose size N is. By default the total.
        kind : {"profile", "modified", "adjusted"}
            The last two are for one stratum of two lists; see
            `adjusted_profile_likelihood`. For Mtb with phi unknown, the profile uses
            the exact log N!, as it is flat under Stirling's form.

        Returns
        -------
        Series
            Indexed by N, and -inf where N is too small to be possible.
        """
        check_choice("kind", kind, ["profile", "modified", "adjusted"])
        procedure = self.model._profiled(self._settings)
        if kind != "profile" or procedure is None:
            return self._stratum_curve(N, stratum, kind)
        group, counts = self._group(stratum), self._counts
        fit = self._fit if self.method in ("mle", "profile") else procedure.fit(counts)
        lower, upper = (
            procedure.limits(counts, fit, [group], 3.5) if N is None else np.zeros((2, 1, 1))
        )
        observed, size = counts[0, group].sum(), fit.size[0, group].sum()
        last = upper[0, 0]
        if np.isfinite(size):
            # Far out on a flat curve, the peak would fall between the first two points.
            last = min(last, size + 10 * (size - lower[0, 0]) + 10)
        grid = curves.size_grid(N, observed, lower[0, 0], last)
        return curves.as_curve(procedure.profile_loglike(counts, fit, group, grid), grid, kind)

    def adjusted_profile_likelihood(
        self, N: Any = None, stratum: Any = None, delta: float | None = None, k: float | None = None
    ) -> pd.Series:
        """Return the adjusted profile log likelihood of one stratum.

        On `Mt` this is Mt's curve. On any other model it is the stratum's Mtb curve,
        less a constant (minus the number observed) that would swamp it in rounding.

        Parameters
        ----------
        N : array_like, optional
            The sizes. By default whole numbers around the maximum.
        stratum : label, optional
            Needed if there are several strata.
        delta, k : float, optional
            The adjustment. With k, delta is held at 1 - k/N for the estimated N. By
            default those of the fit, or else k = 4 (1 - x11/n1).

        Returns
        -------
        Series
            Indexed by N.
        """
        return self._stratum_curve(N, stratum, "adjusted", k, delta)

    def sensitivity(
        self,
        *,
        phi: Any = None,
        odds_ratio: Any = None,
        alpha: Any = None,
        level: float = 0.95,
        by: Any = None,
    ) -> pd.DataFrame:
        """Estimate N as if the dependence between the two lists were known.

        Each stratum is fitted alone, by maximum likelihood at the assumed value. The
        fitted model's own assumption plays no part.

        Parameters
        ----------
        phi, odds_ratio, alpha : float or sequence
            Give one: the ratio, odds ratio or difference of the chances of list 2
            for those in and not in list 1.
        level : float
            The level of the profile likelihood intervals.
        by : str or list of str, optional
            As in `get_population`.

        Returns
        -------
        DataFrame
            The columns of `population`, indexed by the assumed value and the
            stratum. The smallest N that the data allow is ``observed``, and
            ``at_minimum`` marks the rows where the assumption drives N down to it.
        """
        self._require_two_lists("Sensitivity to dependence")
        assumed = {"phi": phi, "odds_ratio": odds_ratio, "alpha": alpha}
        form = getattr(self.model, "log_factorial", "stirling")
        return sensitivity_frame(self._table, self._groups(by), assumed, level, form)

    def bootstrap(
        self, nrep: int = 1000, rng: Any = None, n_jobs: int | None = 1
    ) -> bootstrap.BootstrapResults:
        """Refit to tables drawn from the fitted population, its unobserved cell included.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        rng : int or numpy.random.Generator, optional
            The results depend on this alone, not on `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 for all.

        Returns
        -------
        BootstrapResults

        Raises
        ------
        DataError
            If the estimate is infinite.
        """
        size, means = (
            part[0] for part in self._procedure.generating_means(self._counts, self._fit)
        )
        nrep = bootstrap.check_request(nrep, self._table.strata, size)
        draws = bootstrap.bootstrap_table(self._procedure.sizes, size, means, nrep, rng, n_jobs)
        return bootstrap.BootstrapResults._report(self._default_population.frame, draws)
