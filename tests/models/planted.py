"""Small sets of windows in which the class shows as a rhythm."""

import copy

import numpy as np
from scipy.signal import lfilter

from preictal_datasets.eeg.channels import DOUBLE_BANANA
from preictal_models import registry
from preictal_models.base import CLASSES, Problem, Run, TrainingData
from preictal_models.training.objective import auc
from preictal_models.windows import Windows

CHANNELS = DOUBLE_BANANA
PAPER_PROBLEM = Problem(CHANNELS, 256.0, 1280)
WAVELET_MODELS = ("sts-hgcn-al", "clep-sts-net", "mb-dmgc-cwtffnet", "ce-stsenet")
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


def eeg_like(windows, samples=1280, channels=18, seed=0):
    """Noise with EEG's falling spectrum, shared among neighbours so that a PLV graph has edges."""
    white = np.random.default_rng(seed).standard_normal((windows, channels, samples))
    mixed = sum(np.roll(white, shift, axis=1) for shift in range(min(5, channels - 1)))
    hz = np.fft.rfftfreq(samples, 1 / 256)
    signal = np.fft.irfft(np.fft.rfft(mixed) / np.maximum(hz, 2), samples)
    return (30 * signal / signal.std()).astype(np.float32)


def noise(problem, count):
    """Red noise with an offset: like EEG, most of its power is slow."""
    white = np.random.default_rng(0).standard_normal((count, len(problem.channels), problem.samples))
    return Windows.from_array(0.2 + lfilter([0.3], [1, -0.95], white), np.arange(count) % 2)


def plain(model):
    """A copy that has the same weights in the layers that its paper's file builds."""
    twin = copy.deepcopy(model)
    twin.network = model.build().eval()
    twin.network.load_state_dict(model.network.state_dict())
    return twin
