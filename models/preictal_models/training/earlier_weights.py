"""Weights that 0.2.0 stored load into the layers that they were trained with."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from preictal_models.base import Arrays
from preictal_models.features.montage_graphs import montage_graphs
from preictal_models.layers.gated_graph import AdjacencyGate

PAPERS = "preictal_models.papers."


def adapted(model: Any, state: Arrays) -> Arrays:
    """`state` with what it lacks. The network is built again where these weights need another."""
    if shim := SHIMS.get(type(model).__name__) if type(model).__module__.startswith(PAPERS) else None:
        state = shim(model, state)
    gains = (
        f"{name}.gain" for name, part in model.network.named_modules() if isinstance(part, AdjacencyGate)
    )
    return {name: np.ones(1, np.float32) for name in gains} | state


def _hgcn(model: Any, state: Arrays) -> Arrays:
    """They have no bound, and other graphs."""
    state = {"bound": np.array([np.inf], np.float32)} | state
    if (earlier := bool(np.isinf(state["bound"][0]))) != isinstance(model.graphs_of, partial):
        model.graphs_of = partial(montage_graphs, earlier=True) if earlier else montage_graphs
        model.network = model.built().to(model.device)
    return state


def _mb_dmgc(model: Any, state: Arrays) -> Arrays:
    """No parameter says which features they were trained on."""
    if (stored := "energy" if "energies" in state else "signed") != model.params["features"]:
        model.params["features"] = stored
        model.network = model.built().to(model.device)
    return state


SHIMS: dict[str, Callable[[Any, Arrays], Arrays]] = {"HgcnTcPf": _hgcn, "MbDmgcCwtffnet": _mb_dmgc}
