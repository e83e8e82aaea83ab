"""The analysis of a post-enumeration survey, whose sums may be over small areas of the census."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from capturerecap.base.analysis import BootstrapPlan, By
from capturerecap.base.population import Population, survey_population
from capturerecap.base.strata_analysis import StrataAnalysis, linkage_block
from capturerecap.base.summary.summary import Block
from capturerecap.data.strata import Strata
from capturerecap.exceptions import AssumptionWarning
from capturerecap.intervals.survey import SurveyEstimates, check_survey_interval
from capturerecap.models.pes.estimator import MEASURES, DualSystem, E, M, coverage_measures
from capturerecap.models.pes.samples import Areas
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, required
from capturerecap.numerics.replicates import std_errors_of
from capturerecap.numerics.status import FREE
from capturerecap.uncertainty.bootstrap import resampling

SYNTHETIC: Note = Note(
    Kind.INTERVAL,
    "These areas take the coverage of their post-strata. The standard errors leave out each "
    "area's own departure from that, so the intervals are far too short: in simulations about "
    "half covered.",
    category=AssumptionWarning,
)


def _sizes_of_areas(estimator: DualSystem, shares: sparse.csr_array, counts: Array) -> Array:
    return estimator.sizes(counts) @ shares.T


def _with_std_err(table: pd.DataFrame, name: str, scale: float = 1, digits: int = 0) -> list[str]:
    pairs = zip(scale * table[name], scale * table[f"{name}_std_err"], strict=True)
    return [f"{value:.{digits}f} ({std_err:.{digits}f})" for value, std_err in pairs]


class CoverageAnalysis(StrataAnalysis):
    """An analysis of `PES`. An area has a share of each post-stratum, and not all or none of it."""

    estimator: DualSystem

    def _shares(self, areas: Areas) -> sparse.csr_array:
        """Return each area's share of each post-stratum's population."""
        default = "data_defined" if self.settings.method == "logistic" else "count"
        return areas.of_count if (self.model.synthetic or default) == "count" else areas.of_defined

    def _bounded_part(self, shares: sparse.csr_array) -> tuple[Array, Array] | None:
        """Return `SurveyEstimates.bounded_part`. Those seen are the census's correct records."""
        bounded = self.fit.status[0, : self.n_sizes] == FREE
        if bounded.all():
            return None

        def part(counts: Array) -> Array:
            found = self.estimator.components(counts)
            return np.where(bounded, found.size, np.nan_to_num(found.correct)) @ shares.T

        return part(self.counts[None])[0], std_errors_of(
            self.sampling.deviations(part, self.counts)
        )

    def compute_population(self, alpha: float, method: str | None, by: By) -> Population:
        check_survey_interval(method)
        areas = self.model.samples.areas(by)
        shares, cov_factor = self._shares(areas), required(self.fit.covariance.cov_factor)
        size = shares @ self.fit.size[0]
        std_err = np.linalg.norm(shares @ cov_factor[: self.n_sizes], axis=1)
        std_err[shares @ (self.fit.status[0, : self.n_sizes] != FREE) > 0] = np.inf
        observed = (areas.of_count @ self.model.census_count).round(6)
        estimates = SurveyEstimates(size, std_err, self.df, alpha, self._bounded_part(shares))
        population = survey_population(areas.labels, observed, estimates)
        return replace(population, note=SYNTHETIC if areas.synthetic else None)

    def variance_of(self, weights: dict[str, float], by: By) -> float:
        areas = self.model.samples.areas(by)
        by_stratum = np.array([weights.get(label, 0) for label in areas.labels]) @ self._shares(
            areas
        )
        return float(self.fit.covariance.of_weighted_sizes(by_stratum)[0])

    def bootstrap_plan(self, by: By) -> BootstrapPlan:
        population, shares = (
            self.population(by=by).frame,
            self._shares(self.model.samples.areas(by)),
        )
        statistic = partial(_sizes_of_areas, self.estimator, shares[: max(len(population) - 1, 1)])
        replicates = resampling(statistic, list(self.sampling), self.counts)
        return BootstrapPlan(replicates, population, self.strata if by is None else Strata.none())

    def coverage(self, areas: Areas) -> pd.DataFrame:
        """Return the table of `PESResults.coverage`."""
        shares, census = self._shares(areas), areas.of_count @ self.model.census_count

        def measures(counts: Array) -> Array:
            found = self.estimator.components(counts)
            defined, correct = (
                found.records @ areas.of_defined.T,
                found.correct @ areas.of_defined.T,
            )
            count = defined if self.model.samples.census is None else census
            return coverage_measures(found.size @ shares.T, correct, count, defined)

        values = measures(self.counts[None]).reshape(len(MEASURES), -1)
        std_errors = std_errors_of(self.sampling.deviations(measures, self.counts))
        defined = areas.of_defined @ self.estimator.components(self.counts[None]).records[0]
        columns = {"census": census.round(6), "imputed": (census.round(6) - defined).round(6)}
        for name, value, std_err in zip(
            MEASURES, values, std_errors.reshape(values.shape), strict=True
        ):
            columns |= {name: value, f"{name}_std_err": std_err}
        return pd.DataFrame(columns, pd.Index(areas.labels, name="stratum"))

    def summary_facts(self) -> dict[str, str]:
        e_sample = self.model.samples.rows[E].sum()
        return {
            "Method": self.method.label,
            "P-sample, E-sample": f"{self.model.nobs:,} and {e_sample:,.0f} rows",
            "Design": required(self.sampling.survey).describe(),
        }

    def summary_blocks(self, alpha: float, by: By) -> list[Block]:
        areas = self.model.samples.areas(by)
        table, labels = self.coverage(areas), areas.labels
        net = {
            "census count": map("{:.0f}".format, table["census"]),
            "net undercount": _with_std_err(table, "net_undercount"),
            "% of N": _with_std_err(table, "net_undercount_rate", 100, 2),
            "correction factor": _with_std_err(table, "correction_factor", 1, 3),
        }
        parts = {
            "omissions": _with_std_err(table, "omissions"),
            "% of N": _with_std_err(table, "omission_rate", 100, 2),
            "erroneous": _with_std_err(table, "erroneous"),
            "imputed": map("{:.0f}".format, table["imputed"]),
        }
        blocks = [
            Block.of("Net undercount (std err); positive if the census is short", labels, net),
            Block.of("Its components: omissions, less erroneous and imputed", labels, parts),
        ]
        if self.observations.as_linked is not None:
            both = np.array([self.observations.as_linked, self.counts])
            matches, sizes = both[..., M], self.estimator.sizes(both)
            blocks.append(
                linkage_block(labels, matches @ areas.of_count.T, sizes @ areas.of_count.T)
            )
        return blocks
