"""How well a model does: the validation score that a search maximises, and whether it learned at all."""

import numpy as np

from preictal_models.windows import Array

LOSS_WEIGHT = 0.1
LEAST_GAP = 0.02  # between the mean probability of a class in its own windows and in the others
LEAST_AUC = 0.55


def auc(positive: Array, scores: Array) -> float:
    """The chance that a positive outscores a negative, ties counting half. NaN without both."""
    negatives, positives = np.sort(scores[~positive]), scores[positive]
    if not len(negatives) or not len(positives):
        return float("nan")
    below = np.searchsorted(negatives, positives, "left") + np.searchsorted(negatives, positives, "right")
    return float(below.sum() / (2 * len(negatives) * len(positives)))


def class_aucs(labels: Array, probabilities: Array) -> list[float]:
    """Each class against the rest; with two classes, only the second."""
    classes = range(probabilities.shape[1]) if probabilities.shape[1] > 2 else [1]
    return [auc(labels == c, probabilities[:, c]) for c in classes]


def mean_auc(labels: Array, probabilities: Array) -> float:
    defined = [value for value in class_aucs(labels, probabilities) if not np.isnan(value)]
    return float(np.mean(defined)) if defined else float("nan")


def validation_metrics(labels: Array, probabilities: Array) -> dict[str, float]:
    """AUC, class-balanced log loss, and the score that joins them.

    AUC alone ties at 1 on small validation sets and ignores calibration, on which the alarm threshold rests.
    """
    losses = -np.log(np.clip(probabilities[np.arange(len(labels)), labels], 1e-3, 1))
    loss = float(np.mean([losses[labels == label].mean() for label in np.unique(labels)]))
    area = mean_auc(labels, probabilities)
    score = (0.5 if np.isnan(area) else area) - LOSS_WEIGHT * loss
    return {"validation_auc": area, "validation_loss": loss, "validation_score": score}


def learned_nothing(labels: Array, probabilities: Array) -> bool:
    """Whether a model fails to tell apart the very windows that it was trained on.

    AUC alone would not show it: an untrained network can rank loud windows first, all at a probability of 0.5.
    """
    gaps = [
        probabilities[labels == label, label].mean() - probabilities[labels != label, label].mean()
        for label in np.unique(labels)
    ]
    return bool(max(gaps) < LEAST_GAP or mean_auc(labels, probabilities) < LEAST_AUC)
