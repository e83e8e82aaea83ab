"""A census with a post-enumeration survey, for trying out the survey estimators."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capturerecap.checks import check_number, check_numbers, check_whole
from capturerecap.numerics.arrays import Array

# Each design stratum's sampling weight.
_WEIGHTS = {"urban": 60.0, "rural": 40.0, "remote": 20.0}
# The census's imputed people, as a share of the population.
_IMPUTED = 0.02
# Its erroneous records, likewise.
_ERRONEOUS = 0.04
# The share who move between the census and the survey.
_MOVED = 0.08
# How alike the clusters' census coverage is: the two parameters of its beta add up to this.
_ALIKE = 30


class CoverageSurvey(NamedTuple):
    """The files of a simulated survey, and the truth behind them.

    Attributes
    ----------
    p_sample, e_sample, census : DataFrame
        As ``crf.pes`` takes them.
    matched : DataFrame
        The sampled areas' residents who are in either list, with 0 or 1 for ``census`` and ``pes``.
    truth : DataFrame
        The ``population`` of each row of `census`.
    """

    p_sample: pd.DataFrame
    e_sample: pd.DataFrame
    census: pd.DataFrame
    matched: pd.DataFrame
    truth: pd.DataFrame


def _mislinked(
    rng: Any, census: Array, survey: Array, precision: float, recall: float
) -> tuple[Array, Array]:
    """Return which survey records are linked, and which census records are left alone."""
    both = census & survey
    found = both & (rng.random(len(both)) < recall)
    false = found.sum() * (1 / precision - 1)
    taken = [
        only & (rng.random(len(both)) * only.sum() < false)
        for only in (survey & ~both, census & ~both)
    ]
    return found | taken[0], census & ~found & ~taken[1]


def coverage_survey(
    clusters: int = 60,
    cluster_size: float = 50,
    *,
    age_groups: Sequence[Any] = ("0-17", "18-29", "30-49", "50+"),
    census_rate: float = 0.87,
    survey_rate: float = 0.85,
    alpha: float = 0.0,
    precision: float = 1.0,
    recall: float = 1.0,
    rng: Any = None,
) -> CoverageSurvey:
    """Draw a population, its census, and a stratified cluster survey of the census's coverage.

    The census's coverage varies between clusters. Its count includes imputed people (2% of the
    population) and erroneous records (4%), and 8% of people move before the survey.

    Parameters
    ----------
    clusters : int
        The clusters sampled, shared among three design strata with unequal weights.
    cluster_size : float
        Their mean number of residents.
    age_groups : sequence
        With sex, these make the post-strata.
    census_rate, survey_rate : float
        The mean probabilities of a correct census record, and of being found by the survey.
    alpha : float
        The share of men who are in the survey exactly when they are in the census.
    precision, recall : float
        Those of the matching.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    CoverageSurvey
    """
    check_whole("clusters", clusters, 6)
    check_number("cluster_size", cluster_size, 0)
    check_number("census_rate", census_rate, 0, 1)
    check_numbers(
        "survey_rate, alpha, precision and recall",
        [survey_rate, alpha, precision, recall],
        0,
        1,
        closed=True,
    )
    rng, cells, weights = (
        np.random.default_rng(rng),
        2 * len(age_groups),
        np.array([*_WEIGHTS.values()]),
    )
    stratum = np.arange(clusters) % len(weights)
    sizes = cluster_size * rng.gamma(10, 0.1, clusters)
    rates = rng.beta(_ALIKE * census_rate, _ALIKE * (1 - census_rate), clusters)

    def labelled(strata: Array, cell: Array) -> dict[str, Any]:
        return {
            "stratum": pd.Categorical.from_codes(strata, list(_WEIGHTS)),
            "sex": pd.Categorical.from_codes(cell % 2, ["Female", "Male"]),
            "age_group": pd.Categorical.from_codes(cell // 2, list(age_groups)),
        }

    def people(share: float) -> tuple[pd.DataFrame, Array, Array, Array]:
        """Draw rows; also their cells of the census, and whether each list has them."""
        cluster = np.repeat(np.arange(clusters), rng.poisson(share * sizes))
        cell, (first, second, copies) = (
            rng.integers(cells, size=len(cluster)),
            rng.random((3, len(cluster))),
        )
        census = first < rates[cluster]
        survey = np.where((cell % 2 == 1) & (copies < alpha), census, second < survey_rate)
        own = stratum[cluster]
        frame = pd.DataFrame({"cluster": cluster, "weight": weights[own]} | labelled(own, cell))
        return frame, own * cells + cell, census, survey

    residents, cell, census, survey = people(1)
    linked, alone = _mislinked(rng, census, survey, precision, recall)
    arrivals, _, at_old_address, found = people(_MOVED)
    wrong, wrong_cell, _, _ = people(_ERRONEOUS)
    mover = np.where(rng.random(len(cell)) < _MOVED, "out", "non")
    arrived = _mislinked(rng, at_old_address, found, precision, recall)[0]
    # The areas not sampled are drawn in sum, their clusters' differences having averaged out.
    rest = np.repeat(np.bincount(stratum) * (weights - 1) * cluster_size / cells, cells)
    others = rng.poisson(rest)
    population = others + np.bincount(cell, minlength=len(rest))
    defined = rng.binomial(others, census_rate) + rng.poisson(_ERRONEOUS * rest)
    defined += np.bincount(np.append(cell[census], wrong_cell), minlength=len(rest))
    areas = pd.DataFrame(labelled(*np.divmod(np.arange(len(rest)), cells)))

    def joined(*frames: pd.DataFrame) -> pd.DataFrame:
        return pd.concat(frames, ignore_index=True)

    return CoverageSurvey(
        joined(
            residents.assign(mover=mover, match=1 * linked)[survey],
            arrivals.assign(mover="in", match=1 * arrived)[found],
        ),
        joined(residents[census].assign(correct=1), wrong.assign(correct=0)),
        areas.assign(count=defined + rng.binomial(population, _IMPUTED), data_defined=defined),
        joined(
            residents.assign(census=1 * linked, pes=1)[survey],
            residents[alone].assign(census=1, pes=0),
        ),
        areas.assign(population=population),
    )
