"""How long a network trains: the size of an epoch in steps, and when its training loss has converged.

No validation score has a say. On one held-out seizure it is so noisy that it often peaks before the network
has learned.
"""

from dataclasses import dataclass

SMALLEST_BATCH = 16
USUAL_EPOCH_STEPS = 32  # a paper's batch shrinks, down to SMALLEST_BATCH, until an epoch has this many
LEAST_EPOCH_STEPS = 8  # a set too small for that is drawn again
BRIEF_EPOCHS = 10  # whoever allows fewer wants a quick look, and gets single passes
LEAST_FALL = 0.02  # as a share of the first step's loss; a smaller one does not renew patience
# (share of the first step's loss that is left, fewest steps). The higher a plateau, the likelier it is that
# the network has yet to find the signal: on a faint one nothing moves for hundreds of steps.
LEAST_STEPS = ((0.9, 1200), (0.25, 400), (0.0, 200))


def shrunk_batch(batch_size: int, balanced: int) -> int:
    """For a training set of which one class-balanced draw has `balanced` windows."""
    return min(batch_size, max(SMALLEST_BATCH, balanced // USUAL_EPOCH_STEPS))


@dataclass(frozen=True)
class Epoch:
    batch: int
    steps: int

    @classmethod
    def of(cls, balanced: int, batch: int, max_epochs: int, most_windows: int | None = None) -> "Epoch":
        """The whole batches that come nearest to one class-balanced draw."""
        steps = round(min(balanced, most_windows or balanced) / batch)
        return cls(batch, max(steps, LEAST_EPOCH_STEPS if max_epochs >= BRIEF_EPOCHS else 1))

    @property
    def windows(self) -> int:
        return self.batch * self.steps


@dataclass
class Descent:
    """The training loss so far."""

    steps: float = 0
    first: float = 0.0  # of the very first step
    lowest: float = float("inf")  # of an epoch
    fell_at: float = 0  # the step at which it last fell

    def add(self, loss: float, steps: int) -> None:
        self.steps += steps
        if loss < self.lowest - LEAST_FALL * abs(self.first):
            self.lowest, self.fell_at = loss, self.steps

    def converged(self, patience: int) -> bool:
        """`patience` counts the shortest epochs, so that it means as many steps on any fold."""
        left = self.lowest / self.first if self.first > 0 else 1.0
        least = next((steps for share, steps in LEAST_STEPS if left > share), LEAST_STEPS[-1][1])
        return self.steps >= least and self.steps - self.fell_at >= patience * LEAST_EPOCH_STEPS
