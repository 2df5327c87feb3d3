"""Builds the kernels with the machine's C compiler, once in each process, and calls them."""

import ctypes
import logging
import math
import os
import shlex
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np
import torch
from torch import Tensor

# Built apart, so that a model waits only for those that it uses. `fixed` builds on x86 alone.
Group = Literal["maps", "fixed", "steps", "spectra"]
SOURCES = {
    "maps": ("convolution.c", "rows.c", "attention.c", "strided.c", "fused.c"),
    "fixed": ("fixed.c",),
    "steps": ("steps.c",),
    "spectra": ("spectra.c",),
}
# Sums may be reordered. -ffast-math would also hide NaN, and change how the whole process rounds.
FLAGS = "-O2 -shared -fPIC -fno-trapping-math -fno-signed-zeros -fassociative-math -ffp-contract=fast"
TARGETS = (
    "-march=native -mprefer-vector-width=512 -fopenmp",
    "-march=native -fopenmp",
    "-march=native -fopenmp-simd",
    "-fopenmp-simd",
)
COMPILE_TIMEOUT_S = 120
HUGE_BYTES = 4 << 20


@cache
def library(group: Group) -> ctypes.CDLL | None:
    """The kernels, or None where they cannot be built."""
    for target in TARGETS:
        try:
            return build(group, target)
        except (OSError, ValueError, subprocess.SubprocessError) as error:
            logging.getLogger(__name__).debug("No kernels with %s: %s", target, error)
    return None


def build(group: Group, target: str) -> ctypes.CDLL:
    """Nothing stays on disk: a stored library could meet another processor, or have been altered."""
    if ctypes.sizeof(ctypes.c_long) != 8:
        raise OSError("the kernels index with a 64-bit long")
    sources = [str(Path(__file__).with_name(name)) for name in SOURCES[group]]
    with tempfile.TemporaryDirectory(prefix="preictal-", ignore_cleanup_errors=True) as folder:
        built = str(Path(folder) / "kernels.so")
        command = [*shlex.split(os.environ.get("CC") or "cc"), *FLAGS.split(), *target.split()]
        subprocess.run(
            [*command, *sources, "-o", built], check=True, capture_output=True, timeout=COMPILE_TIMEOUT_S
        )
        return ctypes.CDLL(built)


def has_bfloat16() -> bool:
    kernels = library("maps")
    return kernels is not None and bool(kernels.has_bfloat16(ctypes.c_long(1)))


def call(name: str, *arguments: Tensor | int, group: Group = "maps") -> None:
    """Run a kernel on PyTorch's number of threads. A tensor that it writes must be contiguous already."""
    held = [a.contiguous() if isinstance(a, Tensor) else a for a in (torch.get_num_threads(), *arguments)]
    if any(isinstance(a, Tensor) and (not a.is_cpu or a.element_size() != 4) for a in held):
        raise TypeError(f"the kernel {name} takes 32-bit tensors on the CPU")
    raw = [ctypes.c_void_p(a.data_ptr()) if isinstance(a, Tensor) else ctypes.c_long(a) for a in held]
    if getattr(library(group), name)(*raw):
        raise torch.OutOfMemoryError(f"the kernel {name} could not allocate its scratch memory")


def empty(*shape: int) -> Tensor:
    """Large tensors come from NumPy, which asks for huge pages and so takes far fewer page faults."""
    count = math.prod(shape)
    if 4 * count < HUGE_BYTES:
        return torch.empty(shape, dtype=torch.float32)
    memory = np.empty(count + 16, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return torch.from_numpy(memory[start : start + count].reshape(shape))
