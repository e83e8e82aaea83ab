"""The options, the names and the assumption of the latent-class model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from capturerecap import parallel
from capturerecap.base.model import Settings
from capturerecap.base.table_model import TableModel
from capturerecap.base.views import Note
from capturerecap.checks import check_whole
from capturerecap.exceptions import DataError
from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit
from capturerecap.memory import Limit
from capturerecap.models.many_lists.latent_class.results import LatentClassResults
from capturerecap.models.many_lists.latent_class.runs import (
    LEAST_EFFECTIVE,
    MOST_DRAWS,
    MOST_R_HAT,
    LatentClassSampler,
    has_converged,
)
from capturerecap.numerics.arrays import Array, required
from capturerecap.numerics.chains import effective_size, r_hat

_MOST_DRAWS, _MOST_TERMS = Limit(5 * 10**7), 10**5


class LatentClass(TableModel, kind="LatentClass", alias="latent_class"):
    """Manrique-Vallier's Bayesian latent-class model, fitted within each stratum.

    People fall into unseen classes, within which the lists are independent. The data decide how
    many of the classes are used. The priors are those of R's LCMCR, but N has no cap.

    Parameters
    ----------
    table : Table
        Three or more lists.
    classes : int
        The most classes.

    References
    ----------
    Manrique-Vallier (2016), *Bayesian population size estimation using Dirichlet process mixtures*.
    """

    _methods = ("mcmc",)
    _fit_keywords = ("rng", "chains", "draws", "n_jobs")
    _results_class = LatentClassResults

    def __init__(self, table: Any, *, classes: int = 10) -> None:
        table = self._checked(table)
        self.classes = check_whole("classes", classes, 1)
        if len(table.lists) < 3 and self.classes > 1:
            raise DataError(
                "Two lists cannot tell classes apart. Use three or more, or BBM or Mtb."
            )
        if (table.counts != np.round(table.counts)).any():
            raise DataError(
                "LatentClass assigns individuals to classes, so it needs whole counts. Use "
                "LogLinear."
            )
        if self.classes * (table.counts > 0).sum(1).max() > _MOST_TERMS:
            raise DataError(
                f"The classes times the distinct histories are over {_MOST_TERMS:,}. Use fewer "
                "classes or lists."
            )
        super().__init__(table, {}, {"classes": self.classes})

    def _procedure(self, method: str, maxiter: int, **settings: Any) -> Estimator:
        run = (settings[name] for name in ("chains", "draws", "rng", "n_jobs"))
        return LatentClassSampler(self.table.indicators, self.classes, *run)

    def _bias_findings(self, fit: Fit, settings: Settings) -> Iterator[Note]:
        return self._rough_bias_findings(fit)

    def _settings(
        self,
        method: str | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        rng: Any = None,
        chains: int = 32,
        draws: int | None = None,
        n_jobs: int | None = 1,
        **others: Any,
    ) -> Settings:
        settings = super()._settings(method, start_params, maxiter, **others)
        chains, draws = (
            check_whole("chains", chains, 1),
            None if draws is None else check_whole("draws", draws, 8),
        )
        if _MOST_DRAWS.exceeded_by(len(self.table.strata) * chains * (draws or MOST_DRAWS)):
            raise ValueError(
                f"The strata times chains times draws are over {_MOST_DRAWS.here:,}. Use fewer."
            )
        # Kept as a plain number, so that a saved fit can be made again.
        seed = rng if isinstance(rng, int) else int(parallel.spawn(rng, 1)[0].generate_state(1)[0])
        return settings | {
            "rng": check_whole("rng", seed, 0),
            "chains": chains,
            "draws": draws,
            "n_jobs": n_jobs,
        }

    def fit(
        self,
        *args: Any,
        rng: Any = None,
        chains: int = 32,
        draws: int | None = None,
        n_jobs: int | None = 1,
        **kwargs: Any,
    ) -> LatentClassResults:
        """Sample the posterior.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The results depend on this alone, not on `n_jobs`.
        chains : int
            They run in blocks of 32, which cost little more than one chain.
        draws : int, optional
            The draws kept from each chain, after a warm-up as long again (from 50 to 300
            iterations). By default the chains run until R-hat is under 1.05 with 1,000
            effective draws, or for 1,500 draws each.
        n_jobs : int or None
            The joblib workers among which strata and blocks are shared; None for joblib's active
            settings, such as Dask.

        Returns
        -------
        LatentClassResults

        Warns
        -----
        ConvergenceWarning
            If the chains have not converged.
        """
        return super().fit(*args, rng=rng, chains=chains, draws=draws, n_jobs=n_jobs, **kwargs)

    def _parameter_findings(
        self, fit: Fit, settings: Settings, quiet_about: Array
    ) -> Iterator[Note]:
        if not fit.converged.all():
            draws = required(fit.draws)[0]
            poor = np.array([not has_converged(own) for own in draws])
            yield (
                f"The chains for {self._labels(poor)} have not converged: R-hat is "
                f"{max(map(r_hat, draws[poor])):.3f}, with "
                f"{min(map(effective_size, draws[poor])):,.0f} effective draws, and should be "
                f"under {MOST_R_HAT} with {LEAST_EFFECTIVE:,}. Another seed could give another "
                "answer. Raise draws=.",
                ConvergenceWarning,
            )

    def _describe(self, settings: Settings) -> tuple[str, str]:
        return "Bayesian latent classes", (
            f"Assumes that people fall into at most {self.classes} classes, within which the "
            "lists are independent. The data say nothing of a class that the lists hardly ever "
            "see, so the upper limit rests on the priors: uniform for each chance, and 1/N for N."
        )
