"""What a sweep finds wrong with the data before it trains."""

from datetime import timedelta

import pytest

from preictal.errors import LeakError
from preictal.search.plan.planning import plan_sweep
from preictal.search.plan.summaries import introduction
from preictal.search.plan.sweepfile import load_sweep
from preictal.storage.workspace import Workspace
from preictal_datasets.discover import open_dataset
from tests.datasets import makers
from tests.datasets.writing import START

SEIZURE = (40, 15, "seizure")


def write(writer, folder, day, seed, *marks):
    (folder / "data/p").mkdir(parents=True, exist_ok=True)
    uv = makers.noise(seed, 2, 60)
    writer(folder / f"data/p/{day}", ("C3", "C4"), uv, [*marks, SEIZURE], START + timedelta(day))


def planned(folder):
    sweep = load_sweep(None, data=folder / "data", models="bandpower", protocol="detection")
    return plan_sweep(sweep, open_dataset(sweep.data), Workspace.at(folder / "runs"))


def test_unused_marks_that_look_like_seizures_are_counted_and_not_quoted(tmp_path):
    write(makers.edf, tmp_path, 0, 0, (2, 0, "Roe awake"))
    write(makers.edf, tmp_path, 1, 1)
    assert "Warning" not in str(introduction(planned(tmp_path)))
    write(makers.edf, tmp_path, 1, 1, (5, 9, "Roe has a fit"))
    work = planned(tmp_path)
    assert "1 unused mark of p may be seizures" in str(introduction(work))
    assert "Roe" not in str(introduction(work)) + work.plan.to_json().decode()


def test_the_same_signal_in_another_format_and_on_another_day_is_a_leak(tmp_path):
    write(makers.edf, tmp_path, 0, 0)
    write(makers.edf, tmp_path, 1, 1)
    write(makers.brainvision, tmp_path, 2, 0)
    for _ in ("measured", "remembered"):
        with pytest.raises(
            LeakError, match=r"2\.vhdr is trained on, and is a copy of the tested file p/0\.edf"
        ):
            planned(tmp_path)
