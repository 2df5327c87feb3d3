"""DCNN+Bi-LSTM's recurrent layer."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class BiLstm(nn.Module):
    """(batch, steps, inputs) -> both directions' last states, (batch, 2 x units).

    It has dropout on its recurrent connections, which PyTorch's own lacks. Each window keeps one mask for all
    its steps.
    """

    def __init__(self, inputs: int, units: int, input_dropout: float, recurrent_dropout: float) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, units, batch_first=True, bidirectional=True)
        self.input_dropout, self.recurrent_dropout = input_dropout, recurrent_dropout

    def forward(self, x: Tensor) -> Tensor:
        if self.training:
            x = x * functional.dropout(torch.ones_like(x[:, :1]), self.input_dropout)
        stepwise = self.training and self.recurrent_dropout > 0
        return (self.step_by_step(x) if stepwise else self.lstm(x)[1][0]).transpose(0, 1).flatten(1)

    def step_by_step(self, x: Tensor) -> Tensor:
        into, recurrent, bias, recurrent_bias = map(torch.stack, zip(*self.lstm.all_weights, strict=True))
        both = (
            torch.stack([x, x.flip(1)]) @ into.transpose(1, 2)[:, None]
            + (bias + recurrent_bias)[:, None, None]
        )
        hidden = cell = both.new_zeros(2, len(x), self.lstm.hidden_size)
        mask = functional.dropout(torch.ones_like(hidden), self.recurrent_dropout, self.training)
        recurrent = recurrent.transpose(1, 2)
        for driven in both.unbind(dim=2):
            enter, forget, candidate, leave = torch.baddbmm(driven, hidden * mask, recurrent).chunk(4, dim=-1)
            cell = torch.addcmul(forget.sigmoid() * cell, enter.sigmoid(), candidate.tanh())
            hidden = leave.sigmoid() * cell.tanh()
        return hidden
