"""Under a name that exists, more models, patients, seeds, trials or values extend a sweep; the rest is refused."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any

from preictal.errors import InputError
from preictal.search.plan.entries import stored_code
from preictal.search.plan.grid import distinct
from preictal.search.plan.weights import encoder_changed
from preictal.storage.records import Entry, Plan, Record
from preictal_models.plugins.files import differing

FIXED = ("seed", "max_epochs", "parallel_trials", "prune", "sampler", "training", "audit")
FIXED_PER_MODEL = {
    "name": "model",
    "params": "parameters",
    "search": "search space",
    "alarm_search": "alarm settings",
    "external": "kind",
    "paper": "paper",
    "pretrained_on": "declared corpora",
}


def extend(stored: Plan | None, new: Plan, anew: Collection[str] = ()) -> Plan:
    """The stored entries `anew` give way to the new plan's."""
    if stored is None:
        return new
    known = {entry.key: entry for entry in stored.entries if entry.key not in anew}
    new = replace(new, entries=[_as_begun(known.get(entry.key, entry), entry) for entry in new.entries])
    if changes := _changes(stored, new, known):
        raise InputError(
            f"The sweep {new.name!r} exists, and {'; '.join(changes)}. Its results would be mixed with "
            "others, so nothing was run. Give this one another --name."
        )
    entries = dict(known)
    for entry in new.entries:
        old = entries.get(entry.key, entry)
        folds, excluded = old.folds | entry.folds, old.excluded | entry.excluded
        excluded = {patient: reason for patient, reason in excluded.items() if patient not in folds}
        untested, encoders = old.untested | entry.untested, old.encoders | entry.encoders
        entries[entry.key] = replace(
            entry, folds=folds, excluded=excluded, untested=untested, encoders=encoders
        )
    return replace(
        new,
        id=stored.id,
        begun_in_format=stored.begun_in_format,
        versions={name: _joined(stored.versions.get(name), now) for name, now in new.versions.items()},
        entries=list(entries.values()),
        fingerprints=stored.fingerprints | new.fingerprints,
        learned_from=stored.learned_from | new.learned_from,
        grid={name: _in_order(stored.grid[name], values) for name, values in new.grid.items()},
    )


def _in_order(before: list[Any], now: list[Any]) -> list[Any]:
    """A grid's values in the order given last, if that names them all."""
    return now if all(value in now for value in before) else distinct(before + now)


def mended(stored: Plan | None, new: Plan, records: Callable[[], Iterable[Record]]) -> set[str]:
    """The stored entries of users' models that have changed and have no result. They are begun again."""
    if stored is None:
        return set()
    known = {entry.key: entry for entry in stored.entries}
    changed = {
        entry.model
        for entry in new.entries
        if entry.plugin_code and (old := known.get(entry.key))
        if _entry_changes(old, _as_begun(old, entry)) or _code_changes(old, entry)
    }
    done = {r.entry for r in (records() if changed else ()) if r.kind == "refit" and r.status == "done"}
    tested = {entry.model for entry in stored.entries if entry.key in done}
    return {key for key, entry in known.items() if entry.model in changed - tested}


def _code_changes(old: Entry, new: Entry) -> list[str]:
    """Format 2 kept only a model's own text, so nothing else of it can be compared."""
    before, now = stored_code(old), stored_code(new)
    if before and now and (files := differing(before.checksums(), now.checksums())):
        return [f"{new.model}'s code changed ({', '.join(files)})"]
    if old.plugin_source != new.plugin_source:
        return [f"{new.model}'s code changed"]
    return [f"the weights of {new.model}'s encoder changed"] * encoder_changed(old, new)


def _as_begun(old: Entry, new: Entry) -> Entry:
    """A release may change a model's defaults or space. A sweep keeps its own while the user asks the same."""
    same = all(old.given.get(name) == new.given.get(name) for name in ("params", "search"))
    return replace(new, params=old.params, search=old.search, recipe=old.recipe) if same else new


def _joined(before: str | None, now: str) -> str:
    """Every version that a sweep has run under."""
    return ", ".join(dict.fromkeys([*(before.split(", ") if before else ()), now]))


def _changes(stored: Plan, new: Plan, old: dict[str, Entry]) -> list[str]:
    changes = [
        f"its {name} was {getattr(stored, name)}, not {getattr(new, name)}"
        for name in FIXED
        if getattr(stored, name) != getattr(new, name)
    ]
    if stored.grid.keys() != new.grid.keys():
        was, asked = (" and ".join(plan.grid) or "nothing" for plan in (stored, new))
        changes.append(f"its grid was over {was}, not {asked}")
    before, now = ({entry.grid or entry.protocol.name for entry in plan.entries} for plan in (stored, new))
    if not now <= before:
        changes.append(
            f"its protocol was {' and '.join(sorted(before))}, not {' and '.join(sorted(now - before))}"
        )
    altered = [p for p, mark in new.fingerprints.items() if stored.fingerprints.get(p, mark) != mark]
    # A patient who was tested and now cannot be has changed too, though no fingerprint was taken.
    altered += [
        p
        for e in new.entries
        for p in e.excluded
        if any(o.key == e.key and p in o.folds for o in stored.entries)
    ]
    if altered:
        changes.append(f"the data of {', '.join(dict.fromkeys(altered))} has changed since")
    elif any(stored.dataset[fact] != new.dataset[fact] for fact in ("corpus", "simulated")) or (
        stored.dataset["root"] != new.dataset["root"]
        and not stored.fingerprints.keys() & new.fingerprints.keys()
    ):
        changes.append(f"its data was {stored.dataset['root']}")
    by_model = {entry.model: entry for entry in old.values()}
    for entry in new.entries:
        alike = old.get(entry.key) or by_model.get(entry.model, entry)  # of a new seed or point too
        changes += _code_changes(alike, entry)
        if entry.key in old:
            changes += _entry_changes(old[entry.key], entry)
            if stored.learned_from.get(entry.key) != new.learned_from.get(entry.key):
                changes.append(f"{entry.model} learned from another set of patients")
    return list(dict.fromkeys(changes))


def _entry_changes(old: Entry, new: Entry) -> list[str]:
    changes = [
        f"{new.model}'s {what} changed"
        for name, what in FIXED_PER_MODEL.items()
        if getattr(old, name) != getattr(new, name)
    ]
    if old.protocol.name != new.protocol.name:  # a grid's point is known by its values alone
        changes.append(f"the protocol of {new.title} was {old.protocol.name}, not {new.protocol.name}")
    if new.trials < old.trials:
        changes.append(f"{new.model} has had {old.trials} trials, more than {new.trials}")
    return changes
