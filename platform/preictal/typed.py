"""What the public functions return. Each is a plain dict at run time, and what the command prints as JSON."""

from typing import Any, Literal, NotRequired, TypedDict

from preictal.evaluation.metrics import BlindScores, Scores

Interval = list[float] | None  # 95 %; None with fewer than two people
Count = float | None  # a mean where there are several seeds; None where the split raises no alarms
State = Literal["running", "stopped", "failed", "finished"]


class Comparison(TypedDict):
    over: str  # "chance", a blind baseline, or "its own clock part"
    auc: float  # the mean over people; for the clock part, against matched control time
    floor: float  # what that has to beat
    bound: float  # one-sided and corrected, of `auc` less `floor`: skill is shown when all are above 0
    people: int


class Skill(TypedDict):
    shown: bool | None  # None where it cannot be told
    over: str  # the best blind baseline, or "chance" where there is none
    gain: float | None  # in AUC over that, as the mean over people
    interval: Interval
    p_value: float | None  # the largest over all that it had to beat, corrected for the group's rows
    people: int
    short_of: str | None  # what it did not clearly beat
    open: list[str]  # explanations other than a preictal change that these recordings cannot test
    comparisons: list[Comparison]  # all that it had to beat; empty where it was not tested
    preictal_auc: float | None  # against interictal time; with more than two classes, this is what is judged
    left_out: int  # testable patients of the data set that the result leaves out


class SeedSpread(TypedDict):
    auc: list[float | None]  # each seed's mean over patients, in the order of the row's `seeds`
    sd: float | None


class Setting(TypedDict):
    name: str
    symbol: str | None  # the papers' letter
    paper: Any
    chosen: Any  # in each fold's best trial: the commonest choice, or the median of a range
    steadiness: float  # the share of folds that chose it, or a value near it
    values: list[Any]  # fold by fold


class Gain(TypedDict):
    auc: float | None
    paper_auc: float | None  # of the paper's settings on the same folds, with the same seed
    gain: float | None
    interval: list[float] | None  # 95 %, of the gain
    interval_over: str  # people; folds where there is only one person


class SearchReport(Gain):
    folds: int
    members: float  # the mean number of configurations that a fold averages
    paper_kept: float  # the share of folds in which the paper's settings are among them
    settings: list[Setting]


class PaperMetric(TypedDict):
    """A paper's metric beside ours."""

    paper: str
    table: str
    dataset: str
    task: str
    validation: str
    metric: str
    value: float
    printed: str  # with the paper's digits
    ours: float | None
    difference: float | None
    comparable: bool
    differences: list[str]
    unavoidable: list[str]  # those of the differences that no user could remove
    notes: list[str]
    floor: NotRequired[float | None]  # beside a row's metric, not a patient's
    floor_model: NotRequired[str | None]


class Identity(TypedDict):
    patient: str
    person: str


class CurvePoint(TypedDict):
    """Read off the test side, like a point of a ROC curve: no predictor could have set this threshold."""

    false_alarms_per_hour: float
    seizure_sensitivity: float  # the most that is reached within that rate


class Curved(TypedDict):
    sensitivity_curve: list[CurvePoint]  # empty for detection, and where the split raises no alarms


class Counts(Identity, Curved):
    seizures: Count
    predicted: Count
    false_alarms: Count
    scored_hours: float | None
    seizures_within_4h: Count


class BlindPatient(Counts, BlindScores):
    preictal_auc: float | None


class Blind(BlindScores, Curved):
    """A predictor that reads no EEG."""

    model: str
    intervals: dict[str, Interval]
    seizures: int | None
    seizures_within_4h: int | None
    patients: list[BlindPatient]


class TestedPatient(Counts, Scores):
    clustered_seizures: Count
    chance_sensitivity: float | None
    p_value: float | None
    surrogate_p_value: float | None
    least_p_value: float | None
    preictal_auc: float | None  # against interictal time; None with two classes
    matched_gains: dict[str, float] | None  # in AUC over matched control time, by what that leaves open
    clock_part_auc: float | None  # the AUC that is judged, less the first of those gains
    prediction_times_min: list[float] | None
    class_aucs: list[float | None]
    confusion: list[list[int]]  # true class by predicted class
    uncovered_hours: float


class PatientResult(TestedPatient):
    """One patient's metrics within a row.

    Examples
    --------
    >>> first: preictal.PatientResult = preictal.leaderboard("runs", sweep="first")["rows"][0]["patients"][0]
    >>> first["patient"], first["seizures"]
    ('sim01', 1)
    """

    folds_done: int
    folds_expected: int
    above_chance: bool | None
    published: list[PaperMetric]


