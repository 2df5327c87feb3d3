"""Empirical mode decomposition of many rows at once. EMD libraries take one row at a time, far too slowly."""

import numpy as np
from scipy.linalg import solve_banded

from preictal_models.windows import Array

SIFTS = 10  # a fixed number, so that a mode means the same in every window


def empirical_modes(rows: Array, count: int) -> Array:
    """The first `count` intrinsic modes: (rows, samples) -> (count, rows, samples)."""
    modes = np.empty((count, *rows.shape), rows.dtype)
    remainder = rows
    for mode in modes:
        mode[:] = remainder
        for _ in range(SIFTS):
            upper, negated_lower = np.split(upper_envelope(np.concatenate([mode, -mode])), 2)
            mode -= (upper - negated_lower) / 2
        remainder = remainder - mode
    return modes


def upper_envelope(rows: Array) -> Array:
    """The natural cubic spline through each row's maxima. Its ends are no lower than the nearest maximum."""
    samples = rows.shape[1]
    is_knot = np.ones(rows.shape, bool)
    is_knot[:, 1:-1] = (rows[:, 1:-1] > rows[:, :-2]) & (rows[:, 1:-1] >= rows[:, 2:])
    knots = np.flatnonzero(is_knot)
    first = np.searchsorted(knots, np.arange(len(rows)) * samples)
    last = np.append(first[1:], len(knots)) - 1
    height = rows.ravel()[knots]
    height[first] = np.maximum(height[first], height[first + 1])
    height[last] = np.maximum(height[last], height[last - 1])

    # One tridiagonal system holds all rows; zero curvature at their ends keeps them apart.
    spans = np.diff(knots, append=rows.size)
    width = spans.astype(rows.dtype)
    slope = np.diff(height, append=height[-1:]) / width
    bands, bend = np.zeros((3, len(knots)), rows.dtype), np.zeros_like(height)
    bands[1], bend[1:] = 2 * (width + np.roll(width, 1)), 6 * np.diff(slope)
    coupling = width.copy()
    coupling[first] = coupling[last] = coupling[last - 1] = bend[first] = bend[last] = 0
    bands[0, 1:] = bands[2, :-1] = coupling[:-1]
    curvature = solve_banded((1, 1), bands, bend, overwrite_ab=True, overwrite_b=True, check_finite=False)

    following = np.roll(curvature, -1)
    cubic, linear = (following - curvature) / (6 * width), slope - width * (2 * curvature + following) / 6
    piece = np.repeat(np.arange(len(knots)), spans)
    offset = (np.arange(rows.size) - knots.take(piece)).astype(rows.dtype)
    envelope = cubic.take(piece)
    for coefficient in (curvature / 2, linear, height):
        envelope *= offset
        envelope += coefficient.take(piece)
    return envelope.reshape(rows.shape)
