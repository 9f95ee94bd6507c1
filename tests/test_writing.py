"""Locks, digests, atomic writes, and consoles that lack a character."""

import errno
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import ecgtorch
from ecgtorch import EcgError
from ecgtorch.files.atomic import atomic_folder
from ecgtorch.files.ledger import LEDGER
from ecgtorch.files.locks import InUseError, lock
from ecgtorch.io import write_episodes, write_waves, write_wfdb
from ecgtorch.models import Bundle

# Its forked child, like a DataLoader's worker, lives on until its input is closed.
HOLDER = """
import os, pathlib, sys
from ecgtorch.files.locks import lock
with lock(pathlib.Path(sys.argv[1]), ["a"]):
    if os.fork() == 0:
        print("held", flush=True)
        sys.stdin.read()
        os._exit(0)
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
    assert list(tmp_path.rglob("*")) == [tmp_path / LEDGER]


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
    assert not list(tmp_path.glob(f"{LEDGER}/*"))


def test_other_names_stay_free_and_nothing_is_left_behind(tmp_path):
    with lock(tmp_path / "new/out", ["a.csv", "A.csv"]), lock(tmp_path / "new/out", ["b.csv"]):
        with pytest.raises(InUseError, match=r"A\.CSV: is in use"), lock(tmp_path / "new/out", ["c.csv", "A.CSV"]):
            pass
        with lock(tmp_path / "new/out", ["c.csv"]):
            assert [path.name for path in (tmp_path / "new/out").iterdir()] == [LEDGER]
    assert not list(tmp_path.iterdir())


@posix
def test_thousands_of_outputs_take_few_descriptors(tmp_path):
    names = [f"{number}.ecgz" for number in range(5000)]
    before = len(list(Path("/dev/fd").iterdir()))
    with lock(tmp_path, names):
        assert len(list(Path("/dev/fd").iterdir())) - before < 100
        with pytest.raises(InUseError), lock(tmp_path, names):
            pass
    with lock(tmp_path, names[-1:]), pytest.raises(InUseError, match="4999"), lock(tmp_path, names):
        pass


@posix
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_that_cannot_lock_stops_nothing(cli, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    cli("simulate --subjects 1 --duration 2 --out out")
    assert Path("out/labels.csv").is_file() and list(Path("out").glob(".*")) == [Path("out", LEDGER)]


def test_a_folder_that_cannot_be_replaced_stays_as_it_was(tmp_path, monkeypatch):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/weights").write_text("old")
    replace = Path.replace

    def fail_for_the_new(path, target):
        if path.parent.name.startswith(".partial"):
            raise OSError(errno.EIO, "disk")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", fail_for_the_new)
    with pytest.raises(OSError, match="disk"), atomic_folder(tmp_path / "model", overwrite=True) as scratch:
        (scratch / "weights").write_text("new")
    assert (tmp_path / "model/weights").read_text() == "old" and len(list(tmp_path.glob("[!.]*"))) == 1


def write_record(path, number, **options):
    write_wfdb(ecgtorch.simulate(2, subject=number).record, path, **options)


def write_beats(path, number, **options):
    write_waves(pd.DataFrame({"r": [100.0 + number]}), 500, path, **options)


def write_episode(path, number, **options):
    episode = {"start_s": [1], "peak_s": [2], "end_s": [3 + number], "lead": ["II"], "peak_mv": [0.2]}
    write_episodes(pd.DataFrame(episode), 500, ["II"], path, **options)


def write_model(path, number, **options):
    bundle = Bundle.load("ischemia-mlp")
    bundle.provenance["seed"] = number
    bundle.save(path, **options)


@pytest.mark.parametrize(
    ("write", "name", "edited"),
    [
        (write_record, "a", "a.hea"),
        (write_record, "a", "a.dat"),
        (write_beats, "a.atr", "a.atr"),
        (write_episode, "a.st", "a.st"),
        (write_model, "model", "model/model.json"),
    ],
)
def test_a_writer_replaces_only_what_is_unchanged_since_it_was_written(tmp_path, write, name, edited):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file() and LEDGER not in path.parts}

    write(tmp_path / name, 0)
    write(tmp_path / name, 1)
    (tmp_path / edited).write_bytes((tmp_path / edited).read_bytes() + b" ")
    before = contents()
    with pytest.raises(EcgError, match=r"has changed since .* overwrite=True"):
        write(tmp_path / name, 2)
    assert contents() == before
    write(tmp_path / name, 2, overwrite=True)
    assert contents() != before
    shutil.rmtree(tmp_path / LEDGER)
    with pytest.raises(EcgError, match="no record of writing it"):
        write(tmp_path / name, 3)
    # The same content loses nothing.
    write(tmp_path / name, 2)


def test_the_stored_digests_are_understood(cli):
    shutil.copytree(Path(__file__).with_name("stored") / "format_1_ledger", "out")
    cli("features none.hea --out out/f.csv", 1)
    assert pd.read_csv("out/f.csv")["record"].tolist() == ["none.hea"]


@posix
@pytest.mark.parametrize("write", [write_record, write_model])
def test_a_failed_write_names_its_file_and_keeps_the_earlier_one(tmp_path, write):
    import resource

    write(tmp_path / "a", 0)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(OSError, match="cannot be written") as failure:
            write(tmp_path / "a", 1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert Path(failure.value.filename).with_suffix("") == tmp_path / "a"
    shutil.rmtree(tmp_path / LEDGER)
    write(tmp_path / "a", 0)


@pytest.mark.parametrize(("encoding", "square"), [("ascii", "\\xb2"), ("cp437", "²"), ("cp1252", "²")])
def test_any_text_prints_on_any_console(encoding, square):
    script = """
from ecgtorch.cli import app, main
from ecgtorch.console import say
app.command("show")(lambda: say("R\\xb2 \\u2212 \\u5fc3 \\udcff"))
main(["show"])
"""
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, encoding=encoding)
    assert printed.strip() == f"R{square} \\u2212 \\u5fc3 \\udcff"
