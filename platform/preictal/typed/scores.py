"""The parts of a result: one patient's metrics, the floor, skill and the search."""

from typing import Any, NotRequired, TypedDict

from preictal.evaluation.metrics import BlindScores, Scores

Interval = list[float] | None  # 95 %; None with fewer than two people
Count = float | None  # a mean where there are several seeds; None where the split raises no alarms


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
