"""The three additions that docs/development.md describes, made to a copy of the source as it says."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys

import pytest

import preictal
from tests.places import ROOT

PAGE = (ROOT / "docs/development.md").read_text()
FOLDERS = ("datasets", "models", "platform")


def insert(file, line, before):
    text = file.read_text()
    assert line.strip() in PAGE or line.startswith("from")
    assert text.count(before) == 1
    file.write_text(text.replace(before, line + before))


@pytest.mark.slow
def test_a_model_a_format_and_a_metric_each_take_one_file_and_one_line(tmp_path, workspace):
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for name, code in re.findall(r"```python\n# (\S+)\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).write_text(code)
    insert(tmp_path / "models/preictal_models/registry.py", '"linear": "baselines.linear:Linear",', '"gru": ')
    insert(tmp_path / "datasets/preictal_datasets/discover.py", '"spans",', '"tusz")')
    metrics = tmp_path / "platform/preictal/evaluation/metrics.py"
    insert(metrics, "from preictal.evaluation.sharpness import sharpness\n", "ABSENT = ")
    insert(metrics, '    sharpness: Annotated[Value, Metric("Sharpness", compute=sharpness)]\n', "def _table")

    data = preictal.simulate(tmp_path / "data", patients=1, seizures=2, channels=2, hours_between=0.5)
    with (data / "seizures.csv").open() as table:
        seizures = list(csv.DictReader(table))
    (data / "seizures.csv").unlink()
    for file in data.glob("*/*.edf"):
        own = [f"{s['onset_s']} {s['end_s']}\n" for s in seizures if data / s["file"] == file]
        file.with_suffix(".spans").write_text("".join(own))

    options = ["--models", "linear", "--protocol", "detection", "--max-epochs", "1", "--in-process", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "preictal", "sweep", "--data", data, "--workspace", workspace, *options],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(str(tmp_path / folder) for folder in FOLDERS)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    (row,) = json.loads(done.stdout)["rows"]
    assert (row["model"], row["dataset"], row["seizures"]) == ("linear", "spans", 2)
    assert 0.5 <= row["sharpness"] == row["patients"][0]["sharpness"] <= 1
