"""One small real workspace with every kind of row, made once for the results' and the dashboard's tests."""

import csv
import json
import shutil

import preictal
from preictal.storage.ledger import LEASE, Ledger
from preictal.storage.workspace import Workspace

SWEEP, LABEL, EXTERNAL, LIVE = "<b>x</b>", "*bold* :red[$x$]", "=1+1", "o'neil a_b%"
TESTED, EXCLUDED = ["=1+1", "a_b%", "o'neil"], "<b>x"
PROTOCOL = {
    "preictal_min": 6,
    "horizon_min": 1,
    "lead_gap_min": 10,
    "postictal_min": 2,
    "interictal_gap_min": 8,
    "min_interictal_hours": 0,
    "warning_min": 7,
    "min_lead_s": 60,
}


def make_study(folder, empty_store):
    data, workspace = _odd_cohort(folder), folder / "runs"
    workspace.mkdir(parents=True)
    shutil.copy(empty_store, workspace)
    common = {"data": data, "workspace": workspace, "in_process": True, "quiet": True, "max_epochs": 1}
    own = {
        "name": "bandpower",
        "label": LABEL,
        "search": {"l2_weight": {"low": 0.1, "high": 10, "log": True}},
    }
    preictal.sweep(name=SWEEP, models=[own], protocol=PROTOCOL, trials=3, seed=1, prune=False, **common)
    preictal.sweep(name="graphs", models="stgat,stgat/pearson", protocol=PROTOCOL, **common)
    preictal.audit(
        name="ladder", models="bandpower", protocol=PROTOCOL, patients=TESTED[:1], seed=2, **common
    )
    tasks = ["detection", PROTOCOL | {"task": "5-class", "split": "leave-one-seizure-out"}]
    preictal.sweep(name=LIVE, models="bandpower", protocol=tasks, patients=TESTED[2:], **common)
    _turn_back(workspace)
    first = sorted((data / TESTED[0]).glob("*.edf"))[0].relative_to(data)
    lines = [f"{first},{start_s},{start_s % 7 / 10}\n" for start_s in range(0, 600, 5)]
    (folder / "few.csv").write_text("file,start_s,probability\n" + "".join(lines))
    preictal.score(
        folder / "few.csv", data, PROTOCOL, patients=TESTED[:1], add_as=EXTERNAL, workspace=workspace
    )
    return workspace


def _odd_cohort(folder):
    """Three patients with three seizures each, and one with a single seizure."""
    settings = {"seizures": 3, "channels": 3, "rate_hz": 64, "preictal_min": 7, "hours_between": 0.5}
    data = preictal.simulate(folder / "odd data", patients=4, effect=0.1, **settings)
    with (data / "seizures.csv").open() as file:
        head, *lines = csv.reader(file)
    for number, name in enumerate([*TESTED, EXCLUDED], 1):
        (data / f"sim{number:02}").rename(data / name)
        lines = [[file.replace(f"sim{number:02}/", f"{name}/"), *times] for file, *times in lines]
    with (data / "seizures.csv").open("w", newline="") as file:
        csv.writer(file).writerows([head, *lines[:-2]])
    return data


def _turn_back(workspace):
    """Leave the latest sweep as it was while its last detection fold was being trained."""
    ledger = Ledger(Workspace.at(workspace).sweep(LIVE))
    (entry,) = (entry for entry in ledger.plan().entries if entry.protocol.name == "detection")
    refits = [record for record in ledger.records("refit-").values() if record.entry == entry.key]
    ledger.artifacts.delete(f"records/{max(refits, key=lambda record: record.started_s).key}.json")
    ledger.artifacts.put(LEASE, json.dumps({"holder": "a driver", "until": 1e12}).encode())
