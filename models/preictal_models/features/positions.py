"""Where channels lie on the scalp, and the graph that their distances give."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from preictal_models.features.contacts import contacts
from preictal_models.windows import Array

CONTACT_SPACING_M = 0.01
NEAREST_M = 0.005  # a repeated channel would otherwise get an infinite weight


def positions(channels: Sequence[str]) -> tuple[Array, list[str]]:
    """Coordinates in metres, (channels, 3), and a note for each fallback taken.

    A bipolar channel lies midway between its electrodes. When half the names or more are unknown, the
    rest are taken for coincidences (a depth contact may well be called "C3") and all go on one line.
    """
    implanted = contacts(channels)
    found = [_locate(name, implanted) for name in channels]
    known = [place for place in found if place is not None]
    if 2 * len(known) <= len(channels):
        line = np.outer(np.arange(len(channels)), [CONTACT_SPACING_M, 0, 0])
        return line, [
            "Too few channels have a 10-05 position: all are spaced evenly on a line, in their order."
        ]
    centre = np.mean(known, axis=0)
    unknown = [name for name, place in zip(channels, found, strict=True) if place is None]
    notes = [f"No 10-05 position for {', '.join(unknown)}: placed at the centre of the other channels."]
    return np.array([centre if place is None else place for place in found]), notes if unknown else []


def position_graph(coordinates: Array) -> Array:
    """Inverse distances between channels closer than the mean (CLEP, Eq. 8; MB-dMGC, Eq. 1).

    A channel is as far from itself as from its neighbours on average; with none, the mean of all distances.
    """
    distance = np.maximum(np.linalg.norm(coordinates[:, None] - coordinates, axis=2), NEAREST_M)
    others = ~np.eye(len(distance), dtype=bool)
    mean = distance[others].mean() if others.any() else NEAREST_M
    near = others & (distance < mean * (1 - 1e-9))  # rounding must not decide a tie
    count = near.sum(axis=1)
    self_distance = np.where(count > 0, (distance * near).sum(axis=1) / np.maximum(count, 1), mean)
    return near / distance + np.diag(1 / self_distance)


def _locate(channel: str, implanted: set[str]) -> Array | None:
    electrodes = _montage()
    ends = [end.strip() for end in channel.upper().split("-")]
    if len(ends) > 2 or any(end not in electrodes or end in implanted for end in ends):
        return None
    return np.mean([electrodes[end] for end in ends], axis=0)


@cache
def _montage() -> dict[str, Array]:
    from mne.channels import get_builtin_montages, make_standard_montage

    # MNE 1.13 renamed this template.
    name = "colin27_1005" if "colin27_1005" in get_builtin_montages() else "standard_1005"
    places = make_standard_montage(name).get_positions()["ch_pos"]
    return {electrode.upper(): place for electrode, place in places.items()}
