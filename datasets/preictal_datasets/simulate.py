"""A simulated cohort, written as EDF in the own-data format.

Seizures come at random times, and files, gaps and background are drawn without regard to them, so with
`effect=0` nothing before an onset tells of it. The background still differs between files and drifts, as
real EEG does, which is what a shuffled split mistakes for skill.
"""

import json
import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_datasets.eeg.edf import SIMULATOR_MARK
from preictal_datasets.errors import DataError
from preictal_datasets.seizure_times import Timing, seizure_times

SIMULATION_FILE = "simulation.json"
_FILE_MIN = (15, 30)
_START = datetime(2030, 3, 4, 9)
_BACKGROUND_UV = 25.0
_PREICTAL_UV = 30.0
_SEIZURE_UV = 150.0
_RANGE_UV = 3276.7
_KNOTS_HZ = (2.0, 6.0, 10.5, 20.0, 45.0)  # each file has its own gain at these, per channel
_FILE_SPREAD = 0.08  # of log amplitude
_DRIFT_SPREAD = 0.05
_DRIFT_S = 600
_LEVEL_SPREAD = 0.6  # of a file's log gain, beside a slow rise
_RISE_PER_S = 0.015 / 60  # of log gain
# Left and right in turn, so that a few channels still cover both sides.
_CHANNEL_ORDER = (6, 10, 1, 13, 5, 9, 2, 14, 0, 12, 3, 15, 4, 8, 7, 11, 16, 17)


@dataclass(frozen=True)
class _Plan:
    """One patient. Times are whole seconds from the first file's start."""

    files: list[tuple[int, int]]
    seizures: list[tuple[int, int]]
    mixing: np.ndarray  # (channels, sources)
    alpha_hz: float
    drift: np.ndarray  # (channels, knots) of log gain, a knot every _DRIFT_S
    rhythm_hz: float  # of the preictal change
    rhythm: np.ndarray  # (channels,) complex: its strength and phase on each channel


