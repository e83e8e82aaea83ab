"""The command starts at once, and stops at once."""

import os
import pickle
import select
import signal
import struct
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

import capturerecap as cr
from capturerecap import simulation as sim
from capturerecap.base.results import IntervalName
from capturerecap.cli.arguments import INTERVALS, MODEL
from capturerecap.models.regression.zero_truncated.likelihood import FAMILIES

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(cr.__file__).parents[1])}


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *arguments], env=ENVIRONMENT, capture_output=True, **options
    )


@pytest.mark.parametrize(
    "flags", [["--help"], ["--version"], ["fit", "--help"], ["fit", "f", "x", "--modl"]]
)
def test_help_and_mistakes_import_nothing_heavy(flags):
    done = python("-X", "importtime", "-m", "capturerecap", *flags, text=True)
    assert "capturerecap.cli.arguments" in done.stderr and "numpy" not in done.stderr


def test_the_names_that_the_help_repeats_are_current():
    assert get_args(IntervalName) == INTERVALS and tuple(MODEL["family"]["choices"]) == FAMILIES


@pytest.mark.sweep
@pytest.mark.parametrize(
    "code",
    [
        "import pickle, sys; print(pickle.load(sys.stdin.buffer).summary())",
        "from capturerecap import *; print(Mt([9, 8, 7]).fit().summary())",
        "from capturerecap.models.mt import Mt; print(Mt([9, 8, 7]).fit('adpl').summary())",
    ],
)
def test_any_first_use_finds_the_whole_package(code):
    done = python("-c", code, input=pickle.dumps(cr.Chapman([9, 8, 7]).fit()))
    assert b"empirical" in done.stdout, done.stderr


@pytest.mark.sweep
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_is_shown_progress_and_ctrl_c_stops_the_work(tmp_path):
    sim.mt(3000, 0.3, 0.4, 0.5).individuals(0).to_csv(file := tmp_path / "people.csv", index=False)
    terminal, own_end = os.openpty()
    fcntl, termios = (pytest.importorskip(name) for name in ("fcntl", "termios"))
    fcntl.ioctl(own_end, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    command = f"-m capturerecap fit {file} ~1 --model latent_class --draws 100000".split()
    with subprocess.Popen([sys.executable, *command], stderr=own_end, env=ENVIRONMENT) as job:
        try:
            assert select.select([terminal], [], [], 120)[0]
            job.send_signal(signal.SIGINT)
            assert job.wait(60) == 130 and b"Traceback" not in os.read(terminal, 10**5)
        finally:
            job.kill()
            os.close(terminal)
            os.close(own_end)


@pytest.mark.sweep
def test_a_filter_that_is_set_before_the_first_use_holds():
    code = "import capturerecap as cr, warnings; warnings.simplefilter('ignore'); "
    done = python("-c", code + "cr.Mt([9, 8, 7]).fit('nm', maxiter=2)")
    assert (done.returncode, done.stderr) == (0, b"")
