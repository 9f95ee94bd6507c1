"""Locks, atomic writes, and consoles that lack a character."""

import errno
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ecgtorch import EcgError
from ecgtorch._files import atomic_folder
from ecgtorch._locks import lock

# Its forked child, like a DataLoader's worker, lives on until its input is closed.
HOLDER = """
import os, pathlib, sys
from ecgtorch._locks import lock
with lock(pathlib.Path(sys.argv[1]), ["a"]):
    if os.fork() == 0:
        print("held", flush=True)
    sys.stdin.read()
"""
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and flock")


@posix
def test_a_kill_frees_the_lock_though_a_forked_worker_lives_on(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(EcgError, match="in use"), lock(tmp_path, ["a", "b"]):
            pass
        holder.kill()
        holder.wait()
        with lock(tmp_path, ["a"]):
            pass
    assert not list(tmp_path.iterdir())


def test_only_one_holds_a_name_at_a_time(tmp_path):
    inside = threading.Lock()

    def is_alone(_):
        with lock(tmp_path, ["a"], wait=True):
            alone = inside.acquire(blocking=False)
            time.sleep(0.002)
            inside.release()
        return alone

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(is_alone, range(20)))
    assert not list(tmp_path.iterdir())


@posix
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EACCES])
def test_a_file_system_that_cannot_lock_stops_nothing(cli, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    cli("simulate --subjects 1 --duration 2 --out out")
    assert Path("out/labels.csv").is_file() and not list(Path("out").glob(".*"))


def test_a_folder_that_cannot_be_replaced_stays_as_it_was(tmp_path, monkeypatch):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/weights").write_text("old")
    replace = Path.replace

    def fail_for_the_new(path, target):
        if path.name == "new":
            raise OSError(errno.EIO, "disk")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", fail_for_the_new)
    with pytest.raises(OSError, match="disk"), atomic_folder(tmp_path / "model") as scratch:
        (scratch / "weights").write_text("new")
    assert (tmp_path / "model/weights").read_text() == "old" and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(("encoding", "square"), [("ascii", "2"), ("cp437", "²"), ("cp1252", "²")])
def test_any_text_prints_on_any_console(encoding, square):
    script = """
from ecgtorch.cli import app, main
from ecgtorch.workflows.console import say
app.command("show")(lambda: say("R\\xb2 \\u2212 \\u5fc3 \\udcff"))
main(["show"])
"""
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, encoding=encoding)
    assert printed.strip() == f"R{square} - \\u5fc3 \\udcff"
