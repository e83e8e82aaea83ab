"""Work in one thread changes nothing for another, and a user's models reach a worker."""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import matplotlib
import matplotlib.style
import pandas as pd
import pytest

import capturerecap as cr
from capturerecap import simulation as sim
from tests.helpers import ours_allowed


def python(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(Path(cr.__file__).parents[1])}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, **options)


class Pause:
    """A model that stops halfway through a comparison, until it is told to go on."""

    def __init__(self):
        self.reached, self.resume = threading.Event(), threading.Event()

    def __call__(self, table):
        self.reached.set()
        assert self.resume.wait(60)
        return cr.Chapman(table)


THREE = sim.mt(2000, 0.4, 0.4, 0.4).table(1)
WORK = {
    "compare": lambda model: " ".join(cr.compare(cr.Table(9, 8, 7), models=[model])["notes"]),
    "backtest": lambda model: cr.backtest(THREE, [model], lists=2)["warned"].tolist(),
    "report": lambda model: cr.report(cr.Table(9, 8, 7), models={"own": model}).as_html(),
}


@pytest.mark.parametrize("name", WORK)
def test_a_warning_stays_with_the_thread_that_gave_it(name):
    pause, rows = Pause(), pd.DataFrame({"a": [1, 1, 0, 0], "b": [1, 0, 1, 0]})
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        work = pool.submit(WORK[name], pause)
        assert pause.reached.wait(60)
        cr.tabulate("a + b ~ 1", rows)
        shown = [str(each.message) for each in caught]
        pause.resume.set()
        found = work.result()
    assert len(shown) == 1 and "in no list" in shown[0]
    assert found == WORK[name](cr.Chapman)


@pytest.mark.sweep
def test_reports_in_a_pool_are_those_made_in_turn_and_leave_the_settings_alone():
    tables = [cr.Table([9 + k, 20], [8, 9], [7, 30], ["東京", "b"]) for k in range(4)]
    with ours_allowed():
        expected = [cr.report(table).as_html() for table in tables]
        with matplotlib.style.context(["dark_background", {"savefig.transparent": True}]):
            before = dict(matplotlib.rcParams), list(warnings.filters)
            with ThreadPoolExecutor(4) as pool:
                found = list(pool.map(lambda table: cr.report(table).as_html(), tables))
            assert dict(matplotlib.rcParams) == before[0]
            assert [own for own in warnings.filters if own[2] is UserWarning] == [
                own for own in before[1] if own[2] is UserWarning
            ]
    assert found == expected


FIRST_USE = """
import importlib, sys, threading
gate = threading.Barrier(len(sys.argv) - 1)
def use(name):
    gate.wait()
    if name.startswith("."):
        importlib.import_module("capturerecap" + name)
    import capturerecap as cr
    getattr(cr, name.strip(".").partition(".")[0])
    cr.Chapman(cr.Table(5, 6, 7)).fit().population
threads = [threading.Thread(target=use, args=(name,)) for name in sys.argv[1:]]
for thread in threads: thread.start()
for thread in threads: thread.join()
"""


@pytest.mark.sweep
@pytest.mark.parametrize(
    "names",
    [
        "BBM .formula.api report LogLinear graphics simulation Darroch backtest",
        ".graphics .simulation .planning .dependence .datasets .formula.api Mt",
    ],
)
def test_first_use_from_several_threads(names):
    done = python("-c", FIRST_USE, *names.split(), timeout=120)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.* may lead to deadlocks:DeprecationWarning")
def test_a_study_runs_on_the_multiprocessing_backend():
    scenarios = {name: sim.mt([500, 300], 0.4, 0.4) for name in "ab"}
    arguments = scenarios, {"Mt": cr.Mt, "Chapman": cr.Chapman}, 10
    with joblib.parallel_config("multiprocessing", n_jobs=2):
        found = sim.study(*arguments, rng=1)
    pd.testing.assert_frame_equal(found, sim.study(*arguments, rng=1, n_jobs=1))


OWN_MODEL = """
import capturerecap as cr
class Own(cr.Mt, kind="Own"):
    def __init__(self, table, *, label="none"):
        self.label = label
        super().__init__(table)
"""
IN_WORKERS = """
import joblib
fits = joblib.Parallel(2)(joblib.delayed(Own.fit)(Own([192, 132, 24], label=x)) for x in "ab")
print([(type(fit.model) is Own, fit.model.label) for fit in fits])
scenarios = {name: cr.simulation.mt(500, 0.4, 0.4) for name in "ab"}
print(len(cr.simulation.study(scenarios, {"own": Own}, nrep=10, rng=1, n_jobs=2)))
fits[0].save("fit.pickle")
"""


@pytest.mark.sweep
def test_a_model_tagged_in_a_script_reaches_a_worker_and_is_saved_by_its_tag(tmp_path):
    done = python("-c", OWN_MODEL + IN_WORKERS, cwd=tmp_path)
    assert done.stdout == "[(True, 'a'), (True, 'b')]\n2\n", done.stderr
    with pytest.raises(ValueError, match="kind='Own' and was defined in __main__. Define or"):
        pickle.loads((tmp_path / "fit.pickle").read_bytes())
    load = "import pickle; print(pickle.load(open('fit.pickle', 'rb')).model.label)"
    renamed = OWN_MODEL.replace("class Own", "class Renamed")
    assert python("-c", renamed + load, cwd=tmp_path).stdout == "a\n"


@pytest.mark.sweep
def test_a_model_tagged_in_a_module_opens_before_that_is_imported(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_MODEL)
    python("-c", "import mine; mine.Own([9, 8, 7], label='a').fit().save('f')", cwd=tmp_path)
    load = "import pickle; print(pickle.load(open('f', 'rb')).model.label)"
    assert python("-c", load, cwd=tmp_path).stdout == "a\n"
