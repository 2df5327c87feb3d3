"""What a sweep, an audit and a scoring return."""

from typing import NotRequired, TypedDict

from preictal.typed.scores import (
    Blind,
    Interval,
    Means,
    Skill,
    TestedPatient,
)


class SweepResult(TypedDict):
    """What a sweep did.

    Examples
    --------
    >>> fields = {"data": "eeg", "models": "bandpower", "protocol": {"step_s": 60}, "name": "first"}
    >>> again: preictal.SweepResult = preictal.sweep(fields, workspace="runs", in_process=True, quiet=True)
    >>> again["ran"]
    0
    """

    sweep: str
    ran: int
    skipped: int
    failures: list[str]


class PatientAuc(TypedDict):
    patient: str
    auc: float | None


class AuditStep(TypedDict):
    split: str
    task: str
    model: str
    auc: float | None
    fold_auc: float | None
    interval: Interval
    seizure_sensitivity: float | None
    false_alarms_per_hour: float | None
    blind: list[Blind]
    skill: Skill
    unranked: str | None
    leaks: bool
    folds_done: int
    folds_expected: int
    excluded: dict[str, str]
    warnings: list[str]
    patients_scored: int  # whom the AUC comes from
    patients: list[PatientAuc]


class Ladder(TypedDict):
    sweep: str
    dataset: str
    simulated: bool
    listed: str  # the model as the sweep named it
    model: str
    steps: list[AuditStep]
    verdict: str


class Audit(Ladder):
    """One model under ever stricter splits.

    Examples
    --------
    >>> fields = {"data": "eeg", "models": "bandpower", "protocol": {"step_s": 120}, "patients": "sim01"}
    >>> audited: preictal.Audit = preictal.audit(fields, workspace="runs", in_process=True, quiet=True)
    >>> audited["steps"][0]["leaks"]
    True
    """

    ran: int
    skipped: int
    failures: list[str]


class UnrecordedSeizure(TypedDict):
    file: str
    onset_s: float | None


class ScoredPatient(TestedPatient):
    scorable_hours: float
    unrecorded_seizures: list[UnrecordedSeizure]


class Score(Means):
    """Of predictions that were made elsewhere.

    Examples
    --------
    >>> table = preictal.predictions("runs", sweep="first")
    >>> scored: preictal.Score = preictal.score(table, "eeg", {"step_s": 60}, workspace="runs")
    >>> scored["auc"] == preictal.leaderboard("runs", sweep="first")["rows"][0]["auc"]
    True
    """

    dataset: str
    simulated: bool
    protocol: str
    task: str
    alarm_budget_per_hour: float | None
    uncovered_hours: float
    pretrained_on: list[str]
    blind: list[Blind]
    skill: Skill
    verdict: str
    patients: list[ScoredPatient]
    absent_patients: list[str]
    notes: list[str]
    warnings: list[str]  # the notes that cast doubt, or call for action
    sweep: NotRequired[str]  # with `add_as`
    group: NotRequired[str]  # with a column `fold`: the leaderboard's group that it belongs to
