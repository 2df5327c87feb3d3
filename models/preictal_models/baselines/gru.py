"""The STGAT paper's GRU: it reads the 12 steps, each a vector of all channels, with no graph."""

from torch import Tensor, nn

from preictal_models.base import Params, Problem
from preictal_models.schemes.step_model import StepModel, StepNetwork


class Network(StepNetwork):
    def __init__(self, problem: Problem, p: Params) -> None:
        width = 2 * p["hidden"]  # as wide as STGAT's
        super().__init__(problem, p, width)
        self.gru = nn.GRU(len(problem.channels), width, batch_first=True)

    def embedding(self, steps: Tensor, *edges: Tensor) -> Tensor:
        return self.gru(steps[..., 0])[1][0]  # its last state


class Gru(StepModel):
    inference_batch = 64

    def build(self) -> nn.Module:
        return Network(self.problem, self.params)
