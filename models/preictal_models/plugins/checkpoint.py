"""Putting a user's checkpoint into their network."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch import nn

from preictal_models.errors import ModelError


def load_checkpoint(module: nn.Module, path: Path, label: str, whole: bool) -> list[str]:
    """Returns notes on what did not match. With `whole`, every weight must be there."""
    where = f"Model {label}: the checkpoint {path.name}"
    try:
        weights = _read(path)
    except Exception as error:
        raise ModelError(
            f"{where} cannot be read as weights ({type(error).__name__}). Save the network's `state_dict()`, "
            "with `torch.save` or as safetensors: a pickled object is never loaded."
        ) from error
    wanted = module.state_dict().keys()
    for prefix in ("module.", "_orig_mod.", "model."):  # what wrappers add
        if wanted.isdisjoint(weights):
            weights = {name.removeprefix(prefix): value for name, value in weights.items()}
    if wanted.isdisjoint(weights):
        raise ModelError(f"{where} has {_some(weights)}, but the network has {_some(wanted)}.")
    missing, spare = module.load_state_dict(weights, strict=False)
    if missing and whole:
        raise ModelError(f"{where} lacks {_some(missing)}, and the model is not to be trained.")
    notes = [
        f"It starts from the checkpoint {path.name}" + f", which lacks {_some(missing)}" * bool(missing) + "."
    ]
    return notes + [f"The network has no place for the checkpoint's {_some(spare)}."] * bool(spare)


def _read(path: Path) -> dict[str, Any]:
    if path.suffix == ".safetensors":
        return safetensors.torch.load(path.read_bytes())
    if path.suffix == ".npz":
        with np.load(path, allow_pickle=False) as arrays:
            return {name: torch.tensor(array) for name, array in arrays.items()}
    stored = torch.load(path, map_location="cpu", weights_only=True)
    inner = (stored.get(key) for key in ("state_dict", "model_state_dict", "model"))
    return dict(next((part for part in inner if isinstance(part, Mapping)), stored))


def _some(names: Any) -> str:
    names = list(names)
    return ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
