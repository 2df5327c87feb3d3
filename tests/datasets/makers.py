"""One recording in each maker's format: by a public writer where there is one, else byte by byte."""

import ctypes
import struct
from datetime import UTC, datetime, timedelta

import mne
import numpy as np

from tests.datasets.writing import START, write_edf

RATE_HZ = 100


def noise(seed, channels=3, duration_s=30, rate_hz=RATE_HZ):
    """Whole µV, so that every format holds them."""
    return np.round(np.random.default_rng(seed).normal(0, 30, (channels, round(duration_s * rate_hz))))


def _raw(labels, uv, marks, start):
    raw = mne.io.RawArray(uv * 1e-6, mne.create_info(list(labels), RATE_HZ, "eeg"), verbose="error")
    raw.set_meas_date(start.replace(tzinfo=UTC))
    return raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)) if marks else None)


def edf(stem, labels, uv, marks=(), start=START, extension=".edf"):
    seconds, bdf = uv.shape[1] // RATE_HZ, extension == ".bdf"
    path = stem.with_suffix(extension)
    return write_edf(
        path, labels, seconds, rates=RATE_HZ, signals=uv, annotations=marks, start=start, bdf=bdf
    )


def fif(stem, labels, uv, marks=(), start=START, extension=".fif", **options):
    path = stem.with_name(f"{stem.name}_raw{extension}")
    _raw(labels, uv, marks, start).save(path, verbose="error", **options)
    return path


def eeglab(stem, labels, uv, marks=(), start=START, version="v5"):
    from eeglabio.raw import export_set

    onsets, durations, texts = zip(*marks, strict=True) if marks else ((), (), ())
    events = [list(texts), np.array(onsets, float), np.array(durations, float)] if marks else None
    export_set(
        str(stem.with_suffix(".set")), uv * 1e-6, RATE_HZ, list(labels), annotations=events, fmt=version
    )
    return stem.with_suffix(".set")


def brainvision(stem, labels, uv, marks=(), start=START, layout="MULTIPLEXED", kind="INT_16", segments=()):
    """`kind` may be ASCII, or AHDR for the variant with one more channel. `segments` are (sample, time)."""
    header, marker = (".ahdr", ".amrk") if kind == "AHDR" else (".vhdr", ".vmrk")
    samples = np.vstack([uv, uv[:1]]) if kind == "AHDR" else uv
    if kind == "ASCII":
        np.savetxt(stem.with_suffix(".eeg"), samples.T, "%d")
        coding = "[ASCII Infos]\nDecimalSymbol=.\nSkipLines=0\nSkipColumns=0"
    else:
        ordered = samples.T if layout == "MULTIPLEXED" else samples
        stem.with_suffix(".eeg").write_bytes(ordered.astype("<f4" if "FLOAT" in kind else "<i2").tobytes())
        coding = f"[Binary Infos]\nBinaryFormat={'INT_16' if kind == 'AHDR' else kind}"
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={stem.name}.eeg\n"
    stem.with_suffix(header).write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={stem.name}{marker}\n"
        f"DataFormat={'ASCII' if kind == 'ASCII' else 'BINARY'}\nDataOrientation={layout}\n"
        f"NumberOfChannels={len(labels)}\nSamplingInterval={1e6 / RATE_HZ}\n{coding}\n[Channel Infos]\n"
        + "".join(f"Ch{number}={label},,1,µV\n" for number, label in enumerate(labels, 1))
    )
    lines = [f"New Segment,,{at + 1},1,0,{time:%Y%m%d%H%M%S%f}" for at, time in ((0, start), *segments)]
    lines += [
        f"Comment,{text},{round(at * RATE_HZ) + 1},{round(s * RATE_HZ) or 1},0" for at, s, text in marks
    ]
    stem.with_suffix(marker).write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + "".join(f"Mk{number}={line}\n" for number, line in enumerate(lines, 1))
    )
    return stem.with_suffix(header)


def persyst(stem, labels, uv, marks=(), start=START, extra=""):
    stem.with_suffix(".dat").write_bytes((uv.T * 2).astype("<i2").tobytes())
    stem.with_suffix(".lay").write_text(
        f"[FileInfo]\nFile={stem.name}.dat\nFileType=Interleaved\nSamplingRate={RATE_HZ}\nHeaderLength=0\n"
        f"Calibration=0.5\nWaveformCount={len(labels)}\nDataType=0\n[Patient]\nSex=\nHand=\nBirthDate=01/01/00\n"
        f"TestDate={start:%m/%d/%Y}\nTestTime={start:%H:%M:%S}\n{extra}[ChannelMap]\n"
        + "".join(f"{label}={number}\n" for number, label in enumerate(labels, 1))
        + "[Comments]\n"
        + "".join(f"{at},{duration},0,0,{text}\n" for at, duration, text in marks)
    )
    return stem.with_suffix(".lay")


