"""Weights stored by 0.2.0 load into the layers that they were trained with.

earlier-weights.json was written by that release, and is never made again. For each paper's model at 18 x 1280 it
has the parameters, the weights' shapes, and the probabilities that `weights` and `windows` gave.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from preictal.search.cost.catalogue import REFERENCE
from preictal_models.registry import find
from preictal_models.windows import Windows

STORED = Path(__file__).parents[1] / "earlier-weights.json"
POSITIVE = ("running_var", "scale", "prior", "edge_weights", "norm.weight", "narrow.weight")


def weights(shapes):
    rng, state = np.random.default_rng(0), {}
    for name, shape in shapes.items():
        values = rng.uniform(-1.2, 1.2, shape) / np.sqrt(shape[-1] if len(shape) == 3 else np.prod(shape[1:]))
        state[name] = np.asarray(rng.uniform(0.5, 1.5, shape) if name.endswith(POSITIVE) else values, "f")
        if name.endswith("gate.prior"):
            state[name] /= state[name].sum()
    return state


def windows():
    """The last is off scale, which nothing limited then."""
    sizes = np.array([1, 2, 20])[:, None, None]
    return Windows.from_array(sizes * np.random.default_rng(1).standard_normal((3, 18, 1280)))


@pytest.mark.parametrize("name", ["sts-hgcn-al", "stgat", "hgcn-tc-pf", "clep-sts-net", "mb-dmgc-cwtffnet"])
def test_they_give_the_probabilities_that_they_gave_and_can_be_stored_again(name):
    stored = json.loads(STORED.read_text())[name]
    model, again = (find(name)[0](REFERENCE, stored["params"]) for _ in range(2))
    model.load_state(weights(stored["shapes"]))
    again.load_state(model.state())
    for loaded in (model, again):
        np.testing.assert_allclose(loaded.predict(windows())[:, 1], stored["probabilities"], atol=1e-4)
