"""One training step as a trial would take it on a device, beside the same in plain PyTorch on the processor."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from preictal.search.plan.entries import model_class, model_input
from preictal.search.run.trial import describe
from preictal.storage.records import Entry
from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_datasets.timeline import Patient
from preictal_models.base import Model, Params, Problem, Run, TrainingData
from preictal_models.registry import find
from preictal_models.training.loop import Trainer
from preictal_models.training.neural import NeuralModel
from preictal_models.training.timing import noise_windows

PAPERS = ("stgat", "sts-hgcn-al", "hgcn-tc-pf", "clep-sts-net", "mb-dmgc-cwtffnet")
ON_PROCESSOR = ("mb-dmgc-cwtffnet",)  # it uses most of the kernels
PROBLEM, BATCH = Problem(DOUBLE_BANANA, 256.0, 1280), 8
ESTIMATOR_WINDOWS = 64
# Wide enough for 16 bits. A broken device or kernel misses by far more.
LOSS_TOLERANCE, LEAST_COSINE = 0.05, 0.9
Step = tuple[float, Tensor]  # the loss and the gradient
Finding = tuple[Literal["ok", "failed"], str]


@dataclass(frozen=True)
class Candidate:
    name: str
    kind: type[Model]
    problem: Problem
    params: Params

    @classmethod
    def of(cls, entry: Entry, patient: Patient | None) -> "Candidate":
        """As the sweep would build it for this patient, or else for CHB-MIT's channels."""
        kind, protocol = model_class(entry), entry.protocol
        if patient:
            problem = model_input(entry, patient.channels, [patient]).problem
        else:
            rate_hz = kind.signal(entry.params, protocol.lookahead).rate_hz or PROBLEM.rate_hz
            problem = Problem(PROBLEM.channels, rate_hz, round(protocol.window_s * rate_hz), protocol.task)
        return cls(entry.model, kind, problem, entry.params)


def check_device(device: str, entries: Sequence[Entry] = (), patient: Patient | None = None) -> Finding:
    """A sweep's own models, or without any the papers'. On the processor, this tests Preictal's kernels."""
    candidates = [Candidate.of(entry, patient) for entry in entries] or [
        Candidate(name, find(name)[0], PROBLEM, {}) for name in (ON_PROCESSOR if device == "cpu" else PAPERS)
    ]
    findings: list[Finding] = []
    for candidate in candidates:
        try:
            status, detail = _tried(candidate, device)
        except Exception as error:  # the other models are still tried
            status, detail = "failed", describe(error)
        findings.append((status, f"{candidate.name}: {detail}"))
    if faults := [detail for status, detail in findings if status == "failed"]:
        return "failed", "; ".join(faults)
    return "ok", "; ".join(dict.fromkeys(detail for _, detail in findings))


def _tried(candidate: Candidate, device: str) -> Finding:
    if not issubclass(candidate.kind, NeuralModel):
        if device != "cpu":
            return "ok", "it takes no GPU"
        model, windows = (
            candidate.kind(candidate.problem, candidate.params),
            noise_windows(candidate.problem, ESTIMATOR_WINDOWS),
        )
        model.fit(TrainingData(windows), Run())
        finite = np.isfinite(model.predict(windows)).all()
        return ("ok", "it fits and predicts") if finite else ("failed", "its probabilities are not finite")
    plain_step = partial(_step, candidate, "cpu", plain=True)
    step, plain = _step(candidate, device), plain_step()
    if not (np.isfinite(step[0]) and step[1].isfinite().all()):
        return "failed", f"its loss is {step[0]:.4f}, and that or its gradient is not finite"
    gap, cosine = _apart(step, plain)
    detail = f"the loss is {100 * gap:.2g} % from plain PyTorch's on the processor, the gradients' cosine {cosine:.4f}"
    if gap <= LOSS_TOLERANCE and cosine >= LEAST_COSINE:
        return "ok", detail
    if device != "cpu" and plain_step(seed=1)[0] != plain[0]:
        return "ok", "it takes a step, which draws random numbers and so cannot be compared"
    return "failed", detail


def _apart(step: Step, plain: Step) -> tuple[float, float]:
    gap = abs(step[0] - plain[0]) / max(abs(plain[0]), 1e-3)
    return gap, float(torch.cosine_similarity(step[1], plain[1], dim=0))


def _step(candidate: Candidate, device: str, plain: bool = False, seed: int = 0) -> Step:
    model = candidate.kind(candidate.problem, candidate.params)
    assert isinstance(model, NeuralModel)
    windows, run = noise_windows(candidate.problem, BATCH), Run(device=device)
    model.prepare(TrainingData(windows), run)
    if plain:
        quick, model.network = model.network, model.build()
        model.network.load_state_dict(quick.state_dict())
    _without_dropout(model.network)
    trainer = Trainer(model, run)
    if trainer.scaler.is_enabled():  # its first steps overflow on purpose, to find the scale
        trainer.scaler = torch.amp.GradScaler("cuda", init_scale=2**6)
    model.network.train()
    torch.manual_seed(seed)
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
