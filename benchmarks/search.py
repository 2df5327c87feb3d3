"""A search as Preictal runs it, against each trial trained to the end with nothing shared. Needs an idle machine."""

import tempfile
import time
from pathlib import Path

import psutil

import preictal
from preictal.search.sweepfile import load_sweep
from preictal.search.sweeping import Launch, run_sweep
from preictal.storage.ledger import Ledger
from preictal.storage.workspace import Workspace

# A faint change, so that the test score is not at its ceiling and a worse search would show.
COHORT = {"patients": 2, "seizures": 4, "channels": 4, "effect": 0.2}
SWEEP = {"protocol": {"step_s": 60}, "trials": 20, "max_epochs": 50}


def search(data: Path, folder: Path, thrifty: bool) -> float:
    model = {"name": "stgat", "params": {} if thrifty else {"patience": SWEEP["max_epochs"]}}
    workspace, started_s, before = Workspace.at(folder), time.perf_counter(), psutil.cpu_times()
    result = run_sweep(
        load_sweep(data=data, models=[model], prune=thrifty, **SWEEP),
        Launch(workspace, quiet=True, share=thrifty),
    )
    wall_s = time.perf_counter() - started_s
    after = psutil.cpu_times()
    busy = 1 - (after.idle + after.iowait - before.idle - before.iowait) / (wall_s * psutil.cpu_count())
    assert not result["failures"], result["failures"]
    jobs = Ledger(workspace.sweeps()[0]).records().values()
    (row,) = preictal.leaderboard(folder)["rows"]
    figures = f"{row['auc']:.3f} | {row['seizure_sensitivity']:.2f} | {row['false_alarms_per_hour']:.2f}"
    figures += f" | {100 * busy:.0f} %"
    epochs = sum(len(job.curve) for job in jobs)
    print(
        f"| {'Preictal' if thrifty else 'to the end, nothing shared'} | {wall_s:.0f} s | {epochs:,} | {figures} |",
        flush=True,
    )
    return wall_s


def main() -> None:
    print("| search | time | epochs | test AUC | seizure sensitivity | false alarms/h | cores busy |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        data = preictal.simulate(Path(scratch, "data"), **COHORT)
        fast_s, plain_s = (search(data, Path(scratch, str(thrifty)), thrifty) for thrifty in (True, False))
    print(f"\n{plain_s / fast_s:.1f} times as fast")


if __name__ == "__main__":
    main()
