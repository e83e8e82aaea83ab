"""What the latent-class model adds to a posterior: whether its chains have mixed."""

import pandas as pd

from capturerecap.models.many_lists.posterior import PosteriorResults
from capturerecap.numerics.chains import effective_size, r_hat


class LatentClassResults(PosteriorResults, kind="LatentClassResults"):
    """The results of `LatentClass`. See also `PosteriorResults`."""

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The rank-normalised ``r_hat`` and the effective sample size ``ess`` of each size."""
        rows = self._groups()
        sums = (self._draws[group].sum(0) for group in rows.values())
        values = [(r_hat(draws), effective_size(draws)) for draws in sums]
        return pd.DataFrame(values, pd.Index(list(rows), name="stratum"), ["r_hat", "ess"])

    def _facts(self) -> dict[str, str]:
        (_, chains, draws), found = self._draws.shape, self.diagnostics
        return super()._facts() | {
            "Sampler": f"{chains:,} chains of {draws:,} draws",
            "Convergence": f"R-hat {found['r_hat'].max():.3f}, "
            f"{found['ess'].min():,.0f} effective draws",
        }
