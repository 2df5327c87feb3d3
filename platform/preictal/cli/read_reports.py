"""Prints one patient's files, seizures and unused marks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from preictal.cli.output import show, show_table

if TYPE_CHECKING:
    from preictal.typed import InspectedPatient


def _seconds(value: float) -> str:
    return f"{value:,.3f}".rstrip("0").rstrip(".")


def show_patient(patient: "InspectedPatient") -> None:
    if patient["channels"]:
        show(f"\nChannels: {', '.join(patient['channels'])}")
    files = [
        [
            row["file"],
            _seconds(row["start_s"]) if row["start_known"] else "unknown",
            _seconds(row["duration_s"]),
            len(row["gaps_s"]),
            (row["started_at"] or "-").replace("T", " ")[:19],
        ]
        for row in patient["files"]
    ]
    seizures = [
        [number, row["file"], _seconds(row["onset_s"]), _seconds(row["end_s"]), row["source"]]
        for number, row in enumerate(patient["seizure_list"], 1)
    ]
    marks = [[row["text"], row["count"], row["reason"], row["first"]] for row in patient["unused_marks"]]
    rows: Sequence[Sequence[object]]
    for headings, rows, left in (
        (["file", "start s", "recorded s", "gaps", "started at"], files, (0, 4)),
        (["seizure", "file", "onset s", "end s", "read from"], seizures, (1, 4)),
        (["unused mark", "count", "why", "first"], marks, (0, 2, 3)),
    ):
        if rows:
            show()
            show_table(headings, rows, left)
