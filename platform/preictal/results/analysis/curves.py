"""Curves from a patient's stored test probabilities. Windows without a label are left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import pooled
from preictal.evaluation.stream import Predictions, alarm_probability
from preictal_models.windows import UNLABELLED, Array

Points = list[dict[str, Any]]

ROC_POINTS = 201
CALIBRATION_BINS = 10


def roc(prediction_sets: Sequence[Predictions], protocol: Protocol) -> Points:
    """Each class against the rest: pooled or averaged over folds, as AUC is under this protocol."""
    grid, points, classes = np.linspace(0, 1, ROC_POINTS), [], protocol.classes
    prediction_sets = [pooled(prediction_sets)] if protocol.pools_folds else prediction_sets
    for index in range(len(classes)) if len(classes) > 2 else [1]:
        curves = []
        for predictions in prediction_sets:
            labelled = predictions.label != UNLABELLED
            positive = predictions.label[labelled] == index
            if positive.any() and not positive.all():
                curves.append(_hit_rates(positive, predictions.probabilities[labelled, index], grid))
        if curves:
            pairs = [(0.0, 0.0), *zip(grid.tolist(), np.mean(curves, axis=0).tolist(), strict=True)]
            points += [{"class": classes[index], "false_rate": x, "true_rate": y} for x, y in pairs]
    return points


def calibration(prediction_sets: Sequence[Predictions]) -> Points:
    """How often windows given about this probability really were of the class that raises alarms."""
    positive, probability = _pooled(prediction_sets)
    bins = np.minimum((probability * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)
    return [
        {
            "probability": float(probability[bins == b].mean()),
            "observed": float(positive[bins == b].mean()),
            "windows": int(np.sum(bins == b)),
        }
        for b in np.unique(bins)
    ]


def decision_curve(prediction_sets: Sequence[Predictions]) -> Points:
    """Net benefit per window: true positives less false ones, those weighted by the threshold's odds."""
    positive, probability = _pooled(prediction_sets)
    points = []
    for threshold in (np.arange(100) / 100).tolist() if len(positive) else ():
        gain = np.where(positive, 1, -threshold / (1 - threshold))
        benefits = {"model": np.mean(gain * (probability >= threshold)), "always": gain.mean(), "never": 0}
        points += [
            {"threshold": threshold, "policy": k, "net_benefit": float(v)} for k, v in benefits.items()
        ]
    return points


def _pooled(prediction_sets: Sequence[Predictions]) -> tuple[Array, Array]:
    labels, probabilities = [], []
    for predictions in prediction_sets:
        rows = predictions.alarm_input()[0]
        rows = rows[predictions.label[rows] != UNLABELLED]
        labels.append(predictions.label[rows] > 0)
        probabilities.append(alarm_probability(predictions.probabilities[rows]))
    return np.concatenate(labels), np.concatenate(probabilities)


def _hit_rates(positive: Array, scores: Array, false_rates: Array) -> Array:
    order = np.argsort(-scores, kind="stable")
    last = np.r_[np.diff(scores[order]) != 0, True]  # tied scores move together
    hits, false = (np.r_[0, np.cumsum(side[order])[last]] / side.sum() for side in (positive, ~positive))
    # Where the curve rises straight up, take its top.
    at = np.searchsorted(false, false_rates, "right") - 1
    following = np.minimum(at + 1, len(false) - 1)
    along = (false_rates - false[at]) / np.maximum(false[following] - false[at], 1e-12)
    return hits[at] + along * (hits[following] - hits[at])
