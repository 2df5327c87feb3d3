"""Small sets of windows in which the class shows as a rhythm."""

import numpy as np
from scipy.signal import lfilter

from preictal_models import registry
from preictal_models.base import CLASSES, Problem, Run, TrainingData
from preictal_models.objective import auc
from preictal_models.windows import Windows

PAIR = ("F3-C3", "C3-P3")
TRIO = ("FP1-F7", "F7-T7", "F4-C4")  # the last has no neighbour on the head


def planted(count, channels=2, samples=512, task="predict", seed=0, strength=1.5, on=slice(None)):
    """Noise of 20 µV. Class k > 0 adds a sinusoid of 12 + 8 k Hz to the channels `on`."""
    rng = np.random.default_rng(seed)
    labels = np.arange(count) % len(CLASSES[task])
    signal = rng.standard_normal((count, channels, samples))
    k = labels[:, None, None]
    angles = 2 * np.pi * ((12 + 8 * k) * np.arange(samples) / 256 + rng.random((count, 1, 1)))
    signal[:, on] += strength * (k > 0) * np.sin(angles)
    seizure = np.where(labels > 0, 0, -1)
    to_onset_s = np.where(labels > 0, np.linspace(900, 5, count), np.inf)
    return Windows.from_array(20 * signal, labels, seizure, to_onset_s)


def build(name, channels=PAIR, samples=512, task="predict", seed=0, **params):
    model_class, fixed = registry.find(name)
    return model_class(Problem(tuple(channels), 256.0, samples, task), fixed | params, seed)


def same_arrays(a, b):
    return a.keys() == b.keys() and all(np.array_equal(a[name], b[name]) for name in a)


def rhythmic(count, seed, hz=11.0, amplitude=10.0, channels=2, samples=512):
    """A background whose power falls with frequency, as EEG's does. Every second window adds a rhythm near `hz`."""
    rng, labels = np.random.default_rng(seed), np.arange(count) % 2
    signal = 6 * lfilter([1], [1, -0.9], rng.standard_normal((count, channels, samples)))
    turns = hz * rng.uniform(0.9, 1.1, (count, 1, 1)) * np.arange(samples) / 256 + rng.random((count, 1, 1))
    return Windows.from_array(signal + amplitude * labels[:, None, None] * np.sin(2 * np.pi * turns), labels)


def learned_auc(model, train, test, epochs):
    model.fit(TrainingData(train), Run(epochs))
    return auc(test.labels == 1, model.predict(test)[:, 1])
