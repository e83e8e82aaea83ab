import numpy as np
import pytest
from scipy import optimize, special

import capturerecap as cr
from capturerecap.models.two_lists.known_dependence import KnownAlpha, KnownOddsRatio, KnownPhi
from capturerecap.models.two_lists.mb import MbLikelihood
from capturerecap.models.two_lists.one_stratum import Independent
from tests import oracles
from tests.helpers import limits, quietly

# Each model, with (p1, c, p) as a function of two numbers between 0 and 1.
MODELS = [
    (Independent, {}, lambda a, b: (a, b, b)),
    (MbLikelihood, {}, lambda a, b: (a, b, a)),
    (KnownPhi, {"phi": 2.5}, lambda a, b: (a, b, b / 2.5)),
    (KnownPhi, {"phi": 0.4}, lambda a, b: (a, 0.4 * b, b)),
    (KnownOddsRatio, {"odds_ratio": 3}, lambda a, b: (a, 3 * b / (1 + 2 * b), b)),
    (KnownAlpha, {"alpha": 0.2}, lambda a, b: (a, 0.2 + 0.8 * b, 0.8 * b)),
    (KnownAlpha, {"alpha": -0.3}, lambda a, b: (a, 0.7 * b, 0.3 + 0.7 * b)),
]


@pytest.mark.parametrize("form", ["stirling", "stirling3", "exact"])
@pytest.mark.parametrize(("kind", "options", "chances"), MODELS)
def test_maximum_and_limits_match_a_brute_force_optimiser(kind, options, chances, form):
    rng = np.random.default_rng(1)
    tables = np.array(
        [[17, 38, 22], [10, 20, 0], [9, 0, 4], [0, 6, 3], [45, 5, 3], [1, 2, 1]], dtype=float
    )
    estimator, least = kind(form=form, **options), 1.0 * (form == "stirling3")
    fit = estimator.fit(tables[:, None])
    bounds = np.stack(estimator.profile_limits(tables[:, None], fit, [np.array([0])], 2), axis=-1)[
        :, 0
    ]
    for cells, llf, ends in zip(tables, fit.loglike, bounds, strict=True):

        def best(low, high, cells=cells):
            def loglike(x):
                size = cells.sum() + least + np.expm1(x[:, :1])
                probabilities = chances(*special.expit(x[:, 1:].T[..., None]))
                return oracles.two_list_loglike([cells], size, *probabilities, form)

            return oracles.multistart(loglike, [(low, high), (-20, 20), (-20, 20)], rng, 3)

        assert -1e-3 < best(0, 12) - llf < 1e-6
        for unseen in ends[np.isfinite(ends)] - cells.sum() - least:
            if unseen > 0:
                assert best(np.log1p(unseen), np.log1p(unseen)) == pytest.approx(llf - 2, abs=1e-4)


@pytest.mark.parametrize(
    "rows", [[(30, 153, 8), (15, 173, 7)], [(2, 30, 25), (3, 40, 35)], [(10, 20, 0), (1, 5, 6)]]
)
def test_the_total_is_profiled_over_every_split(rows):
    results, counts = quietly(cr.Mt(rows)), np.array(rows, dtype=float)
    observed, n1, n2 = counts.sum(1), counts[:, :2].sum(1), counts[:, ::2].sum(1)
    for total in limits(results, method="profile"):
        split = np.linspace(0, 1, 20001)[:, None] * [1, -1] + [0, 1]
        size = observed + split * (total - observed.sum())
        curve = oracles.two_list_loglike(counts, size, n1 / size, n2 / size, n2 / size)
        assert curve.max() == pytest.approx(results.llf - 1.959964**2 / 2, abs=1e-4)


def test_many_equal_strata_share_the_lower_limit_equally():
    strata, cells = 200, np.array([20.0, 30, 25])
    results = quietly(cr.Mt(np.tile(cells, (strata, 1))))

    def drop(size):
        value = oracles.two_list_loglike([cells], size, 50 / size, 45 / size, 45 / size)
        return results.llf - strata * value - 1.959964**2 / 2

    assert limits(results, method="profile")[0] == pytest.approx(
        strata * optimize.brentq(drop, 76, 112.5), rel=1e-7
    )
