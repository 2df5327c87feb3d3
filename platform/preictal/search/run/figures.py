"""The picture that is logged with each fold's test."""

import io

import numpy as np

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.stream import Predictions, judge


def draw_predictions(predictions: Predictions, rule: AlarmRule, protocol: Protocol) -> bytes:
    from matplotlib.figure import Figure

    outcome = judge([(predictions, rule)], protocol)
    stream = outcome.stream
    unit, unit_s = ("hours", 3600) if len(stream.end_s) * protocol.step_s > 7200 else ("minutes", 60)
    # Test time comes in stretches far apart, so the axis counts scored time only.
    time = np.arange(1, len(stream.end_s) + 1) * protocol.step_s / unit_s
    onsets = (
        np.searchsorted(stream.end_s, stream.seizures[stream.tested, 0], "right") * protocol.step_s / unit_s
    )
    figure = Figure(figsize=(8, 2.6), dpi=100)
    axes = figure.add_axes((0.07, 0.18, 0.91, 0.68), xlabel=f"scored test time ({unit})", ylim=(-0.02, 1.02))
    axes.set_yticks([0, 0.5, 1])
    axes.plot(time, stream.probability, ".", color="#b8c4d0", markersize=2, label="probability")
    if protocol.leaks:
        axes.set_xlabel(f"shuffled test windows ({unit}); this split leaks")
    else:
        axes.fill_between(
            time, 0, 1, where=outcome.lit, color="#f2b134", alpha=0.25, linewidth=0, label="warning"
        )
        axes.plot(time, stream.smoothed, color="#1f5f99", linewidth=1, label="smoothed")
        axes.plot(time, outcome.threshold, color="#555555", linestyle="--", linewidth=0.8, label="threshold")
        axes.vlines(onsets, 0, 1, color="#c0392b", label="onset")
    figure.legend(loc="upper center", ncols=5, frameon=False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()
