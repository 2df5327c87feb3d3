from datetime import datetime

import edfio
import numpy as np
import pytest

from preictal_datasets.discover import open_dataset
from preictal_datasets.signal.excerpt import read_excerpt

RATE = 100


@pytest.fixture
def two_files(tmp_path):
    """A minute each, 10 s apart, with the channels back to front. A sample is its second, in µV or mV."""
    (tmp_path / "p").mkdir()
    for name, at_s, unit, per_uv in (("a", 0, "uV", 1), ("b", 70, "mV", 1e-3)):
        ramp = at_s + np.arange(60 * RATE) / RATE
        signals = [
            edfio.EdfSignal((ramp + lift) * per_uv, RATE, label=label, physical_dimension=unit)
            for label, lift in (("P7-O1", 200), ("FP1-F7", 0))
        ]
        start = datetime(2030, 1, 1, 9, *divmod(at_s, 60))
        recording = edfio.Recording(startdate=start.date())
        edfio.Edf(signals, starttime=start.time(), recording=recording).write(tmp_path / f"p/{name}.edf")
    (tmp_path / "seizures.csv").write_text("file,onset_s,end_s\np/b.edf,20,30\n")
    dataset = open_dataset(tmp_path)
    return dataset, dataset.patients[0]


def test_every_sample_is_at_its_time_in_microvolts_and_in_montage_order(two_files):
    stretches = read_excerpt(*two_files, 55.5, 75.25)
    assert [(s.file, s.file_s, s.start_s) for s in stretches] == [("p/a.edf", 55.5, 55.5), ("p/b.edf", 0, 70)]
    for stretch, end_s in zip(stretches, (60, 75.25), strict=True):
        times_s = np.arange(round(stretch.start_s * RATE), round(end_s * RATE)) / RATE
        np.testing.assert_allclose(stretch.microvolts, [times_s, times_s + 200], atol=0.004)


@pytest.mark.parametrize("span_s", [(61, 69), (-20, 0), (130, 150)])
def test_time_that_was_not_recorded_has_no_samples(two_files, span_s):
    assert read_excerpt(*two_files, *span_s) == []
