"""Downloads a public corpus: several files at once, resumable, and checked against its SHA256SUMS.txt."""

import hashlib
import re
import shutil
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

import requests
from filelock import FileLock, Timeout

from preictal_datasets.errors import DataError
from preictal_datasets.io.limits import MAX_SIDECAR_BYTES
from preictal_datasets.io.text import decode

# PhysioNet's open bucket comes first, as its web server is slow.
SOURCES = {
    corpus: (f"https://physionet-open.s3.amazonaws.com/{path}", f"https://physionet.org/files/{path}")
    for corpus, path in (("chbmit", "chbmit/1.0.0"), ("siena", "siena-scalp-eeg/1.0.0"))
}
CONNECTIONS = 8
RETRY_WAITS_S = (0.5, 1.0, 2.0, 4.0)
_SUMS = "SHA256SUMS.txt"
_TIMEOUT_S = (15, 60)
_BLOCK_BYTES = 2**16
_MOST_FAILURES_IN_A_ROW = 5

T = TypeVar("T")
Item = TypeVar("Item")


class FetchFailed(DataError):
    """Some files could not be fetched. All others are in place, and the same command resumes."""

    def __init__(self, message: str, failures: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.failures = failures or {}


class _Transient(Exception):
    """An attempt failed in a way that another may not."""


class _Refused(Exception):
    """The server's answer will not change."""


class _Stopped(Exception):
    """The whole download is ending."""


@dataclass(frozen=True)
class RemoteFile:
    name: str
    sha256: str
    size_bytes: int  # 0 where the server does not say
    present_bytes: int


@dataclass(frozen=True)
class FetchPlan:
    urls: tuple[str, ...]  # folders that hold the same files, in the order to try
    folder: Path
    files: tuple[RemoteFile, ...]

    @property
    def total_bytes(self) -> int:
        return sum(file.size_bytes for file in self.files)

    @property
    def remaining_bytes(self) -> int:
        return sum(file.size_bytes - file.present_bytes for file in self.files)


def _request(method: str, url: str, first_byte: int = 0) -> requests.Response:
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={first_byte}-"} if first_byte else {})
    response = requests.request(method, url, headers=headers, stream=True, timeout=_TIMEOUT_S)
    if response.status_code in (200, 206) or (first_byte and response.status_code == 416):
        return response
    response.close()
    passing = response.status_code in (408, 429) or (
        response.status_code >= 500 and response.status_code != 501
    )
    raise (_Transient if passing else _Refused)(f"HTTP {response.status_code} {response.reason}")


class _Servers:
    """Shares files among threads, asks each server in turn, and gives up on one that has stopped answering."""

    def __init__(self, urls: Sequence[str]) -> None:
        self._unanswered = dict.fromkeys(urls, 0)
        self.stopping = threading.Event()

    def ask(self, name: str, attempt: Callable[[str], T], advanced: Callable[[], bool] = lambda: False) -> T:
        causes = []
        for url in self._unanswered:
            if self._unanswered[url] >= _MOST_FAILURES_IN_A_ROW:
                causes.append("not tried, as the server has stopped answering")
                continue
            try:
                result = self._with_retries(f"{url}/{quote(name)}", attempt, advanced)
            except _Refused as error:
                causes.append(str(error))
                self._unanswered[url] += isinstance(error.__cause__, requests.RequestException)
            else:
                self._unanswered[url] = 0
                return result
        raise _Refused("; from the next server, ".join(causes))

    def _with_retries(self, url: str, attempt: Callable[[str], T], advanced: Callable[[], bool]) -> T:
        """An attempt that advanced costs no retry, so a long file survives any number of dropped connections."""
        waits_s = iter(RETRY_WAITS_S)
        while not self.stopping.is_set():
            try:
                return attempt(url)
            except (_Transient, requests.RequestException) as error:
                if advanced():
                    continue
                if (wait_s := next(waits_s, None)) is None:
                    silent = f"no complete answer ({type(error).__name__})"
                    raise _Refused(str(error) if isinstance(error, _Transient) else silent) from error
                self.stopping.wait(wait_s)
        raise _Stopped

    def each(self, work: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
        """The first error, or Ctrl-C, stops the other threads at their next block."""
        with ThreadPoolExecutor(CONNECTIONS) as pool:
            try:
                futures = [pool.submit(work, item) for item in items]
                for future in as_completed(futures):
                    future.result()
            except BaseException:
                self.stopping.set()
                pool.shutdown(cancel_futures=True)
                raise
        return [future.result() for future in futures]


def parse_sums(text: str, location: str) -> dict[str, str]:
    """Name -> hash. A name that could lead out of the target folder refuses the whole list."""
    sums = {}
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        match = re.fullmatch(r"([0-9a-fA-F]{64}) [ *]?(?:\./)?(.+)", line.strip())
        if match is None:
            raise DataError(f"{location}:{number}: expected a SHA-256 hash and a file's name")
        if re.search(r"[\\:\x00-\x1f]", match[2]) or any(
            not part.strip(". ") for part in match[2].split("/")
        ):
            raise DataError(f"{location}:{number}: the path {match[2]!r} would lie outside the target folder")
        sums[match[2]] = match[1].lower()
    if not sums:
        raise DataError(f"{location}: lists no file")
    return sums


def _read_sums(url: str) -> dict[str, str]:
    content = bytearray()
    with _request("GET", url) as response:
        for block in response.iter_content(_BLOCK_BYTES):
            content += block
            if len(content) > MAX_SIDECAR_BYTES:
                raise _Refused(f"it is larger than the limit of {MAX_SIDECAR_BYTES:,} bytes")
    return parse_sums(decode(bytes(content), url), url)


def _first_sums(urls: Sequence[str]) -> tuple[tuple[str, ...], dict[str, str]]:
    """The servers from the first that gives the list of files, and that list."""
    causes = []
    for at, url in enumerate(urls):
        try:
            return tuple(urls[at:]), _Servers([url]).ask(_SUMS, _read_sums)
        except _Refused as error:
            causes.append(f"{url}/{_SUMS}: cannot be fetched: {error}")
        except DataError as error:  # such as a proxy's page in place of the list
            if url == urls[-1]:
                raise
            causes.append(str(error))
    raise FetchFailed("\n".join(causes), {_SUMS: causes[-1]})


def _size_bytes(url: str) -> int:
    try:
        response = _request("HEAD", url)
    except _Refused:
        response = _request("GET", url)  # not every server answers HEAD
    with response:
        length = response.headers.get("Content-Length", "")
        return int(length) if re.fullmatch(r"[0-9]{1,15}", length) else 0


def _paths(folder: Path, name: str) -> tuple[Path, Path]:
    """Where a file ends up, and the hidden name under which it grows."""
    target = folder / name
    partial = target.with_name(f".{target.name}.partial")
    if not all(path.resolve().is_relative_to(folder.resolve()) for path in (target.parent, partial)):
        raise DataError(f"{target}: a link leads outside the target folder {folder}; remove it")
    return target, partial


def _held_bytes(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _chosen(names: Sequence[str], patients: Sequence[str] | None) -> list[str]:
    if not patients:
        return list(names)
    known = {name.partition("/")[0].casefold(): name.partition("/")[0] for name in names if "/" in name}
    if unknown := [patient for patient in patients if patient.casefold() not in known]:
        raise DataError(
            f"unknown patient {', '.join(unknown)}; choose from {', '.join(sorted(known.values()))}"
        )
    folders = {known[patient.casefold()] for patient in patients}
    return [name for name in names if "/" not in name or name.partition("/")[0] in folders]


def plan_fetch(
    corpus: str, folder: str | Path, patients: Sequence[str] | None = None, mirror: str | None = None
) -> FetchPlan:
    """What a download would fetch, with sizes. `mirror` is the URL of a folder that holds SHA256SUMS.txt."""
    if corpus not in SOURCES:
        raise DataError(f"unknown data set {corpus!r}; choose from {', '.join(SOURCES)}")
    folder = Path(folder)
    if mirror and not re.match(r"(?i)https?://[^/]", mirror):
        raise DataError(f"the mirror is {mirror!r}; it must be a URL that starts with http:// or https://")
    if folder.exists() and not folder.is_dir():
        raise DataError(f"{folder}: is a file; name a folder")
    urls, sums = _first_sums([mirror.rstrip("/")] if mirror else SOURCES[corpus])
    # Small annotation files come first, so that a download cut short can already be inspected.
    names = sorted(
        _chosen([name for name in sums if name != _SUMS], patients), key=lambda n: n.endswith(".edf")
    )
    paths = [_paths(folder, name) for name in names]
    servers = _Servers(urls)

    def size_of(name: str) -> int:
        try:
            return servers.ask(name, _size_bytes)
        except _Refused:
            return 0  # the download will name the cause

    sizes = servers.each(size_of, names)
    files = (
        RemoteFile(
            name, sums[name], size, size if _held_bytes(target) == size else min(size, _held_bytes(partial))
        )
        for name, size, (target, partial) in zip(names, sizes, paths, strict=True)
    )
    return FetchPlan(urls, folder, tuple(files))


def _matches(path: Path, sha256: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256


class _Download:
    """One file. Progress is its high-water mark, so bytes that are fetched again count once."""

    def __init__(
        self, servers: _Servers, folder: Path, file: RemoteFile, progress: Callable[[int], None]
    ) -> None:
        self._servers, self._file, self._progress = servers, file, progress
        self._target, self._partial = _paths(folder, file.name)
        self._reported = file.present_bytes
        self._reached = _held_bytes(self._partial)

    def run(self) -> None:
        if not _matches(self._target, self._file.sha256):
            self._target.parent.mkdir(parents=True, exist_ok=True)
            self._servers.ask(self._file.name, self._attempt, self._advanced)
            self._partial.replace(self._target)

    def _advanced(self) -> bool:
        before, self._reached = self._reached, max(self._reached, _held_bytes(self._partial))
        return self._reached > before

    def _attempt(self, url: str) -> None:
        size, held = self._file.size_bytes, _held_bytes(self._partial)
        if not size or held < size:
            with _request("GET", url, held) as response:
                if response.status_code != 416:
                    self._receive(response, held if response.status_code == 206 else 0)
        if _matches(self._partial, self._file.sha256):
            return
        self._partial.unlink(missing_ok=True)
        self._reached = 0
        raise _Transient(f"its content does not match {_SUMS}")

    def _receive(self, response: requests.Response, held: int) -> None:
        size = self._file.size_bytes
        with self._partial.open("ab" if held else "wb") as file:
            for block in response.iter_content(_BLOCK_BYTES):
                held += file.write(block)
                if (done := min(held, size)) > self._reported:
                    self._progress(done - self._reported)
                    self._reported = done
                if self._servers.stopping.is_set():
                    raise _Stopped
                if size and held > size:
                    return


def fetch(plan: FetchPlan, progress: Callable[[int], None] = lambda added_bytes: None) -> None:
    """Fetch what is absent or wrong. A file gets its name only once its hash is right."""
    servers, reporting = _Servers(plan.urls), threading.Lock()

    def report(added_bytes: int) -> None:
        with reporting:
            progress(added_bytes)

    def failure_of(file: RemoteFile) -> str | None:
        try:
            _Download(servers, plan.folder, file, report).run()
        except _Refused as error:
            return str(error)
        return None

    try:
        plan.folder.mkdir(parents=True, exist_ok=True)
        if plan.remaining_bytes > (free := shutil.disk_usage(plan.folder).free):
            raise DataError(
                f"{plan.folder}: {plan.remaining_bytes / 1e9:.1f} GB are to be fetched and {free / 1e9:.1f} GB "
                "are free; choose fewer patients or another disk"
            )
        with FileLock(plan.folder / ".fetch.lock", timeout=0):
            causes = servers.each(failure_of, plan.files)
    except Timeout:
        raise DataError(f"{plan.folder}: another download is writing here; wait for it to end") from None
    except OSError as error:
        raise FetchFailed(
            f"{plan.folder}: cannot be written: {error.strerror}; the same command resumes"
        ) from error
    if failures := {file.name: cause for file, cause in zip(plan.files, causes, strict=True) if cause}:
        lines = [f"  {name}: {cause}" for name, cause in list(failures.items())[:20]]
        heading = f"{len(failures)} of {len(plan.files)} files failed; the same command resumes:"
        raise FetchFailed("\n".join([heading, *lines]), failures)
