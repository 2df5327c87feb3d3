"""Protocols: how windows are labelled, split and scored. A protocol is data, stored with every result."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from preictal.errors import InputError, unknown
from preictal.settings import Settings
from preictal_datasets.eeg.channels import spelling
from preictal_models.base import CLASSES, Task

SplitName = Literal[
    "chronological",
    "leave-one-seizure-out",
    "leave-one-patient-out",
    "shuffled-windows",
    "pooled-5-fold",
    "official",
    "train-data",
]
LEAKING_SPLITS = ("shuffled-windows", "pooled-5-fold")
YEAR_MIN = 525_600
SCORING_FIELDS = ("filter_length_s", "threshold", "warning_min", "min_lead_s", "alarm_budget_per_hour")


class Protocol(Settings):
    base: str = "prospective"
    task: Task = "predict"
    window_s: float = Field(default=5, ge=0.5, le=3600)
    step_s: float = Field(default=5, ge=0.1, le=3600)
    preictal_min: float = Field(default=30, gt=0, le=YEAR_MIN)
    horizon_min: float = Field(default=5, ge=0, le=YEAR_MIN)
    lead_gap_min: float = Field(default=60, ge=0, le=YEAR_MIN)
    postictal_min: float = Field(default=20, ge=0, le=YEAR_MIN)
    interictal_gap_min: float = Field(default=60, ge=0, le=YEAR_MIN)
    interictal_after_min: float = Field(
        default=0, ge=0, le=YEAR_MIN
    )  # a longer gap after seizures than before
    min_interictal_hours: float = Field(default=3, ge=0)
    split: SplitName = "chronological"
    test_on: Literal["all", "labelled", "balanced", "overlapped"] = "all"
    filter_length_s: float = Field(default=60, ge=0, le=86_400)
    threshold: float = Field(default=0.6, ge=0, le=1)
    warning_min: float = Field(default=35, gt=0, le=10_080)
    min_lead_s: float = Field(default=300, ge=0, le=86_400)
    preictal_overlap: float = Field(default=0, ge=0, le=0.95)  # of training windows only
    ictal_overlap: float = Field(default=0, ge=0, le=0.95)
    learned_warning: bool = False  # a model's learned preictal interval sets the warning and its lead
    lookahead: bool = False  # preprocessing may use a whole recording
    chbmit_patients: tuple[str, ...] | None = None  # a paper's cohort; other data sets ignore it
    alarm_budget_per_hour: float | None = Field(default=None, gt=0, le=3600)  # in place of `threshold`
    channels: tuple[str, ...] | None = None  # the only ones that models get, in this order
    train_seizures: int | None = Field(default=None, ge=1)  # limits on a fold's training side
    train_windows_per_class: int | None = Field(default=None, ge=1)
    longest_gap_s: float | None = Field(
        default=None, ge=0
    )  # in the recording, from a preictal span to its onset
    preictal_over_postictal: bool = False  # a preictal span counts even within `postictal_min` of a seizure
    # For everyone, or for these patients: a seizure that holds no whole window gets the one that holds most of it.
    short_seizures: bool | tuple[str, ...] = False
    only_lead_seizures: bool = False  # the others have no ictal windows
    tree_labels: bool = False  # `detect` and `predict` have the windows of `3-class`, for a tree of classes
    late_is_false: bool = False  # a warning that starts within `min_lead_s` of an onset is a false alarm
    mean_fold_rate: bool = False  # each fold raises its own alarms, and their rate is the mean of the folds'
    train_on_same_person: bool = False  # leave-one-patient-out leaves out one case, and not its person

    @model_validator(mode="after")
    def _overlap_raises_no_alarms(self) -> "Protocol":
        if self.test_on == "overlapped" and not self.leaks:
            raise ValueError(
                "test_on: overlapped is only for shuffled-windows and pooled-5-fold, which raise no alarms"
            )
        return self

    @field_validator("channels", mode="before")
    @classmethod
    def _one_spelling(cls, given: object) -> tuple[str, ...] | None:
        if given is None or (isinstance(given, str) and given.strip().lower() == "all"):
            return None
        listed = given if isinstance(given, list | tuple) else [given]
        if not all(type(one) in (str, int) for one in listed):
            raise ValueError("it should be a list of names, or names with commas between")
        names = [spelling(name) for one in listed for name in str(one).split(",") if name.strip()]
        if not names:
            raise ValueError("it should name at least one channel")
        return tuple(dict.fromkeys(names))

    @field_validator("short_seizures", mode="before")
    @classmethod
    def _all_or_some(cls, given: object) -> object:
        if not isinstance(given, bool | list | tuple):
            raise ValueError("it should be true, false or a list of patients")
        return given

    @field_validator("train_seizures", "train_windows_per_class", mode="before")
    @classmethod
    def _all_is_no_limit(cls, given: object) -> object:
        return None if isinstance(given, str) and given.strip().lower() == "all" else given

    @property
    def limits_training(self) -> bool:
        return bool(self.train_seizures or self.train_windows_per_class)

    @property
    def classes(self) -> tuple[str, ...]:
        return CLASSES[self.task]

    @property
    def leaks(self) -> bool:
        return self.split in LEAKING_SPLITS

    @property
    def trains_on_others(self) -> bool:
        """On them alone, as where it `pools_patients`, or on everyone together."""
        return self.pools_patients or self.split == "pooled-5-fold"

    @property
    def pools_patients(self) -> bool:
        return self.split in ("leave-one-patient-out", "official", "train-data")

    @property
    def meets_same_person(self) -> bool:
        return self.train_on_same_person and self.split == "leave-one-patient-out"

    @property
    def pools_folds(self) -> bool:
        """Whether a patient's AUC is over all their test windows together.

        A chronological fold ends at its seizure, so within one fold anything that rises with time wins.
        """
        return self.split == "chronological"

    @property
    def name(self) -> str:
        """The preset, and whatever departs from it."""
        preset = PRESETS[self.base]
        changed = [f"{k}={_plain(v)}" for k, v in self if v != getattr(preset, k)]
        departures = f" [{', '.join(changed)}]" if changed else ""
        return self.base + departures + (" (leaks)" if self.leaks else "")

    def at_preset(self, names: Iterable[str]) -> "Protocol":
        return self.model_copy(update={name: getattr(PRESETS[self.base], name) for name in names})

    def changed(self, /, **fields: Any) -> "Protocol":
        return Protocol.checked(self.model_dump() | fields, "protocol")


def _plain(value: object) -> str:
    if isinstance(value, tuple):
        return "+".join(value)
    return f"{value:.10g}" if isinstance(value, float) else str(value).lower()


def _cases(*numbers: int) -> tuple[str, ...]:
    return tuple(f"chb{number:02}" for number in numbers)


_CLEP: dict[str, Any] = {
    "preictal_min": 15,
    "horizon_min": 0,
    "lead_gap_min": 30,
    "postictal_min": 15,
    "interictal_gap_min": 120,
    "split": "leave-one-seizure-out",
    "test_on": "labelled",
    "filter_length_s": 15,
    "warning_min": 15,
    "min_lead_s": 30,
}
_DEPARTURES: dict[str, dict[str, Any]] = {
    "prospective": {},
    "cross-patient": {"split": "leave-one-patient-out"},
    "clep": _CLEP,
    "sts-hgcn-al": _CLEP
    | {
        "interictal_gap_min": 90,
        "interictal_after_min": 120,
        "test_on": "all",
        "filter_length_s": 60,
        "min_lead_s": 60,
        "learned_warning": True,
        "chbmit_patients": _cases(1, 2, 3, 5, 6, 8, 9, 10, 11, 13, 14, *range(16, 24)),
    },
    "stgat": {
        "lead_gap_min": 35,
        "postictal_min": 0,
        "interictal_gap_min": 35,
        "min_interictal_hours": 0,
        "split": "leave-one-seizure-out",
        "test_on": "labelled",
        "preictal_overlap": 0.2,
        "chbmit_patients": _cases(*range(1, 12), *range(13, 25)),
    },
    "hgcn": {
        "window_s": 21,
        "step_s": 21,
        "preictal_min": 60,
        "horizon_min": 0,
        "postictal_min": 0,
        "interictal_gap_min": 240,
        "min_interictal_hours": 0,
        "split": "leave-one-seizure-out",
        "test_on": "labelled",
        "warning_min": 60,
        "min_lead_s": 30,
        "ictal_overlap": 0.5,
        "lookahead": True,
        "chbmit_patients": _cases(*range(1, 24)),
    },
    "detection": {
        "task": "detect",
        "horizon_min": 0,
        "lead_gap_min": 0,
        "postictal_min": 0,
        "interictal_gap_min": 0,
        "min_interictal_hours": 0,
        "split": "leave-one-seizure-out",
        "filter_length_s": 5,
        "threshold": 0.5,
        "warning_min": 1,
        "min_lead_s": 0,
    },
}
PRESETS = {name: Protocol(base=name, **fields) for name, fields in _DEPARTURES.items()}

ProtocolLike = Protocol | str | Path | Mapping[str, Any]


def load_protocol(given: ProtocolLike, folder: Path = Path(), follow_horizon: bool = True) -> Protocol:
    """A preset's name, a YAML file (relative to `folder`), or a mapping with `base` and departures.

    Sweeps of formats 1 and 2 were begun without `follow_horizon`.
    """
    if isinstance(given, Protocol):
        return given
    fields = stated_fields(given, folder)
    base = fields.get("base", "prospective")
    if not isinstance(base, str) or base not in PRESETS:
        raise unknown("protocol", base, PRESETS)
    protocol = PRESETS[base].changed(**fields)
    implied = implied_by_horizon(protocol) if follow_horizon else {}
    return protocol.changed(**{name: value for name, value in implied.items() if name not in fields})


def stated_fields(given: ProtocolLike, folder: Path = Path()) -> dict[str, Any]:
    """What the user wrote, before a preset fills in the rest."""
    if isinstance(given, Protocol):
        departures = {name: value for name, value in given if value != getattr(PRESETS[given.base], name)}
        return {"base": given.base} | departures | {n: getattr(given, n) for n in implied_by_horizon(given)}
    fields: Any = given
    if isinstance(given, str | Path):
        if given in PRESETS:
            return {"base": given}
        path = folder / Path(given).expanduser()
        if len(str(given)) > 4000 or not path.is_file():
            raise InputError(f"{unknown('protocol', str(given), PRESETS)} Or give the path of a YAML file.")
        from preictal_datasets.tables.documents import read_document

        fields = read_document(path)
    if not isinstance(fields, Mapping):
        raise InputError(f"A protocol is a preset's name or a mapping of fields, not {fields!r:.80}.")
    return {str(name): value for name, value in fields.items()}


def implied_by_horizon(protocol: Protocol) -> dict[str, float]:
    """The warning and its lead that suit a preictal span or horizon other than the preset's."""
    preset, span = PRESETS[protocol.base], (protocol.preictal_min, protocol.horizon_min)
    if protocol.task == "detect" or span == (preset.preictal_min, preset.horizon_min):
        return {}
    return {"warning_min": sum(span), "min_lead_s": 60 * protocol.horizon_min or preset.min_lead_s}
