"""Measuring batch statistics and explaining go on in smaller batches when a GPU's memory runs out."""

import numpy as np
import pytest
import torch

from preictal_models.base import Run, TrainingData
from tests.models.planted import build, planted


def cramped(name, room):
    model, windows = build(name), planted(16)
    model.prepare(TrainingData(windows), Run())
    tensor = model.tensor

    def onto_device(array):
        if array.ndim > 2 and len(array) > room:
            raise torch.OutOfMemoryError
        return tensor(array)

    model.tensor = onto_device
    return model, windows


@pytest.mark.parametrize("name", ["stgat", "hgcn-tc-pf", "clep-sts-net", "mb-dmgc-cwtffnet"])
def test_an_explanation_is_the_same_in_smaller_batches(name):
    (roomy, windows), (small, _) = cramped(name, 16), cramped(name, 3)
    wanted, found = roomy.internals(windows), small.internals(windows)
    assert found.keys() == wanted.keys()
    for key in wanted:
        np.testing.assert_allclose(found[key], wanted[key], atol=1e-3)
    with pytest.raises(torch.OutOfMemoryError):
        cramped(name, 0)[0].internals(windows)


def test_batch_statistics_are_near_the_same_in_smaller_batches():
    (roomy, windows), (small, _) = cramped("deep-convnet", 16), cramped("deep-convnet", 4)
    for model in (roomy, small):
        model.calibrate(windows)
    wanted, found = roomy.state(), small.state()
    assert (wanted["blocks.0.norm.num_batches_tracked"], found["blocks.0.norm.num_batches_tracked"]) == (1, 4)
    np.testing.assert_allclose(found["blocks.0.norm.running_var"], wanted["blocks.0.norm.running_var"], 0.01)
    with pytest.raises(torch.OutOfMemoryError):
        cramped("deep-convnet", 1)[0].calibrate(windows)
