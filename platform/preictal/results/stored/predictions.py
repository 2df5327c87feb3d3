"""One row's stored test probabilities, as a table."""

import io
from collections.abc import Callable

import pandas as pd
import pyarrow.parquet as pq

from preictal.errors import InputError, unknown
from preictal.results.stored.sweeps import FoldResult, StoredSweep, read_sweeps
from preictal.storage.records import Entry
from preictal.tracking.store import Store


def predictions_frame(
    store: Store, sweep: str | None, model: str | None, protocol: str | None, seed: int | None
) -> pd.DataFrame:
    found = [(s, e) for s in read_sweeps(store, sweep) for e in s.plan.entries if s.folds.get(e.key)]
    if not found:
        raise InputError(f"{sweep or store.workspace.location} has no finished fold, and so no predictions.")
    choices: dict[str, tuple[str | None, Callable[[StoredSweep, Entry], str]]] = {
        "sweep": (sweep, lambda s, e: s.plan.name),
        "model": (model, lambda s, e: e.model if e.model == model and _by_protocol(e) else e.title),
        "protocol": (protocol, lambda s, e: e.protocol.name + " (null control)" * e.control),
        "seed": (None if seed is None else str(seed), lambda s, e: str(s.plan.seed_of(e))),
    }
    for kind, (asked, name_of) in choices.items():
        names = dict.fromkeys(name_of(*one) for one in found)
        if asked is not None and not (found := [one for one in found if name_of(*one) == str(asked)]):
            raise unknown(kind, asked, names)
    for kind, (_, name_of) in choices.items():
        if len(names := dict.fromkeys(name_of(*one) for one in found)) > 1:
            raise InputError(f"Several results fit. Choose a {kind} from: {', '.join(map(repr, names))}.")
    stored, entry = found[-1]  # a server may hold two sweeps of one name
    frame = pd.concat([_frame(store, entry, fold) for fold in stored.folds[entry.key]], ignore_index=True)
    return frame.drop(columns="fold") if entry.unsplit else frame


def _by_protocol(entry: Entry) -> bool:
    """Whether its protocol's name tells it from the other points of its grid."""
    return not entry.values.keys() & entry.params.keys()


def _frame(store: Store, entry: Entry, fold: FoldResult) -> pd.DataFrame:
    if (content := store.artifact(fold.run, "probabilities.parquet")) is None:
        raise InputError(f"{fold.run.title} has lost its probabilities.parquet.")
    classes = entry.protocol.classes
    numbers = ["probability", *(f"p_{name}" for name in classes if len(classes) > 2)]
    frame = pq.ParquetFile(io.BytesIO(content)).read(use_threads=False).to_pandas()
    frame = frame.astype({"label": int} | dict.fromkeys(numbers, float))
    return frame.assign(patient=fold.patient, fold=fold.fold)[
        ["patient", "fold", "file", "start_s", "label", *numbers]
    ]
