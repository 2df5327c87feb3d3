"""Which published metrics belong beside one of ours, and how far the two can be compared."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Any

from preictal.evaluation import metrics
from preictal.evaluation.scoring import mean
from preictal.results.published import differences
from preictal.results.published.differences import Difference, Ran
from preictal.results.published.papers import PublishedValue, cited, published_values
from preictal.results.published.record import PAPERS
from preictal.results.stored.sweeps import FoldResult
from preictal.storage.records import Entry, Plan
from preictal.typed import PaperMetric, PatientResult, Row

COMPARABLE, CLOSEST, NOT_COMPARABLE = "comparable", "as close as the paper allows", "not comparable"
# Variants that are a paper's own network, and no ablation of it.
LITERAL = {"mb-dmgc-cwtffnet/signed-features": "mb-dmgc-cwtffnet", "dcnn-bilstm/wide": "dcnn-bilstm"}


def published_name(entry: Entry) -> str:
    """A label does not hide what a model is, and one that had nobody to pretrain on is that ablation."""
    asked = entry.given.get("label") or entry.name
    return entry.name + (entry.model.removeprefix(asked) if entry.model.startswith(f"{asked}/") else "")


def reported_as(entry: Entry) -> str | None:
    """The model that its published figures are about. A user's own has none, whatever it is called.

    External predictions have only their name. One of the five papers' says what they are, and `gru` does not.
    """
    if entry.plugin_source is not None or entry.plugin_code:
        return None
    if entry.external and entry.name.partition("/")[0] not in PAPERS:
        return None
    return LITERAL.get(name := published_name(entry), name)


def what_ran(folds: Sequence[FoldResult], patients: Sequence[PatientResult]) -> Ran:
    return Ran(
        {patient["patient"]: patient["seizures"] for patient in patients},
        sum(patient["scored_hours"] or 0 for patient in patients),
        [fold.metrics["epochs"] for fold in folds if "epochs" in fold.metrics],
        [size for fold in folds if (size := fold.details.get("batch_size"))],
        mean([len(fold.details.get("members", ())) or None for fold in folds]),
    )


def published_beside(plan: Plan, entry: Entry, row: Row, ran: Ran) -> list[PaperMetric]:
    """Every mean that a paper reports of this model, those of the nearest experiment first."""
    return [
        _item(one, "mean", row["patients"], row, entry, [*of_row(one, plan, entry, ran), *_of_progress(row)])
        for one in nearest_first(plan, entry)
        if one.value is not None
    ]


def published_for_patient(plan: Plan, entry: Entry, patient: PatientResult, ran: Ran) -> list[PaperMetric]:
    """The same for one patient. A name such as chb01 means the paper's patient only in the real corpus."""
    name, items = patient["patient"], []
    for published in nearest_first(plan, entry):
        if name in published.by_patient and published.dataset == plan.dataset["corpus"]:
            paper = PAPERS[published.paper]
            found = [
                *differences.of_setting(paper, published, plan, entry, ran),
                *differences.of_patient(paper, published, plan, entry, name, patient["seizures"]),
                *_of_progress(patient),
            ]
            items.append(_item(published, name, [patient], patient, entry, found))
    return items


def of_row(published: PublishedValue, plan: Plan, entry: Entry, ran: Ran) -> list[Difference]:
    about = (PAPERS[published.paper], published, plan, entry, ran)
    return [*differences.of_setting(*about), *differences.of_cohort(*about)]


def of_other_model(paper: str, plan: Plan, entry: Entry, ran: Ran) -> list[Difference]:
    """Of a model that the paper lacks: how its test differs from that of the paper's own."""
    published = next(one for one in nearest_first(plan, entry, paper) if one.paper == paper)
    about = (PAPERS[paper], published, plan, entry)
    return [*differences.of_exam(*about), *differences.of_cohort(*about, ran)]


def nearest(items: list[PaperMetric]) -> list[PaperMetric]:
    """Those of the first item's experiment."""
    return [item for item in items if experiment_of(item) == experiment_of(items[0])]


