"""The monitor's source of windows: the newest ones' signal, and the features of those that a history can reach."""

from dataclasses import replace

import numpy as np

from preictal_models.past import SAME_S, Past
from preictal_models.windows import Array, Feature, Windows


class RecentWindows:
    def __init__(self, step_s: float, history_min: float) -> None:
        self.step_s, self.span_s = step_s, 60 * history_min
        self._time_s, self._day_s, self._signal = np.empty(0), np.empty(0), np.empty(0)
        self._features: dict[str, tuple[Feature, Array]] = {}

    def add(self, signal: Array, time_s: Array, day_s: Array) -> Windows:
        """These windows with their past. The ones that were returned before can no longer be read."""
        windows = Windows.from_array(signal)
        old = np.searchsorted(self._time_s, time_s[0] - self.span_s - 2 * SAME_S)
        self._time_s, self._day_s = np.r_[self._time_s[old:], time_s], np.r_[self._day_s[old:], day_s]
        self._signal = windows.read()
        self._features = {
            key: (feature, np.concatenate([values[old:], feature.compute(self._signal)]))
            for key, (feature, values) in self._features.items()
        }
        rows = np.arange(len(self._time_s))
        past = Past(self.step_s, self._time_s, self._day_s, rows)
        return replace(windows, source=self, rows=rows[-len(signal) :], past=past)

    def read(self, rows: Array) -> Array:
        return self._signal[rows - len(self._time_s)]

    def features(self, feature: Feature, rows: Array) -> Array:
        if feature.key not in self._features:  # a model asks for all of its features at its first window
            values = feature.compute(self._signal)
            missing = np.full((len(self._time_s) - len(values), *values.shape[1:]), np.nan, np.float32)
            self._features[feature.key] = (
                feature,
                np.concatenate([missing, values]) if len(missing) else values,
            )
        return self._features[feature.key][1][rows]
