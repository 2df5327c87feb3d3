"""HGCN's 274 features per window of 18 channels, against SciPy and PyWavelets window by window."""

from functools import partial

from benchmarks import plain_features
from benchmarks.model_race import eeg_like, race
from preictal_models.segment_features import segment_features
from preictal_models.windows import Array


def window_by_window(signal: Array) -> list[Array]:
    return [plain_features.segment_features(window) for window in signal]


def main() -> None:
    for seconds, windows in ((21, 8), (5, 32)):
        signal = eeg_like(windows, 256 * seconds)
        label = f"274 features, {seconds} s windows"
        race(label, partial(window_by_window, signal), partial(segment_features, signal), windows)


if __name__ == "__main__":
    main()
