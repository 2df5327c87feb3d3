"""FastICA, fitted on training windows and kept as a layer."""

import warnings

import numpy as np
import torch
from torch import Tensor, nn

from preictal_models.base import Arrays, Run
from preictal_models.windows import Windows

WINDOWS_PER_CLASS = 128
MOST_SAMPLES = 30_000
# Of the correlation matrix. In CHB-MIT's bipolar loops the file's rounding reaches 1e-4. The least true
# direction is 0.04 there, and 0.007 among Siena's channels, which share a reference.
LEAST_EIGENVALUE = 2e-3
FLAT_MICROVOLTS = 1e-6


def fit_ica(train: Windows) -> Arrays:
    """`unmixing @ (x - centre)` gives components of unit variance, the strongest first; `mixing` undoes it.

    There are as many components as channels. Those beyond the signal's rank are zero.
    """
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    rng, chosen = np.random.default_rng(0), train.thinned(WINDOWS_PER_CLASS)
    pieces = []
    for batch in chosen.batches(16):
        samples = np.hstack(list(batch.read()))
        pieces.append(rng.permutation(samples.T)[: MOST_SAMPLES * len(batch) // len(chosen)])
    x = np.concatenate(pieces, dtype=np.float64)
    centre, spread = x.mean(axis=0), x.std(axis=0)
    gain = (spread > FLAT_MICROVOLTS) / np.maximum(spread, FLAT_MICROVOLTS)
    x -= centre
    values, vectors = np.linalg.eigh((x * gain).T @ (x * gain) / len(x))
    kept = values > LEAST_EIGENVALUE
    rows = (vectors[:, kept] / np.sqrt(values[kept])).T * gain
    if len(rows) > 1:
        with warnings.catch_warnings():
            # Gaussian components have no best rotation, and any rotation of them is still white.
            warnings.simplefilter("ignore", ConvergenceWarning)
            rows = FastICA(whiten=False, random_state=0).fit(x @ rows.T).components_ @ rows
    unmixing = np.zeros((len(centre), len(centre)))
    unmixing[: len(rows)] = rows
    mixing = x.T @ (x @ unmixing.T) / len(x)
    order = np.argsort(-np.square(mixing).sum(axis=0), kind="stable")
    fitted = {"centre": centre[:, None], "unmixing": unmixing[order], "mixing": mixing[:, order]}
    return {name: np.ascontiguousarray(value, np.float32) for name, value in fitted.items()}


class Ica(nn.Module):
    """(batch, channels, time) -> (batch, components, time)."""

    centre: Tensor
    unmixing: Tensor
    mixing: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(channels, 1))
        self.register_buffer("unmixing", torch.eye(channels))
        self.register_buffer("mixing", torch.eye(channels))

    def fit(self, train: Windows, run: Run) -> None:
        fitted = run.shared("fastica-2", lambda: fit_ica(train))
        self.load_state_dict({name: torch.tensor(value) for name, value in fitted.items()})

    @property
    def rank(self) -> int:
        return int(self.unmixing.any(dim=1).sum())

    def forward(self, x: Tensor) -> Tensor:
        # Unmixing takes small differences of large values.
        with torch.autocast("cpu" if x.is_cpu else "cuda", enabled=False):
            return torch.bmm(self.unmixing.expand(len(x), -1, -1), x - self.centre)
