"""What a fold stores of the state of its signal, for `results.leaderboard.signal_notes` to tell."""

from collections import Counter
from typing import Any

import numpy as np

from preictal.evaluation.cohort import Fold
from preictal.evaluation.spans import touching
from preictal.read_notes import finding_notes
from preictal.windows.source import CachedSource
from preictal_datasets.signal.quality import Finding, changed_levels


def _patient(source: CachedSource, name: str, sides: dict[str, np.ndarray], tested: bool) -> dict[str, Any]:
    patient, window_s = source.cohort.patients[name], source.cohort.protocol.window_s
    report, signals = dict[str, Any](), {}
    for side, rows in sides.items():
        flat, channels, files = 0, Counter[str](), []
        for recording, signal, starts_s in source.signals_of(name, rows, all_of_them=tested):
            signals[recording] = signal
            lost = {c: touching(starts_s, starts_s + window_s, np.array(s)) for c, s in signal.lost_s.items()}
            if count := int(np.any(list(lost.values()), axis=0).sum()):
                flat += count
                channels += Counter({channel: int(touched.sum()) for channel, touched in lost.items()})
                files.append(recording.name)
        if flat or side == "test":
            report[side] = {"windows": len(rows), "flat": flat, "channels": dict(channels), "files": files}
    findings = [Finding(r.name, *fault) for r, signal in signals.items() for fault in signal.faults]
    findings += changed_levels([(r.name, signal.levels_uv) for r, signal in signals.items()])
    said = [*patient.changes, *finding_notes(findings, patient.files, brief=True)]
    return report | {"said": said, "files": len(signals)} if report or said else {}


def signal_report(source: CachedSource, fold: Fold) -> dict[str, dict[str, Any]]:
    """For the tested patient, and each other one with something to tell."""
    sides = {name: {"train": rows} for name, rows in fold.train.items()}
    sides.setdefault(fold.patient, {})["test"] = fold.test
    reports = {
        name: _patient(source, name, of_patient, name == fold.patient) for name, of_patient in sides.items()
    }
    return {name: report for name, report in reports.items() if report}
