"""Scale the numbers missed, in each draw, so that the areas add up to known totals."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from capturerecap.base.listed import Listed
from capturerecap.base.population import population_frame
from capturerecap.base.sizes import Benchmark, Sizes
from capturerecap.checks import check_number
from capturerecap.data.individuals import Individuals
from capturerecap.data.records.values import as_text
from capturerecap.data.strata import TOTAL, Strata, label_of
from capturerecap.exceptions import AssumptionWarning, DataError
from capturerecap.intervals.request import normal_quantile
from capturerecap.messages import listing
from capturerecap.models.regression.huggins.areas.intervals import limits_of_draws
from capturerecap.notes import Kind, Note, warn
from capturerecap.numerics.arrays import Array, ignore_float_errors, ratio
from capturerecap.numerics.factored import FactoredCovariance
from capturerecap.numerics.tolerances import EQUAL

if TYPE_CHECKING:
    from capturerecap.models.regression.huggins.areas.sizes import AreaSizes


def _columns_of(totals: pd.Series, individuals: Individuals) -> list[Hashable]:
    """Return the columns that the index is named for, or else the one that has its levels."""
    if None not in totals.index.names:
        return list(totals.index.names)
    labels = set(map(label_of, totals.index))
    frame = individuals.frame
    having = [
        name for name, values in frame.items() if labels <= set(map(as_text, values.unique()))
    ]
    if len(having) != 1:
        found = f"{listing(having)} all have" if having else "No column has"
        raise DataError(
            f"{found} the levels of benchmark=, {listing(sorted(labels))}. Name its index for the "
            "column that is meant, as in totals.rename_axis('region')."
        )
    return having


def _known_totals(totals: Benchmark, individuals: Individuals) -> tuple[Array, list[str], Array]:
    """Return each individual's group, and the groups' labels and known totals."""
    if not isinstance(totals, Mapping | pd.Series):
        known = np.array([check_number("benchmark", totals, 0)])
        return np.zeros(len(individuals.weights), dtype=np.intp), [TOTAL], known
    given = totals if isinstance(totals, pd.Series) else pd.Series(dict(totals))
    if given.index.has_duplicates:
        repeated = listing(given.index[given.index.duplicated()].unique())
        raise DataError(f"benchmark= has {repeated} more than once. Give one total for each.")
    group, strata = individuals.strata(_columns_of(given, individuals))
    known = np.full(len(strata.labels), np.nan)
    known[strata.locate(list(given.index), "benchmark=")] = [
        check_number(f"The benchmark of {label!r}", total, 0) for label, total in given.items()
    ]
    if np.isnan(known).any():
        absent = listing(np.array(strata.labels)[np.isnan(known)])
        raise DataError(f"benchmark= has no total for {absent}. Give one for every level.")
    return group, list(strata.labels), known


def _check_totals(labels: Array, to_share: Array, unseen: Array, missed: Array) -> None:
    """Refuse known totals that cannot be met, and warn of those that the fit contradicts."""
    if (to_share < 0).any():
        raise DataError(
            f"The benchmark of {listing(labels[to_share < 0])} is below the number observed. Check "
            "the total, and whether the lists hold duplicates or people who do not belong."
        )
    if (is_stuck := np.isinf(unseen) | ((unseen == 0) & (to_share > 0))).any():
        raise DataError(
            f"The estimate of those missed in {listing(labels[is_stuck])} is infinite or zero, so "
            "it cannot be scaled to a benchmark. Drop or coarsen the term that causes that."
        )
    is_far = (to_share < missed.min(1)) | (to_share > missed.max(1))
    if is_far.any():
        warn(
            Note(
                Kind.REJECTED,
                f"The benchmark of {listing(labels[is_far])} is beyond every draw of the fit, so "
                "either it or the model is wrong. The difference is shared in proportion to the "
                "numbers missed, and the intervals do not allow for any other way of sharing it.",
                category=AssumptionWarning,
            )
        )


def _sums_by(number: Array) -> sparse.csr_array:
    """Return the matrix that sums entries which have the same number."""
    return sparse.csr_array((np.ones(len(number)), (number, np.arange(len(number)))))


@ignore_float_errors
def _scaled(sizes: "AreaSizes", totals: Benchmark) -> tuple[Array, Array, Array]:
    """Return the rows' numbers observed, the estimates of those missed, and their draws."""
    analysis = sizes.analysis
    group, labels, known = _known_totals(totals, analysis.model.individuals)
    row = analysis.groups(sizes.by)[0]
    # A part is those individuals who are in one row and in one group.
    _, first, part = np.unique(row * len(known) + group, return_index=True, return_inverse=True)
    sums, missed = analysis.drawn(part)
    unseen = np.where(sums.infinite, np.inf, sums.unseen)
    in_groups = _sums_by(group[first])
    to_share = known - in_groups @ sums.observed
    of_groups = in_groups @ missed
    _check_totals(np.array(labels), to_share, in_groups @ unseen, of_groups)
    own = group[first]
    mean_share = ratio(unseen, (in_groups @ unseen)[own])
    # A draw in which a group misses nobody says nothing of the shares.
    shares = np.where(of_groups[own] > 0, missed / of_groups[own], mean_share[:, None])
    in_rows = _sums_by(row[first])
    scaled = in_rows @ (shares * to_share[own, None])
    return in_rows @ sums.observed, in_rows @ (mean_share * to_share[own]), scaled


class BenchmarkedSizes(Sizes):
    """The same rows as some sizes, given that certain groups have known totals."""

    def __init__(self, sizes: "AreaSizes", totals: Benchmark) -> None:
        self.sizes = sizes
        self.observed, self.unseen, self.missed = _scaled(sizes, totals)

    @property
    def strata(self) -> Strata:
        return self.sizes.strata

    @property
    def listed(self) -> Listed:
        return self.sizes.listed

    @property
    def draws(self) -> Array:
        return self.observed + self.missed.T

    @property
    def covariance(self) -> FactoredCovariance:
        return FactoredCovariance.of_draws(self.draws)

    def population(
        self, alpha: float = 0.05, method: str | None = None, systematic_sd: float | None = None
    ) -> pd.DataFrame:
        normal_quantile(alpha)
        if method not in (None, "calibrated") or systematic_sd is not None:
            raise ValueError(
                "Benchmarked sizes have one kind of interval, from the scaled draws. Drop method= "
                "and systematic_sd=."
            )
        observed = self.observed
        lower, upper = limits_of_draws(observed, self.missed, alpha)
        size = observed + self.unseen
        total = size.sum()
        # A size is whole, and the scaled draws are not.
        lower = np.fmin(np.maximum(np.floor(lower * (1 + EQUAL)), observed), size)
        upper = np.fmax(np.ceil(upper * (1 - EQUAL)), size)
        frame = population_frame(
            [*self.strata.labels, TOTAL],
            np.append(observed, observed.sum()),
            np.append(size, total),
            np.append(self.missed.std(1, ddof=1), 0),
            np.append(lower, total),
            np.append(upper, total),
        )
        return frame if self.strata.factors else frame.iloc[-1:]
