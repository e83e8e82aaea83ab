"""The likelihood, its maximum and the areas' means, against quadrature and published values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from statsmodels.tools.numdiff import approx_hess3

from tests import areas
from tests.helpers import ours_allowed
from tests.models.regression.huggins.areas.fits import DISTRICTS, districts, integrals, model_of

THREE = areas.Design(15, 40, 0.5, (0, -0.5, -0.3), 0.7, sex=0.5, deprivation=0.3, interaction=0.8)


def test_the_checked_values_of_the_districts():
    results = districts("mle")
    assert results.params.tolist() == pytest.approx([0.324, -0.490, 0.561, 0.550, 0.500], abs=5e-4)
    assert results.llf == pytest.approx(-4459.88, abs=0.005)
    assert results.model.loglike(results.params) == pytest.approx(results.llf, abs=1e-8)
    table = results.get_population(by="area")
    assert table.loc["Total", "estimate"] == pytest.approx(6054, abs=0.5)
    assert table.loc["d000", "estimate"] == pytest.approx(34.0, abs=0.05)
    # The checked limits are from other draws. These allow three Monte Carlo errors of the two.
    assert table.loc["Total", ["lower", "upper"]].tolist() == pytest.approx([5835, 6285], abs=30)
    assert table.loc["d000", ["lower", "upper"]].tolist() == pytest.approx([26, 48], abs=2.5)
    assert districts().population["estimate"].item() == pytest.approx(6058, abs=0.5)
    assert districts().llf == pytest.approx(results.llf, abs=1e-6)


@pytest.mark.sweep
def test_the_districts_by_quadrature():
    results = districts("mle")
    found = integrals(results, DISTRICTS).values()
    assert sum(own.loglike for own in found) == pytest.approx(-4459.20, abs=0.005)
    assert sum(own.laplace for own in found) == pytest.approx(results.llf, abs=1e-4)
    ours = results.get_population(by="area")["estimate"].iloc[:-1]
    np.testing.assert_allclose(ours, [own.size for own in found], rtol=1e-4)


def test_covariates_and_an_interaction_by_quadrature():
    study = areas.draw(THREE, 0)
    results = study.fit()
    found = integrals(results, study.seen, points=13)
    laplace = sum(own.laplace for own in found.values())
    assert results.model.loglike(results.params) == pytest.approx(laplace, abs=1e-4)
    ours = results.get_population(by="area")["estimate"].iloc[:-1]
    np.testing.assert_allclose(ours, [own.size for own in found.values()], rtol=1e-3)
    for area, own in found.items():
        np.testing.assert_allclose(results.random_effects[area], own.mode, atol=1e-5)
        np.testing.assert_allclose(results.random_effects_cov[area], own.covariance, atol=1e-5)


@pytest.mark.parametrize("method", ["mle", "penalized"])
def test_the_maximum_and_its_errors_match_a_general_optimiser(method):
    results = areas.draw(THREE._replace(areas=40), 1).fit(method=method)

    def objective(params):
        correlation = np.eye(3)
        correlation[np.triu_indices(3, 1)] = correlation[np.tril_indices(3, -1)] = params[-3:]
        penalty = np.log(params[-6:-3]).sum() + np.linalg.slogdet(correlation)[1] / 2
        return results.model.loglike(params) + (method == "penalized") * penalty

    params, bse = results.params.to_numpy(), results.bse.to_numpy()
    found = optimize.minimize(lambda z: -objective(params + z * bse), np.full(len(bse), 0.1))
    assert np.abs(found.x).max() < 1e-3
    information = -approx_hess3(params, objective, 1e-2 * bse)
    np.testing.assert_allclose(bse, np.sqrt(np.diag(np.linalg.inv(information))), rtol=5e-3)


def test_outside_the_parameter_space_the_likelihood_is_zero():
    model = districts().model
    assert model.loglike([0, 0, -0.1, 1, 0]) == model.loglike([0, 0, 1, 1, 1.2]) == -np.inf
    plain = model_of("a + b ~ 1")
    assert model.loglike([0.3, -0.4, 0, 0, 0]) == pytest.approx(plain.loglike([0.3, -0.4]))


def test_the_penalty_keeps_the_covariance_off_its_boundary():
    study = areas.draw(areas.Design(10, spread=0), 3)
    plain = study.fit(method="mle")
    assert np.linalg.eigvalsh(plain.cov_re)[0] < 1e-6 and plain.bse.iloc[2:].isna().all()
    assert any(note.startswith("On the boundary: sd[a]") for note in plain.notes)
    assert np.linalg.eigvalsh(study.fit().cov_re)[0] > 0.005


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_areas_add_up_whatever_the_order_of_the_rows_and_the_units(seed):
    rng = np.random.default_rng(seed)
    study = areas.draw(areas.random_design(rng, 5, 30)._replace(deprivation=0.3, regions=1), rng)
    shuffled = study.seen.sample(frac=1, random_state=seed)
    rescaled = shuffled.assign(deprivation=1000 * shuffled["deprivation"])
    with ours_allowed():
        first, second = (
            own.fit().get_population(by="area") for own in (study, study._replace(seen=rescaled))
        )
    np.testing.assert_allclose(first["estimate"], second["estimate"], rtol=1e-6)
    assert first["estimate"].iloc[:-1].sum() == pytest.approx(first["estimate"].iloc[-1])
    assert (first[["observed", "lower", "estimate", "upper"]].diff(axis=1).iloc[:, 1:] >= 0).all(
        axis=None
    )


@pytest.mark.sweep
def test_the_limits_of_many_tiny_areas_are_centred_without_laplaces_error():
    """Laplace's approximation makes the spread too small there, and so the total too."""
    design = areas.Design(2000, 10, log_odds=(-0.2, -0.2), spread=1)
    errors = []
    for seed in range(6):
        results = areas.draw(design, seed).fit()
        total = results.population.iloc[0]
        errors.append(
            (np.median(results.analysis.sizes(None).draws) - total["estimate"]) / total["std_err"]
        )
    assert np.mean(errors) > 0.5


@pytest.mark.parametrize("times", [10**3, 10**7])
def test_huge_areas_give_the_moments_of_their_own_log_odds(times):
    """Each area's effects are then known, and the fit is that of a normal sample."""
    study = areas.draw(areas.Design(20, 2000), 0)
    results = study._replace(seen=study.seen.eval(f"count = count * {times}")).fit(method="mle")
    cells = study.seen.pivot_table("count", "area", ["a", "b"], "sum")
    log_odds = np.log(np.column_stack([cells[1, 1] / cells[0, 1], cells[1, 1] / cells[1, 0]]))
    np.testing.assert_allclose(results.fe_params, log_odds.mean(0), atol=1e-4)
    np.testing.assert_allclose(results.cov_re, np.cov(log_odds.T, ddof=0), atol=1e-4)
    np.testing.assert_allclose(results.bse[:2], log_odds.std(0) / np.sqrt(20), rtol=1e-3)