def _plan(rng: np.random.Generator, seizures: int, channels: int, timing: Timing) -> _Plan:
    spans, total_s = seizure_times(rng, seizures, timing)
    files: list[tuple[int, int]] = []
    start_s = 0
    while start_s < total_s:
        end_s = start_s + 60 * int(rng.integers(*_FILE_MIN, endpoint=True))
        gap_s = int(rng.integers(120, 300) if len(files) % 6 == 4 else rng.integers(2, 11))
        # A seizure is always recorded whole. This moves a boundary only to after the onset.
        for onset, end in spans:
            if onset < end_s + gap_s and end > end_s:
                end_s += 60 * math.ceil((end - end_s) / 60)
        files.append((start_s, end_s))
        start_s = end_s + gap_s
    mixing = np.eye(channels) + rng.normal(0, 0.5 / math.sqrt(channels), (channels, channels))
    return _Plan(
        files=files,
        seizures=spans,
        mixing=(mixing / np.linalg.norm(mixing, axis=1, keepdims=True)).astype(np.float32),
        alpha_hz=rng.uniform(8.5, 11.5),
        drift=rng.normal(0, _DRIFT_SPREAD, (channels, start_s // _DRIFT_S + 2)),
        rhythm_hz=rng.uniform(17, 21),
        rhythm=rng.uniform(0.8, 1.2, channels) * np.exp(1j * rng.normal(0, 0.3, channels)),
    )


def _background(rng: np.random.Generator, plan: _Plan, start_s: int, end_s: int, rate: int) -> np.ndarray:
    """1/f noise with alpha and theta peaks, mixed over channels, with this file's own spectral tilt."""
    from scipy import fft

    channels, samples = len(plan.mixing), (end_s - start_s) * rate
    length = fft.next_fast_len(samples, real=True)
    hz = fft.rfftfreq(length, 1 / rate)
    power = (1 + 4 * np.exp(-0.5 * (hz - plan.alpha_hz) ** 2) + np.exp(-0.5 * (hz - 6) ** 2)) / (
        1 + hz
    ) ** 1.3
    power *= hz**2 / (hz**2 + 0.25)  # an amplifier's high-pass
    # Uniform parts have variance 1/12; their sum over so many frequencies is Gaussian all the same.
    shape = np.sqrt(power / power.sum() * 3) * length * _BACKGROUND_UV
    hats = np.array([np.interp(hz, _KNOTS_HZ, row) for row in np.eye(len(_KNOTS_HZ))]) * shape
    gains = np.exp(rng.normal(0, _FILE_SPREAD, (channels, len(_KNOTS_HZ))))
    spectrum = (plan.mixing @ (rng.random((channels, 2 * len(hz)), np.float32) - 0.5)).view(np.complex64)
    spectrum *= gains.astype(np.float32) @ hats.astype(np.float32)
    seconds = fft.irfft(spectrum, length)[:, :samples].reshape(channels, -1, rate)
    knots = np.arange(start_s, end_s) / _DRIFT_S
    drift = np.exp([np.interp(knots, np.arange(len(row)), row) for row in plan.drift])
    return (seconds * drift.astype(np.float32)[:, :, None]).reshape(channels, samples)


def _add_slow_rise(
    signal: np.ndarray, level: float, plan: _Plan, start_s: int, rate: int, effect: float, preictal_s: float
) -> None:
    """The gain climbs from the file's own level. Files differ by far more, so one window says next to nothing."""
    time_s = start_s + np.arange(signal.shape[1]) / rate
    risen_s = np.zeros(len(time_s))
    for onset_s, _ in reversed(plan.seizures):
        rising = (onset_s - preictal_s <= time_s) & (time_s < onset_s)
        risen_s[rising] = time_s[rising] - max(onset_s - preictal_s, start_s)
    signal *= np.exp(level + effect * _RISE_PER_S * risen_s)


def _add_events(
    signal: np.ndarray,
    rng: np.random.Generator,
    plan: _Plan,
    start_s: int,
    rate: int,
    effect: float,
    preictal_s: float,
) -> None:
    def stretch(from_s: float, to_s: float) -> tuple[slice, np.ndarray]:
        first, stop = (int(np.clip(round((t - start_s) * rate), 0, signal.shape[1])) for t in (from_s, to_s))
        return slice(first, stop), (start_s + np.arange(first, stop) / rate - from_s)

    for onset_s, end_s in plan.seizures:
        where, elapsed_s = stretch(onset_s - preictal_s, onset_s)
        if len(elapsed_s):  # one wandering beta rhythm on every channel: more power, and locked phases
            wander = np.cumsum(rng.normal(0, 2 / math.sqrt(rate), len(elapsed_s)))
            wave = np.exp(1j * (2 * np.pi * plan.rhythm_hz * elapsed_s + wander))
            wave *= effect * _PREICTAL_UV * math.sqrt(2) * (0.8 + 0.2 * elapsed_s / preictal_s)
            signal[:, where] += np.outer(plan.rhythm.astype(np.complex64), wave.astype(np.complex64)).real
        where, elapsed_s = stretch(onset_s, end_s)
        if len(elapsed_s):  # sharp waves that slow from 6 to 3 Hz
            phase = 2 * np.pi * (6 * elapsed_s - 1.5 * elapsed_s**2 / (end_s - onset_s))
            wave = (np.sin(phase) + 0.5 * np.sin(2 * phase) + 0.3 * np.sin(3 * phase)) * np.minimum(
                elapsed_s, 1
            )
            signal[:, where] += _SEIZURE_UV * np.outer(np.abs(plan.rhythm), wave)


def _write_edf(path: Path, signal: np.ndarray, labels: list[str], rate: int, started_at: datetime) -> None:
    import edfio

    signals = [
        edfio.EdfSignal(
            row,
            rate,
            label=label,
            physical_dimension="uV",
            physical_range=(-_RANGE_UV, _RANGE_UV),
            digital_range=(-32767, 32767),
        )
        for label, row in zip(labels, np.clip(signal, 1 - _RANGE_UV, _RANGE_UV - 1), strict=True)
    ]
    recording = edfio.Recording(startdate=started_at.date(), equipment_code=SIMULATOR_MARK)
    edfio.Edf(signals, recording=recording, starttime=started_at.time()).write(path)


def _clear(folder: Path) -> None:
    """Remove an earlier simulation, and refuse a folder that holds anything else."""
    if folder.exists() and not folder.is_dir():
        raise DataError(f"{folder}: is a file; name a new or empty folder")
    try:
        manifest = json.loads((folder / SIMULATION_FILE).read_bytes())
        ours = {SIMULATION_FILE, *manifest["files"]} if manifest["made_by"] == SIMULATOR_MARK else set()
    except (OSError, ValueError, KeyError, TypeError):
        ours = set()
    found = []
    for path in folder.rglob("*"):
        if (path.is_dir() and not path.is_symlink()) or path.name == ".DS_Store":
            continue
        name = path.relative_to(folder).as_posix()
        if name in ours and path.suffix == ".edf":
            with path.open("rb") as file:
                head = file.read(256)
            ours -= {name} if head and SIMULATOR_MARK.encode() not in head else set()
        if name not in ours:
            raise DataError(
                f"{folder}: holds {name}, which the simulator did not write; name a new or empty folder"
            )
        found.append(path)
    for path in sorted(found, key=lambda path: path.name == SIMULATION_FILE):
        path.unlink()
        if path.parent != folder and not any(path.parent.iterdir()):
            path.parent.rmdir()


def _check(settings: dict[str, float]) -> None:
    ranges = {
        "patients": (1, 999),
        "seizures": (0, 999),
        "effect": (0, 20),
        "seed": (0, 2**63),
        "channels": (1, len(DOUBLE_BANANA)),
        "rate_hz": (64, 4096),
        "preictal_min": (0, 1440),
        "hours_between": (0.05, 168),
        "daily_rhythm": (0, 1),
        "clustering": (0, 1),
    }
    for name, (low, high) in ranges.items():
        if not low <= settings[name] <= high:
            raise DataError(f"{name} is {settings[name]}; it must be from {low} to {high}")
    if settings["regular"] and (settings["daily_rhythm"] or settings["clustering"]):
        raise DataError("regular seizures can have no daily_rhythm and no clustering")
    if settings["rate_hz"] != int(settings["rate_hz"]):
        raise DataError(f"rate_hz is {settings['rate_hz']}; it must be a whole number")


def simulate(
    folder: str | Path,
    *,
    patients: int = 4,
    seizures: int = 5,
    effect: float = 1.0,
    seed: int = 0,
    channels: int = 8,
    rate_hz: float = 128.0,
    preictal_min: float = 35.0,
    hours_between: float = 3.5,
    daily_rhythm: float = 0.0,
    clustering: float = 0.0,
    regular: bool = False,
    slow_rise: bool = False,
) -> Path:
    """Write the cohort and return its folder. One seed gives one background, whatever the effect."""
    settings = {
        "patients": patients,
        "seizures": seizures,
        "effect": effect,
        "seed": seed,
        "channels": channels,
        "rate_hz": rate_hz,
        "preictal_min": preictal_min,
        "hours_between": hours_between,
        "daily_rhythm": daily_rhythm,
        "clustering": clustering,
        "regular": regular,
        "slow_rise": slow_rise,
    }
    _check(settings)
    folder, rate = Path(folder), int(rate_hz)
    labels = [DOUBLE_BANANA[index] for index in sorted(_CHANNEL_ORDER[:channels])]
    timing = Timing(hours_between, daily_rhythm, clustering, regular)
    plans = [_plan(np.random.default_rng([seed, p]), seizures, channels, timing) for p in range(patients)]
    names = {
        (p, f): f"sim{p + 1:02}/sim{p + 1:02}_{f + 1:03}.edf"
        for p, plan in enumerate(plans)
        for f in range(len(plan.files))
    }
    _clear(folder)
    folder.mkdir(parents=True, exist_ok=True)
    # The manifest comes first, so that an interrupted run can be replaced; seizures.csv comes last.
    manifest = {"made_by": SIMULATOR_MARK, "settings": settings, "files": ["seizures.csv", *names.values()]}
    (folder / SIMULATION_FILE).write_text(json.dumps(manifest, indent=1))
    rows = ["file,onset_s,end_s"]
    for (p, f), name in names.items():
        plan, rng = plans[p], np.random.default_rng([seed, p, f + 1])
        start_s, end_s = plan.files[f]
        signal = _background(rng, plan, start_s, end_s, rate)
        if slow_rise:
            level = rng.normal(0, _LEVEL_SPREAD)
            _add_slow_rise(signal, level, plan, start_s, rate, effect, preictal_min * 60)
        _add_events(signal, rng, plan, start_s, rate, 0 if slow_rise else effect, preictal_min * 60)
        (folder / name).parent.mkdir(exist_ok=True)
        _write_edf(folder / name, signal, labels, rate, _START + timedelta(7 * p, start_s))
        rows += [
            f"{name},{on - start_s},{end - start_s}" for on, end in plan.seizures if start_s <= on < end_s
        ]
    (folder / "seizures.csv").write_text("\n".join(rows) + "\n")
    return folder
