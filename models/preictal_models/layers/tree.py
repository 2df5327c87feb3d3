"""Tree classification and preictal fuzzification (Zeng et al. 2021, sections III-D and III-E).

Seven logits make three heads: not a seizure or a seizure; interictal or preictal; preictal-I, -II or -III.
"""

import numpy as np
import torch
from torch import Tensor

from preictal_models.windows import Array

HEADS = (2, 2, 3)
LOGITS = sum(HEADS)
FIRST_THIRD = 4
# Table I: the logits on the way from the root to each class.
PATHS: dict[str, tuple[tuple[int, ...], ...]] = {
    "detect": ((0,), (1,)),
    "predict": ((2,), (3,)),
    "3-class": ((0, 2), (0, 3), (1,)),
    "5-class": ((0, 2), (0, 3, 4), (0, 3, 5), (0, 3, 6), (1,)),
}


def path_matrix(task: str) -> Array:
    """(classes, 7): 1 where a class's path takes that branch."""
    return np.array([[branch in path for branch in range(LOGITS)] for path in PATHS[task]], np.float32)


def branch_log_probabilities(logits: Tensor) -> Tensor:
    return torch.cat([head.log_softmax(dim=-1) for head in logits.float().split(HEADS, dim=-1)], dim=-1)


def fuzzy_thirds(epsilon: float) -> Array:
    """Eq. 23: row k is the soft label of preictal third k."""
    keep = 1 - epsilon
    return np.array([[keep, epsilon, 0], [epsilon / 2, keep, epsilon / 2], [0, epsilon, keep]], np.float32)


def branch_targets(task: str, labels: Array, thirds: Array, epsilon: float) -> Array:
    """The labels of Eq. 22, (windows, 7). A head that says nothing of a window has only zeros.

    `thirds` is a preictal window's third, or -1; it matters where the task's labels do not give it.
    """
    targets = path_matrix(task)[labels]
    if task != "5-class":
        known = np.flatnonzero((targets[:, 3] == 1) & (thirds >= 0))
        targets[known, FIRST_THIRD + thirds[known]] = 1
    targets[:, FIRST_THIRD:] = targets[:, FIRST_THIRD:] @ fuzzy_thirds(epsilon)
    return targets
