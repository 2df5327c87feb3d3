"""What a GPU's training does differently, as far as a processor can show it."""

import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_models.base import Problem, Run, TrainingData
from preictal_models.errors import ModelError
from preictal_models.registry import BUILT_IN, check_params, find
from preictal_models.schemes.contrastive import Pretraining
from preictal_models.training import loop as training
from preictal_models.training.devices import Precision, batches_of
from preictal_models.windows import Feature, Windows
from tests.models.planted import TRIO, build, planted

PEAK = Feature("peak", lambda signal: signal.max(axis=2))
NETWORKS = [name for name in BUILT_IN if find(name)[0].uses_gpu]
SPECTRAL = """import torch
class Net(torch.nn.Module):
    def __init__(self, channels, classes):
        super().__init__()
        self.filters = torch.nn.Conv1d(channels, classes, 3)
    def forward(self, x):
        return torch.fft.rfft(self.filters(x)).abs().mean(dim=2)
"""
# PyTorch's own rule for what goes to Triton, on the processor, with a kernel that has no compiler.
WITHOUT_COMPILER = """import torch
from torch._native import registry
from torch._native.ops.bmm_outer_product.triton_impl import _is_outer_product
from preictal_models.base import Run, TrainingData
from tests.models.planted import build, planted

def kernel(*factors):
    raise RuntimeError("no C compiler")

registry.register_op_override("triton", "aten", "bmm", "CPU", _is_outer_product, kernel)
registry._register_all_overrides()
try:
    build("stgat").batch_loss(planted(4)).backward()
except RuntimeError as error:
    print(error)
for name in ("stgat", "gat"):
    print(build(name).fit(TrainingData(planted(4)), Run(1)).epochs)
"""


class OneDevice(TorchDispatchMode):
    """A GPU's rule, which `meta` does not keep for every operation: only scalars and indices may be elsewhere."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        crosses = function.__name__.startswith(("index.", "index_put", "copy_"))
        tensors = [t for t in tree_leaves((args, kwargs)) if torch.is_tensor(t) and t.dim()]
        assert crosses or len({t.device for t in tensors}) < 2, f"{function} mixes devices"
        return function(*args, **(kwargs or {}))


def backward_on_meta(model):
    windows = planted(4, len(model.problem.channels))
    model.prepare(TrainingData(windows), Run())
    model.network.to("meta").train()
    with OneDevice():
        model.batch_loss(windows).backward()
    return {p.grad.device.type for p in model.network.parameters() if p.requires_grad}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*NETWORKS, "pretraining"])
def test_a_backward_step_stays_on_the_networks_device(name):
    model = Pretraining(build("clep-sts-net", TRIO)) if name == "pretraining" else build(name, TRIO)
    assert backward_on_meta(model) == {"meta"}


def test_a_tensor_that_was_left_on_the_processor_is_found():
    source = SPECTRAL.replace("self.filters(x)", "self.filters(x) @ torch.eye(510)")
    with pytest.raises((AssertionError, ModelError), match="mixes devices"):
        backward_on_meta(find("stray", source)[0](Problem(TRIO, 256.0, 512)))


@pytest.mark.slow
def test_training_needs_no_triton_kernel():
    pytest.importorskip("torch._native")
    done = subprocess.run([sys.executable, "-c", WITHOUT_COMPILER], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["no C compiler", "1", "1"], done.stderr


@pytest.mark.parametrize("name", [*NETWORKS, "plug-in"])
def test_every_network_has_a_precision(name):
    model_class = find(name, SPECTRAL if name == "plug-in" else None)[0]
    for precision in ("auto", "float32"):
        check_params(model_class, {"precision": precision})
    with pytest.raises(ModelError, match="Choose from: 'auto', 'float32'"):
        check_params(model_class, {"precision": "half"})


def test_a_plug_in_trains_in_float32_so_an_fft_may_follow_a_convolution():
    model = find("spectral", SPECTRAL)[0](Problem(TRIO, 256.0, 512))
    with replace(Precision.of("cuda", model.params), device="cpu").forward():
        assert model.batch_loss(planted(4, 3)).isfinite()
    check_params(find("own", SPECTRAL.replace("classes):", "classes, precision=3):"))[0], {"precision": 4})


@pytest.mark.parametrize(
    ("params", "native", "expected"),
    [
        ({}, True, torch.float32),
        ({"precision": "auto"}, True, torch.bfloat16),
        ({"precision": "auto"}, False, torch.float16),
        ({"precision": "float32"}, True, torch.float32),
        ({"precision": "float32"}, False, torch.float32),
    ],
)
def test_a_gpu_trains_in_mixed_precision_only_when_that_is_auto(monkeypatch, params, native, expected):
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
