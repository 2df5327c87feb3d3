"""Opens each maker's format through MNE, and reads from the files what MNE passes over: their pauses."""

import html
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from preictal_datasets.eeg.wording import respelt
from preictal_datasets.errors import DataError
from preictal_datasets.io import limits, storage

Stamps = list[tuple[int, float]]  # a sample, and the time in seconds at which it was taken

_NIHON_KOHDEN = (b"EEG-", b"QI-", b"DAE-")
_DAY_S = 86400


def _need(module: str, kind: str) -> None:
    if find_spec(module) is None:
        raise DataError(f"is {kind}, which needs {module}: run `pip install 'preictal[formats]'`")


def _sibling(path: Path, extension: str) -> Path | None:
    """MNE looks for one letter case, and goes on without the file if it has another."""
    if (exact := path.with_suffix(extension)).exists():
        return exact
    if (other := path.with_suffix(extension.swapcase())).exists():
        raise DataError(f"needs {other.name} under the name {exact.name}; rename it")
    return None


def _lines(path: Path) -> list[str]:
    return (
        storage.read_bytes(str(path), limits.MAX_SIDECAR_BYTES)
        .decode("latin-1")
        .replace("\r", "\n")
        .split("\n")
    )


def _named_file(header: Path, key: str) -> Path:
    """The file that a BrainVision header gives under a key."""
    named = (value for name, value in _pairs(_lines(header)) if name.lower() == key)
    return header.parent / respelt(next(named, ""))


def _lay_sections(path: Path) -> dict[str, list[str]]:
    sections: dict[str, list[str]] = {}
    lines: list[str] = []
    for line in filter(None, (respelt(line.strip(" \t")).lstrip("\ufeff") for line in _lines(path))):
        if line.startswith("[") and line.endswith("]"):
            lines = sections.setdefault(line[1:-1].lower(), [])
        else:
            lines.append(line)
    return sections


def _pairs(lines: list[str]) -> list[tuple[str, str]]:
    return [
        (key.strip(), value.strip())
        for key, equals, value in (line.partition("=") for line in lines)
        if equals
    ]


def _persyst_start(patient: dict[str, str]) -> datetime | None:
    for day in ("%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y", "%Y.%m.%d", "%Y/%m/%d", "%Y-%m-%d", "%d.%m.%Y"):
        for time in ("%H:%M:%S", "%H:%M:%S.%f", "%H.%M.%S"):
            with suppress(ValueError):
                written = f"{patient.get('testdate')} {patient.get('testtime')}"
                return datetime.strptime(written, f"{day} {time}").replace(tzinfo=UTC)
    return None


def _open_persyst(path: Path) -> Any:
    """Through a tidied copy of the layout. MNE fails on a Windows path, a code page or an anonymised patient."""
    from mne.io import read_raw_persyst

    sections = _lay_sections(path)
    info, channels = (_pairs(sections.get(name, [])) for name in ("fileinfo", "channelmap"))
    about = {key.lower(): value for key, value in info}
    if about.get("filetype", "interleaved").lower() != "interleaved" or about.get("headerlength", "0") != "0":
        raise DataError("describes samples that are not plain interleaved ones; export it as EDF")
    named = path.parent / about.pop("file", "").replace("\\", "/").rpartition("/")[2]
    samples = next(filter(Path.is_file, (named, path.with_suffix(".dat"), path.with_suffix(".DAT"))), named)
    lines = ["[FileInfo]", "File=a.dat", *(f"{key}={value}" for key, value in about.items())]
    lines += ["[Patient]", "Sex=", "Hand=", "BirthDate=01/01/00", "TestDate=01/01/2000", "TestTime=00:00:00"]
    lines += [
        "[ChannelMap]",
        *(f"{label}={place}" for label, place in sorted(channels, key=lambda c: int(c[1]))),
    ]
    lines += ["[Comments]", *sections.get("comments", [])]
    with TemporaryDirectory() as folder:
        Path(folder, "a.dat").symlink_to(samples.absolute())
        Path(folder, "a.lay").write_text("\n".join(lines), "ascii", "xmlcharrefreplace")
        raw = read_raw_persyst(Path(folder, "a.lay"), verbose="warning")
    raw.filenames = [samples]
    raw.rename_channels(html.unescape, verbose="error")
    patient = {key.lower(): value for key, value in _pairs(sections.get("patient", []))}
    return raw.set_meas_date(_persyst_start(patient))


