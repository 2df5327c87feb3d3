"""Every model on the real excerpts (detection), and the five papers' on a planted cohort (prediction).

`python -m benchmarks.accuracy [PART...]` takes about an hour, and resumes. `PREICTAL_WORKSPACE` says where.
"""

import os
import sys
import tempfile
from pathlib import Path
from statistics import mean

import preictal
from benchmarks.machine import EXCERPTS

WORKSPACE = Path(os.environ.get("PREICTAL_WORKSPACE") or Path(tempfile.gettempdir(), "preictal-accuracy"))
FIVE = ["sts-hgcn-al", "stgat", "hgcn-tc-pf", "clep-sts-net", "mb-dmgc-cwtffnet"]
QUICK = ["bandpower", "stgat", "hgcn-tc-pf", "emd-svm", "deep-convnet", "stft-cnn", "gcn", "gat", "gru"]
SLOW = ["sts-hgcn-al", "clep-sts-net", "mb-dmgc-cwtffnet", "ce-stsenet", "dcnn-bilstm", "ts-ms-dcnn"]
# The first patients by name.
SUBSETS = {"chbmit-excerpts": ["chb01", "chb02", "chb05", "chb07"], "siena-excerpts": ["PN00"]}
EPOCHS = 30


def swept(name: str, models: list, **fields: object) -> dict[str, dict]:
    quickest = {"name": "clep-sts-net", "params": {"precision": "auto"}}
    models = [quickest if model == "clep-sts-net" else model for model in models]
    result = preictal.sweep(name=name, workspace=WORKSPACE, models=models, **fields)
    assert not result["failures"], result["failures"]
    return {row["model"]: row for row in preictal.leaderboard(WORKSPACE, sweep=name)["rows"]}


def detected(data: str, models: list, patients: list[str] | None = None) -> dict[str, dict]:
    return swept(
        data, data=EXCERPTS / data, protocol="detection", models=models, patients=patients, max_epochs=EPOCHS
    )


def auc(row: dict, patients: list[str] | None = None) -> str:
    own = [p["auc"] for p in row["patients"] if patients is None or p["patient"] in patients]
    return f"{mean(own):.3f}"


def searched() -> None:
    fields = {
        "data": EXCERPTS / "chbmit-excerpts",
        "protocol": "detection",
        "models": ["bandpower", "stgat"],
        "trials": 3,
    }
    print("| model | AUC (95 % interval) | seizures detected | false alarms/h |\n|---|---|---|---|")
    for model, row in swept("searched", **fields).items():
        (low, high), detected_share = row["intervals"]["auc"], 100 * row["seizure_sensitivity"]
        events = f"{detected_share:.0f} % | {row['false_alarms_per_hour']:.1f}"
        print(f"| `{model}` | {row['auc']:.3f} ({low:.2f}-{high:.2f}) | {events} |")


def quick() -> None:
    rows = {data: detected(data, QUICK) for data in SUBSETS}
    print("| model | CHB-MIT, all | its subset | Siena, all | its subset |\n|---|---|---|---|---|")
    for model in QUICK:
        cells = [auc(rows[data][model], patients) for data in SUBSETS for patients in (None, SUBSETS[data])]
        print(f"| `{model}` | {' | '.join(cells)} |")


def slow() -> None:
    rows = {data: detected(data, SLOW, patients) for data, patients in SUBSETS.items()}
    print("| model | CHB-MIT, all | its subset | Siena, all | its subset |\n|---|---|---|---|---|")
    for model in SLOW:
        print(f"| `{model}` | | {' | | '.join(auc(rows[data][model]) for data in SUBSETS)} |")


def precision() -> None:
    data = "chbmit-excerpts"
    names = ["sts-hgcn-al", "clep-sts-net"]
    plain = [{"name": name, "label": f"{name} float32", "params": {"precision": "float32"}} for name in names]
    patients = ["chb05", "chb07"]
    rows = detected(data, [*names, *plain], patients)
    print("| model | auto | float32 |\n|---|---|---|")
    for name in names:
        print(f"| `{name}` | {auc(rows[name], patients)} | {auc(rows[f'{name} float32'])} |")


def planted() -> None:
    data = preictal.simulate(WORKSPACE / "planted", patients=2, seizures=4, channels=4, effect=2)
    rows = swept("planted", data=data, protocol={"step_s": 30}, models=FIVE, max_epochs=5)
    print("| model | AUC | seizures predicted |\n|---|---|---|")
    for model, row in rows.items():
        counts = (sum(patient[key] for patient in row["patients"]) for key in ("predicted", "seizures"))
        print(f"| `{model}` | {row['auc']:.3f} | {' of '.join(map(str, counts))} |")


PARTS = {part.__name__: part for part in (searched, quick, slow, precision, planted)}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        if part == "planted" or EXCERPTS.is_dir():
            print(f"\n{part}\n", flush=True)
            PARTS[part]()
        else:
            print(f"{part}: skipped, as the reference folder ../shared is absent")
