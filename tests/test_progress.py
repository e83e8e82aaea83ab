import io
import sys
import types
import warnings

from capturerecap import progress


def test_without_tqdm_a_long_job_prints_lines_and_a_short_one_nothing(monkeypatch, capsys):
    for module in ("tqdm", "tqdm.auto"):
        monkeypatch.setitem(sys.modules, module, None)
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


def test_a_notebook_without_widgets_gets_no_warning(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel.zmqshell", types.ModuleType("zmqshell"))
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=object))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    for module in ("tqdm.auto", "tqdm.autonotebook", "tqdm.notebook"):
        monkeypatch.delitem(sys.modules, module, raising=False)
    # tqdm would swallow a warning that is raised as an error.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert list(progress.with_progress("abc", 3, "Letters", True)) == list("abc")
    assert not caught
