"""The analysis of a post-enumeration survey, whose sums may be over small areas of the census."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from capturerecap.base.analysis import BootstrapPlan, By
from capturerecap.base.listed import Listed
from capturerecap.base.population import Population, survey_population
from capturerecap.base.sizes import FittedSizes
from capturerecap.base.strata_analysis import StrataAnalysis, linkage_block
from capturerecap.base.summary.summary import Block
from capturerecap.data.strata import Strata
from capturerecap.exceptions import AssumptionWarning, NotAvailable
from capturerecap.intervals.interval import size_limits, with_coherent_total
from capturerecap.intervals.survey import SurveyEstimates, check_survey_interval
from capturerecap.models.pes.estimator import MEASURES, DualSystem, E, M, coverage_measures
from capturerecap.models.pes.multiplier import MULTIPLIER, Multiplied, kish_size
from capturerecap.models.pes.samples import Areas
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array, required
from capturerecap.numerics.factored import FactoredCovariance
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


class AreaSizes(FittedSizes["CoverageAnalysis"]):
    """The sizes of post-strata or of areas, given each row's `shares` of the post-strata."""

    def __init__(
        self, analysis: "CoverageAnalysis", by: By, strata: Strata, shares: sparse.csr_array
    ) -> None:
        super().__init__(analysis, by)
        self._strata = strata
        self._shares = shares[: len(strata.levels)]

    @property
    def strata(self) -> Strata:
        return self._strata

    @property
    def covariance(self) -> FactoredCovariance:
        return FactoredCovariance.of_sums(self.analysis.fit.covariance, self._shares)

    @property
    def listed(self) -> Listed:
        raise NotAvailable(
            "A census's count includes erroneous and imputed records, so its share of N is not its "
            "completeness. Use coverage(), whose match_rate is that, with its standard error."
        )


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

    @property
    def _is_multiplier(self) -> bool:
        """Whether N is a known count over the share of the sample that is among it."""
        samples = self.model.samples
        has_count = samples.census is not None and not samples.has_e_sample
        return has_count and not self.model.ratios and samples.weight_sums is not None

    def compute_population(self, alpha: float, method: str | None, by: By) -> Population:
        by_wilson = self._is_multiplier and method in (None, MULTIPLIER.name)
        if not by_wilson:
            check_survey_interval(method)
        areas = self.model.samples.areas(by)
        shares, cov_factor = self._shares(areas), required(self.fit.covariance.cov_factor)
        size = shares @ self.fit.size[0]
        std_err = np.linalg.norm(shares @ cov_factor[: self.n_sizes], axis=1)
        std_err[shares @ (self.fit.status[0, : self.n_sizes] != FREE) > 0] = np.inf
        observed = (areas.of_count @ self.model.census_count).round(6)
        estimates = SurveyEstimates(size, std_err, self.df, alpha, self._bounded_part(shares))
        if by_wilson:
            clients = shares @ self.model.data_defined
            sample_size = kish_size(shares, self.model.samples.weight_sums)
            multiplied = Multiplied(size, std_err, alpha, clients, sample_size, estimates)
            limits = with_coherent_total(size_limits(MULTIPLIER, multiplied), clients, observed)
            population = Population.of(areas.labels, observed, size, std_err, MULTIPLIER, limits)
        else:
            population = survey_population(areas.labels, observed, estimates)
        return replace(population, note=SYNTHETIC if areas.synthetic else None)

    def sizes(self, by: By) -> AreaSizes:
        areas = self.model.samples.areas(by)
        return AreaSizes(self, by, areas.strata, self._shares(areas))

    def bootstrap_plan(self, by: By) -> BootstrapPlan:
        population, shares = (
            self.population(by=by).frame,
            self._shares(self.model.samples.areas(by)),
        )
        statistic = partial(_sizes_of_areas, self.estimator, shares[: max(len(population) - 1, 1)])
        replicates = resampling(statistic, list(self.sampling), self.counts)
        known = None
        if self._is_multiplier:
            clients = self._shares(self.model.samples.areas(by)) @ self.model.data_defined
            known = clients[: max(len(population) - 1, 1)]
        return BootstrapPlan(replicates, population, self.sizes(by), known)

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
