"""Any counts give a result, a warning of ours or an error of ours."""

import itertools

import numpy as np
import pytest

import capturerecap as cr
from tests.helpers import assert_sound, ours_allowed

ONE_STRATUM = [
    *((cr.Mt, {}, {"method": method}) for method in ("mle", "profile", "modified", "adpl")),
    *(
        (model, {"log_factorial": form}, {})
        for model in (cr.Mb, cr.LogLinear)
        for form in ("stirling", "stirling3", "exact")
    ),
    (cr.Mt, {"log_factorial": "stirling3"}, {}),
    (cr.Mtb, {}, {}),
    (cr.Mtb, {}, {"k": 1.25}),
    (cr.Mtb, {}, {"delta": 0.3}),
    (cr.Mtb, {}, {"method": "bayes", "phi_range": (0.5, 2)}),
    *((cr.Mtb, {name: value}, {}) for name in ("phi", "odds_ratio") for value in (0.4, 3)),
    (cr.Mtb, {"phi": 2, "log_factorial": "exact"}, {}),
    *(
        (model, {}, {})
        for model in (
            cr.Petersen,
            cr.Chapman,
            cr.Bailey,
            cr.Mingoti,
            cr.Nour,
            cr.SharedPopulation,
            cr.Huggins,
        )
    ),
]
RATIO = {"ratio": {0: 1.2, 1: 1}}
TWO_STRATA = [
    (cr.Mt, {}, {}),
    *(
        case
        for model in ({"independent": 1}, {"dependence": "common"})
        for case in (
            (cr.BBM, model, {}),
            (cr.BBM, model | {"direction": "negative"}, {}),
            (cr.BBM, model | {"direction": "either", "log_factorial": "exact"}, {}),
            (cr.BBM, model | RATIO | {"log_factorial": "stirling3"}, {}),
            (cr.BBM, model, {"method": "mme"}),
            (cr.Wolter, model | RATIO, {}),
        )
    ),
]
EXTREMES = [0, 1, 7, 10**5, 10**10]


def check(model, options, settings, tables):
    refused = 0
    for counts in tables:
        try:
            with ours_allowed():
                results = model(counts, **options).fit(**settings)
                assert_sound(results)
                assert "nan" not in str(results.summary()).replace("ance", "")
        except cr.DataError:
            refused += 1
        except Exception as error:
            raise AssertionError(f"on {np.asarray(counts).tolist()}") from error
    assert refused < 0.6 * len(tables)


@pytest.mark.sweep
@pytest.mark.grid
@pytest.mark.parametrize(("model", "options", "settings"), ONE_STRATUM)
def test_one_stratum(model, options, settings):
    tables = [*itertools.product(range(4), repeat=3), *itertools.product([0, 2, 10**10], repeat=3)]
    check(model, options, settings, tables)


@pytest.mark.sweep
@pytest.mark.grid
@pytest.mark.parametrize(("model", "options", "settings"), TWO_STRATA)
def test_two_strata(model, options, settings):
    rng = np.random.default_rng(0)
    large = rng.integers(10**8, 10**10, (8, 2, 3))
    check(
        model,
        options,
        settings,
        [*rng.integers(0, 4, (15, 2, 3)), *rng.choice(EXTREMES, (10, 2, 3)), *large],
    )
