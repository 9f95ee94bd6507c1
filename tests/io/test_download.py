import hashlib
import shlex
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from ecgtorch import EcgError
from ecgtorch.data import PtbDiagnosticData, download, mitdb_records, ptbxl_table
from ecgtorch.data.databases import physionet
from ecgtorch.data.databases.annotated import ludb_records, recorded_noise
from ecgtorch.files.locks import lock
from ecgtorch.preprocessing import Preprocessing

FILES = {"100.dat": bytes(range(256)) * 400, "x/100.hea": b"header"}


def with_checksums(files):
    sums = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items())
    return files | {"SHA256SUMS.txt": sums.encode()}


@pytest.fixture
def server(monkeypatch):
    """A loopback mirror that cuts each large file off once, and is too busy for a file that it lacks."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(physionet, "_RETRY", physionet._RETRY.new(backoff_factor=0, retry_after_max=0))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name, start = self.path.removeprefix("/mitdb/1.0.0/"), int(self.headers.get("Range", "bytes=0-")[6:-1])
            mirror.requests.append((name, start))
            fault = mirror.faults[name].pop(0) if mirror.faults.get(name) else None
            if fault == "hang up":
                return
            if fault or name not in mirror.files:
                self.send_response(fault or 503)
                self.send_header("Retry-After", "86400")
                self.end_headers()
                return
            body = mirror.files[name][start:]
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: mirror.cut])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mirror:
        mirror.files, mirror.requests, mirror.faults, mirror.cut = with_checksums(FILES), [], {}, 70_000
        mirror.url = f"http://127.0.0.1:{mirror.server_port}"
        threading.Thread(target=mirror.serve_forever, args=[0.01], daemon=True).start()
        yield mirror
        mirror.shutdown()


def test_a_cut_download_resumes_and_a_second_run_fetches_nothing(server, cli, tmp_path):
    cli(f"download mitdb --out here --mirror {server.url}")
    assert {name: (tmp_path / "here/mitdb" / name).read_bytes() for name in FILES} == FILES
    assert any(start > 0 for _, start in server.requests)
    server.requests.clear()
    download("mitdb", "here", mirror=server.url)
    assert server.requests == [("SHA256SUMS.txt", 0)]


def test_passing_faults_are_tried_again(server, cli):
    server.faults = {"SHA256SUMS.txt": [429], "x/100.hea": [502, "hang up", 503]}
    cli(f"download mitdb --out here --mirror {server.url}")
    assert Path("here/mitdb/x/100.hea").read_bytes() == b"header" and server.requests.count(("x/100.hea", 0)) == 4


def test_missing_files_are_asked_for_once_and_the_rest_arrive(server, tmp_path):
    server.files = with_checksums({f"{number}.dat": b"samples" for number in range(30)})
    server.faults = {f"{number}.dat": [404] for number in range(20)}
    with pytest.raises(EcgError, match=r"20 of 30 files failed; .*0\.dat: HTTP 404"):
        download("mitdb", tmp_path, mirror=server.url)
    assert len(server.requests) == 31 and len(list(tmp_path.glob("mitdb/*.dat"))) == 10


def test_a_cut_file_is_continued_only_while_it_grows(server, tmp_path):
    server.cut = 17_000
    assert (download("mitdb", tmp_path / "a", mirror=server.url) / "100.dat").read_bytes() == FILES["100.dat"]
    server.files["100.dat"], server.cut = b"0" * 1000, 500
    with pytest.raises(EcgError, match="1 of 2 files failed; run again to resume"):
        download("mitdb", tmp_path / "b", mirror=server.url)


def test_a_damaged_part_from_an_earlier_run_is_fetched_again(server, tmp_path):
    (tmp_path / "mitdb").mkdir()
    (tmp_path / "mitdb/100.dat.part").write_bytes(b"damaged")
    assert (download("mitdb", tmp_path, mirror=server.url) / "100.dat").read_bytes() == FILES["100.dat"]


def test_a_wrong_checksum_leaves_no_file(server, tmp_path):
    server.files["x/100.hea"] = b"changed"
    with pytest.raises(EcgError, match="wrong checksum"):
        download("mitdb", tmp_path, ["x/*"], server.url)
    assert list((tmp_path / "mitdb/x").iterdir()) == []


def test_a_listed_path_cannot_leave_the_folder(server, tmp_path):
    server.files["SHA256SUMS.txt"] = b"0" * 64 + b" ../outside"
    with pytest.raises(EcgError, match="outside"):
        download("mitdb", tmp_path, mirror=server.url)


def test_a_server_that_is_down_ends_the_whole_download(server, cli):
    listed = with_checksums({f"{number}.dat": b"samples" for number in range(150)})
    server.files = {"SHA256SUMS.txt": listed["SHA256SUMS.txt"]}
    printed = cli(f"download mitdb --out here --mirror {server.url}", 2)
    assert "HTTP 503" in printed and "run again to resume" in printed and len(server.requests) < 100
    server.files = {}
    assert "run again later" in cli(f"download mitdb --out here --mirror {server.url}", 2)


def test_a_file_that_differs_is_repaired_and_kept(server, tmp_path, caplog):
    header = download("mitdb", tmp_path, ["x/*"], server.url) / "x/100.hea"
    for edit in ("first", "second"):
        header.write_text(edit)
        download("mitdb", tmp_path, ["x/*"], server.url)
    kept = {path.name: path.read_text() for path in header.parent.iterdir()}
    assert kept == {"100.hea": "header", "100.hea.old1": "first", "100.hea.old2": "second"}
    assert "kept as 100.hea.old2" in caplog.text


def test_two_downloads_share_a_folder_but_no_file(server, cli):
    with lock(Path("here/mitdb"), ["100.dat"]):
        assert "in use" in cli(f"download mitdb --out here --mirror {server.url}", 2)
        cli(f"download mitdb --out here --only x/* --mirror {server.url}")


@pytest.mark.parametrize("variable", ["", "my data"])
@pytest.mark.parametrize("root", [None, "a/mitdb", "my beats", "."])
def test_following_the_advice_for_a_missing_database_finds_it(server, cli, monkeypatch, variable, root):
    monkeypatch.setenv("ECGTORCH_DATA", variable)
    header = b"100 1 360 2\n100.dat 16 200/mV 16 0 0 0 0 II\n"
    server.files = with_checksums({"100.hea": header, "100.dat": b"\1\0\2\0", "100.atr": b"\1\4\0\0"})
    with pytest.raises(EcgError) as refusal:
        mitdb_records(root)
    cli(f"{str(refusal.value).partition('run: ecgtorch ')[2]} --mirror {server.url}")
    assert [item.subject for item in mitdb_records(root)] == ["100"]


def test_an_empty_folder_gets_the_advice_of_its_database(tmp_path):
    readers = {
        "ptb-xl": ptbxl_table,
        "ludb": ludb_records,
        "nstdb": lambda root: recorded_noise(root, "train"),
        "ptbdb": lambda root: PtbDiagnosticData(root, preprocessing=Preprocessing(100, ["II"]), labels=["MI"]).entries,
    }
    for database, read in readers.items():
        with pytest.raises(EcgError) as refusal:
            read(tmp_path)
        assert str(refusal.value).endswith(f"ecgtorch download {database} --out {shlex.quote(str(tmp_path))}")
