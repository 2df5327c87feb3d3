"""Stand-ins for whole corpora: sparse EDFs with the true headers, beside the true annotations."""

import csv
import re
import shutil
from datetime import datetime, timedelta

import numpy as np
import pandas as pd


def edf_header(labels, samples, records, start, *, record_s=1, units="uV", ranges=None, bdf=False, kind=""):
    """An EDF header, written field by field from the specification. Per-signal values may be lists."""
    count = len(labels)

    def each(values, width):
        values = values if isinstance(values, list) else [values] * count
        return b"".join(str(value).encode("latin-1").ljust(width)[:width] for value in values)

    ranges = ranges or (-3276.8, 3276.7, -32768, 32767)
    fixed = [("X", 80), ("X", 80), (f"{start:%d.%m.%y}", 8), (f"{start:%H.%M.%S}", 8), (256 * (count + 1), 8)]
    fixed += [(kind, 44), (records, 8), (record_s, 8), (count, 4)]
    return b"".join(
        [
            b"\xffBIOSEMI" if bdf else b"0       ",
            *(str(value).encode().ljust(width) for value, width in fixed),
            *(each(list(labels), 16), each("", 80), each(units, 8)),
            *(each(bound, 8) for bound in ranges),
            *(each("", 80), each(samples, 8), each("", 32)),
        ]
    )


def write_sparse(path, labels, rate_hz, duration_s, start):
    """An EDF of zeros that takes no room on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    header = edf_header(labels, rate_hz, duration_s, start)
    with path.open("wb") as file:
        file.write(header)
        file.truncate(len(header) + 2 * len(labels) * rate_hz * duration_s)


def chbmit_timeline(shared):
    with (shared / "data/chbmit-metadata/timeline.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def chbmit_labels(row):
    """The labels as the EDFs have them, without the numbers that NEMAR gives to repeated ones."""
    names = row["channels_as_named_by_nemar"].split(",")
    return [re.sub(r"(?<=.)-\d+$", "", name).upper() for name in names]


def _summary_entry(row):
    case, name = row["record"].split("/")
    seizures = [span.split("-") for span in row["seizures_s"].split(";") if span]
    start = datetime.fromisoformat(row["edf_start"])
    end = start + timedelta(seconds=int(row["duration_s"]))
    lines = [f"File Name: {name}"]
    if case != "chb24":
        lines += [f"File Start Time: {start:%H:%M:%S}", f"File End Time: {end:%H:%M:%S}"]
    elif not seizures:  # chb24's summary has no clock times and only the files with seizures
        return ""
    lines.append(f"Number of Seizures in File: {len(seizures)}")
    for number, (onset, stop) in enumerate(seizures, 1):
        title = "Seizure" if case == "chb24" else f"Seizure {number}"
        onset = "2804" if name == "chb24_21.edf" else onset
        lines += [f"{title} Start Time: {onset} seconds", f"{title} End Time: {stop} seconds"]
    return "\n".join(lines) + "\n\n"


def write_chbmit(shared, folder):
    """All 686 files of CHB-MIT, with the real summary where we have it and one in its form elsewhere."""
    metadata = shared / "data/chbmit-metadata"
    summaries = {}
    for row in chbmit_timeline(shared):
        start = datetime.fromisoformat(row["edf_start"])
        write_sparse(folder / row["record"], chbmit_labels(row), 256, int(row["duration_s"]), start)
        case = row["record"].split("/")[0]
        summaries[case] = summaries.get(case, "Data Sampling Rate: 256 Hz\n\n") + _summary_entry(row)
    for case, text in summaries.items():
        name = f"{case}/{case}-summary.txt"
        real = metadata / name
        (folder / name).write_bytes(real.read_bytes() if real.exists() else text.encode())
    for name in ("RECORDS", "RECORDS-WITH-SEIZURES", "SUBJECT-INFO"):
        shutil.copyfile(metadata / name, folder / name)
    return folder


def write_siena(shared, folder):
    """The nine Siena patients whose lists we have, with the signals of a real header."""
    metadata = shared / "data/siena-metadata"
    real = (shared / "data/edf-samples/epilepsy2bids-noise/PN00-1.edf").read_bytes()
    labels = [real[256 + 16 * row : 272 + 16 * row].decode().strip() for row in range(35)]
    with (metadata / "edf-times.tsv").open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            case = row["record"].split("/")[0]
            if (metadata / case).is_dir():
                start = datetime.strptime(f"2016 {row['edf_start_time']}", "%Y %H.%M.%S")
                write_sparse(folder / row["record"], labels, 512, int(row["duration_s"]), start)
                name = f"{case}/Seizures-list-{case}.txt"
                shutil.copyfile(metadata / name, folder / name)
    return folder


def epilepsiae_files(shared):
    """Real features every 5 s: a table for each file, in order."""
    table = pd.read_csv(shared / "data/epilepsiae-53402/features.csv.gz")
    return [rows for _, rows in table.groupby("file")]


def write_epilepsiae(shared, folder):
    """Noise at 64 Hz with the real files' powers from delta to beta. Each onset is 10 min after a file's end."""
    rng, start, marks = np.random.default_rng(0), datetime(2030, 1, 1), "file,onset_s,end_s\n"
    band = np.digitize(np.fft.rfftfreq(320, 1 / 64), [3.75, 7.75, 12.5])
    (folder / "p").mkdir(parents=True)
    for number, rows in enumerate(epilepsiae_files(shared)):
        power = rows[["delta", "theta", "alpha", "beta"]].to_numpy() * rows[["variance"]].to_numpy()
        gain = np.sqrt(power / np.bincount(band) * len(band))[:, None, band]
        signal = np.fft.irfft(np.fft.rfft(rng.standard_normal((len(rows), 2, 320))) * gain)
        for name, windows in ((f"{number}a", signal), (f"{number}b", rng.normal(0, 30, (24, 2, 320)))):
            header = edf_header(["C3-P3", "C4-P4"], 320, len(windows), start, record_s=5)
            samples = np.clip(10 * windows, -32768, 32767).astype("<i2")
            (folder / f"p/{name}.edf").write_bytes(header + samples.tobytes())
            start += timedelta(seconds=5 * len(windows) + (540 if windows is signal else 3600))
        marks += f"p/{number}b.edf,60,110\n"
    (folder / "seizures.csv").write_text(marks)
    return folder
