"""What a sweep says before it starts, and about its failures when it ends."""

from preictal.evaluation.exposure import seen
from preictal.read_notes import mark_warnings
from preictal.results.stored.states import failure_text, failures_of
from preictal.search.plan.planning import Work
from preictal.storage.records import Record
from preictal.tracking.runs import KIND, record_tags
from preictal.wording import counted
from preictal_datasets.timeline import TRAIN_DATA


def introduction(work: Work) -> list[str]:
    plan = work.plan
    patients = {patient for entry in plan.entries for patient in entry.folds}
    folds = sum(sum(entry.folds.values()) for entry in plan.entries)
    models = ", ".join(dict.fromkeys(entry.model for entry in plan.entries))
    scope = f"{counted(len(patients), 'patient')}, {counted(folds, 'fold')} in all"
    if (seeds := len({entry.seed for entry in plan.entries})) > 1:
        scope += f" over {seeds} seeds"
    lines = [f"Sweep {plan.name}: {models} on {scope}."]
    if plan.train_data:
        cases = [p.id for p in work.dataset.patients if p.partition == TRAIN_DATA]
        learned = sum(case in plan.fingerprints for case in cases)
        lines.append(
            f"  It learns from {learned} of the {counted(len(cases), 'patient')} of {plan.train_data['name']}."
        )
    if plan.grid:
        sizes = " by ".join(
            f"{counted(len(values), 'value')} of {name}" for name, values in plan.grid.items()
        )
        lines.append(f"  The grid has {sizes}.")
    several = len({(entry.protocol.name, entry.control) for entry in plan.entries}) > 1
    for entry in plan.entries:
        under = f" under {'the null control' if entry.control else entry.protocol.name}" if several else ""
        lines += [f"  {patient} is excluded{under}: {reason}." for patient, reason in entry.excluded.items()]
        if lacking := [name for name in plan.grid if name not in entry.values]:
            lines.append(f"  {entry.model} has no {' or '.join(lacking)}, so it is not varied there.")
        if entry.model != entry.given.get("label", entry.name) and not entry.candidate_for:
            cause = "There is no other person to pretrain on"
            if entry.protocol.pools_patients and entry.protocol.limits_training:
                cause = "Across patients, a limit on training rules out pretraining"
            lines.append(
                f"  {cause} for {', '.join(entry.folds)}, so the result is the ablation {entry.model}."
            )
        if corpus := seen(entry.pretrained_on, plan.dataset, entry.folds):
            lines.append(f"  {entry.model} was pretrained on {corpus}, so it will take no rank here.")
        if entry.protocol.leaks:
            lines.append(
                f"  {entry.protocol.split} leaks by design: its scores measure the leak, not the model."
            )
    used = {patient.id: patient for patient in work.dataset.patients if patient.id in plan.fingerprints}
    lines += [f"  {warning}" for warning in mark_warnings(work.dataset, list(used))]
    if noted := len(work.dataset.notes) + sum(len(patient.notes) for patient in used.values()):
        lines.append(
            f"  The data has {counted(noted, 'note')} (errata, files left out, unknown times): see `preictal inspect`."
        )
    return list(dict.fromkeys(lines))


def failure_summary(work: Work, failed: list[Record]) -> list[str]:
    plan, entries = work.plan, {entry.key: entry for entry in work.plan.entries}
    jobs = (
        record for record in failed if record.kind != "pretraining"
    )  # what waited for one fails with its cause
    tags = (record_tags(plan, entries[record.entry], record) | {KIND: record.kind} for record in jobs)
    return list(map(failure_text, failures_of(plan, tags)))
