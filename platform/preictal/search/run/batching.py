"""The batch that a sweep trains a network at. It is the same in a trial, in its refit and without a search."""

from preictal.search.plan.entries import model_class
from preictal.storage.records import Entry
from preictal_models.training.convergence import USUAL_EPOCH_STEPS, shrunk_batch

# A trial takes about as many steps at any batch, so one at a paper's 128 would cost five times as much.
LARGEST_DEFAULT_BATCH = 24


def is_batch_stated(entry: Entry) -> bool:
    """Whether `batch_size` is used as it is, because the user or the recipe fixed it, or it is searched."""
    searched = entry.trials > 1 and "batch_size" in entry.search
    fixed = "batch_size" in entry.given.get("params", ())
    return searched or fixed or not model_class(entry).recipe(entry.params).shrunken_batch


def used_batch(entry: Entry, batch_size: int, balanced: int, pretraining: bool = False) -> int:
    """`balanced` counts the windows in a class-balanced draw of the fold's whole training side, in a trial too."""
    if is_batch_stated(entry):
        return batch_size
    shrunk = shrunk_batch(batch_size, balanced)
    return shrunk if pretraining else min(shrunk, LARGEST_DEFAULT_BATCH)


def trial_epoch_windows(batch: int) -> int:
    """A long recording's windows are much alike, so a trial's epoch is short: as many steps at any batch."""
    return USUAL_EPOCH_STEPS * batch
