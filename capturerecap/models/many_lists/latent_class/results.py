"""What the latent-class model adds to a posterior: whether its chains have mixed."""

from typing import TYPE_CHECKING

import pandas as pd

from capturerecap.base.strata_analysis import StrataAnalysis
from capturerecap.models.many_lists.posterior import PosteriorResults, draws_of
from capturerecap.numerics.chains import effective_size, r_hat

if TYPE_CHECKING:
    from capturerecap.models.many_lists.latent_class.model import LatentClass


def _diagnostics(analysis: StrataAnalysis) -> pd.DataFrame:
    rows = analysis.strata.rows()
    sums = (draws_of(analysis)[group].sum(0) for group in rows.values())
    values = [(r_hat(draws), effective_size(draws)) for draws in sums]
    return pd.DataFrame(values, pd.Index(list(rows), name="stratum"), ["r_hat", "ess"])


def sampler_facts(analysis: StrataAnalysis) -> dict[str, str]:
    """Describe the chains, for a summary."""
    (_, chains, draws), found = draws_of(analysis).shape, _diagnostics(analysis)
    return {
        "Sampler": f"{chains:,} chains of {draws:,} draws",
        "Convergence": f"R-hat {found['r_hat'].max():.3f}, "
        f"{found['ess'].min():,.0f} effective draws",
    }


class LatentClassResults(PosteriorResults, kind="LatentClassResults"):
    """The results of `LatentClass`. See also `PosteriorResults`."""

    model: "LatentClass"

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The rank-normalised ``r_hat`` and the effective sample size ``ess`` of each size."""
        return _diagnostics(self.analysis)
