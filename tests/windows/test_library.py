"""`preictal.load` and `preictal folds`, against the EDFs and the table of seizures read without Preictal."""

import shutil
import subprocess
import sys

import edfio
import numpy as np
import pandas as pd
import pytest
from scipy import signal
from typer.testing import CliRunner

import preictal
from preictal.cli.app import app
from tests.commands import QUICK, QUICK_FLAG


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    return tmp_path_factory.mktemp("library")


def places(frame):
    return set(zip(frame["file"], frame["start_s"], strict=True))


def test_a_fold_holds_the_files_own_samples_and_reads_them_only_when_asked(cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PREICTAL_CACHE", str(tmp_path / "kept"))
    labelled = preictal.load(cohort, QUICK)
    first, fold = labelled.folds("sim02")
    train, test = fold.train.to_frame(), fold.test.to_frame()
    assert (first.index, fold.index, fold.patient) == (0, 1, "sim02")
    assert set(train["label"]) == {0, 1}
    assert set(test["label"]) == {-1, 0, 1}
    assert not places(train) & places(test)
    inner, validation = (places(side.to_frame()) for side in fold.train.validation_cut())
    assert not inner & validation
    assert inner | validation <= places(train)
    assert not (labelled.cache / "signals-v1").exists()

    chosen = [len(test) - 1, 0, 70, 70]
    windows = fold.test[chosen].read()
    assert (windows.dtype, windows.shape) == (np.float32, (4, 3, 320))
    for window, row in zip(windows, test.iloc[chosen].itertuples(), strict=True):
        samples = np.array([one.data for one in edfio.read_edf(cohort / row.file).signals])
        np.testing.assert_allclose(window, samples[:, round(row.start_s * 64) :][:, :320], atol=1e-3)
    whole = np.concatenate([batch.read() for batch in fold.test.batches(50)])
    np.testing.assert_array_equal(whole[chosen], windows)
    assert fold.test[[]].read().shape == (0, 3, 320)
    assert [path.name for path in tmp_path.iterdir()] == ["kept"]


def test_the_rate_and_the_band_are_the_users(cohort, place):
    def power(**options):
        side = preictal.load(cohort, QUICK, workspace=place, **options).folds("sim01")[0].test[5:25]
        hz, density = signal.welch(side.read(), side.rate_hz, nperseg=2 * round(side.rate_hz))
        return side.read().shape[2], density[..., hz == 2].mean(), density[..., hz == 12].mean()

    (samples, slow, fast), (_, all_slow, all_fast) = power(rate_hz=128, highpass_hz=6), power()
    assert samples == 640
    assert slow < all_slow / 100
    assert fast == pytest.approx(all_fast, rel=0.2)


@pytest.mark.parametrize(
    ("options", "patient", "cause"),
    [
        ({"rate_hz": 0}, None, "rate_hz is a number"),
        ({"highpass_hz": 9, "lowpass_hz": 4}, None, "must be below lowpass_hz"),
        ({"highpass_hz": 40}, "sim01", "below half of 64 Hz"),
        ({}, "sim1", "Did you mean 'sim01'"),
        ({"protocol": {"min_interictal_hours": 99}}, "sim01", "too little interictal time"),
    ],
)
def test_what_cannot_be_loaded_says_why(cohort, place, options, patient, cause):
    with pytest.raises(preictal.InputError, match=cause):
        preictal.load(cohort, workspace=place, **options).folds(patient)


def test_a_copy_of_a_tested_file_is_a_leak(cohort, place, tmp_path):
    data = shutil.copytree(cohort, tmp_path / "copied")
    shutil.copy(data / "sim01/sim01_001.edf", data / "sim02/sim02_001.edf")
    with pytest.raises(preictal.LeakError, match="is a copy of the tested file"):
        preictal.load(data, QUICK | {"base": "cross-patient"}, workspace=place).folds("sim01")


def test_the_command_writes_the_same_folds_and_replaces_nothing_else(cohort, place, tmp_path):
    file = tmp_path / "folds.csv"
    line = ["folds", str(cohort), str(file), "--patients", "sim01", "--workspace", str(place)]
    for _ in range(2):
        assert CliRunner().invoke(app, [*line, "--protocol", QUICK_FLAG]).exit_code == 0
    table = pd.read_csv(file)
    for fold in preictal.load(cohort, QUICK, workspace=place).folds("sim01"):
        rows = table[table["fold"] == fold.index]
        for name, side in (("train", fold.train), ("test", fold.test)):
            frame = side.to_frame()
            assert rows[rows["side"] == name][list(frame)].to_numpy().tolist() == frame.to_numpy().tolist()
        assert places(rows[rows["inner"] == "validation"]) == places(
            fold.train.validation_cut()[1].to_frame()
        )
    file.write_text("file,onset_s,end_s\n")
    assert "holds something else" in str(CliRunner().invoke(app, line).exception)
    assert file.read_text() == "file,onset_s,end_s\n"


LOADER = """
import sys
import numpy as np
import preictal

if __name__ == "__main__":
    protocol = {"base": "cross-patient", "step_s": 300}
    side = preictal.load(sys.argv[1], protocol, workspace=sys.argv[2]).folds("sim01")[0].train
    assert set(side.to_frame()["patient"]) == {"sim02", "sim03"}
    side[:1].read()
    assert not {"ray", "mlflow", "torch"} & set(sys.modules)
    from torch.utils.data import DataLoader

    for method, workers in (("fork", 2), ("spawn", 1)):
        loader = DataLoader(side.to_torch(), 16, num_workers=workers, multiprocessing_context=method)
        windows, labels = map(np.concatenate, zip(*loader))
        assert np.array_equal(windows, side.read()) and np.array_equal(labels, side.labels)
    assert not {"ray", "mlflow"} & set(sys.modules)
"""


@pytest.mark.slow
def test_a_loaders_workers_read_the_same_without_ray_or_mlflow(cohort, tmp_path):
    (tmp_path / "loader.py").write_text(LOADER)
    line = [sys.executable, tmp_path / "loader.py", cohort, tmp_path / "runs"]
    done = subprocess.run(line, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