def _open_ant(path: Path) -> Any:
    from mne.io import read_raw_ant

    # antio 0.7 ends the whole process on a file without a date of birth, so the patient's details stay unread.
    parser: Any = import_module("antio.parser")
    read_subject_info, parser.read_subject_info = parser.read_subject_info, lambda *_, **__: ("", "", 0, None)
    try:
        return read_raw_ant(path, verbose="warning")
    finally:
        parser.read_subject_info = read_subject_info


def open_raw(path: Path, head: bytes) -> Any:
    """MNE's lazy view of a file. Its warnings are let through, as some tell of marks that it dropped."""
    from mne import io

    kind = path.suffix.lower()
    if kind in (".data", ".vhdr", ".ahdr") and kind != path.suffix:
        raise DataError(f"is read only under the name {path.stem}{kind}; rename it")
    if kind == ".eeg":
        if not head.startswith(_NIHON_KOHDEN):
            raise DataError("is not Nihon Kohden's, and no BrainVision header names it; export it as EDF")
        for extension in (".21E", ".LOG"):
            _sibling(path, extension)
        return io.read_raw_nihon(path, encoding="latin-1", verbose="warning")  # no mark fails to decode
    if kind == ".data":
        return io.read_raw_nicolet(path, "eeg", verbose="warning")
    if kind == ".cnt" and head.startswith((b"RIFF", b"RF64")):
        _need("antio", "ANT Neuro's CNT")
        return _open_ant(path)
    if kind == ".cnt":
        raw = io.read_raw_cnt(path, verbose="warning")
        if date := raw.info["meas_date"]:  # MNE takes the file's clock for this machine's
            raw.set_meas_date(date.astimezone().replace(tzinfo=date.tzinfo))
        return raw
    if kind == ".set" and head.startswith((b"MATLAB 7.3", b"\x89HDF")):
        _need("pymatreader", "EEGLAB in MATLAB's v7.3 format")
    if kind == ".lay":
        return _open_persyst(path)
    if kind == ".vhdr" and not _named_file(path, "datafile").is_file() and path.with_suffix(".eeg").is_file():
        # The three files were renamed, and the header still has the old name.
        return io.read_raw_brainvision(path, overrides={"data_fname": f"{path.stem}.eeg"}, verbose="warning")
    return io.read_raw(path, verbose="warning")


def _brainvision_stamps(path: Path) -> Iterator[tuple[int, float]]:
    markers = next(filter(Path.is_file, (_named_file(path, "markerfile"), path.with_suffix(".vmrk"))), None)
    for line in _lines(markers) if markers else ():
        if match := re.fullmatch(r"Mk\d+=New Segment,[^,]*,(\d+),\d*,-?\d*,(\d{20})", line.strip()):
            with suppress(ValueError):
                moment = datetime.strptime(match[2], "%Y%m%d%H%M%S%f")
                yield int(match[1]) - 1, (moment - datetime(2000, 1, 1)).total_seconds()


def _persyst_stamps(path: Path) -> Iterator[tuple[int, float]]:
    days, last_s = 0, 0.0
    for sample, seconds in _pairs(_lay_sections(path).get("sampletimes", [])):
        days += float(seconds) < last_s - _DAY_S / 2  # some writers start again at midnight
        last_s = float(seconds)
        yield int(sample), last_s + days * _DAY_S


def _nihon_kohden_stamps(path: Path, rate_hz: float) -> Iterator[tuple[int, float]]:
    """Each block of samples opens with its start, in decimal digits, and its length in tenths of a second."""
    with path.open("rb") as file:

        def read(at: int, count: int) -> bytes:
            file.seek(at)
            return file.read(count)

        index, sample = int.from_bytes(read(0x92, 4), "little"), 0
        for number in range(read(index + 17, 1)[0]):
            block = int.from_bytes(read(index + 18 + 20 * number, 4), "little")
            with suppress(ValueError):
                moment = datetime.strptime(read(block + 0x14, 6).hex(), "%y%m%d%H%M%S")
                yield sample, (moment - datetime(2000, 1, 1)).total_seconds()
            sample += int(int.from_bytes(read(block + 0x1C, 4), "little") * rate_hz // 10)


def stamps(path: Path, rate_hz: float) -> Stamps:
    """The samples whose time of taking the file gives."""
    kind = path.suffix.lower()
    if kind in (".vhdr", ".ahdr"):
        return sorted(_brainvision_stamps(path))
    if kind == ".lay":
        return sorted(_persyst_stamps(path))
    return list(_nihon_kohden_stamps(path, rate_hz)) if kind == ".eeg" else []
