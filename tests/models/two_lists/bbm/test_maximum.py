import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import capturerecap as cr
from capturerecap.models.two_lists.bbm import maximum
from capturerecap.models.two_lists.bbm.maximum_likelihood import BBMLikelihood
from capturerecap.models.two_lists.bbm.structure import Structure
from capturerecap.models.two_lists.likelihood import alpha_link
from tests import oracles
from tests.helpers import assert_derivatives_match, assert_sound, quietly

# Tables with several local maxima, corners or flat ridges.
HARD = json.loads(Path(__file__).with_name("hard_tables.json").read_text())


def cases(seeds, hard):
    """Return seeded random cases and then stored ones."""
    stored = [
        tuple(
            np.array(x, dtype=None if name == "independent" else float)
            if isinstance(x, list)
            else x
            for name, x in case.items()
        )
        for case in HARD[hard]
    ]
    return [*map(oracles.random_bbm_case, seeds), *stored]


def model_for(case):
    counts, independent, direction, form, shares = case
    return cr.BBM(
        counts,
        independent=None if independent is None else np.flatnonzero(independent),
        dependence="common" if independent is None else None,
        direction=direction,
        ratio=None if shares is None else dict(enumerate(shares)),
        log_factorial=form,
    )


@pytest.mark.sweep
@pytest.mark.grid
@pytest.mark.parametrize("case", cases(range(300), "maxima"))
def test_no_optimiser_finds_a_higher_likelihood(case):
    model = model_for(case)
    results = quietly(model)
    assert results.llf >= oracles.bbm_maximum(*case, starts=4) - 1e-6
    assert_sound(results)
    if np.isfinite(results.params).all():
        # The reported parameters attain it, by the papers' own formula.
        theta = np.append(results.params, 0)[model.param_index]
        natural = np.minimum(alpha_link(theta, case[2])[0], [np.inf, 1, 1, 1])
        assert oracles.two_list_loglike(case[0], *natural.T, case[3]) == pytest.approx(
            results.llf, abs=1e-7
        )
        assert model.loglike(results.params) == pytest.approx(results.llf, abs=1e-7)


@pytest.mark.parametrize("seed", range(60))
def test_score_and_hessian_match_numerical_derivatives(seed):
    model, rng = model_for(oracles.random_bbm_case(seed)), np.random.default_rng(seed)
    strata = len(model.table.strata)
    signs = {"positive": [1], "negative": [-1], "either": [1, -1]}[model.direction]
    params = rng.uniform(0.1, 0.9, model.nparams)
    params[:strata] = (model.table.counts.sum(1) + 2) / params[:strata]
    params[2 * strata + 1 :] *= rng.choice(signs, model.nparams - 2 * strata - 1)
    assert_derivatives_match(model, params)


@pytest.mark.sweep
@pytest.mark.grid
@pytest.mark.parametrize("case", cases(range(400, 430), "profiles"))
def test_profile_limits_sit_on_the_cutoff(case):
    counts, independent, direction, form, _ = case
    estimator = BBMLikelihood(Structure(independent, direction, None, form))
    fit, groups = estimator.fit(counts[None]), [np.array([0]), np.arange(len(counts))]
    cutoff = fit.loglike[0] - 2
    for group, *bounds in zip(
        groups,
        *(side[0] for side in estimator.profile_limits(counts[None], fit, groups, 2)),
        strict=True,
    ):
        least = counts[group].sum() + len(group) * (form == "stirling3")
        assert least <= bounds[0] < bounds[1]
        for size in (size for size in bounds if least + 1e-6 < size < 1e4):
            found = oracles.bbm_maximum(
                counts, independent, direction, form, hold=(group, size), starts=3
            )
            assert found < cutoff + 1e-4
            assert estimator.profile_loglike(counts[None], fit, group, np.array([size]))[
                0
            ] == pytest.approx(cutoff, abs=1e-4)


@pytest.mark.sweep
@pytest.mark.parametrize("direction", ["positive", "negative", "either"])
@pytest.mark.parametrize("independent", [None, np.array([False, True])])
def test_every_small_table_has_a_sound_answer(independent, direction):
    counts = np.array(list(itertools.product(range(4), repeat=6)), dtype=float)[1:].reshape(
        -1, 2, 3
    )
    structure = Structure(independent, direction)
    estimator = BBMLikelihood(structure)
    fit = estimator.fit(counts)
    lower, upper = estimator.profile_limits(counts, fit, [np.array([0]), np.array([1])], 1.96)
    assert np.isfinite(fit.loglike).all() and np.isfinite(lower).all()
    assert (lower >= counts.sum(-1)).all() and (upper > lower).all()
    assert (lower <= fit.size + 1e-6).all() and (fit.size <= upper).all()
    assert fit.size[np.isfinite(fit.size)].max() < 1000
    assert fit.converged.all()
    # The closed forms do as well as the general search.
    with np.errstate(all="ignore"):
        found = maximum._search(counts, structure, 200)
    fit.unseen, fit.params[:, -1] = found.unseen, found.alpha
    with np.errstate(all="ignore"):
        searched = estimator.at_maximum(counts, fit)[1].loss
        closed = estimator.at_maximum(counts, estimator.fit(counts))[1].loss
    np.testing.assert_allclose(closed, searched, atol=1e-6)


def test_maxima_that_differ_in_which_stratum_is_on_its_bound():
    case = [(12, 66, 29), (18, 64, 41)], None, "either", "stirling3"
    model = cr.BBM(case[0], dependence="common", direction="either", log_factorial="stirling3")
    assert quietly(model).llf >= oracles.bbm_maximum(*case) - 1e-6


cells = st.tuples(*[st.integers(1, 300)] * 3)


@pytest.mark.sweep
@given(
    st.lists(cells, min_size=2, max_size=5),
    st.sampled_from(["positive", "negative", "either"]),
    st.integers(1, 7),
)
def test_model_one_scales_with_the_counts(rows, direction, power):
    small, large = (
        quietly(cr.BBM(np.array(rows) * scale, independent=0, direction=direction))
        for scale in (1, 10**power)
    )
    np.testing.assert_allclose(
        large.population["estimate"], small.population["estimate"] * 10**power, rtol=1e-9
    )
    assert_sound(large)


@pytest.mark.sweep
@given(st.lists(cells, min_size=2, max_size=4), st.randoms(use_true_random=False))
def test_model_two_ignores_the_order_of_strata_and_nests_its_directions(rows, random):
    shuffled = random.sample(rows, len(rows))
    llf = {
        d: quietly(cr.BBM(rows, dependence="common", direction=d)).llf
        for d in ("positive", "negative")
    }
    either = quietly(cr.BBM(shuffled, dependence="common", direction="either")).llf
    assert either == pytest.approx(max(llf.values()), abs=1e-6)
