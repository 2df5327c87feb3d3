"""The live monitor on one thread: 18 channels at 256 Hz, pushed a second at a time."""

import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import torch
from threadpoolctl import threadpool_limits

from preictal import Monitor
from preictal.evaluation.alarms import AlarmRule
from preictal.search.cost.catalogue import REFERENCE
from preictal.warning.bundle import Bundle, write_bundle
from preictal_datasets.signal.preprocessing import Preprocessing
from preictal_models.base import Run, TrainingData
from preictal_models.registry import find
from preictal_models.windows import Windows

MODELS = ("stgat", "hgcn-tc-pf", "mb-dmgc-cwtffnet", "sts-hgcn-al", "clep-sts-net")
WARM_MIN, LONG_MIN = 5, 40


def bundle_of(name: str, folder: Path, rng: np.random.Generator) -> Path:
    model = find(name)[0](REFERENCE)
    model.fit(
        TrainingData(Windows.from_array(rng.normal(0, 30, (8, 18, 1280)), np.arange(8) % 2)),
        Run(max_epochs=1),
    )
    wants = model.signal(model.params, False)
    settings = Preprocessing(
        REFERENCE.channels, 256.0, wants.highpass_hz, wants.lowpass_hz, (60.0,) * wants.notch_mains
    )
    bundle = Bundle(
        name, model.params, 0, "predict", 5, 5, settings, AlarmRule(60, 0.6, 35, 300), {}, model.state()
    )
    write_bundle(bundle, folder / name, {})
    return folder / name


def stream(monitor: Monitor, minute: np.ndarray, minutes: int) -> tuple[float, float]:
    started_s = time.process_time()
    for _ in range(minutes):
        for second in np.split(minute, 60, axis=1):
            monitor.push(second)
    return 60 * minutes / (time.process_time() - started_s), psutil.Process().memory_info().rss / 1e6


def main() -> None:
    threadpool_limits(1)
    torch.set_num_threads(1)
    rng = np.random.default_rng(0)
    minute = rng.normal(0, 30, (18, 60 * 256)).astype(np.float32)
    print(f"| model | times real time | memory gained from minute {WARM_MIN} to {LONG_MIN} |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in MODELS:
            monitor = Monitor(bundle_of(name, Path(folder), rng))
            _, before_mb = stream(monitor, minute, WARM_MIN)
            speed, after_mb = stream(monitor, minute, LONG_MIN - WARM_MIN)
            print(f"| `{name}` | {speed:,.0f} | {after_mb - before_mb:.1f} MB |", flush=True)


if __name__ == "__main__":
    main()
