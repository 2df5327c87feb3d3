"""What a fold's final model stored about itself, laid out for drawing."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from preictal.results.stored.sweeps import FoldResult
from preictal.storage.arrays import unpack
from preictal.tracking.store import Store
from preictal_models.attribution import RHYTHM_STARTS_HZ
from preictal_models.base import Arrays
from preictal_models.features.positions import positions
from preictal_models.training.objective import LEAST_AUC
from preictal_models.windows import Array

Points = list[dict[str, Any]]

RHYTHMS = tuple(RHYTHM_STARTS_HZ)
RIM = ("FPZ", "T7", "OZ", "T8")
RIM_RADIUS = 0.82  # the head's outline is at 1
FEWEST_EMBEDDED = 6
STANDARD_ERRORS = 2
LEAST_RISE = 1e-3  # of the log loss; a sure model's rises below this are in its last digits


def read_explanation(store: Store, fold: FoldResult) -> Arrays:
    return unpack(store.artifact(fold.run, "explanation.safetensors")) or {}


def is_by_shuffling(explanation: Arrays) -> bool:
    """Earlier releases stored other measures under the same names, and no rises."""
    return "channel_loss_rise" in explanation


def cautions(fold: FoldResult, explanation: Arrays, classes: Sequence[str]) -> list[str]:
    """Why a fold's pictures say less than they seem to."""
    found, labels = [], np.unique(explanation.get("labels", []))
    if fold.details.get("learned_nothing"):
        found.append(
            "This fold's model learned nothing: it cannot tell its own training windows apart. "
            "Its pictures show noise."
        )
    elif fold.tally.auc is not None and fold.tally.auc < LEAST_AUC:
        found.append(
            f"This fold's model learned nothing that holds in its test time: its AUC is below {LEAST_AUC}. "
            "Its pictures may show noise."
        )
    if len(labels) == 1:
        found.append(
            f"This fold's sample has one class, {classes[labels[0]]}, because its test time has no other. "
            "Its pictures cannot show what tells the classes apart."
        )
    if "unexplained" in fold.details:
        found.append(f"Attribution could not be measured: {fold.details['unexplained']}")
    if "channel_attribution" in explanation and not is_by_shuffling(explanation):
        found.append(
            "An earlier release stored this fold. Its grey bars come from gradients or weights, and can rank "
            "first what the model does not need. Run the sweep under a new name to measure attribution."
        )
    return found


def shares(explanation: Arrays, kind: str, names: Sequence[str]) -> Points:
    """Of each `channel` or `rhythm`. `low` and `high` lie STANDARD_ERRORS from a share, where any loss rose."""
    if f"{kind}_attribution" not in explanation:
        return []
    columns = {"share": explanation[f"{kind}_attribution"]}
    if is_by_shuffling(explanation):
        rises, margins = _rises_and_margins(explanation, kind)
        if not (total := rises.clip(min=0).sum()):
            return []
        low, high = (((rises + side * margins) / total).clip(0, 1) for side in (-1, 1))
        columns |= {"rise": rises, "low": low, "high": high}
    return [
        {"name": name} | {key: float(column[i]) for key, column in columns.items()}
        for i, name in enumerate(names)
    ]


def raised_loss(explanation: Arrays, kind: str) -> bool:
    """Whether the shuffle of any `channel`, or any `rhythm`, clearly did."""
    if not is_by_shuffling(explanation):
        return False
    rises, margins = _rises_and_margins(explanation, kind)
    return bool((rises > np.maximum(margins, LEAST_RISE)).any())


def _rises_and_margins(explanation: Arrays, kind: str) -> tuple[Array, Array]:
    return explanation[f"{kind}_loss_rise"], STANDARD_ERRORS * explanation[f"{kind}_loss_rise_se"]


def grad_cam_cells(explanation: Arrays, classes: Sequence[str]) -> dict[str, Points]:
    """For each class of the sample, the heat over a window's length, as a share of the greatest."""
    if "grad_cam" not in explanation:
        return {}
    heat = explanation["grad_cam"] / max(explanation["grad_cam"].max(), 1e-30)
    steps = heat.shape[2]
    return {
        classes[label]: [
            {"rhythm": RHYTHMS[row], "from": step / steps, "to": (step + 1) / steps, "heat": float(value)}
            for (row, step), value in np.ndenumerate(rows)
        ]
        for label, rows in zip(np.unique(explanation["labels"]), heat, strict=True)
    }


def scalp_places(channels: Sequence[str]) -> tuple[Array, bool]:
    """Seen from above, nose up, the outline at radius 1. Contacts with no known place go on a circle: False."""
    places = positions(channels)[0]
    if not places[:, 1:].any():
        angles = 2 * np.pi * np.arange(len(channels)) / len(channels)
        return 0.9 * np.c_[np.sin(angles), np.cos(angles)], False
    rim = positions(RIM)[0]
    centre = rim.mean(axis=0)
    sizes = np.r_[np.ptp(rim[:, :2], axis=0) / 2, positions(["CZ"])[0][0, 2] - centre[2]]
    x, y, z = ((places - centre) / sizes).T
    # By the angle from the crown, or the temporal chains would crowd at the edge.
    radius, around = (
        np.minimum(RIM_RADIUS * np.arctan2(np.hypot(x, y), z) / (np.pi / 2), 1.1),
        np.arctan2(x, y),
    )
    return radius[:, None] * np.c_[np.sin(around), np.cos(around)], True


def channel_graphs(explanation: Arrays) -> list[Array]:
    """A graph between components is carried to the channels by the share of its power that each one gets."""
    if "graph" not in explanation:
        return []
    graphs = explanation["graph"].astype(float).reshape(-1, *explanation["graph"].shape[-2:])
    if "node_mixing" in explanation:
        power = explanation["node_mixing"].astype(float) ** 2
        spread = power / np.maximum(power.sum(axis=0), 1e-30)
        graphs = spread @ graphs @ spread.T
    return list(graphs)


def strongest_edges(graph: Array, channels: Sequence[str], places: Array, count: int) -> Points:
    """The two directions of an edge are averaged, and loops are left out."""
    weights = (np.abs(graph) + np.abs(graph).T) / 2
    pairs = sorted(combinations(range(len(graph)), 2), key=lambda pair: -weights[pair])
    return [
        {"edge": f"{channels[a]} and {channels[b]}", "weight": float(weights[a, b])}
        | dict(zip(("x", "y", "x2", "y2"), places[[a, b]].ravel().tolist(), strict=True))
        for a, b in pairs[:count]
        if weights[a, b] > 0
    ]


def embedded(explanation: Arrays, classes: Sequence[str]) -> Points:
    """t-SNE of the sampled test windows. Empty when they are too few or all alike."""
    from sklearn.manifold import TSNE

    vectors = explanation.get("embedding", np.empty((0, 1))).astype(float)
    if len(vectors) < FEWEST_EMBEDDED or not np.isfinite(vectors).all() or not np.ptp(vectors, axis=0).any():
        return []
    start = "pca" if vectors.shape[1] > 1 else "random"
    layout = TSNE(
        perplexity=min(30, len(vectors) / 4), init=start, method="exact", max_iter=500, random_state=0
    )
    places = layout.fit_transform(vectors).tolist()
    return [
        {"x": x, "y": y, "class": classes[c]} for (x, y), c in zip(places, explanation["labels"], strict=True)
    ]


def learned_intervals(folds: Sequence[FoldResult]) -> Points:
    return [
        {"patient": fold.patient, "fold": fold.fold, "minutes": fold.metrics["learned_preictal_min"]}
        for fold in folds
        if "learned_preictal_min" in fold.metrics
    ]
