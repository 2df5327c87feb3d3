"""The errors that Preictal raises on purpose, and the wording that they share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from preictal_datasets.errors import DataError
from preictal_models.errors import ModelError


class InputError(ValueError):
    """Something that the user gave cannot be used. The command line exits with 2.

    Examples
    --------
    >>> preictal.inspect("eeg", "prospectiv")
    Traceback (most recent call last):
    preictal.errors.InputError: Unknown protocol 'prospectiv'. Did you mean 'prospective'? ...
    """


class LeakError(InputError):
    """A fold would let training see test data, so nothing is trained.

    Examples
    --------
    >>> import shutil
    >>> _ = shutil.copytree("eeg", "twice"), shutil.copy("eeg/sim01/sim01_001.edf", "twice/sim02/sim02_001.edf")
    >>> preictal.load("twice", "cross-patient", workspace="runs").folds()
    Traceback (most recent call last):
    preictal.errors.LeakError: Leak in fold 0 of sim01: ... is a copy of the tested file ...
    """


class WorkError(RuntimeError):
    """The input was fine, but some work failed. The command line exits with 1.

    Examples
    --------
    >>> cohort = {"patients": 1, "seizures": 3, "channels": 2, "rate_hz": 64}
    >>> (fold,) = preictal.load(preictal.simulate("changing", **cohort), workspace="runs").folds()
    >>> _ = preictal.simulate("changing", effect=0, **cohort)
    >>> fold.test.read()
    Traceback (most recent call last):
    preictal.errors.WorkError: ... its content differs.
    """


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
