"""The selection's shortcuts, against fitting every candidate and against linear programming."""

import joblib
import numpy as np
import pytest
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap.models.many_lists.loglinear import existence
from capturerecap.models.many_lists.loglinear.candidates import CandidateTerms
from capturerecap.models.many_lists.loglinear.likelihood import Terms
from tests.cases import FOUR
from tests.studies import sparse_table

STRATA = sim.mt([300, 60, 6], 0.3, [0.1, 0.4, 0.3], 0.15).table(0)
SELECTIONS = {
    "sparse": lambda: cr.LogLinear(sim.mt(900, 0.03, 0.1, 0.02, 0.2).table(1)).select(),
    "six lists": lambda: cr.LogLinear(sparse_table(0, 6, 400)).select("bic"),
    "strata": lambda: cr.LogLinear(STRATA).select(),
    "shared": lambda: cr.LogLinear(STRATA, shared=True).select(),
    "heterogeneity": lambda: cr.LogLinear(STRATA).select(heterogeneity=True),
    "a census": lambda: cr.LogLinear(sim.mt(10**9, 0.3, 0.4, 0.5, 0.2).table(0)).select(),
}


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:Of 100 replicates")
@pytest.mark.parametrize("name", SELECTIONS)
def test_screening_picks_the_model_that_refitting_all_would(name, monkeypatch):
    selection = SELECTIONS[name]()
    screened = selection.bootstrap(100, rng=0).draws
    monkeypatch.setattr(CandidateTerms, "can_be_screened", False)
    np.testing.assert_allclose(screened, selection.bootstrap(100, rng=0).draws, rtol=1e-6)


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(2))
def test_the_search_for_the_best_alone_finds_it(seed):
    model = cr.LogLinear(sparse_table(seed, 5, 2000))
    selection = model.select()
    assert selection.loc[model.best_interactions(), "aic"] == pytest.approx(selection["aic"].min())


@given(st.integers(0, 10**6))
def test_singular_gram_matrices_are_those_of_dependent_columns(seed):
    rng = np.random.default_rng(seed)
    matrices = 1.0 * (rng.random((40, 8, 6)) < 0.4)
    found = existence.is_singular(matrices.swapaxes(1, 2) @ matrices)
    np.testing.assert_array_equal(found, np.linalg.matrix_rank(matrices) < 6)


def test_a_small_eigenvalue_is_judged_against_the_greatest_and_not_the_trace():
    grams = np.array([np.diag([least, *np.ones(20)]) for least in (5e-14, 5e-13)])
    assert existence.is_singular(grams).tolist() == [True, False]


@given(st.integers(0, 10**6))
def test_least_squares_and_linear_programming_find_the_same_cells(seed):
    rng = np.random.default_rng(seed)
    pairs = tuple((i, j) for j in range(5) for i in range(j) if rng.random() < 0.7)
    matrix, seen = Terms(5, pairs).model_matrix[:-1], rng.random(31) < 0.35
    quick = existence.support(matrix, seen)

    def fail(*_):
        raise RuntimeError

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(existence.optimize, "nnls", fail)
        plain = existence.support(matrix, seen)
    assert (quick.cells == plain.cells).all() and quick.size_status == plain.size_status


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore")
def test_workers_and_dask_give_the_numbers_of_one_core():
    table = cr.tabulate("a + b + c + d ~ 1", FOUR)
    selection = cr.LogLinear(table).select()

    def numbers(n_jobs):
        check = cr.backtest(table, "chapman", 2, n_jobs=n_jobs)
        return selection.bootstrap(1100, 0, n_jobs).draws, check[["estimate", "lower", "upper"]]

    alone, with_workers = numbers(1), numbers(2)
    with Client(processes=False, dashboard_address=None), joblib.parallel_config("dask"):
        with_dask = numbers(None)
    for own, *others in zip(alone, with_workers, with_dask, strict=True):
        assert all(own.equals(other) for other in others)
