import numpy as np
import pytest
from scipy import stats

import capturerecap as cr
from tests.cases import CASES, CLUSTERS
from tests.helpers import VOLES, limits, quietly
from tests.studies import pooled_coverage

FITTED = [cr.Mt(cr.Table.from_margins(550, 990, links)).fit() for links in (160, 170, 175)]


def test_rubins_rules():
    sizes, errors = (
        np.array([fit.population[name].item() for fit in FITTED])
        for name in ("estimate", "std_err")
    )
    pooled = cr.pool(dict(enumerate(FITTED)), alpha=0.1).loc["Total"]
    within, between = np.mean(errors**2), 4 / 3 * sizes.var(ddof=1)
    assert pooled[["estimate", "std_err"]].tolist() == pytest.approx(
        [sizes.mean(), np.sqrt(within + between)]
    )
    reach = stats.t.isf(0.05, 2 * (1 + within / between) ** 2) * pooled["std_err"]
    assert pooled["upper"] - pooled["lower"] == pytest.approx(2 * reach, rel=0.01)
    assert pooled["observed"] == pytest.approx(1540 - 505 / 3)


def test_equal_fits_pool_to_themselves(results):
    np.testing.assert_allclose(cr.pool([results] * 3), results.population)


def test_an_unbounded_fit_leaves_the_pool_unbounded():
    fits = [quietly(cr.Mt([(overlap, 20, 15), (9, 9, 9)])) for overlap in (0, 2)]
    with pytest.warns(cr.IdentifiabilityWarning, match="no upper limit on '0', 'Total'"):
        pooled = cr.pool(fits)
    assert np.isinf(pooled["upper"]).tolist() == [True, False, True]
    assert pooled["lower"].iloc[0] == limits(fits[1], "0")[0]


@pytest.mark.parametrize(
    ("fits", "error", "message"),
    [
        (FITTED[0], ValueError, "two or more fits"),
        ([FITTED[0], FITTED[0].model], TypeError, "not a Mt"),
        ([FITTED[0], cr.Chapman([5, 6, 7]).fit()], ValueError, "fits of one model"),
        ([cr.Mtb(VOLES, phi=phi).fit() for phi in (1.5, 2)], ValueError, "phi=: 1.5 and 2"),
        ([cr.Mtb(VOLES).fit(k=k) for k in (1, 2)], ValueError, "differ in k="),
        ([cr.Mt(VOLES).fit(m) for m in ("mle", "corrected")], ValueError, "fits of one model"),
        ([CASES["mt"].fit(), CASES["mt"].fit(design=CLUSTERS)], ValueError, "the same design="),
        ([FITTED[0], cr.Mt(VOLES).fit()], cr.DataError, "in some fits and not in others"),
    ],
)
def test_errors(fits, error, message):
    with pytest.raises(error, match=message):
        cr.pool(fits)


def test_fits_to_different_data_are_warned_of():
    cr.pool([cr.Mt([20, 40, x01]).fit() for x01 in (40, 90)])
    with pytest.warns(cr.DataWarning, match="from 100 to 151 individuals"):
        cr.pool([cr.Mt([20, 40, x01]).fit() for x01 in (40, 91)])


@pytest.mark.slow
def test_samplers_may_have_different_seeds():
    case = CASES["latent_class"]
    fits = [case._replace(settings={"rng": seed, "draws": 100}).fit() for seed in (0, 1)]
    assert np.isfinite(cr.pool(fits)["upper"]).all()


@pytest.mark.sweep
@pytest.mark.simulation
def test_the_interval_covers_after_imputation():
    # These few draws can show only a shortfall. The validation has 2,000.
    assert pooled_coverage("imputed", 100).min() >= 0.93
