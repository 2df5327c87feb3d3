"""The wavelet models as plain eager float32 PyTorch: the baseline for their speed and their results.

Run alone, it prints how far each fast path lies from its plain twin.
"""

import numpy as np
import torch
from scipy.signal import lfilter

from benchmarks.model_race import CHANNELS
from preictal_models.base import Problem, Run, TrainingData
from preictal_models.layers.paths import choose_path
from preictal_models.registry import find
from preictal_models.schemes.wavelet_model import WaveletModel
from preictal_models.windows import Windows

MODELS = ("sts-hgcn-al", "clep-sts-net", "mb-dmgc-cwtffnet", "ce-stsenet")
PAPER_PROBLEM = Problem(CHANNELS, 256.0, 1280)


def twins(name: str, problem: Problem = PAPER_PROBLEM, **params: object) -> tuple[WaveletModel, WaveletModel]:
    """A model by default settings, and the same weights run by PyTorch's own layers, one after another."""
    model_class, fixed = find(name)
    assert issubclass(model_class, WaveletModel)
    fast, plain = (model_class(problem, fixed | params) for _ in range(2))
    choose_path(plain.network, "plain")
    return fast, plain


def noise(problem: Problem, count: int) -> Windows:
    """Red noise with an offset: like EEG, most of its power is slow."""
    white = np.random.default_rng(0).standard_normal((count, len(problem.channels), problem.samples))
    return Windows.from_array(0.2 + lfilter([0.3], [1, -0.95], white), np.arange(count) % 2)


def gradient(model: WaveletModel, windows: Windows) -> torch.Tensor:
    model.network.train().zero_grad()
    model.batch_loss(windows).backward()
    return torch.cat([p.grad.flatten() for p in model.network.parameters() if p.grad is not None])


def main() -> None:
    windows = noise(PAPER_PROBLEM, 8)
    print(f"{'model':18}{'probability':>13}{'float32 gradient':>18}{'quickest gradient':>18}")
    for name in MODELS:
        quickest = {"precision": "auto"} if name == "clep-sts-net" else {}
        (default, plain), (exact, _) = twins(name, **quickest), twins(name, precision="float32")
        wanted = gradient(plain, windows)
        errors = [float((gradient(m, windows) - wanted).norm() / wanted.norm()) for m in (exact, default)]
        plain.fit(TrainingData(windows), Run(max_epochs=2))
        default.load_state(plain.state())
        apart = np.abs(default.predict(windows) - plain.predict(windows)).max()
        print(f"{name:18}{apart:13.0e}{errors[0]:18.0e}{errors[1]:18.0e}")


if __name__ == "__main__":
    main()
