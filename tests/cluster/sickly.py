"""A user's own network that fails in some workers, as on a broken GPU, and notes what each process was given."""

import json
import multiprocessing
import os
from contextlib import suppress
from pathlib import Path

from torch import nn

SEARCH = {"learning_rate": {"low": 1e-4, "high": 0.3, "log": True}}


class Sickly(nn.Module):
    def __init__(self, channels, classes, notes="", sick="first"):
        super().__init__()
        self.notes, self.sick = Path(notes), sick
        self.head = nn.Linear(channels, classes)

    def forward(self, x):
        in_a_job = multiprocessing.current_process().name != "preictal-trial-run"
        if self.training and in_a_job and self.is_sick():
            with (self.notes / "failures").open("a") as file:
                file.write(f"{os.getpid()}\n")
            raise RuntimeError("CUDA error: an illegal memory access was encountered")
        return self.head(x.diff(dim=2).var(dim=2).log())

    def is_sick(self):
        about = {name: os.environ.get(name) for name in ("CUDA_VISIBLE_DEVICES", "HOME")}
        (self.notes / f"{os.getpid()}.json").write_text(json.dumps(about))
        if self.sick != "first":  # a whole node, known by its cache
            return self.sick in os.environ.get("PREICTAL_CACHE", "")
        with suppress(FileExistsError):
            (self.notes / "first").symlink_to(str(os.getpid()))
        return os.readlink(self.notes / "first") == str(os.getpid())
