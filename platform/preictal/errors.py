"""The errors that Preictal raises on purpose, and the wording that they share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from preictal_datasets.errors import DataError
from preictal_models.errors import ModelError


class InputError(ValueError):
    """Something that the user gave cannot be used. The command line exits with 2."""


class LeakError(InputError):
    """A fold would let training see test data, so nothing is trained."""


class WorkError(RuntimeError):
    """The input was fine, but some work failed. The command line exits with 1."""


def unknown(kind: str, given: object, valid: Iterable[str]) -> InputError:
    choices = list(valid)
    close = get_close_matches(str(given), choices, 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {kind} {given!r}.{hint} Choose from: {', '.join(choices) or '(none)'}.")


@contextmanager
def as_input_errors() -> Iterator[None]:
    """Give callers of the public functions one error to catch, whichever package found the fault."""
    try:
        yield
    except (DataError, ModelError) as error:
        raise InputError(str(error)) from error
