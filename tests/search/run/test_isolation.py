"""Changing the test signal changes nothing that was trained or chosen."""

import json
import shutil

import edfio
import numpy as np
import pytest

import preictal
from preictal.search.plan.planning import plan_sweep
from preictal.search.plan.sweepfile import load_sweep
from preictal.search.run.jobs import Context
from preictal.search.run.schedule import Schedule
from preictal.search.run.trial import run_job
from preictal.storage.workspace import Workspace
from preictal_datasets.discover import open_dataset

RULES = {
    "window_s": 2,
    "step_s": 20,
    "preictal_min": 3,
    "horizon_min": 0.5,
    "lead_gap_min": 5,
    "postictal_min": 1,
    "interictal_gap_min": 5,
    "min_interictal_hours": 0,
    "warning_min": 4,
    "min_lead_s": 20,
}


def one_fold(data, folder, model, split, seed):
    """Search, refit and test the first patient's middle fold."""
    rules = RULES | {"split": split}
    sweep = load_sweep(
        data=data, models=[model], protocol=rules, patients="sim01", trials=3, max_epochs=2, seed=seed
    )
    workspace = Workspace.at(folder)
    work = plan_sweep(sweep, open_dataset(data), workspace)
    context = Context(work.plan, work.dataset, work.contents, workspace.artifacts, workspace.cache)
    schedule = Schedule(work.plan, [work.studies[(len(work.studies) - 1) // 2]], {}, lambda record: None)
    while job := schedule.next_job():
        schedule.finish(job, run_job(job, context))
    assert not schedule.failed, schedule.failed[0].details
    (refit,) = (record for record in schedule.records.values() if record.kind == "refit")
    learned = {key: (record.params, record.curve) for key, record in schedule.records.items()}
    return learned, {name: workspace.artifacts.get(key) for name, key in refit.files.items()}


def scramble(data, spans, rng):
    for recording in open_dataset(data).patients[0].recordings:
        edf = edfio.read_edf(data / recording.name, lazy_load_data=False)
        for signal in edf.signals:
            times = recording.start_s + np.arange(len(signal.digital)) / signal.sampling_frequency
            inside = np.any([(times >= start) & (times < end) for start, end in spans], axis=0)
            signal.digital[inside] = rng.integers(-9000, 9000, inside.sum())
        edf.write(data / recording.name)


@pytest.mark.parametrize(
    ("seed", "model", "split"),
    [
        (1, "bandpower", "chronological"),
        (2, "bandpower", "leave-one-seizure-out"),
        (3, "bandpower", "leave-one-patient-out"),
        (4, "stgat", "leave-one-seizure-out"),  # resampled
        (5, "hgcn-tc-pf", "leave-one-seizure-out"),  # filtered, with cached features
        pytest.param(6, "sts-hgcn-al", "chronological", marks=pytest.mark.slow),  # ICA and relabelling
        pytest.param(7, "clep-sts-net", "chronological", marks=pytest.mark.slow),  # pretraining
    ],
)
def test_test_signal_reaches_only_the_test_probabilities(tmp_path, seed, model, split):
    options = {
        "patients": 2,
        "seizures": 4,
        "channels": 2,
        "hours_between": 0.25,
        "preictal_min": 4,
        "seed": seed,
    }
    data = preictal.simulate(tmp_path / "data", **options)
    learned, files = one_fold(data, tmp_path / "first", model, split, seed)
    altered = shutil.copytree(data, tmp_path / "altered")
    scramble(altered, json.loads(files["spans.json"])["test"]["sim01"], np.random.default_rng(seed))
    learned_again, files_again = one_fold(altered, tmp_path / "second", model, split, seed)
    assert learned_again == learned
    changed = {name for name in files if files[name] != files_again[name]}
    assert changed - {"explanation.safetensors", "probabilities.png"} == {
        "probabilities.parquet",
        "unsearched.parquet",
    }
