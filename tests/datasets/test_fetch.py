"""Downloads from a loopback server that drops connections and corrupts files."""

import hashlib
import random
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import pytest

from preictal_datasets import fetch as fetching
from preictal_datasets.errors import DataError
from preictal_datasets.fetch import FetchFailed, fetch, plan_fetch
from tests.commands import run

BIG = "chb01/chb01_16+.edf"
FILES = {"RECORDS": b"list", BIG: random.Random(0).randbytes(600_000), "chb02/chb02_01.edf": b"two" * 99}


class Mirror(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.do_GET()

    def do_GET(self):
        server, name = self.server, unquote(self.path[1:])
        faults = server.faults.get(name) if self.command == "GET" else None
        fault = faults.pop(0) if faults else None
        if name not in server.files or fault == "busy":
            self.send_error(503 if fault else 404)
            return
        first = 0 if fault == "no range" else int(self.headers.get("Range", "bytes=0-")[6:-1])
        body = server.files[name][first:]
        self.send_response(206 if first else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            server.served.append((name, first))
            if server.together and name.endswith(".edf"):
                server.together.wait(20)
            self.wfile.write({"drop": body[:70_000], "corrupt": body[::-1]}.get(fault, body))

    def log_message(self, *args):
        pass


@contextmanager
def serving(files):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Mirror)
    sums = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items())
    server.files, server.faults, server.served = {**files, "SHA256SUMS.txt": sums.encode()}, {}, []
    server.together = None
    server.url = f"http://127.0.0.1:{server.server_port}/"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def mirror(monkeypatch):
    monkeypatch.setattr(fetching, "RETRY_WAITS_S", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving(FILES) as server:
        yield server


@pytest.fixture
def bucket(mirror, monkeypatch):
    """Stands first among CHB-MIT's sources, and `mirror` second."""
    with serving(FILES) as server:
        monkeypatch.setitem(fetching.SOURCES, "chbmit", (server.url[:-1], mirror.url[:-1]))
        yield server


def held(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("[!.]*")
        if path.is_file()
    }


def test_the_size_is_known_first_and_only_chosen_patients_are_fetched(mirror, tmp_path):
    plan = plan_fetch("chbmit", tmp_path / "new", ["CHB02"], mirror.url)
    assert (plan.total_bytes, plan.remaining_bytes, (tmp_path / "new").exists()) == (301, 301, False)
    fetch(plan)
    assert set(held(tmp_path / "new")) == {"RECORDS", "chb02/chb02_01.edf"}
    with pytest.raises(DataError, match="chb99; choose from chb01, chb02"):
        plan_fetch("chbmit", tmp_path, ["chb99"], mirror.url)


@pytest.mark.parametrize(
    "faults", [["drop"] * 8, ["corrupt", "busy"], ["drop", "no range"], ["drop", "corrupt"]]
)
def test_a_bad_connection_still_gives_the_right_bytes(mirror, tmp_path, faults):
    mirror.faults[BIG], added = list(faults), []
    fetch(plan_fetch("chbmit", tmp_path, mirror=mirror.url), added.append)
    assert (held(tmp_path), sum(added), mirror.faults[BIG]) == (FILES, 600_301, [])


def test_an_interrupted_download_resumes_where_it_stopped(mirror, tmp_path):
    def interrupt(added):
        if added > 1000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fetch(plan_fetch("chbmit", tmp_path, ["chb01"], mirror.url), interrupt)
    plan = plan_fetch("chbmit", tmp_path, ["chb01"], mirror.url)
    mirror.served.clear()
    fetch(plan)
    (big,) = (file for file in plan.files if file.name == BIG)  # the small one may or may not have come
    assert 0 < plan.remaining_bytes < 600_000
    assert [entry for entry in mirror.served if entry[0] == BIG] == [(BIG, big.present_bytes)]
    assert big.present_bytes > 0
    assert held(tmp_path)[BIG] == FILES[BIG]


def test_files_that_keep_failing_are_listed_and_the_rest_are_kept(mirror, tmp_path):
    mirror.faults[BIG] = ["corrupt"] * 9
    del mirror.files["RECORDS"]
    with pytest.raises(FetchFailed, match=r"(?s)RECORDS: HTTP 404.*16\+.edf: its content does not match"):
        fetch(plan_fetch("chbmit", tmp_path, mirror=mirror.url))
    assert set(held(tmp_path)) == {"chb02/chb02_01.edf"}


def test_a_wrong_file_of_the_right_size_is_replaced(mirror, tmp_path):
    (tmp_path / "RECORDS").write_bytes(b"lost")
    fetch(plan_fetch("chbmit", tmp_path, mirror=mirror.url))
    assert held(tmp_path) == FILES


@pytest.mark.parametrize("name", ["../out", "a/../../out", "{}/out", "..\\out", "C:out", "link/out"])
def test_a_listed_path_cannot_leave_the_folder(mirror, tmp_path, name):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/link").symlink_to(tmp_path)
    mirror.files["SHA256SUMS.txt"] += f"{'0' * 64} {name.format(tmp_path)}\n".encode()
    with pytest.raises(DataError, match="outside the target folder"):
        plan_fetch("chbmit", tmp_path / "in", mirror=mirror.url)


def test_physionets_own_list_is_understood(shared):
    sums = fetching.parse_sums((shared / "data/siena-metadata/SHA256SUMS.txt").read_text(), "list")
    assert sum(name.endswith(".edf") for name in sums) == 41


def test_the_command_states_the_size_and_exits_with_1_when_a_file_fails(mirror, tmp_path):
    done = run("fetch", "chbmit", tmp_path, "--patients", "chb01,chb02", "--mirror", mirror.url)
    assert done.stderr.startswith("3 files, 600 kB")
    assert held(tmp_path) == FILES
    del mirror.files["RECORDS"]
    assert (
        "RECORDS: HTTP 404" in run("fetch", "chbmit", tmp_path / "b", "--mirror", mirror.url, expect=1).stderr
    )


def test_the_bucket_comes_before_the_web_server():
    assert fetching.SOURCES["siena"] == (
        "https://physionet-open.s3.amazonaws.com/siena-scalp-eeg/1.0.0",
        "https://physionet.org/files/siena-scalp-eeg/1.0.0",
    )


def test_the_second_server_gives_only_what_the_first_lacks_or_corrupts(bucket, mirror, tmp_path):
    del bucket.files["RECORDS"]
    bucket.faults[BIG], added = ["corrupt"] * 9, []
    fetch(plan_fetch("chbmit", tmp_path), added.append)
    assert (held(tmp_path), sum(added)) == (FILES, 600_301)
    assert {name for name, _ in mirror.served} == {"RECORDS", BIG}


@pytest.mark.parametrize("fault", ["no list", "a page for a list", "down after the list"])
def test_a_first_server_that_fails_is_passed_over(bucket, mirror, tmp_path, fault):
    if fault == "no list":
        del bucket.files["SHA256SUMS.txt"]
    elif fault == "a page for a list":
        bucket.files["SHA256SUMS.txt"] = b"<html>Blocked</html>"
    plan = plan_fetch("chbmit", tmp_path)
    bucket.shutdown()
    bucket.server_close()
    fetch(plan)
    assert held(tmp_path) == FILES


def test_eight_files_are_fetched_at_once(mirror, tmp_path):
    files = {f"chb01/{number}.edf": bytes([number]) * 1000 for number in range(16)}
    with serving(files) as server:
        server.together = threading.Barrier(8)  # no file is sent until eight are asked for
        fetch(plan_fetch("chbmit", tmp_path, mirror=server.url))
    assert held(tmp_path) == files
