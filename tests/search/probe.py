"""A user's own network that can be told to wait, to fail, and to say where it runs."""

import ctypes
import json
import multiprocessing
import os
import time
from pathlib import Path

import torch
from torch import nn

STEPS_BEFORE_HOLD = 10  # more than an epoch, and less than a fit
SEARCH = {"learning_rate": {"low": 1e-4, "high": 0.3, "log": True}}


class Probe(nn.Module):
    def __init__(self, channels, classes, fault="", notes=""):
        super().__init__()
        self.fault, self.notes, self.steps = fault, notes, 0
        self.head = nn.Sequential(nn.Dropout(0.1), nn.Linear(channels, classes))

    def forward(self, x):
        if (
            self.training and multiprocessing.current_process().name != "preictal-trial-run"
        ):  # so it fails late
            self.misbehave()
        logits = self.head(x.diff(dim=2).var(dim=2).log())
        return logits * torch.nan if self.training and self.fault == "nan" else logits

    def misbehave(self):
        if self.fault == "raise":
            raise RuntimeError("the probe was told to fail")
        if self.fault == "die":
            os._exit(9)
        if self.fault == "segfault":
            ctypes.string_at(0)
        if self.fault == "hang":  # in native code, holding the interpreter's lock and deaf to signals
            lock, libc = ctypes.create_string_buffer(64), ctypes.PyDLL(None)
            libc.pthread_mutex_lock(lock)
            libc.pthread_mutex_lock(lock)
        if self.notes:
            about = {name: os.environ.get(name) for name in ("CUDA_VISIBLE_DEVICES", "PREICTAL_CACHE")}
            Path(self.notes, f"{os.getpid()}.json").write_text(json.dumps(about))
            self.steps += 1
            while self.steps > STEPS_BEFORE_HOLD and Path(self.notes, "hold").exists():
                Path(self.notes, f"{os.getpid()}.held").touch()
                time.sleep(0.1)
