"""A sweep's methods in sentences, from what ran: what TRIPOD+AI asks for, as far as Preictal knows it."""

from collections.abc import Iterator, Mapping, Sequence

from preictal.evaluation.protocol import Protocol
from preictal.reporting.model_methods import folds_of, model_methods, spread
from preictal.results.leaderboard.floor import READS
from preictal.results.leaderboard.skill import MUST_REMAIN, OWN_CLOCK
from preictal.results.stored.sweeps import FoldResult, StoredSweep
from preictal.storage.records import Entry, Plan
from preictal.typed import Grid, Row
from preictal.wording import counted, listed, values_text
from preictal_datasets.timeline import Patient

SPLITS = {
    "chronological": "Each patient had models of their own, trained on the past and tested on the time up to the "
    "end of the next seizure, beginning after the second testable one.",
    "leave-one-seizure-out": "Each patient had models of their own. Each seizure was left out in turn with one "
    "contiguous block of other time, so training included time after the test.",
    "leave-one-patient-out": "Each person was tested with a model that was trained on other people only.",
    "pooled-5-fold": "All patients' windows were dealt to five folds at random, and one model served each "
    "fold. This split leaks.",
    "official": "The corpus's own training, development and evaluation sets were used.",
    "train-data": "No signal or label of the tested data set was used to train or tune.",
    "shuffled-windows": "Windows were dealt to five folds at random. This split leaks, and its scores measure that.",
}
SAME_PERSON = "Each case was tested with a model that was trained on all the others, even of the same person."
TESTED_ON = {
    "labelled": "Only labelled windows were tested.",
    "balanced": "Each test kept one stretch of as many interictal windows as it had preictal ones.",
    "overlapped": "Test windows overlapped as training windows did.",
}
NOTHING_YET = "No fold has a result, so there are no methods to report."
UNKNOWN = (
    "TRIPOD+AI also asks for what Preictal cannot know: the setting and dates, who was eligible, demographics and "
    "treatment, who marked the seizures and how, the reason for the sample's size, fairness across groups, ethics, "
    "funding, registration and patients' involvement. Add these yourself."
)


def methods(
    sweep: StoredSweep, entries: Sequence[Entry], rows: Sequence[Row], patients: Mapping[str, Patient]
) -> list[str]:
    """Paragraphs for one group's rows, given the entry of each: the data and split, each model, and the scoring."""
    plan, entry = sweep.plan, entries[0]
    if not (folds := [fold for one in entries for fold in folds_of(sweep, one)]):
        return [NOTHING_YET]
    setting = [
        _data(plan, entry, {fold.patient for fold in folds}, patients),
        _labels(entry.protocol),
        "The onsets were moved to random places, as a null control." * entry.control,
        *(() if entry.unsplit else _split(plan, entry, folds)),
    ]
    models: dict[str, list[str]] = {}
    for one, row in zip(entries, rows, strict=True):
        models.setdefault(model_methods(sweep, one, row), []).append(row["model"])
    software = ", ".join(f"{name} {number}" for name, number in plan.versions.items())
    scoring = [*_scores(entry, rows), _skill(rows), f"Software: {software}." * bool(software)]
    return [
        " ".join(filter(None, setting)),
        *(f"{'Each of ' * (len(names) > 1)}{listed(names)}: {text}" for text, names in models.items()),
        " ".join(filter(None, scoring)),
    ]


def grid_methods(
    sweep: StoredSweep, entries: Sequence[Entry], grid: Grid, patients: Mapping[str, Patient]
) -> list[str]:
    """`entries` are those of its points."""
    done = [
        (entry, point) for entry, point in zip(entries, grid["points"], strict=True) if point["folds_done"]
    ]
    if not done:
        return [NOTHING_YET]
    (entry, point), size = done[0], counted(len(entries), "point")
    complete = sum(point["folds_done"] == point["folds_expected"] for _, point in done)
    opening = (
        f"We varied {listed(grid['names'])} over the table's {size}"
        + f", of which {complete} {'is' if complete == 1 else 'are'} complete" * (complete < len(entries))
        + f". No point was chosen, or tested for skill. What follows is of {values_text(entry.values)}; "
        "the other points differ as the table says."
    )
    return [opening, *methods(sweep, [entry], [point["alone"] or point], patients)]


def _data(plan: Plan, entry: Entry, names: set[str], patients: Mapping[str, Patient]) -> str:
    """`names` are the patients who have a result."""
    kind = "simulated data set" if plan.dataset["simulated"] else "data set"
    text = f"We tested {counted(len(names), 'patient')} of the {kind} {plan.dataset['name']}"
    if tested := [patients[name] for name in names if name in patients]:
        people, seizures = len({p.person for p in tested}), sum(len(p.seizures) for p in tested)
        hours, channels = sum(p.hours for p in tested), spread(len(p.channels) for p in tested)
        text += f" ({people} {'person' if people == 1 else 'people'})" * (people < len(tested))
        text += f", with {hours:.1f} h of EEG on {channels} channel{'s' * (channels != '1')}"
        text += f" and {counted(seizures, 'marked seizure')}"
    if waiting := len(entry.folds.keys() - names):
        text += f". Another {counted(waiting, 'patient')} of the plan {'has' if waiting == 1 else 'have'} no result"
    if entry.excluded:
        text += f". We excluded {counted(len(entry.excluded), 'patient')} whom the protocol could not test"
    return f"{text}."


