"""`preictal leaderboard` on 5 models x 99 folds x 20 trials, and a slider and the EEG on a 150-hour patient.

The store's scores are made up. One small real sweep gives a record of each kind, which is copied.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median

import numpy as np

import preictal
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.protocol import PRESETS
from preictal.results.analysis.rescoring import alarm_history, fold_predictions, rescore, with_settings
from preictal.results.published.papers import PAPERS
from preictal.results.stored.reading import store_of
from preictal.results.stored.sweeps import read_sweeps
from preictal.storage.ledger import Ledger
from preictal.storage.probabilities import scored, to_parquet
from preictal.storage.records import refit_key, timelines_to_json
from preictal.storage.workspace import Workspace
from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_datasets.timeline import Dataset, Patient, Recording, Seizure
from tests.dashboard.browsing import QUIET, Viewer, chromium, serving
from tests.datasets.standin import write_sparse

REPEATS = 7
TRIALS = 20
SEIZURES = PAPERS["clep-sts-net"].seizures_by_patient  # 99 of 19 patients
LONG_PATIENT, LONG_HOURS = "chb01", 150
PROTOCOL = PRESETS["clep"].changed(test_on="all")


# From a key press to the frame that shows the new metrics, by the page's own clock.
ANSWER = """() => { window.answer = new Promise(done => {
    const tiles = () => document.querySelector('.p-tiles').innerText, before = tiles();
    addEventListener('keydown', press => {
        const look = () => tiles() === before ? requestAnimationFrame(look) : done(performance.now() - press.timeStamp);
        look();
    }, {once: true, capture: true});
}) }"""
TURNED = """() => { window.answer = new Promise(done => {
    const page = () => document.querySelector('.p-eeg img'), before = page().alt;
    addEventListener('click', click => {
        const look = () => page()?.complete && page().alt !== before
            ? done(performance.now() - click.timeStamp) : requestAnimationFrame(look);
        look();
    }, {once: true, capture: true});
}) }"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        measure(build(Path(folder)))
        if chromium():
            _paging(Path(folder))


def measure(workspace: Workspace) -> None:
    command = [sys.executable, "-m", "preictal", "leaderboard", "--workspace", workspace.location]
    _time(
        "preictal leaderboard, start to exit",
        lambda: subprocess.run(command, check=True, capture_output=True),
    )
    _time("of which reading and ranking", lambda: preictal.leaderboard(workspace.folder))
    store = store_of(workspace)
    stored = next(iter(read_sweeps(store)[0].folds.values()))
    folds = fold_predictions(store, [fold for fold in stored if fold.patient == LONG_PATIENT])
    moved = with_settings(folds, {"filter_length_s": 30.0, "threshold": 0.5})
    windows = sum(len(fold.predictions.end_s) for fold in folds)
    _time(
        f"rescoring {windows:,} windows", lambda: (rescore(moved, PROTOCOL), alarm_history(moved, PROTOCOL))
    )
    if chromium():
        _in_browser(workspace)
    else:
        print("No chromium on PATH, so the pages are not timed.")


def _time(name: str, work: Callable[[], object]) -> None:
    def clocks() -> tuple[float, float]:
        return time.process_time() + sum(os.times()[2:4]), time.perf_counter()

    spent = []
    for _ in range(REPEATS):
        before = clocks()
        work()
        spent.append(np.subtract(clocks(), before))
    cpu_s, wall_s = np.median(spent, axis=0)
    print(f"{name}: {cpu_s:.3f} s of CPU, {wall_s:.3f} s on the clock")


def _in_browser(workspace: Workspace) -> None:
    from playwright.sync_api import sync_playwright

    with serving(workspace.folder) as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        started_s = time.perf_counter()
        viewer = Viewer(browser, url)
        print(
            f"first visit, with a new server and browser: {time.perf_counter() - started_s:.3f} s on the clock"
        )
        shown_s, answers_ms = [], []
        for _ in range(REPEATS):
            viewer.open("Papers")
            started_s = time.perf_counter()
            viewer.open("Leaderboard")
            shown_s.append(time.perf_counter() - started_s)
        print(f"opening the leaderboard page: {median(shown_s):.3f} s on the clock")
        viewer.open("Alarms")
        viewer.page.get_by_role("slider", name="Threshold").focus()
        for _ in range(REPEATS):
            viewer.page.evaluate(ANSWER)
            viewer.page.keyboard.press("ArrowLeft")
            answers_ms.append(viewer.page.evaluate("window.answer"))
            viewer.wait_for("Exploring")
        print(f"a slider, key press to new metrics: {median(answers_ms) / 1000:.3f} s on the clock")


