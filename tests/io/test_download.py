import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from ecgtorch import EcgError
from ecgtorch.data import download

FILES = {"100.dat": bytes(range(256)) * 400, "x/100.hea": b"header"}


@pytest.fixture
def server(monkeypatch):
    """A loopback mirror that cuts each large file off once."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    sums = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in FILES.items())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name, start = self.path.removeprefix("/mitdb/1.0.0/"), int(self.headers.get("Range", "bytes=0-")[6:-1])
            mirror.requests.append((name, start))
            body = mirror.files[name][start:]
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:70_000])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mirror:
        mirror.files, mirror.requests = FILES | {"SHA256SUMS.txt": sums.encode()}, []
        mirror.url = f"http://127.0.0.1:{mirror.server_port}"
        threading.Thread(target=mirror.serve_forever, daemon=True).start()
        yield mirror
        mirror.shutdown()


def test_a_cut_download_resumes_and_a_second_run_fetches_nothing(server, cli, tmp_path):
    cli(f"download mitdb --out here --mirror {server.url}")
    assert {name: (tmp_path / "here/mitdb" / name).read_bytes() for name in FILES} == FILES
    assert any(start > 0 for _, start in server.requests)
    server.requests.clear()
    download("mitdb", "here", mirror=server.url)
    assert server.requests == [("SHA256SUMS.txt", 0)]


def test_a_wrong_checksum_leaves_no_file(server, tmp_path):
    server.files["x/100.hea"] = b"changed"
    with pytest.raises(EcgError, match="wrong checksum"):
        download("mitdb", tmp_path, ["x/*"], server.url)
    assert list((tmp_path / "mitdb/x").iterdir()) == []


def test_a_listed_path_cannot_leave_the_folder(server, tmp_path):
    server.files["SHA256SUMS.txt"] = b"0" * 64 + b" ../outside"
    with pytest.raises(EcgError, match="outside"):
        download("mitdb", tmp_path, mirror=server.url)
