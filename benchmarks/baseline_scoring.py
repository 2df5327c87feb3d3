"""Scoring per window (18 x 1280, features included) by HGCN and the baselines, against plain eager PyTorch."""

import sys
from dataclasses import replace
from functools import partial

from benchmarks.model_race import build, eeg_like, race
from benchmarks.plain_baselines import PlainSource, plain
from preictal_models.windows import Windows

MODELS = ("hgcn-tc-pf", "deep-convnet", "dcnn-bilstm", "stft-cnn", "ts-ms-dcnn", "gcn", "gat", "gru")


def main() -> None:
    signal = eeg_like(64)
    windows = Windows.from_array(signal)
    slow = replace(windows, source=PlainSource(signal))
    for name in sys.argv[1:] or MODELS:
        model = build(name)
        race(
            f"{name} scoring",
            partial(plain(model).predict, slow),
            partial(model.predict, windows),
            len(signal),
        )


if __name__ == "__main__":
    main()
