"""The options, the names and the assumption of the latent-class model."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from capturerecap import parallel
from capturerecap.base.assumption import Assumption
from capturerecap.base.checks import many_small_strata
from capturerecap.base.fit_arguments import FitOptions, takes_either_order
from capturerecap.base.method import Method, Settings
from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.base.table_model import TableModel
from capturerecap.checks import check_whole
from capturerecap.data.table import TableLike
from capturerecap.exceptions import DataError
from capturerecap.intervals.posterior import POSTERIOR
from capturerecap.memory import Limit
from capturerecap.models.many_lists.latent_class.results import LatentClassResults, sampler_facts
from capturerecap.models.many_lists.latent_class.runs import (
    LEAST_EFFECTIVE,
    MOST_DRAWS,
    MOST_R_HAT,
    LatentClassSampler,
    has_converged,
)
from capturerecap.models.many_lists.posterior import draws_of
from capturerecap.notes import Kind, Note
from capturerecap.numerics.chains import effective_size, r_hat
from capturerecap.parallel import Seed

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The draws kept, over all strata and chains: 400 MB.
_MOST_KEPT = Limit(5 * 10**7)
# The most terms in one evaluation of the posterior, of which a run needs very many.
_MOST_TERMS = 10**5


def _read_keywords(
    model: "LatentClass",
    rng: Seed = None,
    chains: int = 32,
    draws: int | None = None,
    n_jobs: int | None = 1,
) -> dict[str, int | None]:
    chains = check_whole("chains", chains, 1)
    draws = None if draws is None else check_whole("draws", draws, 8)
    if _MOST_KEPT.exceeded_by(len(model.table.strata) * chains * (draws or MOST_DRAWS)):
        raise ValueError(
            f"The strata times chains times draws are over {_MOST_KEPT.here:,}. Use fewer."
        )
    # Kept as a plain number, so that a saved fit can be made again.
    seed = rng if isinstance(rng, int) else int(parallel.spawn(rng, 1)[0].generate_state(1)[0])
    return {"rng": check_whole("rng", seed, 0), "chains": chains, "draws": draws, "n_jobs": n_jobs}


def _sampler(model: "LatentClass", settings: Settings) -> LatentClassSampler:
    run = (settings.options[name] for name in ("chains", "draws", "rng", "n_jobs"))
    return LatentClassSampler(model.table.indicators, model.classes, *run)


def chains_converged(analysis: StrataAnalysis) -> Iterator[Note]:
    """Report the strata whose chains have not mixed."""
    if analysis.fit.converged.all():
        return
    draws = draws_of(analysis)
    poor = np.array([not has_converged(own) for own in draws])
    if not poor.any():
        yield Note(
            Kind.CONVERGENCE,
            "The chains for some of the imputations have not converged.",
            "Raise draws=.",
            ConvergenceWarning,
        )
        return
    yield Note(
        Kind.CONVERGENCE,
        f"The chains for {analysis.labels(poor)} have not converged: R-hat is "
        f"{max(map(r_hat, draws[poor])):.3f}, with {min(map(effective_size, draws[poor])):,.0f} "
        f"effective draws, and should be under {MOST_R_HAT} with {LEAST_EFFECTIVE:,}. Another "
        "seed could give another answer.",
        "Raise draws=.",
        ConvergenceWarning,
    )


class LatentClass(
    TableModel[LatentClassResults, Literal["mcmc"]], kind="LatentClass", alias="latent_class"
):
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

    Examples
    --------
    >>> import capturerecap as cr, capturerecap.formula.api as crf
    >>> people = cr.simulation.mt(1000, 0.4, 0.5, 0.6).individuals(rng=1)
    >>> results = crf.latent_class("list1 + list2 + list3 ~ 1", people, classes=1).fit(rng=0)
    >>> round(float(results.params["N"]), -2)
    1000.0
    """

    methods = {
        "mcmc": Method(
            "posterior median, by simulation",
            _sampler,
            (POSTERIOR,),
            bayesian=True,
            keywords=("rng", "chains", "draws", "n_jobs"),
            read_keywords=_read_keywords,
            summary_facts=sampler_facts,
        )
    }
    checks = (chains_converged, many_small_strata)
    results_class = LatentClassResults

    def __init__(self, table: TableLike, *, classes: int = 10) -> None:
        table = self.checked_table(table)
        self.classes = check_whole("classes", classes, 1)
        if len(table.lists) < 3 and self.classes > 1:
            raise DataError(
                "Two lists cannot tell classes apart. Use three or more, or BBM or Mtb."
            )
        if (table.parts.labelled != np.round(table.parts.labelled)).any():
            raise DataError(
                "LatentClass assigns individuals to classes, so it needs whole counts. Use "
                "LogLinear."
            )
        if self.classes * (table.counts > 0).sum(1).max() > _MOST_TERMS:
            raise DataError(
                f"The classes times the distinct histories are over {_MOST_TERMS:,}. Use fewer "
                "classes or lists."
            )
        super().__init__(table)

    def describe(self, settings: Settings) -> tuple[str, str]:
        return "Bayesian latent classes", Assumption.of(
            f"people fall into at most {self.classes} classes, within which the lists are "
            "independent",
            comment="The data say nothing of a class that the lists hardly ever see, so the upper "
            "limit rests on the priors: uniform for each probability, and 1/N for N.",
        )

    @takes_either_order
    def fit(  # type: ignore[override]
        self,
        method: Literal["mcmc"] | None = None,
        start_params: ArrayLike | None = None,
        maxiter: int | None = None,
        disp: bool | int = False,
        *,
        rng: Seed = None,
        chains: int = 32,
        draws: int | None = None,
        n_jobs: int | None = 1,
        **options: "Unpack[FitOptions]",
    ) -> LatentClassResults:
        """Sample the posterior.

        Parameters
        ----------
        method, start_params, maxiter, disp, **options
            As in `PopulationModel.fit`. The only method is ``"mcmc"``.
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
        own = {"rng": rng, "chains": chains, "draws": draws, "n_jobs": n_jobs}
        return self.fit_and_check(
            bool(disp), method=method, start_params=start_params, maxiter=maxiter, **own, **options
        )
