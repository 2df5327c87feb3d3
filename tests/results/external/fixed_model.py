"""A plug-in that learns nothing, so that a test can give any window the score that a sweep gave it."""

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin


def features(window, rate_hz):
    """How far a rhythm stands out, and a number that says nothing."""
    power = np.abs(np.fft.rfft(np.diff(window))) ** 2
    return [np.log(power[:, 10:].max(axis=1) / np.median(power, axis=1)).max(), np.sin(1e3 * window[0, 0])]


class Fixed(ClassifierMixin, BaseEstimator):
    def __init__(self, noise=0.0):
        self.noise = noise

    def fit(self, table, labels):
        self.classes_ = np.unique(labels)
        return self

    def predict_proba(self, table):
        probability = 1 / (1 + np.exp(3 - table[:, 0].astype(float) - self.noise * table[:, 1]))
        others = len(self.classes_) - 1
        return np.column_stack([1 - probability, *[probability / others] * others])