def experiment_of(item: PaperMetric) -> tuple[str, ...]:
    return item["paper"], item["dataset"], item["task"], item["validation"]


def source_of(items: Sequence[PaperMetric], journal: bool = True) -> str:
    """The paper of one experiment's items, with every table that they come from."""
    return cited(items[0]["paper"], [item["table"] for item in items], journal)


def of_ours(items: Iterable[Mapping[str, Any]]) -> list[str]:
    """The differences that a user could remove."""
    return list(
        dict.fromkeys(d for item in items for d in item["differences"] if d not in item["unavoidable"])
    )


def standing(items: Sequence[Mapping[str, Any]]) -> str:
    if of_ours(items):
        return NOT_COMPARABLE
    return CLOSEST if any(item["differences"] for item in items) else COMPARABLE


def listed(found: Sequence[Difference]) -> tuple[list[str], list[str]]:
    """All of them, and the unavoidable ones. One that is ours anywhere is not unavoidable."""
    every, ours = (
        list(dict.fromkeys(one.text for one in found)),
        {one.text for one in found if not one.unavoidable},
    )
    return every, [text for text in every if text not in ours]


def own_settings(entry: Entry, but: Container[str] = ()) -> str | None:
    """What the sweep set or searched in place of the model's defaults."""
    parts = [f"{name}={value}" for name, value in entry.given.get("params", {}).items() if name not in but]
    parts += [f"own search of {name}" for name in entry.given.get("search", {})]
    return ", ".join(parts) or None


def nearest_first(plan: Plan, entry: Entry, model: str | None = None) -> list[PublishedValue]:
    name, protocol = model or reported_as(entry), entry.protocol
    found = [published for published in published_values() if published.model == name]

    def departures(paper: str) -> tuple[int, ...]:
        """Two papers report different networks under one name."""
        network = differences.of_params(PAPERS[paper], name or "", entry)
        rules = differences.of_protocol(PAPERS[paper], protocol)
        return (
            paper != (entry.paper or paper),
            sum(one.text.startswith("network") and not one.unavoidable for one in network),
            sum(one.text.count("(") for one in rules if not one.unavoidable),
        )

    by_paper = {paper: departures(paper) for paper in {published.paper for published in found}}

    def distance(published: PublishedValue) -> tuple[int, ...]:
        return (
            published.task != protocol.task,
            published.dataset != plan.dataset["corpus"],
            published.dataset != "chbmit",
            published.validation != protocol.split,
            *by_paper[published.paper],
            published.validation.startswith(("pooled", "leave-one-patient")) != protocol.trains_on_others,
        )

    return sorted(found, key=distance)


def our_value(published: PublishedValue, ours: Mapping[str, Any], patients: Sequence[Any]) -> float | None:
    """Our number in the paper's sense of its metric."""
    if published.metric == "prediction_time_min" and PAPERS[published.paper].missed_lead_is_zero:
        return mean(
            [
                (one["prediction_time_min"] or 0) * one["seizure_sensitivity"]
                for one in patients
                if one["seizure_sensitivity"] is not None
            ]
        )
    return metrics.metric_value(ours, published.metric)


def _item(
    published: PublishedValue,
    whose: str,
    patients: Sequence[PatientResult],
    ours: metrics.Scores,
    entry: Entry,
    found: list[Difference],
) -> PaperMetric:
    value = published.by_patient.get(whose, published.value or 0)
    here = our_value(published, ours, patients) if published.task == entry.protocol.task else None
    every, unavoidable = listed(found)
    return {
        "paper": published.paper,
        "table": published.table,
        "dataset": published.dataset,
        "task": published.task,
        "validation": published.validation,
        "metric": published.metric,
        "value": value,
        "printed": published.printed[whose],
        "ours": here,
        "difference": None if here is None else here - value,
        "comparable": not every,
        "differences": every,
        "unavoidable": unavoidable,
        "notes": list(PAPERS[published.paper].silences),
    }


def _of_progress(row: Row | PatientResult) -> Iterator[Difference]:
    if row["folds_done"] < row["folds_expected"]:
        yield Difference(f"unfinished folds: {row['folds_done']} of {row['folds_expected']} are done")
