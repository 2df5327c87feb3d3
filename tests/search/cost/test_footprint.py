import subprocess
import sys

import numpy as np
import pytest

import preictal
from tests.commands import records
from tests.datasets.writing import write_edf, write_seizures


@pytest.mark.slow
def test_the_dry_run_foresees_the_memory_of_many_channels_at_a_high_rate(tmp_path, workspace):
    labels, rng = (
        [f"{shaft}{n}" for shaft in ("LA", "LH", "RA", "RH") for n in range(1, 33)],
        np.random.default_rng(0),
    )
    for i in range(2):  # a full batch of 10 s windows in each
        signals = rng.standard_normal((128, 1024 * 80), np.float32) * 30
        write_edf(tmp_path / "data" / "p" / f"{i}.edf", labels, 80, 3600 * i, rates=1024, signals=signals)
    write_seizures(tmp_path / "data", "p/0.edf,30,60", "p/1.edf,30,60")
    options = {"data": str(tmp_path / "data"), "models": "bandpower", "workspace": str(workspace)}
    options["protocol"] = {"base": "detection", "window_s": 10, "step_s": 1, "min_interictal_hours": 0}
    estimate = preictal.sweep(dry_run=True, **options)["memory_bytes_per_worker"]
    subprocess.run(
        [sys.executable, "-c", f"import preictal; preictal.sweep(in_process=True, **{options})"], check=True
    )
    used = 1e6 * max(record.details["peak_memory_mb"] for record in records(workspace).values())
    assert used > 1.2e9
    assert used / 1.5 < estimate < used * 1.5