def _labels(p: Protocol) -> str:
    text = f"Windows of {p.window_s:g} s began every {p.step_s:g} s."
    if p.task == "detect" and not p.tree_labels:
        text += (
            f" Only seizures at least {p.lead_gap_min:g} min after another counted." * p.only_lead_seizures
        )
        return f"{text} They were ictal inside a seizure and non-ictal outside; those across an edge were dropped."
    after_min = max(p.interictal_gap_min, p.interictal_after_min, p.postictal_min)
    ending = f"that ended {p.horizon_min:g} min before" if p.horizon_min else "before"
    return (
        f"{text} They were preictal in the {p.preictal_min:g} min {ending} a lead seizure (the first, or one at least "
        f"{p.lead_gap_min:g} min after another), and interictal at least {p.interictal_gap_min:g} min before and "
        f"{after_min:g} min after any seizure."
        + f" The classes were {', '.join(p.classes)}." * (len(p.classes) > 2)
        + " Both were the non-ictal class." * (p.task == "detect")
        + " Only lead seizures were ictal." * (p.only_lead_seizures and p.task != "predict")
    )


def _split(plan: Plan, entry: Entry, folds: list[FoldResult]) -> Iterator[str]:
    p = entry.protocol
    if p.channels:
        yield f"{'The protocol allowed' if entry.external else 'Models were given'} only {', '.join(p.channels)}."
    if plan.train_data:
        kind = "simulated data set" if plan.train_data["simulated"] else "data set"
        yield (
            f"Training data came from {counted(len(plan.learned_from[entry.key]), 'patient')} of the {kind} "
            f"{plan.train_data['name']}, at one rate and on channels that both sets have "
            f"({spread(len(fold.details['channels']) for fold in folds)})."
        )
    yield SAME_PERSON if p.meets_same_person else SPLITS[p.split]
    for name, overlap in (("Preictal", p.preictal_overlap), ("Ictal", p.ictal_overlap)):
        if overlap and any(one.startswith(name.lower()) for one in p.classes):
            yield f"{name} training windows overlapped by {100 * overlap:g} %."
    if p.train_seizures:
        yield f"A fold learned from at most {counted(p.train_seizures, 'seizure')}, the latest of its training side."
    if p.train_windows_per_class:
        yield (
            f"A fold learned from at most {counted(p.train_windows_per_class, 'window')} of each class, "
            "spread evenly over its training side."
        )
    yield TESTED_ON.get(p.test_on, "")
    if not entry.external:
        yield "Every fold was checked for shared time and signal before training." * (not p.leaks)
        yield (
            "Preictal's preprocessing was causal"
            + ", unless a model's paragraph says otherwise" * p.lookahead
            + "."
        )


def _scores(entry: Entry, rows: Sequence[Row]) -> Iterator[str]:
    p = entry.protocol
    pooled = p.pools_folds or p.pools_patients or entry.unsplit
    over = "over all of a patient's test windows" if pooled else "as the mean over a patient's folds"
    yield f"The main metric is the area under the ROC curve (AUC) of labelled windows, taken {over}."
    smoothed = "Probabilities were smoothed by a causal mean over the filter length"
    if p.task == "detect" and not p.leaks:
        yield f"{smoothed}. Those above the threshold were detections, and were scored as events as SzCORE scores them."
    elif not p.leaks:
        yield (
            f"{smoothed}. One above the threshold lit a warning for {p.warning_min:g} min"
            + ", or as long as a model learned" * p.learned_warning
            + f", and a seizure counted as predicted if that was lit throughout the {p.min_lead_s:g} s before its "
            "onset. An alarm was false if no seizure began within the warning's length"
            + ", or if it started a warning too late" * p.late_is_false
            + "."
            + " A patient's rate of false alarms was the mean of their folds'." * p.mean_fold_rate
        )
    if any(len(row["patients"]) > 1 for row in rows):
        intervals = any(row["intervals"]["auc"] for row in rows)
        yield "Metrics are means over patients" + ", with 95 % intervals over people" * intervals + "."


def _skill(rows: Sequence[Row]) -> str:
    if not (tested := [row for row in rows if row["skill"]["comparisons"]]):
        return "" if "blind" in rows[0] else "No model was tested for skill."  # a grid has said so
    rivals = {one["over"] for row in tested for one in row["skill"]["comparisons"]}
    floors = "chance" + "".join(
        f", a predictor that knew only {READS[name]}" for name in READS if name in rivals
    )
    matched = (
        f", and keeping {100 * MUST_REMAIN:.0f} % of the AUC above chance against control time matched on the time of "
        "day, earlier seizures and drift, as far as the recordings allowed,"
    )
    untested = [row["model"] for row in rows if row not in tested]
    return (
        f"Skill meant beating {floors}{matched * (OWN_CLOCK in rivals)} "
        f"in one-sided paired t-tests over {spread(row['skill']['people'] for row in tested)} people, at 5 %"
        + f" after Holm's correction over {len(tested)} models" * (len(tested) > 1)
        + (f". It was not tested for {listed(untested)}." if untested else ".")
    )