def _paging(folder: Path) -> None:
    """Files of an hour, on 18 channels at 256 Hz. Only the one that is looked at holds noise, the rest zeros."""
    from playwright.sync_api import sync_playwright

    files = [folder / "long" / "p" / f"{hour:03}.edf" for hour in range(LONG_HOURS)]
    for hour, file in enumerate(files):
        write_sparse(file, DOUBLE_BANANA, 256, 3600, datetime(2030, 1, 1) + timedelta(hours=hour))
    samples = np.memmap(files[100], "<i2", "r+", 256 * (len(DOUBLE_BANANA) + 1))
    samples[:] = np.random.default_rng(0).normal(0, 300, len(samples))
    samples.flush()
    (folder / "long" / "seizures.csv").write_text("file,onset_s,end_s\np/100.edf,600,660\n")
    with (
        serving(folder / "empty", PREICTAL_DATA=str(folder / "long")) as url,
        sync_playwright() as playwright,
    ):
        viewer = Viewer(playwright.chromium.launch(executable_path=chromium(), args=QUIET), url)
        viewer.open("EEG")
        for label, choice in (("High-pass", "0.1 Hz"), ("Low-pass", "70 Hz"), ("Notch", "60 Hz")):
            viewer.choose(label, choice)
            viewer.wait_for("100.edf")
        for length in ("20 s", "5 min"):
            viewer.choose("Page", length)
            viewer.page.wait_for_timeout(3000)
            answers_ms = []
            for _ in range(REPEATS):
                viewer.page.evaluate(TURNED)
                viewer.page.get_by_role("button", name="Forward").click()
                answers_ms.append(viewer.page.evaluate("window.answer"))
                viewer.wait_for("100.edf")
            print(
                f"a filtered EEG page of {length}, click to picture: {median(answers_ms) / 1000:.3f} s on the clock"
            )


def build(folder: Path) -> Workspace:
    data = preictal.simulate(folder / "data", patients=1, seizures=3, channels=2, rate_hz=64)
    workspace = Workspace.at(folder / "runs")
    preictal.sweep(
        data=data, models="bandpower", trials=2, workspace=workspace.folder, in_process=True, quiet=True
    )
    (sweep,) = read_sweeps(store_of(workspace))
    ledger = Ledger(workspace.sweep(sweep.plan.name))
    models = {record.kind: record for record in ledger.records().values()}
    patients = tuple(_patient(name, count) for name, count in sorted(SEIZURES.items()))
    cohort = Cohort(Dataset("made-up", "own", str(data), patients), PROTOCOL)
    first = replace(
        sweep.plan.entries[0], protocol=PROTOCOL, trials=TRIALS, folds=dict(sorted(SEIZURES.items()))
    )
    entries = [replace(first, model=name, name=name, given={"name": name}) for name in PAPERS]
    # It passes for CHB-MIT so that every per-patient published metric is looked up too.
    facts = sweep.plan.dataset | {"name": "made-up", "corpus": "chbmit", "simulated": False}
    ledger.write_plan(replace(sweep.plan, dataset=facts, entries=entries), timelines_to_json(cohort.dataset))
    rng = np.random.default_rng(0)
    for strength, entry in enumerate(entries):
        for patient, count in entry.folds.items():
            for index in range(count):
                key = refit_key(entry.key, patient, index)
                trial, refit = (
                    replace(models[kind], entry=entry.key, patient=patient, fold=index)
                    for kind in ("trial", "refit")
                )
                for number in range(TRIALS):
                    ledger.add(replace(trial, key=f"trial-{key}-{number}", number=number))
                content = _probabilities(cohort, patient, index, 0.2 + 0.04 * strength, rng)
                files = {"probabilities.parquet": f"files/{key}/probabilities.parquet"}
                ledger.artifacts.put(files["probabilities.parquet"], content)
                details = refit.details | scored(content, AlarmRule.of(PROTOCOL), PROTOCOL)[1]
                ledger.add(replace(refit, key=key, number=TRIALS, details=details, files=files))
    return workspace


def _patient(name: str, seizures: int) -> Patient:
    hours = LONG_HOURS if name == LONG_PATIENT else 5 * (seizures + 1)
    recordings = tuple(Recording(f"{name}/{hour}.edf", 3600.0 * hour, 3600.0, 256.0) for hour in range(hours))
    onsets_s = 3600 * hours * np.arange(1, seizures + 1) // (seizures + 1) + 600.0
    found = tuple(Seizure(at_s, at_s + 60, recordings[int(at_s // 3600)].name) for at_s in onsets_s.tolist())
    return Patient(name, name, recordings, found, ("C3-P3", "C4-P4"))


def _probabilities(cohort: Cohort, patient: str, index: int, lift: float, rng: np.random.Generator) -> bytes:
    fold, table = cohort.fold(patient, index), cohort.table(patient)
    drift = np.convolve(rng.normal(0, 1, len(fold.test)), np.ones(100), "same") / 150
    chance = np.clip(
        0.25 + lift * (table.label[fold.test] == 1) + drift + rng.normal(0, 0.12, len(drift)), 0, 1
    )
    return to_parquet(table, fold.test, np.c_[1 - chance, chance].astype(np.float32), fold.seizures)


if __name__ == "__main__":
    main()
