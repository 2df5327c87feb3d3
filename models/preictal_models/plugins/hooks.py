"""Naming what looks as if Preictal would use it, and is used by nobody."""

import ast
import inspect
import linecache
import re
from collections.abc import Collection
from typing import Any

from preictal_models.plugins.files import SETTINGS, nodes_of
from preictal_models.plugins.plugin import DECLARED, KEYS, Plugin

HOOK = re.compile(
    r"(train|training|val|validation|test|predict)_(step|epoch\w*|model|loop)|on_\w+|configure_?\w+|\w+_dataloader"
    r"|fit|predict(_proba)?|backward|setup|prepare_data|criterion|(\w+_)?loss(_\w+)?|\w*(optimi[sz]er|schedule)\w*"
    r"|preprocess\w*|augment\w*|transform|collate\w*|(extract_|compute_|get_)?features?"
)
SETTING = re.compile(
    r"(LOW|HIGH|BAND)_?PASS\w*|BAND\w*|NOTCH\w*|RAW\w*|MICROVOLTS|(MAX_)?EPOCHS|LR|LEARNING_RATE|BATCH_SIZE|RATE"
    r"|SFREQ|SAMPL\w+_RATE|SEARCH_\w+|WEIGHTS|PRETRAINED|FREEZE|FROZEN|RECIPE|HISTORY(_[SH])?|"
    + "|".join(KEYS).upper()
)
FRAMEWORKS = {"builtins", "torch", "lightning", "pytorch_lightning", "sklearn", "braindecode"}


def unused_hooks(
    plugin: Plugin, thing: Any, used: Collection[str], in_file: Collection[str] = ()
) -> list[str]:
    """A note, if any of the file's or the model's names is such. `used` are the model's that Preictal calls."""
    classes = [c for c in type(thing).__mro__ if c.__module__.partition(".")[0] not in FRAMEWORKS]
    modules = {plugin.module, *filter(None, map(inspect.getmodule, classes))}
    texts = ["".join(linecache.getlines(getattr(module, "__file__", None) or "")) for module in modules]
    read = {
        node.id if isinstance(node, ast.Name) else node.attr
        for text in (*texts, *plugin.code.neighbours.values())
        for node in nodes_of(text)
        if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load)
    }
    members = [name for c in classes for name in vars(c)]
    members += [name for name in getattr(thing, "_modules", ()) if "loss" in name or name == "criterion"]
    # These are so common that a call of some other object's says nothing.
    certain = ("loss", "configure_optimizers", "fit", "predict", "training_step", "backward")
    found = [
        name
        for name in members
        if name not in used
        and (HOOK.fullmatch(name) or name in DECLARED)
        and (name in certain or name not in read)
    ]
    found += [
        name
        for name, value in ({} if plugin.by_path else vars(plugin.module)).items()
        if name not in read
        and name not in in_file
        and (SETTING.fullmatch(name) or (HOOK.fullmatch(name) and not inspect.ismodule(value)))
    ]
    if not found:
        return []
    hint = f" Settings belong in the file's {SETTINGS}." * any(map(SETTING.fullmatch, found))
    hint += " To train itself, a class also needs `state` and `load_state`." * ("fit" in found)
    return [f"Preictal does not use this model's {', '.join(f'`{n}`' for n in dict.fromkeys(found))}.{hint}"]
