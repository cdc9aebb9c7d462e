"""Every run names a loopback mirror or replaces curl, so the publishers' addresses are never contacted."""

import gzip
import hashlib
import io
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "data_fetch.sh"
RATINGS = "/movielens-small/ml-latest-small.zip"
CONTENT = bytes(range(256)) * 40
pytestmark = pytest.mark.skipif(
    os.name != "posix" or not all(map(shutil.which, ("bash", "curl", "unzip"))), reason="needs bash, curl, unzip"
)


def zipped(name):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(name, CONTENT)
    return buffer.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, body = self.server, self.server.files.get(self.path)
        server.requests.append((self.path, self.headers["Range"]))
        start = int(self.headers["Range"][6:-1]) if self.headers["Range"] and server.resumes else 0
        if body is None or start >= len(body):
            return self.send_error(404 if body is None else 416)
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
        self.send_header("Content-Length", str(len(body) - start))
        self.end_headers()
        self.wfile.write(body[start : server.cut_at])

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {RATINGS: zipped("ml-latest-small/ratings.csv")}
        server.requests, server.resumes, server.cut_at = [], True, None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def data(tmp_path):
    return tmp_path / "my $data"


@pytest.fixture
def closed_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"http://127.0.0.1:{probe.getsockname()[1]}"


def fetch(mirror, data, *arguments, script=SCRIPT):
    environment = {"PATH": os.environ["PATH"], "HOME": str(data.parent), "no_proxy": "*"}
    command = ["bash", script, "--mirror", mirror, f"--dir={data}", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=60)


def assert_refused(result, message):
    assert result.returncode == 1
    assert message in result.stderr and result.stderr.count("\n") == 1


def test_sets_are_unpacked_and_fetched_only_once(server, data):
    server.files |= {f"/daisy/{name}.dat.gz": gzip.compress(name.encode()) for name in ("dryer", "robot_arm")}
    for _ in range(2):
        assert fetch(server.url, data, "daisy", "movielens-small").returncode == 0
    assert (data / "daisy/robot_arm.dat").read_text() == "robot_arm"
    assert (data / "movielens-small/ml-latest-small/ratings.csv").read_bytes() == CONTENT
    assert len(server.requests) == 3


@pytest.mark.parametrize(("resumes", "ranges"), [(True, ["bytes=4000-"]), (False, ["bytes=4000-", None])])
def test_a_broken_download_resumes_or_starts_again(server, data, resumes, ranges):
    server.cut_at, server.resumes = 4000, resumes
    assert_refused(fetch(server.url, data, "movielens-small"), "again to resume")
    assert not (data / "movielens-small").exists()
    server.cut_at = None
    assert fetch(server.url, data, "movielens-small").returncode == 0
    assert [asked for _, asked in server.requests[1:]] == ranges
    assert (data / "movielens-small/ml-latest-small/ratings.csv").read_bytes() == CONTENT


def test_a_part_longer_than_the_file_starts_again(server, data):
    (data / "downloads/movielens-small").mkdir(parents=True)
    (data / f"downloads{RATINGS}.part").write_bytes(CONTENT * 2)
    assert fetch(server.url, data, "movielens-small").returncode == 0


def test_known_hashes_are_enforced(server, data, tmp_path):
    served = {"sequence": zipped("sequence/00001.tif"), "fluorophores": zipped("fluorophores/activation.csv")}
    server.files = {f"/tubes-long/{name}.zip": body for name, body in served.items()}
    assert_refused(fetch(server.url, data, "tubes-long"), "known SHA-256")
    assert not any(path.is_file() for path in data.rglob("*"))
    text = SCRIPT.read_text()
    for name, body in served.items():
        text = re.sub(rf"(?<=Long_Sequence/Data/{name}.zip )\w{{64}}", hashlib.sha256(body).hexdigest(), text)
    (tmp_path / "copy.sh").write_text(text)
    assert fetch(server.url, data, "tubes-long", script=tmp_path / "copy.sh").returncode == 0
    assert sorted(path.name for path in (data / "tubes-long").iterdir()) == ["fluorophores", "sequence"]


def test_offline_fails_clearly_and_a_file_saved_by_hand_is_used(closed_port, data):
    assert_refused(fetch(closed_port, data, "movielens-small"), "Could not reach")
    (data / f"downloads{RATINGS}").write_bytes(zipped("ratings.csv"))
    assert fetch(closed_port, data, "movielens-small").returncode == 0


def test_the_next_address_is_tried(closed_port, server, data):
    assert fetch(closed_port, data, "--mirror", server.url, "movielens-small").returncode == 0


def test_missing_files_and_web_pages_are_not_taken_for_data(server, data):
    page = b"<!DOCTYPE html><title>Moved</title>"
    server.files = {RATINGS: page, "/mt0-low-density/activations.csv": page, "/daisy/dryer.dat.gz": page}
    server.files |= {f"/mt0-low-density/sequence-MT0.N1.LD-{k}-Exp-as-stack.zip": zipped(k) for k in ("2D", "AS")}
    assert_refused(fetch(server.url, data, "beads"), "code 404")
    for name in ("movielens-small", "mt0-low-density", "daisy"):
        assert_refused(fetch(server.url, data, name), "web page")
    assert [path.name for path in data.iterdir()] == ["downloads"]


def test_wrong_names_and_listing_download_nothing(server, data):
    assert_refused(fetch(server.url, data, "movielens-small", "dasiy"), "Choose from")
    assert_refused(fetch(server.url, data, "netflix"), "no public address")
    assert "Usage" in fetch(server.url, data).stderr
    assert len(fetch(server.url, data, "--list").stdout.splitlines()) == 15
    assert not server.requests and not data.exists()


def test_daisy_is_tried_by_https_and_then_ftp(data, tmp_path):
    """A stand-in for curl notes each address and fails, so nothing is contacted."""
    (tmp_path / "curl").write_text(f'#!/bin/sh\nfor last; do :; done\necho "$last" >>"{tmp_path}/asked"\nexit 7\n')
    (tmp_path / "curl").chmod(0o755)
    environment = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    assert shutil.which("curl", path=environment["PATH"]) == str(tmp_path / "curl")
    subprocess.run(["bash", SCRIPT, f"--dir={data}", "daisy"], capture_output=True, env=environment, timeout=60)
    first, second = (tmp_path / "asked").read_text().split()
    assert first.startswith("https://") and second == first.replace("https", "ftp")


def test_shellcheck_finds_nothing():
    shellcheck = shutil.which("shellcheck", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if not shellcheck:
        pytest.skip("shellcheck is not installed")
    result = subprocess.run([shellcheck, SCRIPT], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
