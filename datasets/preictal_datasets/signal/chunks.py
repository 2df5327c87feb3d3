"""A recording's preprocessed signal, in chunks of bounded size."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile

import numpy as np

from preictal_datasets.assembly.marking import note_annotations
from preictal_datasets.assembly.patient import assemble
from preictal_datasets.assembly.signal_file import SignalFile, read_signal_files
from preictal_datasets.eeg import files
from preictal_datasets.eeg.channels import canonical_names, missing_channels, montage
from preictal_datasets.eeg.header import Piece, is_signal_file
from preictal_datasets.errors import DataError
from preictal_datasets.io import storage
from preictal_datasets.signal.preprocessing import RESAMPLING_DELAY_SAMPLES, Preprocessing, Resampler, Stream
from preictal_datasets.tables.names import FileNames
from preictal_datasets.tables.overrules import Overrules
from preictal_datasets.tables.rows import read_starts, table_among
from preictal_datasets.timeline import Dataset, Patient, Recording

ROOT_WITHIN = 4  # folders, from that of some loose files up to their data set's


def location_of(dataset: Dataset, recording: Recording) -> str:
    source, name = dataset.source_of(recording.name)
    return storage.join(source.root, name)


def can_supply(dataset: Dataset, patient: Patient, channels: Sequence[str]) -> bool:
    """Whether every file of the patient has or can derive these channels."""
    if not missing_channels(patient.channels, channels):
        return bool(patient.recordings)
    try:
        headers = map(files.read_header, dict.fromkeys(location_of(dataset, r) for r in patient.recordings))
        return bool(patient.recordings) and not any(
            missing_channels(header.labels, channels, frozenset(header.doubted)) for header in headers
        )
    except DataError:
        return False


def _at_one_rate(
    chunks: Iterator[list[np.ndarray]], rates_hz: Sequence[float], rate_hz: float
) -> Iterator[np.ndarray]:
    """Groups of signals at different rates, resampled with one delay so that they stay in step."""
    delay_s = RESAMPLING_DELAY_SAMPLES / min(*rates_hz, rate_hz)
    resamplers = [Resampler(source_hz, rate_hz, delay_s) for source_hz in rates_hz]
    waiting: list[np.ndarray] = []
    for groups in chunks:
        ready = [resampler.push(group) for resampler, group in zip(resamplers, groups, strict=True)]
        if waiting:
            ready = [np.concatenate(pair, axis=1) for pair in zip(waiting, ready, strict=True)]
        count = min(group.shape[1] for group in ready)
        waiting = [group[:, count:] for group in ready]
        yield np.concatenate([group[:, :count] for group in ready])


def _piece_of(pieces: Sequence[Piece], recording: Recording, location: str) -> Piece:
    for piece in pieces:
        skip_s = recording.offset_s - piece.offset_s
        if -1e-6 < skip_s < piece.duration_s and piece.duration_s - skip_s > recording.duration_s - 0.01:
            return piece
    raise DataError(f"{location}: has changed since the data set was opened; run the command again")


def read_file_chunks(
    location: str,
    recording: Recording,
    settings: Preprocessing,
    observe: Callable[[np.ndarray, Sequence[str], float], None] | None = None,
) -> Iterator[np.ndarray]:
    """`read_chunks` for a file named directly.

    `observe` sees each chunk unfiltered, with its rows' names and its rate. The electrodes of derived channels
    follow the channels, as the difference of a dead electrode and a live one looks alive.
    """
    header = files.read_header(location)
    try:
        # A signal that its file doubts is read only if nothing else will do: the user then asked for it.
        doubted = frozenset(header.doubted)
        overruled = missing_channels(header.labels, settings.channels, doubted)
        chosen = montage(header.labels, settings.channels, frozenset() if overruled else doubted)
    except DataError as error:
        raise DataError(f"{location}: {error}") from None
    groups: dict[float, list[int]] = {}
    for row in chosen.rows:
        groups.setdefault(header.rates_hz[row], []).append(row)
    read = [row for rows in groups.values() for row in rows]
    chosen = chosen.over(read)
    electrodes = sorted({row for terms in chosen.terms if len(terms) > 1 for row, _ in terms})
    names = (*settings.channels, *(canonical_names(header.labels)[read[row]] for row in electrodes))
    as_read = chosen.terms == tuple(((row, 1),) for row in range(len(chosen.terms)))
    piece = _piece_of(header.pieces, recording, location)
    source = files.read_samples(
        location, piece, list(groups.values()), max(0.0, recording.offset_s - piece.offset_s)
    )
    if len(groups) == 1:
        source_hz, chunks = next(iter(groups)), (chunk[0] for chunk in source)
    else:
        source_hz, chunks = (
            settings.rate_hz,
            (c for c in _at_one_rate(source, list(groups), settings.rate_hz)),
        )
    stream = Stream(settings, source_hz)
    remaining = math.ceil(recording.duration_s * settings.rate_hz - 1e-4)
    unseen = math.ceil(recording.duration_s * source_hz - 1e-4)
    for signals in chunks:
        chunk = signals if as_read else chosen.apply(signals)
        if observe is not None:
            seen = np.concatenate([chunk, signals[electrodes]]) if electrodes else chunk
            observe(seen[:, :unseen], names, source_hz)
            unseen = max(0, unseen - chunk.shape[1])
        ready = stream.push(chunk)[:, :remaining]
        remaining -= ready.shape[1]
        if ready.shape[1]:
            yield ready
        if not remaining:
            return


def read_chunks(dataset: Dataset, recording: Recording, settings: Preprocessing) -> Iterator[np.ndarray]:
    """Float32 (channels, n) in µV at the settings' rate. Causal: `standardize_recording` is not applied."""
    location = location_of(dataset, recording)
    if doubted := (header := files.read_header(location)).doubted:
        patient_channels = next(
            (patient.channels for patient in dataset.patients if recording in patient.recordings), ()
        )
        try:
            montage(header.labels, missing_channels(patient_channels, settings.channels), frozenset(doubted))
        except DataError as error:
            raise DataError(f"{location}: {error}") from None
    return read_file_chunks(location, recording, settings)


