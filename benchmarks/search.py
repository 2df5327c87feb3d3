"""A search as Preictal runs it, against each trial trained to the end with nothing shared. Needs an idle machine.

`python -m benchmarks.search [CASE ...]` takes about an hour for all four.
"""

import math
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import psutil
from scipy import stats

import preictal
from benchmarks.machine import EXCERPTS, busy_share
from preictal.storage.ledger import Ledger
from preictal.storage.workspace import Workspace

# The search's rules were chosen on the cohorts of seeds 101 and 102 and on chb08 and chb09, so no case has them.
# In `simulated` the change is so faint that the test score is not at its ceiling, and a worse search shows.
COHORT = {"patients": 2, "seizures": 4, "channels": 4}
OTHERS = "chb01,chb02,chb11,chb18,chb19,chb20,chb24"
CASES: dict[str, dict[str, Any]] = {
    "simulated": {"cohort": {"effect": 0.1, "seed": 1}, "protocol": {"step_s": 10}},
    "excerpts": {"data": EXCERPTS / "chbmit-excerpts", "protocol": "detection", "patients": "chb05,chb07"},
    "others": {"data": EXCERPTS / "chbmit-excerpts", "protocol": "detection", "patients": OTHERS},
    "sparse": {"cohort": {"effect": 0.2, "seed": 0}, "protocol": {"step_s": 60}},
}
TRIALS, EPOCHS = 20, 50


def search(fields: dict[str, Any], folder: Path, thrifty: bool) -> None:
    from preictal.search.sweepfile import load_sweep
    from preictal.search.sweeping import Launch, run_sweep

    model = {"name": "stgat", "params": {} if thrifty else {"patience": EPOCHS}}
    sweep = load_sweep(models=[model], prune=thrifty, trials=TRIALS, max_epochs=EPOCHS, **fields)
    result = run_sweep(sweep, Launch(Workspace.at(folder), quiet=True, share=thrifty))
    assert not result["failures"], result["failures"]


def timed(case: str, fields: dict[str, Any], folder: Path, thrifty: bool) -> tuple[float, list[float]]:
    """The time, and each fold's test AUC. Each side pays for its own imports and cache."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        started_s, before = time.perf_counter(), psutil.cpu_times()
        process.submit(search, fields, folder, thrifty).result()
        wall_s, busy = time.perf_counter() - started_s, busy_share(before, psutil.cpu_times())
    jobs = Ledger(Workspace.at(folder).sweeps()[0]).records().values()
    (row,) = preictal.leaderboard(folder)["rows"]
    print(
        f"| {case} | {'Preictal' if thrifty else 'baseline'} | {wall_s:.0f} s | {sum(len(j.curve) for j in jobs):,} "
        f"| {row['auc']:.4f} | {row['seizure_sensitivity']:.2f} | {row['false_alarms_per_hour']:.2f} "
        f"| {100 * busy:.0f} % |",
        flush=True,
    )
    refits = sorted((job for job in jobs if job.kind == "refit"), key=lambda job: (job.patient, job.fold))
    return wall_s, [refit.metrics.get("auc", math.nan) for refit in refits]


def compared(fast: tuple[float, list[float]], plain: tuple[float, list[float]]) -> str:
    paired = stats.ttest_rel(fast[1], plain[1], nan_policy="omit")
    low, high = paired.confidence_interval()
    gain = f"{(low + high) / 2:+.3f} ({low:+.3f} to {high:+.3f})"
    return f"{plain[0] / fast[0]:.1f} times as fast; over {paired.df + 1} folds, test AUC {gain}"


def main() -> None:
    print("| case | search | time | epochs | test AUC | seizure sensitivity | false alarms/h | cores busy |")
    print("|---|---|---|---|---|---|---|---|")
    verdicts = {}
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            fields = dict(CASES[case])
            if "cohort" in fields:
                fields["data"] = preictal.simulate(Path(scratch, "data"), **COHORT, **fields.pop("cohort"))
            elif not EXCERPTS.exists():
                print(f"The excerpts are not in {EXCERPTS}.", file=sys.stderr)
                continue
            sides = (timed(case, fields, Path(scratch, str(side)), side) for side in (True, False))
            verdicts[case] = compared(*sides)
    print("", *(f"{case}: {verdict}" for case, verdict in verdicts.items()), sep="\n")


if __name__ == "__main__":
    main()
