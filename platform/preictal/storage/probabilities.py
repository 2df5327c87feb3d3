"""Stored probabilities: one Parquet file that is enough to score a fold again."""

import io
import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.labels import WindowTable
from preictal.evaluation.protocol import Protocol
from preictal.evaluation.scoring import SCORER_VERSION, patient_metrics, tally
from preictal.evaluation.stream import Predictions, alarm_probability
from preictal.storage.details import Details
from preictal_models.windows import Array


def to_parquet(table: WindowTable, rows: Array, probabilities: Array, tested: tuple[int, ...]) -> bytes:
    """Its first three columns are a table that `preictal score` reads."""
    predictions, recordings = Predictions.of(table, rows, probabilities, tested), table.patient.recordings
    recording = table.recording[rows]
    columns = {
        "file": pa.array([r.name for r in recordings]).take(recording),
        "start_s": np.array([r.offset_s for r in recordings])[recording] + table.offset_s[rows],
        "probability": np.clip(alarm_probability(probabilities), 0, 1),
        "timeline_end_s": predictions.end_s,
        "clock": predictions.clock,
        "label": predictions.label.astype(np.int8),
    } | {f"p_{name}": probabilities[:, c] for c, name in enumerate(table.protocol.classes)}
    about = {"seizures": predictions.seizures.tolist(), "tested": list(map(int, tested))}
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns, metadata={"preictal": json.dumps(about)}), buffer, compression="zstd")
    return buffer.getvalue()


def read_parquet(source: bytes | Path) -> Predictions:
    stored = pq.ParquetFile(io.BytesIO(source) if isinstance(source, bytes) else source).read(
        use_threads=False
    )
    about = json.loads(stored.schema.metadata[b"preictal"])
    classes = [stored[name].to_numpy() for name in stored.column_names if name.startswith("p_")]
    return Predictions(
        stored["timeline_end_s"].to_numpy(),
        stored["clock"].to_numpy(),
        stored["label"].to_numpy().astype(int),
        np.column_stack(classes),
        np.array(about["seizures"]).reshape(-1, 3),
        tuple(about["tested"]),
    )


def scored(stored: bytes, rule: AlarmRule, protocol: Protocol) -> tuple[dict[str, float], Details]:
    """A refit record's metrics and details, computed from the stored file and nothing else."""
    counted = tally(read_parquet(stored), rule, protocol)
    scores = patient_metrics([counted], protocol)
    metrics = {name: value for name, value in scores.items() if isinstance(value, int | float)}
    return metrics, {"rule": asdict(rule), "tally": asdict(counted), "scorer": SCORER_VERSION}
