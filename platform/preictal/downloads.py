"""Downloads, with a file that failed told apart from bad input."""

from collections.abc import Callable, Sequence
from pathlib import Path

from preictal.errors import WorkError, unknown
from preictal_datasets.fetch import FetchFailed, FetchPlan, fetch, plan_fetch

CORPORA = ("chbmit", "siena")


def plan_download(corpus: str, folder: Path, patients: Sequence[str] | None, mirror: str | None) -> FetchPlan:
    if corpus not in CORPORA:
        raise unknown("data set", corpus, CORPORA)
    try:
        return plan_fetch(corpus, folder, patients, mirror)
    except FetchFailed as error:
        raise WorkError(str(error)) from error


def download(plan: FetchPlan, progress: Callable[[int], None]) -> None:
    try:
        fetch(plan, progress)
    except FetchFailed as error:
        raise WorkError(str(error)) from error
