"""Builds the kernels with the machine's C compiler, once in each process, and calls them."""

import ctypes
import math
import os
import shlex
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

SOURCES = sorted(str(path) for path in Path(__file__).with_name("kernels").glob("*.c"))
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


def compiler() -> str:
    return os.environ.get("CC") or "cc"


@cache
def library() -> ctypes.CDLL | str:
    """The kernels, or why they cannot be built."""
    for target in TARGETS:
        try:
            return build(target)
        except subprocess.CalledProcessError as error:
            lines = error.stderr.decode(errors="replace").splitlines()
            cause = next((line for line in lines if "error" in line), f"exit status {error.returncode}")
        except (OSError, ValueError, subprocess.SubprocessError) as error:
            cause = getattr(error, "strerror", None) or str(error)
    return f"`{compiler()}` cannot build them: {cause[:300]}"


def fault() -> str | None:
    return found if isinstance(found := library(), str) else None


def build(target: str) -> ctypes.CDLL:
    """Nothing stays on disk: a stored library could meet another processor, or have been altered."""
    if ctypes.sizeof(ctypes.c_long) != 8:
        raise OSError("the kernels index with a 64-bit long")
    with tempfile.TemporaryDirectory(prefix="preictal-", ignore_cleanup_errors=True) as folder:
        built = str(Path(folder) / "kernels.so")
        command = [*shlex.split(compiler()), *FLAGS.split(), *target.split(), *SOURCES, "-o", built]
        subprocess.run(command, check=True, capture_output=True, timeout=COMPILE_TIMEOUT_S)
        return ctypes.CDLL(built)


def is_suited(x: Tensor) -> bool:
    """A GPU, and any other precision, is best served by the plain computation."""
    return x.is_cpu and x.dtype == torch.float32 and x.numel() > 0


def kernels_take(x: Tensor) -> bool:
    return is_suited(x) and not fault()


def call(name: str, *arguments: Tensor | int) -> None:
    """Run a kernel on PyTorch's number of threads. A tensor that it writes must be contiguous already."""
    held = [a.contiguous() if isinstance(a, Tensor) else a for a in (torch.get_num_threads(), *arguments)]
    if any(isinstance(a, Tensor) and (not a.is_cpu or a.element_size() != 4) for a in held):
        raise TypeError(f"the kernel {name} takes 32-bit tensors on the CPU")
    raw = [ctypes.c_void_p(a.data_ptr()) if isinstance(a, Tensor) else ctypes.c_long(a) for a in held]
    if getattr(library(), name)(*raw):
        raise torch.OutOfMemoryError(f"the kernel {name} could not allocate its scratch memory")


def empty(*shape: int) -> Tensor:
    """Large tensors come from NumPy, which asks for huge pages and so takes far fewer page faults."""
    count = math.prod(shape)
    if 4 * count < HUGE_BYTES:
        return torch.empty(shape, dtype=torch.float32)
    memory = np.empty(count + 16, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return torch.from_numpy(memory[start : start + count].reshape(shape))
