"""Named arrays as safetensors, which unlike a pickle cannot run code when read."""

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

from preictal_models.base import Arrays


def pack(arrays: Arrays) -> bytes:
    return save({name: np.asarray(value, order="C") for name, value in arrays.items()})


def unpack(content: bytes | None) -> Arrays | None:
    """None for what is absent or damaged."""
    try:
        return load(content) if content else None
    except SafetensorError:
        return None
