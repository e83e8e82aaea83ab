"""A posterior for an incomplete table: impute the labels several times, and mix the draws."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from capturerecap.data.reports import Reports
from capturerecap.exceptions import DataError
from capturerecap.fitting.fit import Fit
from capturerecap.fitting.posterior import FromDraws
from capturerecap.numerics.arrays import Array, ignore_float_errors, sum_over
from capturerecap.numerics.covariance import Covariance
from capturerecap.progress import with_progress

IMPUTATIONS = 20
# The steps of data augmentation before each imputation. They forget the start if up to 97% of the
# information is lost.
_STEPS = 100
# Jeffreys' prior for the cells' shares.
_PRIOR = 0.5
# The most draws that are kept from each chain of each imputation.
_MOST_KEPT = 1024


@runtime_checkable
class GivesDraws(Protocol):
    """A Bayesian estimator."""

    def fit(self, counts: Array) -> Fit:
        """Estimate everything."""

    def draw(self, counts: Array) -> tuple[Array, bool]:
        """Return one table's draws, (strata, chains, draws), and whether they have converged."""

    def solver(self, counts: Array) -> str:
        """Name the algorithm."""


def imputed_tables(reports: Reports, start: Array, rng: np.random.Generator) -> Array:
    """Draw complete tables. Each step draws the cells' shares, and then shares out every set."""
    if (reports.reported != np.round(reports.reported)).any():
        raise DataError("Imputing labels needs whole counts. Use a maximum likelihood fit.")
    members, tables = reports.members, np.tile(start.ravel(), (IMPUTATIONS, 1))
    sizes = np.diff(members.indptr)
    by_size = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
    for _ in range(_STEPS):
        shares = rng.gamma(tables + _PRIOR)
        tables = np.tile(reports.known.ravel(), (IMPUTATIONS, 1))
        for sets in by_size:
            cells = members.indices[members.indptr[sets, None] + np.arange(sizes[sets[0]])]
            chances = shares[:, cells] / shares[:, cells].sum(-1, keepdims=True)
            drawn = rng.multinomial(reports.counts[sets].astype(np.int64), chances)
            np.add.at(tables.T, cells.ravel(), drawn.reshape(IMPUTATIONS, -1).T)
    return tables.reshape(-1, *start.shape)


@dataclass(frozen=True)
class Imputed(FromDraws):
    """The mixture of the posteriors of `base`. Its counts are the saturated allocation."""

    base: GivesDraws
    reports: Reports
    seed: int

    def solver(self, counts: Array) -> str:
        return self.base.solver(counts)

    def draw(self, counts: Array) -> tuple[Array, bool]:
        fit = self.fit(counts[None])
        assert fit.draws is not None
        return fit.draws[0], bool(fit.converged[0])

    def group_sizes(self, counts: Array, fit: Fit, groups: list[Array]) -> Array:
        if isinstance(self.base, FromDraws):
            return super().group_sizes(counts, fit, groups)
        return sum_over(fit.size, groups)

    def _posteriors(self, tables: Array) -> tuple[Fit, list[Array]]:
        """Return the fits to the imputed tables, and each one's draws."""
        if isinstance(self.base, FromDraws):
            # The strata are independent, so those of all the tables can be sampled together.
            draws, converged = self.base.draw(tables.reshape(-1, tables.shape[-1]))
            each = np.split(draws, len(tables))
            pairs = zip(tables, each, strict=True)
            return Fit.joined([self.base.fit_of_draws(*x, converged) for x in pairs]), each
        each = [self.base.draw(x)[0] for x in with_progress(tables, len(tables), "Imputations")]
        return self.base.fit(tables), each

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        (table,) = counts
        tables = imputed_tables(self.reports, table, np.random.default_rng(self.seed))
        fits, draws = self._posteriors(tables)
        length = min(_MOST_KEPT, *(own.shape[-1] for own in draws))
        # The imputations take turns, so that every part of a chain has them all.
        mixed = np.stack([own[..., -length:] for own in draws], -1).reshape(*draws[0].shape[:2], -1)
        params = fits.params.mean(0)
        between = np.nan_to_num(fits.params - params, posinf=0, neginf=0).T / np.sqrt(
            IMPUTATIONS - 1
        )
        if isinstance(self.base, FromDraws):
            singles = list(np.arange(len(table))[:, None])
            params = self.quantiles(table, mixed, singles, np.array([0.5]))[:, 0]
        within = fits.covariance.blocks.mean(0, keepdims=True)
        covariance = Covariance.of_blocks(within, fits.covariance.param_index)
        return Fit(
            params[None],
            fits.status.max(0, keepdims=True),
            covariance._replace(cov_factor=between),
            counts,
            np.array([np.nan]),
            fits.k_params[:1],
            np.array([fits.converged.all()]),
            draws=mixed[None],
        )
