import io
import sys

from capturerecap import progress


def test_without_tqdm_a_long_job_prints_lines_and_a_short_one_nothing(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert (
        list(progress.with_progress("abc", 3, "Letters")) == list("abc")
        and not capsys.readouterr().err
    )
    monkeypatch.setattr(progress, "DELAY", 0)
    assert list(progress.with_progress("abc", 3, "Letters")) == list("abc")
    assert capsys.readouterr().err == "Letters: 1 of 3\n"


def test_nothing_is_written_to_a_pipe_unless_asked(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0)
    assert list(progress.with_progress("abc", 3, "Letters")) and not capsys.readouterr().err
    assert list(progress.with_progress("abc", 3, "Letters", True))
    assert "Letters" in capsys.readouterr().err


def test_a_notebook_is_shown_progress(monkeypatch):
    stream = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY", 0)
    assert list(progress.with_progress("abc", 3, "Letters")) and "Letters" in stream.getvalue()
