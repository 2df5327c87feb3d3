"""The folds as one CSV, for other languages."""

import uuid
from contextlib import suppress
from pathlib import Path

import pandas as pd

from preictal.errors import InputError
from preictal.windows.library import Fold

COLUMNS = ["patient", "fold", "side", "file", "start_s", "end_s", "label", "inner", "tested_patient"]
HEADING = ",".join(COLUMNS)


def check_target(file: Path) -> None:
    """A slip must not replace the table of seizures, or predictions that were added to earlier folds."""
    if file.suffix.lower() != ".csv" or file.is_dir():
        raise InputError(f"The folds are one CSV file, so its name must end in .csv, unlike {file}.")
    if file.exists():
        with file.open("rb") as existing:
            if existing.readline(1000).strip() not in (b"", HEADING.encode()):
                raise InputError(f"{file} exists, and holds something else than folds. Choose another name.")


def write_folds(file: Path, folds: list[Fold], window_s: float) -> int:
    """Returns the number of rows. It empties `folds`, so that one fold's windows are in memory at a time."""
    file.parent.mkdir(parents=True, exist_ok=True)
    unfinished, count = file.with_name(f".{uuid.uuid4().hex}.partial"), 0
    try:
        with unfinished.open("w", encoding="utf-8", newline="") as output:
            output.write(HEADING + "\n")
            while folds:
                frame = _frame(folds.pop(0), window_s)
                frame.to_csv(output, header=False, index=False, lineterminator="\n")
                count += len(frame)
        unfinished.replace(file)
    finally:
        unfinished.unlink(missing_ok=True)
    return count


def _frame(fold: Fold, window_s: float) -> pd.DataFrame:
    train = fold.train.to_frame().assign(side="train", inner="")
    with suppress(InputError):  # the side is too small to be cut
        for name, part in zip(("fit", "validation"), fold.train.validation_cut(), strict=True):
            train.loc[_places(train).isin(_places(part.to_frame())), "inner"] = name
    frame = pd.concat([train, fold.test.to_frame().assign(side="test", inner="")])
    start_s = frame["start_s"].round(6)
    return frame.assign(start_s=start_s, end_s=(start_s + window_s).round(6), tested_patient=fold.patient)[
        COLUMNS
    ]


def _places(frame: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(frame[["file", "start_s"]])
