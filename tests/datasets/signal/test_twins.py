"""The same signal under two names is found, however the files differ, and nothing else is."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from preictal_datasets.discover import open_dataset
from preictal_datasets.eeg import files
from preictal_datasets.signal.chunks import location_of
from preictal_datasets.signal.twins import find_twins
from tests.datasets import makers
from tests.datasets.makers import noise
from tests.datasets.writing import write_edf

LABELS = ("Fp1", "C3", "Cz", "O1", "T3", "P4")
UV = noise(0, 6, 120)
COPIES = {
    "another format": (lambda stem: makers.fif(stem, LABELS, UV), 0, 120),
    "cropped": (lambda stem: makers.persyst(stem, LABELS, UV[:, 3333:6333]), 33.33, 30),
    "rescaled and inverted": (lambda stem: makers.edf(stem, LABELS, 40 - UV / 3), 0, 120),
    "fewer channels, reordered": (lambda stem: makers.edf(stem, LABELS[:1:-1], UV[:1:-1]), 0, 120),
    "renamed channels": (lambda stem: makers.edf(stem, [f"A{n}" for n in range(6)], UV), 0, 120),
    "resampled": (
        lambda stem: write_edf(
            stem.with_suffix(".edf"), LABELS, 120, rates=256, signals=resample_poly(UV, 64, 25, axis=1)
        ),
        0,
        120,
    ),
}


def twins_in(folder):
    dataset = open_dataset(folder)
    return find_twins(dataset.patients, lambda recording: location_of(dataset, recording))


@pytest.mark.parametrize("way", COPIES)
def test_a_copy_is_found_with_its_place(tmp_path, way):
    write, from_s, duration_s = COPIES[way]
    makers.edf(tmp_path / "p/a", LABELS, UV)
    makers.edf(tmp_path / "r/a", LABELS, noise(1, 6, 120))
    (tmp_path / "q").mkdir()
    write(tmp_path / "q/b")
    (twin,) = twins_in(tmp_path)
    assert (twin.one.patient, twin.other.patient) == ("p", "q")
    assert (twin.one.start_s, twin.other.start_s, twin.duration_s) == pytest.approx(
        (from_s, 0, duration_s), abs=0.05
    )


def test_a_short_clip_of_a_long_recording_is_found(tmp_path):
    uv = noise(0, 6, 900)
    makers.edf(tmp_path / "p/a", LABELS, uv)
    makers.edf(tmp_path / "q/a", LABELS, uv[:, 70001:72001])
    assert [round(twin.one.start_s) for twin in twins_in(tmp_path)] == [700]


def test_a_stretch_spliced_into_another_file_is_found(tmp_path):
    makers.edf(tmp_path / "p/a", LABELS, UV)
    makers.edf(tmp_path / "q/a", LABELS, np.c_[noise(1, 6, 70), UV[:, 5000:9000], noise(2, 6, 10)])
    (twin,) = twins_in(tmp_path)
    assert twin.other.start_s - twin.one.start_s == pytest.approx(20, abs=0.05)
    assert 30 < twin.duration_s <= 40


def test_files_that_share_only_a_regular_wave_or_a_template_are_no_twins(tmp_path):
    t = np.arange(12000) / 100
    shared = {
        "calibration": 400 * np.sign(np.sin(2 * np.pi * t)),
        "seizure": 300 * np.sin(40 * t - t**2 / 6) * (t < 40),
    }
    for seed, (name, wave) in enumerate([*shared.items()] * 3):
        makers.edf(tmp_path / f"{name}{seed}/a", LABELS, noise(seed, 6, 120) + wave)
    write_edf(tmp_path / "sine1/a.edf", duration_s=60)
    write_edf(tmp_path / "sine2/a.edf", duration_s=60)
    assert twins_in(tmp_path) == []


def test_real_recordings_are_no_twins_until_one_is_exported_again(shared, tmp_path):
    for corpus in ("chbmit", "siena"):
        assert twins_in(shared / f"data/{corpus}-excerpts") == []
    path = max((shared / "data/siena-excerpts").glob("*/*.edf"), key=lambda path: path.stat().st_size)
    header = files.read_header(str(path))
    uv = np.hstack(
        [c[0] for c in files.read_samples(str(path), header.pieces[0], [range(len(header.labels))])]
    )
    (tmp_path / "p").mkdir()
    (tmp_path / "p/a.edf").symlink_to(path)
    makers.edf(
        tmp_path / "q/a", header.labels, resample_poly(uv[:, 777:], 1, 5, axis=1)[:, :5000].clip(-999, 999)
    )
    (twin,) = twins_in(tmp_path)
    assert twin.one.start_s == pytest.approx(777 / 500, abs=0.05)
