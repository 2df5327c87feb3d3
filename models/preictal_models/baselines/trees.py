"""scikit-learn's boosted trees as plain arrays, which any later version can read."""

from typing import Any

import numpy as np
from scipy import special

from preictal_models.base import Arrays
from preictal_models.windows import Array

ABSENT = -1e3  # the logit of a class that training lacks
BINS = 48


def fit(booster: Any, table: Array, labels: Array, classes: int) -> Arrays:
    """The table is binned here: given class weights, scikit-learn's binning takes far longer than its trees."""
    ordered, places = (
        np.sort(table, axis=0),
        np.linspace(0, len(table) - 2, BINS + 1)[1:-1].round().astype(int),
    )
    edges = (ordered[places] + ordered[places + 1]).T / 2
    bins = np.array([np.searchsorted(*pair) for pair in zip(edges, table.T, strict=True)], np.uint8).T
    trees = as_arrays(booster.fit(bins, labels), classes)
    return trees | {"threshold": edges[trees["column"], trees["threshold"].astype(int)]}


def as_arrays(booster: Any, classes: int) -> Arrays:
    """All nodes end to end. Of two classes the first is the reference, and has no trees."""
    trees = [predictor.nodes for predictors in booster._predictors for predictor in predictors]
    sizes = [len(tree) for tree in trees]
    nodes, roots = np.concatenate(trees), np.cumsum([0, *sizes[:-1]])
    leaf = nodes["is_leaf"].astype(bool)
    children = np.c_[nodes["left"], nodes["right"]] + np.repeat(roots, sizes)[:, None]
    learned = booster.classes_[-booster.n_trees_per_iteration_ :]
    bias = np.full(classes, ABSENT)
    bias[booster.classes_] = 0
    bias[learned] = booster._baseline_prediction.ravel()
    return {
        "root": roots,
        "class": np.resize(learned, len(roots)),
        "children": np.where(leaf[:, None], np.arange(len(nodes))[:, None], children),  # a leaf is its own
        "column": np.where(leaf, 0, nodes["feature_idx"]).astype(np.int64),
        "threshold": nodes["num_threshold"].copy(),
        "value": nodes["value"].copy(),
        "gain": np.where(leaf, 0, nodes["gain"]),
        "bias": bias,
    }


def probabilities(trees: Arrays, table: Array) -> Array:
    """`table` is finite."""
    rows, node = np.arange(len(table))[:, None], np.tile(trees["root"], (len(table), 1))
    while True:
        right = table[rows, trees["column"][node]] > trees["threshold"][node]
        node, before = trees["children"][node, right.astype(int)], node
        if np.array_equal(node, before):
            votes = np.eye(len(trees["bias"]))[trees["class"]]
            return special.softmax(trees["value"][node] @ votes + trees["bias"], axis=1)
