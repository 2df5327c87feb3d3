"""Small own-data folders, written byte by byte so that every header field can be chosen."""

from datetime import datetime, timedelta

import numpy as np

from preictal_datasets.signal.chunks import read_chunks
from preictal_datasets.signal.preprocessing import Preprocessing
from tests.datasets.standin import edf_header

START = datetime(2021, 3, 4, 22, 0)
_PER_UNIT = {"uV": 1, "mV": 1e3, "V": 1e6}


def wave(index, rate_hz, duration_s, from_s=0):
    """Signal number `index`: 50 µV at a frequency of its own."""
    return 50 * np.sin(2 * np.pi * (3 + index) * (from_s + np.arange(round(duration_s * rate_hz)) / rate_hz))


def write_edf(
    path,
    labels=("C3", "T7"),
    duration_s=20,
    start_s=0,
    *,
    rates=64,
    unit="uV",
    bdf=False,
    signals=None,
    onsets=None,
    annotations=(),
    start=START,
):
    """`onsets` gives each one-second record's time, which makes the file EDF+D."""
    rates = rates if isinstance(rates, list) else [rates] * len(labels)
    if signals is None:
        signals = [wave(index, rate, duration_s, start_s) + start_s % 7 for index, rate in enumerate(rates)]
    width, top = (3, 8_000_000) if bdf else (2, 32_000)
    columns = [
        np.round(np.asarray(x) / 1000 * top)
        .astype("<i4")
        .view(np.uint8)
        .reshape(duration_s, -1, 4)[..., :width]
        for x in signals
    ]
    columns = [column.reshape(duration_s, -1) for column in columns]
    labels, kind = list(labels), ""
    if onsets or annotations:
        lists = [f"+{onset}\x14\x14\0" for onset in onsets or range(duration_s)]
        for record, (onset, duration, text) in enumerate(annotations):
            lists[record] += f"+{onset}" + (f"\x15{duration}" if duration else "") + f"\x14{text}\x14\0"
        columns.append(np.array([list(text.encode().ljust(40 * width, b"\0")) for text in lists], np.uint8))
        kind = ("BDF+" if bdf else "EDF+") + ("D" if onsets else "C")
        labels, rates = [*labels, f"{kind[:3]} Annotations"], [*rates, 40]
    limit = 1000 / _PER_UNIT.get(unit, 1)
    begins = start + timedelta(seconds=start_s)
    ranges = (-limit, limit, -top, top)
    header = edf_header(labels, rates, duration_s, begins, units=unit, ranges=ranges, bdf=bdf, kind=kind)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(header + np.concatenate(columns, axis=1).tobytes())
    return path


def write_seizures(folder, *rows):
    (folder / "seizures.csv").write_text("\n".join(["file,onset_s,end_s", *rows]) + "\n")


def patch(path, at, content):
    data = bytearray(path.read_bytes())
    data[at : at + len(content)] = content
    path.write_bytes(data)


def signal_of(dataset, recording=0, channels=None, rate_hz=None):
    patient = dataset.patients[0]
    piece = patient.recordings[recording]
    settings = Preprocessing(channels or patient.channels, rate_hz or piece.rate_hz)
    return np.concatenate(list(read_chunks(dataset, piece, settings)), axis=1)


def timeline_of(patient):
    recordings = [(r.start_s, r.duration_s, r.clock) for r in patient.recordings]
    return recordings, [(s.onset_s, s.end_s) for s in patient.seizures]


def notes_of(owner):
    return "\n".join(owner.notes)
