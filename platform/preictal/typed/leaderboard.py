"""The leaderboard: its rows, groups, grids and sweeps."""

from typing import Any, Literal, TypedDict

from preictal.typed.scores import (
    Blind,
    Means,
    PaperMetric,
    PatientResult,
    SearchReport,
    SeedSpread,
    Skill,
)

State = Literal["running", "stopped", "failed", "finished"]


class Setup(TypedDict):
    """What the rows of one group have in common."""

    dataset: str
    train_data: str | None  # the other data set that was trained on
    simulated: bool
    protocol: str
    task: str
    split: str
    leaks: bool
    null_control: bool
    external: bool  # of a row: predicted elsewhere; of a group: its rows met no split
    audit: str | None  # the audit that this is a step of
    patients_expected: int
    patients_left_out: int  # who could have been tested
    folds_expected: int


class MlflowRun(TypedDict):
    experiment_id: str
    run_id: str  # the sweep's
    filter: str  # finds the row's runs


class Row(Setup, Means):
    """One model under one protocol, in one sweep.

    Examples
    --------
    >>> row: preictal.Row = preictal.leaderboard("runs", sweep="first")["rows"][0]
    >>> row["auc"] > 0.9, row["folds_done"]
    (True, 2)
    """

    sweep: str
    model: str
    name: str  # as the papers' tables have it
    label: str  # unique within its group
    listed: str  # as the sweep named it
    corpus: str | None
    on_folds: bool  # false for external predictions without a column `fold`
    own_settings: str | None
    alarm_budget_per_hour: float | None  # asked for; `false_alarms_per_hour` was reached
    pretrained_on: list[str]
    trials: int
    seeds: list[int]
    seed_spread: SeedSpread | None
    folds_done: int
    patients_scored: int  # whom the AUC comes from
    own_floor: list[Blind] | None  # of a partial row: the blind baselines on what it was scored on
    uncovered_hours: float
    seizures: int | None
    seizures_within_4h: int | None
    patients_above_chance: int | None
    patients_chance_tested: int
    patients_powerless: int | None
    parameters: float | None  # of one member, where a search makes an ensemble
    members: float | None  # the mean over folds
    training: str  # preictal or published
    paper_model: str | None  # what published figures about it are called; a user's own model has none
    infer_ms_per_window: float | None
    training_s: float | None
    group: str
    rank: int | None
    unranked: str | None  # why it has no rank
    skill: Skill
    search: SearchReport | None
    failures: list[str]
    notes: list[str]
    warnings: list[str]  # the notes that cast doubt, or call for action
    published: list[PaperMetric]
    excluded: dict[str, str]
    command: str
    mlflow: MlflowRun
    patients: list[PatientResult]


class Group(Setup):
    """Rows that met the same data and protocol, and so can be ranked together.

    Examples
    --------
    >>> group: preictal.Group = preictal.leaderboard("runs", sweep="first")["groups"][0]
    >>> group["blind"][0]["model"]
    'clock'
    """

    id: str
    sweeps: list[str]
    rows: list[int]  # indices into the leaderboard's rows, best first
    blind: list[Blind]  # where every scored row is partial: the `own_floor` that they share, or none
    verdict: str


class RowWithFloor(Row):
    blind: list[Blind]


class GridPoint(RowWithFloor):
    """Its metrics are on the patients and seizures that all points of its grid test."""

    values: dict[str, Any]
    alone: RowWithFloor | None  # where it tests more than those: the row that a separate sweep gives


class Grid(TypedDict):
    """How one model's test scores vary with some settings. It describes, and ranks nothing."""

    sweep: str
    model: str
    dataset: str
    simulated: bool
    protocol: str  # that the points depart from
    names: list[str]
    symbols: dict[str, str]  # the papers' letters for them
    paper_values: dict[str, Any]  # the model's defaults, and its paper's protocol or else the preset
    points: list[GridPoint]  # the last name varies fastest
    notes: list[str]


class Failure(TypedDict):
    """All that one model lost to one cause, and the first place."""

    model: str
    cause: str
    folds: int
    trials: int
    patient: str
    fold: int


class SweepState(TypedDict):
    name: str
    state: State
    folds_done: int
    folds_expected: int
    failures: list[Failure]


class Leaderboard(TypedDict):
    """Every result of a workspace, and how they rank.

    Examples
    --------
    >>> board: preictal.Leaderboard = preictal.leaderboard("runs", sweep="first")
    >>> len(board["rows"]), board["damaged"]
    (1, [])
    """

    rows: list[Row]
    groups: list[Group]
    grids: list[Grid]
    sweeps: list[SweepState]
    damaged: list[str]
