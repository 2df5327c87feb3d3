"""One training step as a trial would take it on a device, beside the same in plain PyTorch on the processor."""

from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_models.base import Problem, Run, TrainingData
from preictal_models.registry import find
from preictal_models.training.loop import Trainer
from preictal_models.training.neural import NeuralModel
from preictal_models.windows import Windows

PAPERS = ("stgat", "sts-hgcn-al", "hgcn-tc-pf", "clep-sts-net", "mb-dmgc-cwtffnet")
ON_PROCESSOR = ("mb-dmgc-cwtffnet",)  # it uses most of the kernels
PROBLEM, BATCH = Problem(DOUBLE_BANANA, 256.0, 1280), 8
# Wide enough for 16 bits. A broken device or kernel misses by far more.
LOSS_TOLERANCE, LEAST_COSINE = 0.05, 0.9


def rehearse(device: str) -> tuple[Literal["ok", "failed"], str]:
    """On the processor, this compares Preictal's kernels with PyTorch's."""
    gaps = {}
    for name in ON_PROCESSOR if device == "cpu" else PAPERS:
        (loss, gradient), (plain_loss, plain_gradient) = _step(name, device), _step(name, "cpu", plain=True)
        gap = abs(loss - plain_loss) / max(abs(plain_loss), 1e-3)
        cosine = float(torch.cosine_similarity(gradient, plain_gradient, dim=0))
        if not (gap <= LOSS_TOLERANCE and cosine >= LEAST_COSINE):
            return "failed", (
                f"{name}'s loss is {loss:.4f}, and {plain_loss:.4f} in plain PyTorch on the processor; "
                f"the cosine between their gradients is {cosine:.3f}"
            )
        gaps[name] = (gap, cosine)
    return "ok", (
        f"{', '.join(gaps)}: the loss is within {100 * max(gap for gap, _ in gaps.values()):.2g} % of plain "
        f"PyTorch's on the processor, and the gradients' cosine is {min(c for _, c in gaps.values()):.4f}"
    )


def _step(name: str, device: str, plain: bool = False) -> tuple[float, Tensor]:
    model_class, fixed = find(name)
    model = model_class(PROBLEM, fixed)
    assert isinstance(model, NeuralModel)
    signal = 30 * np.random.default_rng(0).standard_normal((BATCH, len(PROBLEM.channels), PROBLEM.samples))
    windows, run = Windows.from_array(signal, np.arange(BATCH) % 2), Run(device=device)
    model.prepare(TrainingData(windows), run)
    if plain:
        quick, model.network = model.network, model.build()
        model.network.load_state_dict(quick.state_dict())
    _without_dropout(model.network)
    trainer = Trainer(model, run)
    if trainer.scaler.is_enabled():  # its first steps overflow on purpose, to find the scale
        trainer.scaler = torch.amp.GradScaler("cuda", init_scale=2**6)
    model.network.train()
    loss = trainer.step(windows).item()
    weights = [weight for weight in model.network.parameters() if weight.requires_grad]
    gradients = [torch.zeros_like(w) if w.grad is None else w.grad for w in weights]
    return loss, torch.cat([gradient.flatten().double().cpu() for gradient in gradients])


def _without_dropout(network: nn.Module) -> None:
    """Each kind of device draws other random numbers."""
    for module in network.modules():
        if isinstance(module, nn.Dropout | nn.Dropout1d | nn.Dropout2d):
            module.p = 0.0
        elif isinstance(getattr(module, "dropout", None), float):
            setattr(module, "dropout", 0.0)  # noqa: B010
