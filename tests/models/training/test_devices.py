"""What a GPU's training does differently, as far as a processor can show it."""

import threading
from dataclasses import replace

import numpy as np
import pytest
import torch

from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_models.base import Problem, Run, TrainingData
from preictal_models.registry import find
from preictal_models.training import loop as training
from preictal_models.training.devices import Precision, batches_of
from preictal_models.windows import Feature, Windows

PEAK = Feature("peak", lambda signal: signal.max(axis=2))


@pytest.mark.parametrize(
    ("params", "native", "expected"),
    [
        ({}, True, torch.bfloat16),
        ({"precision": "bfloat16"}, False, torch.float16),
        ({"precision": "float32"}, True, torch.float32),
        ({"precision": "float32"}, False, torch.float32),
    ],
)
def test_a_gpu_trains_in_mixed_precision_unless_float32_is_asked_for(monkeypatch, params, native, expected):
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation: native)
    precision = Precision.of("cuda", params)
    with replace(precision, device="cpu").forward():
        assert (torch.ones(2, 2) @ torch.ones(2, 2)).dtype == expected
    with precision.step():
        assert torch.backends.cudnn.allow_tf32 == (expected != torch.float32)
    assert torch.backends.cudnn.allow_tf32


def test_the_next_batch_is_read_while_this_one_trains():
    windows = Windows.from_array(np.arange(40.0).reshape(10, 2, 2))
    fetched = {row: threading.Event() for row in range(10)}

    class Watched:
        def read(self, rows):
            return windows.source.read(rows)

        def features(self, feature, rows):
            assert not fetched[rows[0]].is_set()
            fetched[rows[0]].set()
            return windows.source.features(feature, rows)

    parts = np.split(np.arange(10), 5)
    for index, batch in enumerate(batches_of(replace(windows, source=Watched()), parts, ahead=True)):
        np.testing.assert_array_equal(batch.features(PEAK), windows[parts[index]].features(PEAK))
        np.testing.assert_array_equal(batch[1:].read(), windows[parts[index]][1:].read())
        assert index in (0, 4) or fetched[parts[index + 1][0]].wait(60)  # the first shows what is needed


@pytest.mark.parametrize("name", ["stgat", "hgcn-tc-pf"])  # the signal with a feature, and a feature alone
def test_reading_ahead_changes_no_weight(name, monkeypatch):
    signal = 30 * np.random.default_rng(0).standard_normal((48, 4, 1280))
    data = TrainingData(Windows.from_array(signal, np.arange(48) % 2))

    def fit(ahead):
        monkeypatch.setattr(training, "batches_of", lambda *given, ahead, own=ahead: batches_of(*given, own))
        model = find(name)[0](Problem(DOUBLE_BANANA[:4], 256.0, 1280), {"batch_size": 8})
        model.fit(data, Run(1))
        return model.state()

    np.testing.assert_equal(fit(ahead=True), fit(ahead=False))
