"""What Ray, Optuna and MLflow add to each trial, and how soon the command line answers. Needs an idle machine."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

import preictal
from benchmarks.machine import busy_share
from preictal.storage.ledger import Ledger
from preictal.storage.workspace import Workspace
from preictal.tracking import relay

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
    readings, own_s = {started_s: before}, {"driver": 0.0, "writer": 0.0}
    writer = None
    while driver.poll() is None:
        with suppress(psutil.Error):
            own_s["driver"] = sum(driver.cpu_times()[:2])
            writer = writer or next((p for p in driver.children() if relay.__name__ in p.cmdline()), None)
            own_s["writer"] = sum(writer.cpu_times()[:2]) if writer else 0
        time.sleep(0.2)
        readings[time.time()] = psutil.cpu_times()
    assert driver.returncode == 0
    jobs = list(Ledger(Workspace.at(workspace).sweeps()[0]).records().values())
    first_s, last_s, ended_s = min(j.started_s for j in jobs), max(j.ended_s for j in jobs), max(readings)
    inside_s = sum(job.ended_s - job.started_s for job in jobs)
    running_s, whole_s = (
        ((ended_s - from_s) * psutil.cpu_count() - inside_s) / len(jobs) for from_s in (first_s, started_s)
    )
    during = [reading for at_s, reading in readings.items() if first_s <= at_s <= last_s]
    print(
        f"| {patients * FOLDS * TRIALS:,} | {ended_s - started_s:.0f} s | {first_s - started_s:.0f} s "
        f"| {running_s:.2f} s | {whole_s:.2f} s "
        f"| {own_s['driver'] / len(jobs):.3f} s | {own_s['writer'] / len(jobs):.3f} s "
        f"| {100 * busy_share(during[0], during[-1]):.0f} % | {100 * busy_share(before, readings[ended_s]):.0f} % |",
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
        "| trials | time | start-up | overhead a trial | with start-up | driver's CPU a trial | "
        "MLflow's | cores busy, first job to last | whole command |"
    )
    print("|---|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        data = preictal.simulate(
            Path(scratch, "data"), patients=10, seizures=FOLDS, channels=2, hours_between=0.05
        )
        for patients in (1, 10):
            timed_sweep(data, patients, Path(scratch, f"runs-{patients}"))


if __name__ == "__main__":
    main()
