"""Noticing that the weights which a user's model starts from have changed.

An encoder may take its own from anywhere, such as a hub, so only building it shows what they are.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from preictal.errors import InputError
from preictal.search.plan.entries import model_class, stored_code
from preictal.storage.artifacts import digest
from preictal.storage.records import Entry
from preictal_models.base import Problem
from preictal_models.errors import ModelError
from preictal_models.plugins.files import checksums_of


def with_encoders(entries: Iterable[tuple[Entry, Iterable[Problem]]]) -> list[Entry]:
    """Each entry with the hashes of its frozen encoder as it is now, where it has one."""
    found, known = [], dict[tuple[object, Problem], str | None]()
    for entry, problems in entries:
        plugin = getattr(model_class(entry), "plugin", None) if entry.plugin_code else None
        hashes = {}
        if plugin and "encoder" in plugin.settings:
            from preictal_models.plugins.window_features import encoder_hash, forget_encoders

            for problem in problems:
                if (plugin, problem) not in known:
                    forget_encoders()
                    known[plugin, problem] = None
                    with suppress(ModelError):  # the trial run judges that, as only workers may have them
                        known[plugin, problem] = encoder_hash(plugin, problem)
                if weights := known[plugin, problem]:
                    hashes[digest(asdict(problem))] = weights
        found.append(replace(entry, encoders=hashes))
    return found


def encoder_changed(old: Entry, new: Entry) -> bool:
    return any(old.encoders.get(problem, now) != now for problem, now in new.encoders.items())


def require_as_swept(entry: Entry, problem: Problem) -> None:
    """Before a model is trained again in the name of a sweep's results."""
    if not (code := stored_code(entry)):
        return
    for name in code.files:
        code.content(name)
    changed = [
        name for name, now in checksums_of(iter(code.named), Path()).items() if now != code.named[name]
    ]
    changed += ["its encoder's weights"] * encoder_changed(entry, *with_encoders([(entry, [problem])]))
    if changed:
        raise InputError(
            f"{entry.model} has changed since the sweep ({', '.join(changed)}), so the sweep's results would not "
            "be this model's. Put back what it used, or sweep it again under another --name."
        )
