"""What Ray, Optuna and MLflow add to each trial, and how soon the command line answers. Needs an idle machine."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import preictal
from preictal.storage.ledger import Ledger
from preictal.storage.workspace import Workspace

TRIALS, FOLDS = 20, 10


def timed_sweep(data: Path, patients: int, workspace: Path) -> None:
    """Trials of a few milliseconds, so that nearly all the time is the platform's."""
    names = ",".join(f"sim{number + 1:02}" for number in range(patients))
    command = [
        sys.executable,
        "-m",
        "preictal",
        "sweep",
        "--data",
        data,
        "--protocol",
        "detection",
        "--models",
        "bandpower",
    ]
    started_s, before = time.time(), psutil.cpu_times()
    driver = psutil.Popen(
        [*command, "--patients", names, "--trials", str(TRIALS), "--workspace", workspace],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    while driver.poll() is None:
        driver_s = sum(driver.cpu_times()[:2])
        time.sleep(0.2)
    ended_s, after = time.time(), psutil.cpu_times()
    assert driver.returncode == 0
    jobs = list(Ledger(Workspace.at(workspace).sweeps()[0]).records().values())
    cores, wall_s = psutil.cpu_count(), ended_s - started_s
    inside_s = sum(job.ended_s - job.started_s for job in jobs)
    start_s = min(job.started_s for job in jobs) - started_s
    busy = 1 - (after.idle + after.iowait - before.idle - before.iowait) / (wall_s * cores)
    whole_s, running_s = ((span_s * cores - inside_s) / len(jobs) for span_s in (wall_s, wall_s - start_s))
    print(
        f"| {patients * FOLDS * TRIALS:,} | {wall_s:.0f} s | {start_s:.0f} s | {running_s:.2f} s | {whole_s:.2f} s "
        f"| {driver_s / len(jobs):.3f} s | {100 * busy:.0f} % |",
        flush=True,
    )


def help_s() -> float:
    def once() -> float:
        started_s = time.perf_counter()
        subprocess.run(
            [Path(sys.executable).with_name("preictal"), "--help"], capture_output=True, check=True
        )
        return time.perf_counter() - started_s

    return sorted(once() for _ in range(9))[4]


def main() -> None:
    print(f"preictal --help: {help_s():.2f} s\n")
    print(
        "| trials | time | start-up | overhead a trial | with start-up | driver's CPU a trial | cores busy |"
    )
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        data = preictal.simulate(
            Path(scratch, "data"), patients=10, seizures=FOLDS, channels=2, hours_between=0.05
        )
        for patients in (1, 10):
            timed_sweep(data, patients, Path(scratch, f"runs-{patients}"))


if __name__ == "__main__":
    main()
