"""What happened to the signal that a row rests on, from what each of its folds stored."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from preictal_datasets.read_report import by_patient, some

Report = Mapping[str, Any]  # of one patient in one fold: see `search.run.signal_report`


def _percent(share: float) -> str:
    return "under 1 %" if share < 0.01 else f"{100 * share:.0f} %"


def _lost(sides: Sequence[Report], share: float, time: str) -> str:
    counts = sum((Counter(side["channels"]) for side in sides), Counter[str]())
    files = sorted({file for side in sides for file in side["files"]})
    return (
        f"{some([name for name, _ in counts.most_common()], 8)} {'is' if len(counts) == 1 else 'are'} flat or "
        f"missing in {time.format(_percent(share))}, in {some(files, 8)}."
    )


def _sentences(reports: Sequence[Report]) -> Iterator[str]:
    # Folds overlap, and the one with the most files has seen the most.
    yield from max(reports, key=lambda report: (bool(report["said"]), report["files"]))["said"]
    tests, trains = ([report[side] for report in reports if side in report] for side in ("test", "train"))
    if flat := sum(side["flat"] for side in tests):
        share = flat / sum(side["windows"] for side in tests)
        yield _lost(tests, share, "{} of the test time, which is scored all the same")
    if share := max((side["flat"] / side["windows"] for side in trains), default=0):
        yield _lost(trains, share, "up to {} of a fold's training windows")


def signal_notes(details: Sequence[Mapping[str, Any]]) -> list[str]:
    """`details` are those of the row's folds."""
    reports: dict[str, list[Report]] = {}
    for fold in details:
        for patient, report in fold.get("signal", {}).items():
            reports.setdefault(patient, []).append(report)
    return by_patient({patient: list(_sentences(of_patient)) for patient, of_patient in reports.items()})
