"""What the cache's limit costs: a sweep that fills about 18 GB, with no limit and with one of a third of that.

That is a tenth of the five-paper study and of its 60 GB. The models are cheap, so that filling the cache is most of
the time, and any work that eviction adds shows in full. `python -m benchmarks.cache_limit 0.1` runs a tenth of it.
"""

import os
import shutil
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np

import preictal
from preictal.evaluation.cohort import Cohort
from preictal.search.plan.entries import model_input
from preictal.search.plan.planning import plan_sweep
from preictal.search.plan.sweepfile import load_sweep
from preictal.storage.workspace import Workspace
from preictal.windows.source import CachedSource
from preictal.wording import size
from preictal_datasets.discover import open_dataset
from preictal_datasets.signal.eviction import make_room, used_bytes

PATIENTS, CHANNELS, RATE_HZ = 20, 18, 256
RATES_HZ = (256, 128)  # each model has its own copy of the signal, as the papers' preprocessing differs
MODEL = """
from sklearn.linear_model import LogisticRegression

model, rate_hz = LogisticRegression(), {rate_hz}

def features(window, rate_hz):
    return window.std(axis=1)
"""
PRETRAINING_SHARE = 60 / 62.6  # of what the study's pretraining reads, 60 GB is this much
DRAWS, BATCH = 20 * 4096, 32  # 20 epochs
PROTOCOL = {"base": "prospective", "step_s": 60}


def main(scale: float) -> None:
    warnings.filterwarnings("ignore", "lbfgs failed to converge")  # only the time counts here
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        data = preictal.simulate(
            folder / "data",
            patients=max(2, round(scale * PATIENTS)),
            seizures=3,
            channels=CHANNELS,
            rate_hz=RATE_HZ,
        )
        models = [folder / f"at_{rate_hz}_hz.py" for rate_hz in RATES_HZ]
        for file, rate_hz in zip(models, RATES_HZ, strict=True):
            file.write_text(MODEL.format(rate_hz=rate_hz))
        first = {"patients": "sim01", "protocol": PROTOCOL, "in_process": True, "quiet": True}
        preictal.sweep(data=data, models=models, workspace=folder / "imports", **first)
        whole_bytes, whole_s, expected = _sweep(folder / "whole", data, models, 10**15)
        peak_bytes, limited_s, aucs = _sweep(folder / "limited", data, models, whole_bytes // 3)
        free_ms, crowded_ms = (
            _pretraining_ms(folder / "pooled", data, share) for share in (10, PRETRAINING_SHARE)
        )
    print(f"reading a pretraining's window: {free_ms:.2f} ms with no limit, {crowded_ms:.2f} ms with one")
    print(f"no limit: {size(whole_bytes)} of cache, {whole_s:.0f} s of CPU")
    print(f"limit {size(whole_bytes // 3)}: at most {size(peak_bytes)}, {limited_s:.0f} s of CPU")
    print(
        f"ratio {limited_s / whole_s:.2f}; {CachedSource.rebuilt} entries evicted in use; same AUC: {aucs == expected}"
    )


def _sweep(
    workspace: Path, data: Path, models: list[Path], limit_bytes: int
) -> tuple[int, float, list[float]]:
    def watch() -> None:
        while not done.wait(0.5):
            sizes.append(used_bytes(workspace / "cache"))

    os.environ["PREICTAL_CACHE_GB"] = str(limit_bytes / 1e9)
    sizes, done = [0], threading.Event()
    threading.Thread(target=watch, daemon=True).start()
    began_s = time.thread_time()  # the sweep's own, without MLflow's writer
    preictal.sweep(
        data=data, models=models, protocol=PROTOCOL, workspace=workspace, in_process=True, quiet=True
    )
    spent_s = time.thread_time() - began_s
    done.set()
    sizes.append(used_bytes(workspace / "cache"))
    shutil.rmtree(workspace / "cache")
    return max(sizes), spent_s, [row["fold_auc"] for row in preictal.leaderboard(workspace)["rows"]]


def _pretraining_ms(cache: Path, data: Path, share: float) -> float:
    """Random batches from everyone, as `clep-sts-net` draws them, once the cache has all that it can hold."""
    sweep = load_sweep(data=data, models="bandpower")
    work = plan_sweep(sweep, open_dataset(data), Workspace.at(cache.parent))
    (entry,), people = work.plan.entries, work.dataset.patients
    whole_bytes = sum(patient.hours for patient in people) * 3600 * RATE_HZ * CHANNELS * 4
    os.environ["PREICTAL_CACHE_GB"] = str(share * whole_bytes / 1e9)
    cohort, reading = Cohort(work.dataset, entry.protocol), model_input(entry, people[0].channels, people)
    source = CachedSource(cohort, reading, cache, work.contents)
    if cache.exists():
        make_room(cache, 0)
    else:
        for person in people:  # which fills it
            list(source.signals_of(person.id, np.arange(len(cohort.table(person.id).label)), True))
    # As many windows for each hour of recording as the study draws from CHB-MIT's 980.
    draws = round(DRAWS * sum(patient.hours for patient in people) / 980 / BATCH)
    batches = np.random.default_rng(0).integers(len(source.start), size=(draws, BATCH))
    began_s = time.thread_time()
    for rows in batches:
        source.read(rows)
    return 1000 * (time.thread_time() - began_s) / batches.size


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 1.0)
