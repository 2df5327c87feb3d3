"""The one error that this package raises for input it cannot use."""


class DataError(ValueError):
    """A file, table or folder cannot be read. The message names it, the cause and the way out."""
