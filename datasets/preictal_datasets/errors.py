"""The one error that this package raises for input it cannot use."""


class DataError(ValueError):
    """A file, table or folder cannot be read. The message names it, the cause and the way out.

    Messages get stored, so text out of a recording or its events, which can hold a name, goes in `quoted`.
    """

    def __init__(self, message: str, quoted: str = "") -> None:
        super().__init__(message)
        self.quoted = quoted
