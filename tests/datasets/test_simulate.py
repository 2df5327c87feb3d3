import numpy as np
import pytest
from scipy import fft, signal
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from preictal_datasets.discover import open_dataset
from preictal_datasets.errors import DataError
from preictal_datasets.seizure_times import Timing, seizure_times
from preictal_datasets.signal.chunks import open_files, read_chunks
from preictal_datasets.signal.preprocessing import Preprocessing
from preictal_datasets.simulate import simulate

TINY = {"patients": 1, "seizures": 2, "channels": 2, "hours_between": 0.2, "preictal_min": 3}


def labelled_windows(dataset, patient):
    """Every sixth 5 s window that is preictal or an hour from any onset, with its time and label."""
    windows, times_s = [], []
    for recording in patient.recordings:
        whole = np.concatenate(
            list(read_chunks(dataset, recording, Preprocessing(patient.channels, 128))), axis=1
        )
        windows.append(whole.reshape(len(whole), -1, 640)[:, ::6].transpose(1, 0, 2))
        times_s.append(recording.start_s + 30 * np.arange(len(windows[-1])))
    time_s = np.concatenate(times_s)
    until_s = np.array([seizure.onset_s for seizure in patient.seizures]) - time_s[:, None]
    assert (np.abs(until_s) > 7300).all(axis=1).sum() * 30 > 3 * 3600  # enough interictal time for `clep`
    preictal = ((until_s > 305) & (until_s <= 2100)).any(axis=1)
    kept = preictal | (np.abs(until_s) > 3700).all(axis=1)
    return np.concatenate(windows)[kept], time_s[kept], preictal[kept]


def band_power_aucs(dataset):
    """The mean AUC forward in time, and under a random split of windows."""
    forward, shuffled = [], []
    for patient in dataset.patients:
        windows, time_s, label = labelled_windows(dataset, patient)
        power = np.add.reduceat(np.abs(fft.rfft(windows)) ** 2, [3, 20, 40, 65, 150], axis=2)
        features = np.log(power).reshape(len(windows), -1)
        cut_s = patient.seizures[1].onset_s
        chosen = np.random.default_rng(0).random(len(label)) < 0.8
        for scores, train, test in [(forward, time_s < cut_s, time_s > cut_s), (shuffled, chosen, ~chosen)]:
            model = make_pipeline(StandardScaler(), LogisticRegression()).fit(features[train], label[train])
            scores.append(roc_auc_score(label[test], model.decision_function(features[test])))
    return np.mean(forward), np.mean(shuffled)


def test_a_planted_change_shows_in_band_power_and_in_phase_locking(tmp_path):
    dataset = open_dataset(simulate(tmp_path, patients=1, seizures=3))
    assert band_power_aucs(dataset)[0] > 0.97
    windows, _, label = labelled_windows(dataset, dataset.patients[0])
    phases = np.exp(1j * np.angle(signal.hilbert(windows)))
    locking = np.abs(phases @ phases.conj().transpose(0, 2, 1)).mean(axis=(1, 2))
    assert roc_auc_score(label, locking) > 0.97


@pytest.mark.slow
def test_with_no_change_only_a_shuffled_split_scores(tmp_path):
    forward, shuffled = band_power_aucs(open_dataset(simulate(tmp_path, effect=0)))
    assert 0.38 < forward < 0.62
    assert shuffled > 0.75


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*.*")}


def test_a_seed_gives_one_cohort_and_replaces_an_earlier_one(tmp_path):
    first = contents(simulate(tmp_path / "a", **TINY))
    assert (
        contents(simulate(tmp_path / "b", **TINY | {"patients": 2}, seed=1))["sim01_001.edf"]
        != first["sim01_001.edf"]
    )
    assert contents(simulate(tmp_path / "b", **TINY)) == first


def test_each_file_says_that_it_is_simulated(tmp_path):
    dataset = open_dataset(simulate(tmp_path, **TINY))
    assert (dataset.simulated, len(dataset.patients[0].seizures), dataset.patients[0].notes) == (True, 2, ())
    assert open_files([str(tmp_path / "sim01/sim01_001.edf")]).simulated


@pytest.mark.parametrize("name", ["notes.txt", "sim01/sim01_001.edf"])
def test_a_folder_with_anything_else_in_it_is_left_alone(tmp_path, name):
    (simulate(tmp_path, **TINY) / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(DataError, match=f"holds {name}"):
        simulate(tmp_path, **TINY)
    assert contents(tmp_path) == before


def test_a_setting_out_of_range_is_named(tmp_path):
    with pytest.raises(DataError, match="channels is 19; it must be from 1 to 18"):
        simulate(tmp_path, channels=19)


def onsets_h(count=12, cohort=150, **timing):
    rng = np.random.default_rng(0)
    return np.array([seizure_times(rng, count, Timing(**timing))[0] for _ in range(cohort)])[:, :, 0] / 3600


def test_waiting_for_a_seizure_makes_it_no_more_likely():
    waits_h = np.diff(onsets_h(count=40)).ravel()
    hazards = [np.mean(waits_h[waits_h > waited] < waited + 1) for waited in (1.5, 3, 5)]
    assert hazards == pytest.approx([1 - np.exp(-1 / (3.5 - 1.25))] * 3, abs=0.04)
    assert np.diff(onsets_h(regular=True)).std() < 0.25


def test_seizures_can_keep_to_a_time_of_day_or_come_in_clusters():
    def concentration(hours):
        return np.abs(np.exp(2j * np.pi * hours / 24).mean(axis=1)).mean()

    slow = {"hours_between": 12, "cohort": 20}
    assert concentration(onsets_h(**slow)) < 0.35 < 0.65 < concentration(onsets_h(**slow, daily_rhythm=1))
    assert np.mean(np.diff(onsets_h(**slow)) < 2) < 0.12
    assert np.mean(np.diff(onsets_h(**slow, clustering=0.7)) < 2) == pytest.approx(0.65, abs=0.1)