def nicolet(stem, labels, uv, marks=(), start=START):
    stem.with_suffix(".data").write_bytes(uv.T.astype("<i2").tobytes())
    stem.with_suffix(".head").write_text(
        f"start_ts={start:%Y-%m-%d %H:%M:%S}.000\nnum_samples={uv.shape[1]}\nsample_freq={RATE_HZ}\n"
        f"conversion_factor=1.0\nnum_channels={len(labels)}\nelec_names=[{','.join(labels)}]\n"
    )
    return stem.with_suffix(".data")


def _laid_out(size, fields):
    content = bytearray(size)
    for at, value in fields.items():
        content[at : at + len(value)] = value
    return bytes(content)


def nihon_kohden(stem, labels, uv, marks=(), start=START, segments=(), code_page="utf-8"):
    version, blocks, addresses = b"EEG-1100A V01.00", b"", b""
    firsts = [(0, start), *segments]
    for (first, time), stop in zip(firsts, [*(at for at, _ in segments), uv.shape[1]], strict=True):
        addresses += struct.pack("<I16x", 0x17FE + len(blocks))
        fields = {0: b"\1", 0x14: bytes.fromhex(f"{time:%y%m%d%H%M%S}"), 0x26: bytes([len(labels)])}
        fields[0x1A] = struct.pack("<HI", RATE_HZ, (stop - first) * 10 // RATE_HZ)
        blocks += _laid_out(0x27, fields) + b"".join(struct.pack("B9x", row) for row in range(len(labels)))
        steps = np.vstack([uv[:, first:stop] * 32768 / 3200, np.zeros(stop - first)])
        blocks += np.round(steps.T + 32768).astype("<u2").tobytes()
    index = {0: version, 0x81: version, 0x91: b"\1", 0x92: struct.pack("<I", 0x400)}
    stem.with_suffix(".EEG").write_bytes(
        _laid_out(0x17FE, index | {0x411: bytes([len(firsts)]) + addresses}) + blocks
    )
    stem.with_suffix(".PNT").write_bytes(_laid_out(128, {0: version, 0x40: f"{start:%Y%m%d%H%M%S}".encode()}))
    stem.with_suffix(".21E").write_text(
        "[ELECTRODE]\n" + "".join(f"{n:04}={x}\n" for n, x in enumerate(labels))
    )
    entries = b"".join(
        (text.encode(code_page).ljust(20, b"\0") + b"00%02d%02d" % divmod(at, 60)).ljust(45)
        for at, _, text in marks
    )
    log = index | {0x401: version, 0x412: bytes([len(marks)]), 0x414: entries}
    stem.with_suffix(".LOG").write_bytes(_laid_out(0x414 + len(entries), log))
    return stem.with_suffix(".EEG")


def neuroscan(stem, labels, uv, marks=(), start=START, bits=16, counted=None, trailer=b"", steps_per_uv=1):
    samples = (uv.T * steps_per_uv).astype(f"<i{bits // 8}").tobytes() + trailer
    fields = {0: b"Version 3.0", 225: f"{start:%m/%d/%y}".encode(), 235: f"{start:%H:%M:%S}".encode()}
    fields |= {370: struct.pack("<H", len(labels)), 376: struct.pack("<H", RATE_HZ)}
    fields |= {
        864: struct.pack("<i", uv.shape[1] if counted is None else counted),
        886: struct.pack("<i", 900 + 75 * len(labels) + len(samples)),
    }
    electrodes = b"".join(
        _laid_out(
            75,
            {
                0: x.encode(),
                19: struct.pack("<2f", n, n * n),
                59: struct.pack("<f", 204.8),
                71: struct.pack("<f", 1 / steps_per_uv),
            },
        )
        for n, x in enumerate(labels)
    )
    stem.with_suffix(".cnt").write_bytes(
        _laid_out(900, fields) + electrodes + samples + struct.pack("<Bll", 2, 0, 0)
    )
    return stem.with_suffix(".cnt")


def ant(stem, labels, uv, marks=(), start=START, segments=()):
    from antio.libeep import pyeep

    def day(time):
        return (time - datetime(1899, 12, 30)) / timedelta(days=1)

    if segments:
        stops = [*(at for at, _ in segments[1:]), uv.shape[1]]
        lines = [
            f"{day(time):.19e} 0.0e+000 {stop - at}" for (at, time), stop in zip(segments, stops, strict=True)
        ]
        stem.with_suffix(".seg").write_text("\r\n".join([f"NumberSegments= {len(lines) + 1:6}", *lines, ""]))
    channels = pyeep.create_channel_info()
    for label in labels:
        pyeep.add_channel(channels, label, "ref", "uV")
    handle = pyeep.write_cnt(str(stem.with_suffix(".cnt")), RATE_HZ, channels, 0)
    libeep = ctypes.CDLL(pyeep.__file__)  # antio does not wrap what writes the start
    about = libeep.libeep_create_recinfo()
    libeep.libeep_set_start_date_and_fraction(about, ctypes.c_double(day(start)), ctypes.c_double(0))
    libeep.libeep_add_recording_info(handle, about)
    pyeep.add_samples(handle, uv.T.ravel().tolist(), len(labels))
    pyeep.close(handle)
    return stem.with_suffix(".cnt")
