"""A write that fails leaves the earlier file whole."""

import errno
import os
import stat
import subprocess
import sys

import pytest

import capturerecap as cr
from capturerecap.cli import main
from capturerecap.writing import write_whole

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


@pytest.fixture
def full_disk(monkeypatch):
    def fsync(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)


@pytest.mark.parametrize(
    "make", [lambda t: cr.Chapman(t).fit(), lambda t: cr.report(t, models="mt")]
)
def test_a_failed_save_keeps_the_earlier_file(make, tmp_path, full_disk):
    (path := tmp_path / "saved.html").write_text("old")
    with pytest.raises(OSError, match="No space left on device: .*saved.html"):
        make(cr.Table(9, 8, 7)).save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_so_does_a_fit_that_cannot_be_pickled(tmp_path):
    class Local(cr.Mt):
        pass

    (path := tmp_path / "fit").write_text("old")
    with pytest.raises(Exception, match="local object"):
        Local([9, 8, 7]).fit().save(path)
    assert path.read_text() == "old"


def test_and_the_command(tmp_path, full_disk, capsys):
    (data := tmp_path / "d.csv").write_text("x11,x10,x01\n30,153,8\n")
    (path := tmp_path / "r.html").write_text("old")
    assert main(["report", str(data), "~ 1", "--models", "mt", "--output", str(path)]) == 1
    assert "No space left" in capsys.readouterr().err and path.read_text() == "old"


@posix_only
def test_a_link_a_pipe_and_permissions_stay_as_they_are(tmp_path):
    (file := tmp_path / "file").write_text("old")
    file.chmod(0o600)
    (link := tmp_path / "link").symlink_to(file)
    write_whole(link, b"new")
    assert link.is_symlink() and file.read_text() == "new"
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_whole(pipe, b"new")
    assert os.read(reader, 10) == b"new" and pipe.is_fifo()
    os.close(reader)


@pytest.mark.sweep
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_standard_output_is_one_line_of_error(tmp_path):
    (data := tmp_path / "d.csv").write_text("x11,x10,x01\n30,153,8\n")
    command = [sys.executable, "-m", "capturerecap", "fit", str(data), "~ 1", "--model", "mt"]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr == "capturerecap: error: Cannot write the output: No space left on device.\n"
