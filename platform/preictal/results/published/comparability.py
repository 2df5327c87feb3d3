"""Which published figures belong beside one of ours, and every way in which the two differ."""

from collections.abc import Iterator

from preictal.evaluation import metrics
from preictal.evaluation.protocol import PRESETS, Protocol
from preictal.results.published.papers import DATASETS, PAPERS, Figure, cohort, figures
from preictal.storage.records import Entry, Plan
from preictal.typed import PaperFigure, PatientResult, Row
from preictal.wording import counted
from preictal_datasets.account import some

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


def published_beside(plan: Plan, entry: Entry, row: Row) -> list[PaperFigure]:
    """Every mean that a paper reports of this model, those of the nearest experiment first."""
    return [
        _item(figure, figure.value, row, entry, differences(figure, plan, entry, row))
        for figure in _nearest_first(plan, entry)
        if figure.value is not None
    ]


def published_for_patient(plan: Plan, entry: Entry, patient: PatientResult) -> list[PaperFigure]:
    """The same for one patient. A name such as chb01 means the paper's patient only in the real corpus."""
    name, items = patient["patient"], []
    for figure in _nearest_first(plan, entry):
        if name in figure.by_patient and figure.dataset == plan.dataset["corpus"]:
            found = [*_of_setting(figure, plan, entry), *_of_patient(figure, patient), *_of_progress(patient)]
            items.append(_item(figure, figure.by_patient[name], patient, entry, found))
    return items


def nearest(items: list[PaperFigure]) -> list[PaperFigure]:
    """Those of the first item's experiment."""
    return [item for item in items if experiment_of(item) == experiment_of(items[0])]


def experiment_of(item: PaperFigure) -> tuple[str, ...]:
    return item["paper"], item["dataset"], item["task"], item["validation"]


def differences(figure: Figure, plan: Plan, entry: Entry, row: Row) -> list[str]:
    """Each starts with its subject and a colon."""
    return [*_of_setting(figure, plan, entry), *_of_cohort(figure, plan, entry, row), *_of_progress(row)]


def own_settings(entry: Entry) -> str | None:
    """What the sweep set or searched in place of the paper's settings."""
    parts = [f"{name}={value}" for name, value in entry.given.get("params", {}).items()]
    parts += [f"own search of {name}" for name in entry.given.get("search", {})]
    return ", ".join(parts) or None


def _nearest_first(plan: Plan, entry: Entry) -> list[Figure]:
    name, protocol = published_name(entry), entry.protocol

    def distance(figure: Figure) -> tuple[int, ...]:
        return (
            figure.task != protocol.task,
            figure.dataset != plan.dataset["corpus"],
            figure.dataset != "chbmit",
            figure.validation != protocol.split,
            len(_departures(figure, protocol)),
            figure.validation.startswith(("pooled", "leave-one-patient")) != protocol.pools_patients,
        )

    return sorted((figure for figure in figures() if figure.model == name), key=distance)


def _item(figure: Figure, value: float, ours: metrics.Scores, entry: Entry, found: list[str]) -> PaperFigure:
    own = metrics.figure(ours, figure.metric) if figure.task == entry.protocol.task else None
    return {
        "paper": figure.paper,
        "table": figure.table,
        "dataset": figure.dataset,
        "task": figure.task,
        "validation": figure.validation,
        "metric": figure.metric,
        "value": value,
        "ours": own,
        "difference": None if own is None else own - value,
        "comparable": not found,
        "differences": found,
        "notes": list(PAPERS[figure.paper].notes),
    }


def _reads_energies(entry: Entry) -> bool:
    return entry.name.partition("/")[0] == "mb-dmgc-cwtffnet" and entry.params.get("features") == "energy"