def open_files(paths: Sequence[str]) -> Dataset:
    """Loose signal files as one patient without seizures, in the order of their start times."""
    locations = list(dict.fromkeys(storage.absolute(path) for path in paths))
    if not locations:
        raise DataError("no file was given; name at least one EDF or BDF file")
    levels = zip(*(location.split("/")[:-1] for location in locations), strict=False)
    shared = [names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels)]
    root = "/".join(shared) or "/"
    if not shared or root.endswith(":/"):
        raise DataError("the files lie in different stores; give files from one disk or bucket")
    entries: list[SignalFile] = read_signal_files(
        root, [location[len(root) :].lstrip("/") for location in locations]
    )
    for entry in entries:
        if entry.header is None:
            raise DataError(f"{storage.join(root, entry.name)}: {entry.fault}")
    name = storage.split(root)[1] or "recording"
    note_annotations(root, entries, Overrules(), "any table")  # for their gaps
    patient = assemble(root, name, entries, notes=_give_starts(root, entries)).patient
    if patient.unusable:
        raise DataError(" ".join([f"{root}: {patient.unusable}.", *patient.notes]))
    simulated = any(entry.header and entry.header.simulated for entry in entries)
    return Dataset(name, "own", root, (patient,), simulated=simulated)


def _give_starts(folder: str, entries: Sequence[SignalFile]) -> list[str]:
    """From their data set's starts.csv, so that they lie in time as they do in a sweep. Returns a note."""
    below = ""
    for _ in range(ROOT_WITHIN):
        if table := table_among(beside := storage.list_top(folder), "starts"):
            location, ours = storage.join(folder, table), {below + entry.name: entry for entry in entries}
            starts = read_starts(location, FileNames({*ours, *filter(is_signal_file, beside)}), [])
            for name in (given := ours.keys() & starts.keys()):
                ours[name].started_at, ours[name].start_given = starts[name], True
            return [f"{location} gives the start of {len(given)} of the {len(ours)} files."] * bool(given)
        folder, name = storage.split(folder)
        below = f"{name}/{below}"
    return []
