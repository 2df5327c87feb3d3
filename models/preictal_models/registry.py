"""Models by name. A model's module is imported only when that model is asked for."""

import gc
import math
import re
from dataclasses import replace
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from preictal_models.base import Model, Params
from preictal_models.errors import ModelError
from preictal_models.plugins.files import Code
from preictal_models.recipe import Recipe
from preictal_models.space import Choice, Range, Space

ENTRY_POINT_GROUP = "preictal.models"
IMPORTED = re.compile(r"(?!.*__main__)\w+(\.\w+)*:\w+(\.\w+)*")  # package.module:Class

BUILT_IN = {
    "bandpower": "baselines.bandpower:Bandpower",
    "boosted-features": "baselines.boosted_features:BoostedFeatures",
    "sts-hgcn-al": "papers.sts_hgcn_al:StsHgcnAl",
    "stgat": "papers.stgat:Stgat",
    "hgcn-tc-pf": "papers.hgcn_tc_pf:HgcnTcPf",
    "clep-sts-net": "papers.clep_sts_net:ClepStsNet",
    "mb-dmgc-cwtffnet": "papers.mb_dmgc_cwtffnet:MbDmgcCwtffnet",
    "emd-svm": "baselines.emd_svm:EmdSvm",
    "deep-convnet": "baselines.deep_convnet:DeepConvNet",
    "dcnn-bilstm": "baselines.dcnn_bilstm:DcnnBiLstm",
    "stft-cnn": "baselines.stft_cnn:StftCnn",
    "ce-stsenet": "baselines.ce_stsenet:CeStSeNet",
    "ts-ms-dcnn": "baselines.ts_ms_dcnn:TsMsDcnn",
    "gcn": "baselines.gcn:Gcn",
    "gat": "baselines.gat:Gat",
    "gru": "baselines.gru:Gru",
}

# These mean the same in every model that has them.
ALWAYS_ALLOWED: Space = {
    "learning_rate": Range(0, math.inf),
    "batch_size": Range(2, math.inf),
    "patience": Range(1, math.inf),
    "dropout": Range(0, 0.99),
}


def names() -> list[str]:
    """The built-in models, then those of installed packages. Variants are not listed."""
    return [*BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - BUILT_IN.keys())]


def find(
    name: str, plugin_source: str | None = None, code: Code | None = None
) -> tuple[type[Model], dict[str, Any]]:
    """The class that `model`, `model/variant` or `package.module:Class` names, and what the variant fixes.

    With `plugin_source`, the text of a user's Python file, `name` is `NAME` or `NAME:Attribute`. `code` is the rest
    of a user's model, from `code_of`.
    """
    if plugin_source is not None:
        from preictal_models.plugins.loading import from_source

        return from_source(name, plugin_source, code), {}
    base, slash, variant = name.partition("/")
    model = _load(base, code)
    if not slash:
        return model, {}
    if variant not in model.variants:
        valid = ", ".join(f"{base}/{known}" for known in model.variants)
        hint = f"Choose from: {valid}" if valid else "It has none"
        raise ModelError(f"{base} has no variant {variant!r}. {hint}.")
    return model, dict(model.variants[variant])


@cache
def following(model: type[Model], **switches: Any) -> type[Model]:
    """The same model, with these fields of its recipe replaced."""

    def recipe(cls: type[Model], params: Params) -> Recipe:
        return replace(model.recipe(params), **switches)

    return type(model.__name__, (model,), {"recipe": classmethod(recipe)}) if switches else model


def code_of(name: str, plugin_source: str | None = None, file: Path | None = None) -> Code | None:
    """All else that a user's model is made of, as it is on disk. None for a built-in model."""
    if plugin_source is None and name.partition("/")[0] in BUILT_IN:
        return None
    from preictal_models.plugins.loading import entry_point_code, source_code

    if plugin_source is None:
        return entry_point_code(_entry_point(name.partition("/")[0]))
    return source_code(name, plugin_source, file)


def _load(name: str, code: Code | None) -> type[Model]:
    if name in BUILT_IN:
        module, _, attribute = BUILT_IN[name].partition(":")
        return getattr(_imported(f"preictal_models.{module}"), attribute)
    from preictal_models.plugins.loading import from_entry_point

    return from_entry_point(_entry_point(name), code)


@cache
def _entry_point(name: str) -> EntryPoint:
    for entry in entry_points(group=ENTRY_POINT_GROUP, name=name):
        return entry
    if IMPORTED.fullmatch(name):
        return EntryPoint(name, name, ENTRY_POINT_GROUP)
    raise ModelError(
        f"There is no model {name!r}. Choose from: {', '.join(names())}. "
        "Or name a Python file, or an installed class as package.module:Class."
    )


@cache
def _imported(module: str) -> ModuleType:
    """Collecting garbage among PyTorch's objects as they are made would be a quarter of its import."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return import_module(module)
    finally:
        if collecting:
            gc.enable()


def check_params(model_class: type[Model], params: Params) -> None:
    """Raise ModelError for an unknown parameter, or a value of the wrong type or outside what is allowed."""
    for name, value in params.items():
        if name not in model_class.defaults:
            valid = ", ".join(model_class.defaults)
            hint = f"Choose from: {valid}" if valid else "The model has none"
            raise ModelError(f"There is no parameter {name!r}. {hint}.")
        if not model_class.typed_params:
            continue
        default = model_class.defaults[name]
        allowed = (ALWAYS_ALLOWED | model_class.allowed).get(name)
        if isinstance(allowed, Choice):
            if not any(value == choice and _is_like(value, choice) for choice in allowed.values):
                choices = ", ".join(map(repr, allowed.values))
                raise ModelError(f"{name} cannot be {value!r}. Choose from: {choices}.")
        elif not _is_like(value, default):
            raise ModelError(f"{name} must be {_kind(default)}, such as {default!r}, not {value!r}.")
        elif allowed and not _is_within(value, allowed):
            upper = f" and at most {allowed.high:g}" if allowed.high < math.inf else ""
            raise ModelError(f"{name} must be at least {allowed.low:g}{upper}, not {value!r}.")


def _is_like(value: Any, example: Any) -> bool:
    if example is None:
        return True
    if isinstance(example, list | tuple):
        return isinstance(value, list | tuple) and all(_is_like(v, e) for v in value for e in example[:1])
    if isinstance(example, float):
        return type(value) is int or (isinstance(value, float) and math.isfinite(value))
    return type(value) is type(example)


def _is_within(value: Any, allowed: Range) -> bool:
    values = value if isinstance(value, list | tuple) else [value]
    return all(allowed.low <= v <= allowed.high for v in values if isinstance(v, int | float))


def _kind(example: Any) -> str:
    kinds = {bool: "true or false", int: "a whole number", float: "a number", str: "text", dict: "a mapping"}
    return kinds.get(type(example), "a list")