def _of_setting(figure: Figure, plan: Plan, entry: Entry) -> Iterator[str]:
    data, protocol, theirs = plan.dataset, entry.protocol, DATASETS[figure.dataset]
    if data["simulated"]:
        yield f"data set: simulated here, {theirs} in the paper"
    elif data["corpus"] != figure.dataset:
        unknown = "" if data["corpus"] else " (excerpts or own data)"
        yield f"data set: {data['name']}{unknown} here, {theirs} in the paper"
    if figure.task != protocol.task:
        yield f"task: {protocol.task} here, {figure.task} in the paper"
    if entry.external:
        yield "external: predictions made elsewhere and scored without a split"
    elif figure.validation != protocol.split:
        split = UNMATCHED_SPLITS.get(figure.validation, f"{figure.validation} in the paper")
        yield f"split: {protocol.split}{', which leaks,' if protocol.leaks else ''} here; {split}"
    if departures := _departures(figure, protocol):
        yield f"protocol: {', '.join(departures)}"
    if entry.control:
        yield "null control: the onsets are shams"
    if settings := own_settings(entry):
        yield f"settings: {settings}"
    if _reads_energies(entry):
        yield ENERGIES
    if threshold := _fixed_threshold(figure, entry):
        yield threshold
    if plan.max_epochs < USUAL_MAX_EPOCHS:
        yield f"training: cut off after {counted(plan.max_epochs, 'epoch')}"
    if reason := PAPERS[figure.paper].unlike.get(figure.metric):
        yield reason


def _fixed_threshold(figure: Figure, entry: Entry) -> str | None:
    """STGAT's patient-specific results take each patient's best τ (its section IV-A); the others take 0.4."""
    searched = entry.trials > 1 and "plv_threshold" in entry.search
    if (figure.model, figure.validation) != ("stgat", "leave-one-seizure-out") or entry.external or searched:
        return None
    value = entry.params.get("plv_threshold", 0.4)
    return f"graph threshold: {value:g} for everyone here, each patient's best in the paper"


def _departures(figure: Figure, protocol: Protocol) -> list[str]:
    def plain(value: object) -> str:
        return f"{value:g}" if isinstance(value, float) else str(value).lower()

    theirs = PRESETS[PAPERS[figure.paper].preset]
    return [
        f"{name} {plain(value)} (paper {plain(getattr(theirs, name))})"
        for name, value in protocol
        if name not in _COMPARED_APART and value != getattr(theirs, name)
    ]


def _of_cohort(figure: Figure, plan: Plan, entry: Entry, row: Row) -> Iterator[str]:
    paper, ours, theirs = PAPERS[figure.paper], set(entry.folds), cohort(figure.paper, figure.dataset)
    same_data = figure.dataset == plan.dataset["corpus"]
    if not theirs:
        yield "patients: the paper does not name them"
    elif not same_data or ours != theirs:
        named = [
            f"; {verb} {some(sorted(p), 6)}"
            for verb, p in (("lacks", theirs - ours), ("adds", ours - theirs))
            if p
        ]
        yield f"patients: {len(ours)} here, {len(theirs)} in the paper{''.join(named) if same_data else ''}"
    if figure.dataset != "chbmit" or row["seizures"] is None:
        return
    if paper.seizures is None:
        yield "seizures: the paper does not count them"
        return
    counts = {p["patient"]: p["seizures"] for p in row["patients"] if same_data}
    unequal = [p for p, count in counts.items() if paper.seizures_by_patient.get(p, count) != count]
    if unequal or row["seizures"] != paper.seizures:
        where = f"; the counts differ for {some(sorted(unequal), 6)}" if unequal else ""
        yield f"seizures: {row['seizures']} tested here, {paper.seizures} in the paper{where}"


def _of_patient(figure: Figure, patient: PatientResult) -> Iterator[str]:
    theirs = PAPERS[figure.paper].seizures_by_patient.get(patient["patient"])
    if theirs is None:
        yield "seizures: the paper's count for this patient is not known"
    elif patient["seizures"] not in (None, theirs):
        yield f"seizures: {patient['seizures']} tested here, {theirs} in the paper"


def _of_progress(row: Row | PatientResult) -> Iterator[str]:
    if row["folds_done"] < row["folds_expected"]:
        yield f"unfinished folds: {row['folds_done']} of {row['folds_expected']} are done"
    if row["uncovered_hours"]:
        yield f"uncovered time: {row['uncovered_hours']:.2f} h have no prediction"
