"""The leak check. It reads a fold as bare time spans, without the code that made the fold."""

from collections.abc import Mapping, Sequence

import numpy as np

from preictal.errors import LeakError
from preictal.evaluation.cohort import Cohort, Fold, RowsByPatient
from preictal.evaluation.history import Side, hidden_spans, history_rows
from preictal.evaluation.labels import preictal_span
from preictal.evaluation.spans import TICK_S, shared_s
from preictal_datasets.signal.twins import Occurrence, Twin
from preictal_models.windows import Array

Spans = dict[str, Array]  # patient -> (start_s, end_s) rows
APART = (("train", "test"), ("inner", "test"), ("validation", "test"), ("inner", "validation"))


def fold_spans(cohort: Cohort, fold: Fold, history_min: float = 0) -> dict[str, Spans]:
    return _spans(cohort, _sides(cohort, fold, history_min))


def _spans(cohort: Cohort, sides: Mapping[str, RowsByPatient]) -> dict[str, Spans]:
    return {
        name: {p: cohort.table(p).spans(rows) for p, rows in side.items()} for name, side in sides.items()
    }


def _sides(cohort: Cohort, fold: Fold, history_min: float) -> dict[str, RowsByPatient]:
    """With a history, also the rows that each side's histories hold, as a model will be given them."""
    sides: dict[Side, RowsByPatient] = {
        "train": fold.train,
        "inner": fold.inner,
        "validation": {patient: cut.held for patient, cut in fold.validation.items()},
        "test": {fold.patient: fold.test},
    }
    found: dict[str, RowsByPatient] = dict(sides.items())
    for name, side in sides.items():
        if history_min and name != "test":
            hidden = hidden_spans(cohort, fold, name)
            found[f"{name} history"] = {
                p: history_rows(cohort.table(p), rows, hidden, history_min) for p, rows in side.items()
            }
    return found


def check_fold(
    cohort: Cohort,
    fold: Fold,
    contents: Mapping[str, str],
    pretraining: tuple[str, ...] = (),
    twins: Sequence[Twin] = (),
    history_min: float = 0,
) -> dict[str, Spans]:
    """The fold's spans, or LeakError if training could see test data.

    `contents` has each file's fingerprint, and `twins` the stretches of signal that two files share.
    """
    sides = _sides(cohort, fold, history_min)
    spans = _spans(cohort, sides)
    if fault := _fault(cohort, fold, sides, spans, contents, pretraining, twins):
        raise LeakError(f"Leak in fold {fold.index} of {fold.patient}: {fault}. Nothing was trained.")
    return spans


def _fault(
    cohort: Cohort,
    fold: Fold,
    sides: dict[str, RowsByPatient],
    spans: dict[str, Spans],
    contents: Mapping[str, str],
    pretraining: tuple[str, ...],
    twins: Sequence[Twin],
) -> str | None:
    protocol, table = cohort.protocol, cohort.table(fold.patient)
    strangers = [*pretraining, *(fold.train if protocol.pools_patients else ())]
    for other in strangers:
        allowed = protocol.meets_same_person and other != fold.patient
        if cohort.patients[other].person == table.patient.person and not allowed:
            advice = ". If they are not, give each another `person` in a patients.csv"
            return f"{other} is the same person, and would be trained on" + advice * bool(
                cohort.dataset.train_data
            )
    if cohort.dataset.train_data and (shared := _shared_signal(cohort, fold, contents, twins)):
        return shared
    histories = [(f"{one} history", two) for one, two in APART if f"{one} history" in spans]
    for one, two in histories if protocol.leaks else [*APART, *histories]:
        for patient in spans[one].keys() & spans[two].keys():
            starts_s, ends_s = spans[one][patient].T
            seconds = shared_s(starts_s, ends_s, spans[two][patient])
            if np.any(seconds > 10 * TICK_S):
                return f"{seconds.sum():g} s of {patient} lie on both the {one} and the {two} side"
    if protocol.leaks:
        return None
    known = [side for side in spans if side.startswith(("train", "validation"))]
    seen = np.vstack([spans[side].get(fold.patient, np.empty((0, 2))) for side in known])
    if protocol.split == "chronological" and seen[:, 1].max() > spans["test"][fold.patient][0, 0] + TICK_S:
        return "training reaches past the start of the test"
    for seizure in (table.patient.seizures[i] for i in fold.seizures):
        seizure_spans = [(seizure.onset_s, seizure.end_s)]
        if protocol.task != "detect":
            # What precedes an earlier seizure belongs to that one, even inside this one's preictal span.
            earlier = [s.end_s for s in table.patient.seizures if s.end_s <= seizure.onset_s]
            earlier += [r.end_s for r in table.patient.recordings if r.clock < seizure.clock]
            first, last = preictal_span(seizure.onset_s, protocol)
            first = max([first, *earlier])
            seizure_spans.insert(0, (min(first, last), last))
        whole = shared_s(seen[:, 0], seen[:, 1], np.array(seizure_spans)) >= protocol.window_s - TICK_S
        if whole.any():
            return f"the tested seizure in {seizure.file} is trained on"
    learned = fold.train | {other: np.flatnonzero(cohort.table(other).trainable) for other in pretraining}
    for side in (one for one, _ in histories):
        learned |= {p: np.union1d(learned.get(p, rows), rows) for p, rows in sides[side].items()}
    tested = {contents[name]: name for name in _files(cohort, {fold.patient: fold.test})}
    for name in _files(cohort, learned):
        if tested.get(contents[name], name) != name:
            return f"{name} is trained on, and is a copy of the tested file {tested[contents[name]]}"
    for twin in twins:
        for seen_at, tested_at in ((twin.one, twin.other), (twin.other, twin.one)):
            if _reaches(cohort, {fold.patient: fold.test}, tested_at, twin) and _reaches(
                cohort, learned, seen_at, twin
            ):
                return (
                    f"{seen_at.file} is trained on, and is a copy of the tested file {tested_at.file}: "
                    f"{twin.duration_s:.0f} s of their signal are the same. Remove one, or give both their true starts"
                )
    return None


def _shared_signal(
    cohort: Cohort, fold: Fold, contents: Mapping[str, str], twins: Sequence[Twin]
) -> str | None:
    """Signal in both data sets shows that a person is in both, whether or not that very stretch is used."""
    tested = {contents[name]: name for name in cohort.patients[fold.patient].files}
    training = [name for other in cohort.others(fold.patient) for name in cohort.patients[other].files]
    pairs = [(name, tested[contents[name]]) for name in training if contents[name] in tested]
    pairs += [
        (one.file, other.file)
        for twin in twins
        for one, other in ((twin.one, twin.other), (twin.other, twin.one))
        if other.patient == fold.patient and one.file in training
    ]
    return next(
        (f"{one} is trained on, and holds a copy of the tested file {other}" for one, other in pairs), None
    )


def _reaches(cohort: Cohort, side: RowsByPatient, place: Occurrence, twin: Twin) -> bool:
    if place.patient not in side:
        return False
    starts_s, ends_s = cohort.table(place.patient).spans(side[place.patient]).T
    return bool(np.any((starts_s < place.start_s + twin.duration_s - 1) & (ends_s > place.start_s + 1)))


def _files(cohort: Cohort, side: RowsByPatient) -> list[str]:
    tables = ((cohort.table(patient), rows) for patient, rows in side.items())
    return [t.patient.recordings[i].name for t, rows in tables for i in np.unique(t.recording[rows])]
