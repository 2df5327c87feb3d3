"""A side as PyTorch's loaders want it. It stands alone so that nothing else here imports PyTorch."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import torch
from torch.utils.data import Dataset

if TYPE_CHECKING:
    from preictal.windows.sides import Side


class WindowDataset(Dataset[tuple[torch.Tensor, int]]):
    def __init__(self, side: "Side") -> None:
        self.side = side

    def __len__(self) -> int:
        return len(self.side)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> list[tuple[torch.Tensor, int]]:
        """A loader asks for a whole batch this way, so each recording is opened once for it."""
        batch = self.side[[int(index) for index in indices]]
        return list(zip(torch.from_numpy(batch.read()), batch.labels.tolist(), strict=True))
