import sys

from capturerecap import progress


def test_without_tqdm_a_long_job_prints_lines_and_a_short_one_nothing(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    assert (
        list(progress.with_progress("abc", 3, "Letters")) == list("abc")
        and not capsys.readouterr().err
    )
    monkeypatch.setattr(progress, "DELAY", 0)
    assert list(progress.with_progress("abc", 3, "Letters")) == list("abc")
    assert capsys.readouterr().err == "Letters: 1 of 3\n"
