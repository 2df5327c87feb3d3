"""Which published metrics belong beside one of ours, and every way in which the two differ."""

from collections.abc import Container, Iterator

from preictal.evaluation import metrics
from preictal.evaluation.protocol import PRESETS, Protocol
from preictal.results.published.papers import DATASETS, PAPERS, PublishedValue, cohort, published_values
from preictal.storage.records import Entry, Plan
from preictal.typed import PaperMetric, PatientResult, Row
from preictal.wording import counted
from preictal_datasets.read_report import some

USUAL_MAX_EPOCHS = 50
UNMATCHED_SPLITS = {
    "pooled-5-fold": "the paper pools all patients into five folds",
    "pooled-shuffled-5-fold": "the paper pools all patients' windows and splits them at random",
    "patient-specific-split-unstated": "the paper does not say how it splits a patient's data",
}
ENERGIES = "network: its branches pass on log energies here, and each signed value in the paper"
_COMPARED_APART = ("base", "task", "split", "chbmit_patients")


def published_name(entry: Entry) -> str:
    """A label does not hide what a model is, and one that had nobody to pretrain on is that ablation."""
    asked = entry.given.get("label") or entry.name
    return entry.name + (entry.model.removeprefix(asked) if entry.model.startswith(f"{asked}/") else "")


def published_beside(plan: Plan, entry: Entry, row: Row) -> list[PaperMetric]:
    """Every mean that a paper reports of this model, those of the nearest experiment first."""
    return [
        _item(published, published.value, row, entry, differences(published, plan, entry, row))
        for published in _nearest_first(plan, entry)
        if published.value is not None
    ]


def published_for_patient(plan: Plan, entry: Entry, patient: PatientResult) -> list[PaperMetric]:
    """The same for one patient. A name such as chb01 means the paper's patient only in the real corpus."""
    name, items = patient["patient"], []
    for published in _nearest_first(plan, entry):
        if name in published.by_patient and published.dataset == plan.dataset["corpus"]:
            found = [
                *_of_setting(published, plan, entry),
                *_of_patient(published, patient),
                *_of_progress(patient),
            ]
            items.append(_item(published, published.by_patient[name], patient, entry, found))
    return items


def nearest(items: list[PaperMetric]) -> list[PaperMetric]:
    """Those of the first item's experiment."""
    return [item for item in items if experiment_of(item) == experiment_of(items[0])]


def experiment_of(item: PaperMetric) -> tuple[str, ...]:
    return item["paper"], item["dataset"], item["task"], item["validation"]


def differences(published: PublishedValue, plan: Plan, entry: Entry, row: Row) -> list[str]:
    """Each starts with its subject and a colon."""
    return [
        *_of_setting(published, plan, entry),
        *_of_cohort(published, plan, entry, row),
        *_of_progress(row),
    ]


def own_settings(entry: Entry, but: Container[str] = ()) -> str | None:
    """What the sweep set or searched in place of the paper's settings."""
    parts = [f"{name}={value}" for name, value in entry.given.get("params", {}).items() if name not in but]
    parts += [f"own search of {name}" for name in entry.given.get("search", {})]
    return ", ".join(parts) or None


def _nearest_first(plan: Plan, entry: Entry) -> list[PublishedValue]:
    name, protocol = published_name(entry), entry.protocol

    def distance(published: PublishedValue) -> tuple[int, ...]:
        return (
            published.task != protocol.task,
            published.dataset != plan.dataset["corpus"],
            published.dataset != "chbmit",
            published.validation != protocol.split,
            len(_departures(published, protocol)),
            published.validation.startswith(("pooled", "leave-one-patient")) != protocol.pools_patients,
        )

    return sorted((published for published in published_values() if published.model == name), key=distance)


def _item(
    published: PublishedValue, value: float, ours: metrics.Scores, entry: Entry, found: list[str]
) -> PaperMetric:
    our_value = (
        metrics.metric_value(ours, published.metric) if published.task == entry.protocol.task else None
    )
    return {
        "paper": published.paper,
        "table": published.table,
        "dataset": published.dataset,
        "task": published.task,
        "validation": published.validation,
        "metric": published.metric,
        "value": value,
        "ours": our_value,
        "difference": None if our_value is None else our_value - value,
        "comparable": not found,
        "differences": found,
        "notes": list(PAPERS[published.paper].notes),
    }


def _reads_energies(entry: Entry) -> bool:
    return entry.name.partition("/")[0] == "mb-dmgc-cwtffnet" and entry.params.get("features") == "energy"


