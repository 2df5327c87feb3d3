"""Errors that models raise."""


class ModelError(ValueError):
    """A model cannot be found, or cannot take these parameters or this input. The message says why."""


class Diverged(RuntimeError):
    """Training produced a loss or an output that is not finite."""
