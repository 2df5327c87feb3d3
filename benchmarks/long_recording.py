"""One simulated patient of 40 h, 18 channels and 256 Hz, searched, beside what `--dry-run` estimated.

It needs 12 GB of disk. The sweep runs in this process and is timed by its CPU, so other work may go on.
"""

import os
import tempfile
import time
from pathlib import Path

import preictal
from preictal.storage.ledger import Ledger
from preictal.storage.workspace import Workspace

PATIENT = {
    "patients": 1,
    "seizures": 3,
    "channels": 18,
    "rate_hz": 256,
    "hours_between": 9.5,
    "regular": True,
    "seed": 1,
}
MODELS = ["bandpower", "hgcn-tc-pf", "mb-dmgc-cwtffnet"]
PROTOCOL = {"base": "prospective", "preictal_overlap": 0.9}  # so that an epoch is hundreds of steps


def measure(folder: Path) -> None:
    data, workspace = preictal.simulate(folder / "data", **PATIENT), folder / "runs"
    print(f"{preictal.inspect(data)['totals']['hours']:.1f} h")
    print("| model | steps an epoch | epochs | AUC | estimated | CPU time |\n|---|---|---|---|---|---|")
    for model in MODELS:
        fields = {"name": model, "data": data, "models": model, "protocol": PROTOCOL, "trials": 2}
        (plan,) = preictal.sweep(dry_run=True, **fields)["models"]
        started_s = time.process_time()
        result = preictal.sweep(workspace=workspace / model, in_process=True, quiet=True, **fields)
        taken_s = time.process_time() - started_s
        assert not result["failures"], result["failures"]
        records = Ledger(Workspace.at(workspace / model).sweep(model)).records().values()
        (refit,) = (record for record in records if record.kind == "refit")
        size = f"{refit.curve[0]['steps']:.0f} | {len(refit.curve)}" if refit.curve else " | "
        times = f"{plan['worker_s']:.0f} s | {taken_s:.0f} s"
        print(f"| `{model}` | {size} | {refit.metrics['auc']:.3f} | {times} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(os.environ.get("PREICTAL_WORKSPACE") or scratch))