def _of_setting(published: PublishedValue, plan: Plan, entry: Entry) -> Iterator[str]:
    data, protocol, theirs = plan.dataset, entry.protocol, DATASETS[published.dataset]
    if data["simulated"]:
        yield f"data set: simulated here, {theirs} in the paper"
    elif data["corpus"] != published.dataset:
        unknown = "" if data["corpus"] else " (excerpts or own data)"
        yield f"data set: {data['name']}{unknown} here, {theirs} in the paper"
    if published.task != protocol.task:
        yield f"task: {protocol.task} here, {published.task} in the paper"
    if entry.external:
        how = "on these folds, by the user's word" if entry.on_folds else "and scored without a split"
        yield f"external: predictions made elsewhere {how}"
    if not entry.unsplit and published.validation != protocol.split:
        split = UNMATCHED_SPLITS.get(published.validation, f"{published.validation} in the paper")
        yield f"split: {protocol.split}{', which leaks,' if protocol.leaks else ''} here; {split}"
    if departures := _departures(published, protocol):
        yield f"protocol: {', '.join(departures)}"
    if entry.control:
        yield "null control: the onsets are shams"
    if settings := own_settings(entry):
        yield f"settings: {settings}"
    if _reads_energies(entry):
        yield ENERGIES
    if threshold := _fixed_threshold(published, entry):
        yield threshold
    if plan.max_epochs < USUAL_MAX_EPOCHS:
        yield f"training: cut off after {counted(plan.max_epochs, 'epoch')}"
    if reason := PAPERS[published.paper].unlike.get(published.metric):
        yield reason


def _fixed_threshold(published: PublishedValue, entry: Entry) -> str | None:
    """STGAT's patient-specific results take each patient's best τ (its section IV-A); the others take 0.4."""
    searched = entry.trials > 1 and "plv_threshold" in entry.search
    if (
        (published.model, published.validation) != ("stgat", "leave-one-seizure-out")
        or entry.external
        or searched
    ):
        return None
    value = entry.params.get("plv_threshold", 0.4)
    return f"graph threshold: {value:g} for everyone here, each patient's best in the paper"


def _departures(published: PublishedValue, protocol: Protocol) -> list[str]:
    def plain(value: object) -> str:
        if isinstance(value, tuple):
            return "+".join(value)
        return f"{value:g}" if isinstance(value, float) else str(value).lower()

    theirs = PRESETS[PAPERS[published.paper].preset]
    return [
        f"{name} {plain(value)} (paper {plain(getattr(theirs, name))})"
        for name, value in protocol
        if name not in _COMPARED_APART and value != getattr(theirs, name)
    ]


def _of_cohort(published: PublishedValue, plan: Plan, entry: Entry, row: Row) -> Iterator[str]:
    paper, ours, theirs = (
        PAPERS[published.paper],
        set(entry.folds),
        cohort(published.paper, published.dataset),
    )
    same_data = published.dataset == plan.dataset["corpus"]
    if not theirs:
        yield "patients: the paper does not name them"
    elif not same_data or ours != theirs:
        named = [
            f"; {verb} {some(sorted(p), 6)}"
            for verb, p in (("lacks", theirs - ours), ("adds", ours - theirs))
            if p
        ]
        yield f"patients: {len(ours)} here, {len(theirs)} in the paper{''.join(named) if same_data else ''}"
    if published.dataset != "chbmit" or row["seizures"] is None:
        return
    if paper.seizures is None:
        yield "seizures: the paper does not count them"
        return
    counts = {p["patient"]: p["seizures"] for p in row["patients"] if same_data}
    unequal = [p for p, count in counts.items() if paper.seizures_by_patient.get(p, count) != count]
    if unequal or row["seizures"] != paper.seizures:
        where = f"; the counts differ for {some(sorted(unequal), 6)}" if unequal else ""
        yield f"seizures: {row['seizures']} tested here, {paper.seizures} in the paper{where}"


def _of_patient(published: PublishedValue, patient: PatientResult) -> Iterator[str]:
    theirs = PAPERS[published.paper].seizures_by_patient.get(patient["patient"])
    if theirs is None:
        yield "seizures: the paper's count for this patient is not known"
    elif patient["seizures"] not in (None, theirs):
        yield f"seizures: {patient['seizures']} tested here, {theirs} in the paper"


def _of_progress(row: Row | PatientResult) -> Iterator[str]:
    if row["folds_done"] < row["folds_expected"]:
        yield f"unfinished folds: {row['folds_done']} of {row['folds_expected']} are done"
    if row["uncovered_hours"]:
        yield f"uncovered time: {row['uncovered_hours']:.2f} h have no prediction"