class Means(Scores, Curved):
    """Over patients, with intervals over people."""

    intervals: dict[str, Interval]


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
    run_id: str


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
    on_folds: bool  # false for external predictions without a column `fold`
    own_settings: str | None
    alarm_budget_per_hour: float | None  # asked for; `false_alarms_per_hour` was reached
    pretrained_on: list[str]
    trials: int
    seeds: list[int]
    seed_spread: SeedSpread | None
    folds_done: int
    patients_scored: int  # whom the AUC comes from
    own_floor: list[Blind] | None  # of a partial row: the blind baselines on its finished folds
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
    sweep: NotRequired[str]  # with `add_as`
    group: NotRequired[str]  # with a column `fold`: the leaderboard's group that it belongs to


class FileRow(TypedDict):
    file: str
    start_s: float  # from the patient's first recording
    duration_s: float  # recorded, so without the gaps
    gaps_s: list[list[float]]  # each gap's start and end, from the patient's first recording
    started_at: str | None
    start_known: bool  # else the file is laid directly after the one before it


class ListedSeizure(TypedDict):
    file: str
    onset_s: float  # from the file's start
    end_s: float
    source: str  # where it was read from
    patient_onset_s: float  # from the patient's first recording
    recorded: bool


class Sizes(TypedDict):
    recordings: int
    hours: float
    seizures: int
    lead_seizures: int
    testable_seizures: int
    interictal_hours: float
    folds: int


class Totals(Sizes):
    patients: int
    people: int


class ReadFacts(TypedDict):
    """What was read, and what was not."""

    files: list[FileRow]
    seizure_list: list[ListedSeizure]
    unused_marks: list[dict[str, Any]]  # `text`, `count`, `reason`, `seizure_like`, `first`
    dropped_channels: list[dict[str, str]]  # `channel`, `reason`
    left_out_files: list[dict[str, str]]  # `file`, `reason`


class InspectedPatient(Identity, Sizes, ReadFacts):
    excluded: str | None
    channels: list[str]
    rates_hz: list[float]
    notes: list[str]
    signal: NotRequired[list[dict[str, Any]]]  # `file`, `channel`, `problem`, `value`


class Inspection(TypedDict):
    """What a data set holds, and what a protocol makes of it.

    Examples
    --------
    >>> found: preictal.Inspection = preictal.inspect("eeg")
    >>> found["patients"][0]["rates_hz"]
    [64.0]
    """

    dataset: str
    corpus: str | None
    format: str
    root: str
    simulated: bool
    notes: list[str]
    advice: list[str]
    protocol: str
    protocol_fields: dict[str, Any]
    totals: Totals
    patients: list[InspectedPatient]
    blind: NotRequired[list[Blind]]


class Speed(TypedDict, total=False):
    train_ms_per_window: float
    infer_ms_per_window: float
    device: str


class ModelFacts(Speed):
    name: str
    source: str  # a citation
    parameters: int
    params: dict[str, Any]
    search: dict[str, Any]
    variants: list[str]
    path: Literal["kernels", "rearranged", "plain", "gpu", "fallback"]
    path_reason: str


class Catalogue(TypedDict):
    """The models on offer.

    Examples
    --------
    >>> catalogue: preictal.Catalogue = preictal.models("bandpower")
    >>> catalogue["models"][0]["name"]
    'bandpower'
    """

    models: list[ModelFacts]


class PlannedModel(Speed):
    model: str
    values: dict[str, Any]  # its place in a grid
    protocol: str
    patients: list[str]
    excluded: dict[str, str]
    folds: int
    trials: int
    search: dict[str, Any]
    worker_s: float
    worker_s_at_most: float
    longest_study_s: float
    longest_study_s_at_most: float
    memory_bytes: int
    results_bytes: int


class DryRun(TypedDict):
    """A sweep's plan, and what it would cost.

    Examples
    --------
    >>> plan: preictal.DryRun = preictal.sweep(data="eeg", models="bandpower", dry_run=True)
    >>> plan["models"][0]["folds"]
    2
    """

    sweep: str
    dataset: str
    models: list[PlannedModel]
    workers: int
    warnings: list[str]
    time_s: float
    time_s_at_most: float
    memory_bytes_per_worker: int
    cache_bytes: int
    results_bytes: int


class Reproduction(DryRun):
    """What `preictal reproduce` would run, over all its sweeps. `sweep` is the first one's name."""

    paper: str
    sweeps: list[str]
    differences: list[str]
    unavoidable: list[str]
    not_run: list[str]
