"""What a result must say of its false-alarm budget."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.protocol import Protocol
from preictal.wording import Aside, counted

SATURATED = (
    "the scores reach 1 in quiet time more often than the budget allows, so the threshold starts at 1 and nothing "
    "raises an alarm. Try a longer filter, or a model whose probabilities are graded."
)


def budget_notes(
    protocol: Protocol,
    rules: Sequence[AlarmRule],
    reached: float | None,
    patients: Sequence[Mapping[str, Any]],
) -> Iterator[str]:
    """A rate is resolved only by the time in which it allows an alarm."""
    if not (budget := protocol.alarm_budget_per_hour) or reached is None:
        return
    yield Aside(
        f"A budget set the threshold: {budget:g} false alarms an hour were asked for, and {reached:.3g} reached."
    )
    known_hours = [len(rule.quiet_peaks) * rule.warning_min / 60 for rule in rules]
    if not any(known_hours):
        yield Aside(
            f"With no scores of a training side, the threshold began at {protocol.threshold:g}, and then came from "
            "the test side's own past scores alone."
        )
    elif unguided := known_hours.count(0):
        yield Aside(
            f"In {counted(unguided, 'fold')} there were no scores of the training side's quiet time, so the "
            "threshold came from the test side's own past scores alone."
        )
    if silent := sum(rule.threshold >= 1 for rule in rules):
        yield f"In {counted(silent, 'fold')} {SATURATED}"
    short = {
        f"on the training side of {{}} of {counted(len(rules), 'fold')}": sum(
            0 < h * budget < 1 for h in known_hours
        ),
        f"in the test time of {{}} of {counted(len(patients), 'patient')}": sum(
            (patient["scored_hours"] or 0) * budget < 1 for patient in patients
        ),
    }
    if places := [place.format(count) for place, count in short.items() if count]:
        yield Aside(
            f"There was too little quiet time to resolve that budget, which allows one false alarm in "
            f"{1 / budget:.3g} h: less than that {', and '.join(places)}."
        )
