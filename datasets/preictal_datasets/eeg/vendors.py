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

from preictal_datasets.eeg import neuroscan
from preictal_datasets.eeg.wording import respelt
from preictal_datasets.errors import DataError
from preictal_datasets.io import limits, storage

Stamps = list[tuple[int, float]]  # a sample, and the time in seconds at which it was taken

_NIHON_KOHDEN = (b"EEG-", b"QI-", b"DAE-")
_ANT = (b"RIFF", b"RF64")
_UNFIT_SEGMENTS = (
    "has a .seg file that does not fit it, so its pauses are unknown; restore that, or export it as EDF"
)
_DAY_S = 86400
_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)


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


def _ant_segments(path: Path) -> list[tuple[float, int]]:
    """The start and the samples of each segment but the first. A line gives a day, a fraction of a second, a count."""
    table = next(filter(Path.is_file, (path.with_suffix(".seg"), path.with_suffix(".SEG"))), None)
    if table is None:
        return []
    heading, *lines = [line.strip() for line in _lines(table) if line.strip()] or [""]
    with suppress(ValueError, OverflowError):
        segments = [
            (round(float(day) * _DAY_S) + float(fraction_s), int(samples))
            for day, fraction_s, samples in map(str.split, lines)
        ]
        if re.fullmatch(rf"NumberSegments=\s*{len(lines) + 1}", heading):
            return segments
    raise DataError(_UNFIT_SEGMENTS)


def _open_ant(path: Path) -> Any:
    from mne.io import read_raw_ant

    _ant_segments(path)  # antio ends the whole process on a damaged .seg file
    # antio 0.7 ends the whole process on a file without a date of birth, so the patient's details stay unread.
    parser: Any = import_module("antio.parser")
    read_subject_info, parser.read_subject_info = parser.read_subject_info, lambda *_, **__: ("", "", 0, None)
    try:
        return read_raw_ant(path, verbose="warning")
    finally:
        parser.read_subject_info = read_subject_info


def open_raw(path: Path, head: bytes, notes: list[str]) -> Any:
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
    if kind == ".cnt" and head.startswith(_ANT):
        _need("antio", "ANT Neuro's CNT")
        return _open_ant(path)
    if kind == ".cnt":
        raw = io.read_raw_cnt(path, **neuroscan.reading_options(path, notes), verbose="warning")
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


def _ant_stamps(path: Path, raw: Any, notes: list[str]) -> Stamps:
    found, sample = [], int(raw.n_times)
    for began_s, samples in reversed(_ant_segments(path)):
        sample -= samples
        found.append((sample, began_s))
    if found and sample < 0:
        raise DataError(_UNFIT_SEGMENTS)
    if began := raw.info["meas_date"]:
        found.append((0, (began - _SPREADSHEET_EPOCH).total_seconds()))
    elif found:
        notes.append("has no start time, so its first pause is of unknown length and is read as none")
    return sorted(found)


def check_all_is_read(path: Path, raw: Any) -> None:
    """Of a layout that it does not know, MNE may return a small part without a warning."""
    nihon_kohden = path.suffix.lower() == ".eeg"
    # Other formats may hold samples as text, or much besides them.
    sample_bytes, other_bytes = (4, 2**14) if nihon_kohden else (32, 2**24)
    size, signals = sum(Path(name).stat().st_size for name in raw.filenames), raw.info["nchan"]
    if size > sample_bytes * (signals + 1) * int(raw.n_times) + other_bytes:
        layout = "an EEG-1200A's extended layout" if nihon_kohden else "a layout that MNE does not know"
        raise DataError(
            f"has {size:,} bytes, of which MNE reads only {raw.n_times / raw.info['sfreq']:g} s of "
            f"{signals} signal{'s' * (signals > 1)}, as with {layout}; export it as EDF"
        )


def stamps(path: Path, raw: Any, notes: list[str]) -> Stamps:
    """The samples whose time of taking the file gives."""
    kind, rate_hz = path.suffix.lower(), float(raw.info["sfreq"])
    if kind == ".cnt":
        return _ant_stamps(path, raw, notes)
    if kind in (".vhdr", ".ahdr"):
        return sorted(_brainvision_stamps(path))
    if kind == ".lay":
        return sorted(_persyst_stamps(path))
    return list(_nihon_kohden_stamps(path, rate_hz)) if kind == ".eeg" else []
