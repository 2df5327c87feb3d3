"""What `inspect` tells of each file, seizure, mark and channel. It quotes annotations, so it is never stored."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from preictal.typed import FileRow, ReadFacts
from preictal.wording import counted
from preictal_datasets.errors import DataError
from preictal_datasets.read_report import ReadReport, by_patient, file_runs, some
from preictal_datasets.signal.chunks import location_of
from preictal_datasets.signal.quality import Finding, check_signal
from preictal_datasets.signal.twins import find_twins
from preictal_datasets.timeline import Dataset, Patient

HOW_TO_NAME_MARKS = (
    "To say what a mark means, put a marks.csv in {root} with the headings text,meaning and a row for each "
    "text. The meaning is seizure, onset, end, gap or ignore, and * in a text stands for anything."
)
HOW_TO_CHOOSE_CHANNELS = (
    "To overrule which signals are used, put a channels.csv in {root} with the headings channel,use "
    "and yes or no for each."
)


def _files(patient: Patient) -> list[FileRow]:
    rows: dict[str, FileRow] = {}
    ended_s: dict[str, float] = {}
    for recording in patient.recordings:
        start_s = recording.start_s - patient.recordings[0].start_s
        if row := rows.get(recording.name):
            row["duration_s"] += recording.duration_s
            row["gaps_s"].append([ended_s[recording.name], start_s])
        else:
            rows[recording.name] = {
                "file": recording.name,
                "start_s": start_s,
                "duration_s": recording.duration_s,
                "gaps_s": [],
                "started_at": recording.started_at.isoformat() if recording.started_at else None,
                "start_known": recording.clock == 0 and patient.order_known,
            }
        ended_s[recording.name] = start_s + recording.duration_s
    return list(rows.values())


def read_facts(patient: Patient, read_report: ReadReport) -> ReadFacts:
    origin_s = patient.recordings[0].start_s if patient.recordings else 0.0
    return {
        "files": _files(patient),
        "seizure_list": [
            {
                "file": told.file,
                "onset_s": told.onset_s,
                "end_s": told.end_s,
                "source": told.source,
                "patient_onset_s": seizure.onset_s - origin_s,
                "recorded": seizure.recorded,
            }
            for seizure, told in zip(patient.seizures, read_report.seizures, strict=True)
        ],
        "unused_marks": [asdict(mark) for mark in read_report.unused_marks],
        "dropped_channels": [asdict(channel) for channel in read_report.dropped_channels],
        "left_out_files": [asdict(file) for file in read_report.left_out],
    }


def report_notes(patient: Patient, read_report: ReadReport) -> list[str]:
    """The account in a few lines."""
    notes = []
    for like, opening in (
        (True, "Not counted, though they look like seizures"),
        (False, "Other unused marks"),
    ):
        marks = [mark for mark in read_report.unused_marks if mark.seizure_like == like]
        told = [f"{m.text!r} ({m.count:,}{f', {m.reason}' if like else ''})" for m in marks]
        notes += [f"{opening}: {some(told, 12)}."] if told else []
    by_reason: dict[str, list[str]] = {}
    for dropped in read_report.dropped_channels:
        by_reason.setdefault(dropped.reason, []).append(
            dropped.channel if dropped.channel.strip("-.") else repr(dropped.channel)
        )
    notes += [f"Signals not used ({reason}): {some(labels, 24)}." for reason, labels in by_reason.items()]
    said = " ".join(patient.notes)
    return notes + [
        f"{left.file}: {left.reason}."
        for left in read_report.left_out
        if ": " in left.reason and left.reason not in said
    ]


def advice(dataset: Dataset, read_reports: Sequence[ReadReport]) -> list[str]:
    unclear = any(read_report.unused_marks for read_report in read_reports) or any(
        "marks.csv" in (patient.unusable or "") for patient in dataset.patients
    )
    lines = [HOW_TO_NAME_MARKS] if unclear and dataset.format in ("own", "bids") else []
    lines += (
        [HOW_TO_CHOOSE_CHANNELS] if any(read_report.dropped_channels for read_report in read_reports) else []
    )
    return [line.format(root=dataset.root) for line in lines]


def _what(finding: Finding) -> str:
    size = f"{finding.value:,.0f}" if finding.value > 10 else f"{finding.value:.2g}"
    if finding.problem == "scale":
        return f"is implausibly scaled: it varies by {size} µV in a usual second of"
    if finding.problem == "level":
        return f"has {size} times its usual amplitude, as after a change of gain or unit, in"
    state = f"identical to {finding.same_as}" if finding.same_as else finding.problem
    return f"is {state} for {100 * finding.value:.3g} % of"


def _named(finding: Finding) -> str:
    return f"{finding.channel} to {finding.same_as}" if finding.same_as else finding.channel


def _gravity(finding: Finding) -> float:
    usual = {"scale": 30, "level": 1}.get(finding.problem)
    return abs(math.log(finding.value / usual)) if usual else finding.value


def finding_notes(findings: Sequence[Finding], files: Sequence[str], *, brief: bool = False) -> list[str]:
    """A line for each channel and problem, or if `brief` for each problem: its worst case, and then the others."""
    alike: dict[tuple[str, str], list[Finding]] = {}
    for finding in findings:
        alike.setdefault(("" if brief else finding.channel, finding.problem), []).append(finding)
    notes = []
    for group in alike.values():
        worst = max(group, key=_gravity)
        channels = list(dict.fromkeys(_named(f) for f in group if _named(f) != _named(worst)))
        others = file_runs({f.file for f in group} - {worst.file}, files)
        likewise = " ".join([some(channels, 8)] * bool(channels) + [f"in {others}"] * bool(others))
        notes.append(
            f"{worst.channel} {_what(worst)} {worst.file}{', and likewise ' * bool(likewise)}{likewise}."
        )
    return notes


def signal_report(
    dataset: Dataset, patients: Sequence[Patient]
) -> dict[str, tuple[list[dict[str, Any]], list[str]]]:
    """Each patient's flat, clipped, identical and misscaled signals, with notes on those and on signal held twice."""
    report, readable = {}, []
    for patient in patients:
        try:
            findings = check_signal(dataset, patient)
        except DataError as error:
            report[patient.id] = (list[dict[str, Any]](), [f"The signal cannot be checked: {error}."])
        else:
            readable.append(patient)
            report[patient.id] = (
                [asdict(finding) for finding in findings],
                finding_notes(findings, patient.files),
            )
    for twin in find_twins(readable, lambda recording: location_of(dataset, recording)):
        same = f"{twin.one.file} and {twin.other.file} hold the same signal for {twin.duration_s:.0f} s."
        for case in {twin.one.patient, twin.other.patient}:
            report[case][1].append(same)
    return report


def mark_warnings(dataset: Dataset, used: Sequence[str]) -> list[str]:
    """What a sweep says before it trains. It counts marks, and quotes none."""
    lines = []
    if unsure := {case: count for case, count in dataset.unsure_marks if case in used}:
        lines.append(
            f"Warning: {counted(sum(unsure.values()), 'unused mark')} of {some(list(unsure))} may be seizures. "
            "If so, the time before them is trained on and scored as interictal. `preictal inspect` lists them, "
            "and says how to name them in marks.csv."
        )
    if unread := [case for case in dataset.unread_marks if case in used]:
        lines.append(
            f"Warning: some marks of {some(unread)} cannot be read, and may be seizures: see `preictal inspect`."
        )
    return lines + by_patient({case.id: case.changes for case in dataset.patients if case.id in used})
