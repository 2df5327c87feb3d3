"""The STGAT paper's GRU: it reads the 12 steps, each a vector of all channels, with no graph."""

from torch import Tensor, nn

from preictal_models.base import Params, Problem
from preictal_models.layers.recurrent import LastGru
from preictal_models.layers.step_input import INPUT_LAYERS, RoundedInput
from preictal_models.step_models import StepModel, StepNetwork


class Network(StepNetwork):
    input_layers = INPUT_LAYERS | {"shared": RoundedInput}

    def __init__(self, problem: Problem, p: Params) -> None:
        width = 2 * p["hidden"]  # as wide as STGAT's
        super().__init__(problem, p, width)
        self.gru = LastGru(len(problem.channels), width)

    def embedding(self, steps: Tensor, *edges: Tensor) -> Tensor:
        return self.gru(steps[..., 0])


class Gru(StepModel):
    inference_batch = 64

    def build(self) -> nn.Module:
        return Network(self.problem, self.params)
