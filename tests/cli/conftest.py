import pytest

import capturerecap as cr
from capturerecap.cli import main


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("child_deaths", "encephalitis", "meadow_voles"):
        getattr(cr.datasets, name)().to_csv(f"{name}.csv", index=False)
    cr.simulation.mt(900, 0.3, 0.4, 0.5).individuals(0).to_csv("three.csv", index=False)

    def call(*arguments):
        try:
            code = main(arguments)
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call
