"""A bundle: one folder with all that a trained predictor needs. It holds no pickle and no code."""

import hashlib
import json
import shutil
import uuid
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from preictal.errors import InputError
from preictal.evaluation.alarms import AlarmRule
from preictal.storage.arrays import pack, unpack
from preictal_datasets.signal.preprocessing import Preprocessing
from preictal_models.base import Arrays, Model, Problem, Task

FORMAT = 3
MANIFEST, WEIGHTS, CARD = "bundle.json", "weights.safetensors", "README.md"
NOT_A_DEVICE = "This is a research tool, not a medical device. Nobody's care or safety may depend on it."


@dataclass(frozen=True)
class Bundle:
    model: str  # as the registry names it
    params: dict[str, Any]
    seed: int
    task: Task
    window_s: float
    step_s: float
    preprocessing: Preprocessing  # its channels are the channel map
    alarm: AlarmRule
    about: dict[str, Any]  # what the model card is written from
    state: Arrays  # weights, scaling and ICA
    plugin_sha256: str | None = None  # of the file that holds a user's own model
    # Of an ensemble: each one's `params` and `seed`, in the order of their weights.
    members: list[dict[str, Any]] = field(default_factory=list)

    @property
    def problem(self) -> Problem:
        rate_hz = self.preprocessing.rate_hz
        return Problem(self.preprocessing.channels, rate_hz, round(self.window_s * rate_hz), self.task)

    def build(self, model_file: str | Path | None = None) -> Model:
        from preictal.search.plan.entries import read_plugin
        from preictal_models.ensemble import together
        from preictal_models.registry import find

        source = read_plugin(str(model_file)) if model_file and self.plugin_sha256 else None
        if self.plugin_sha256 and (source is None or sha256(source.encode()) != self.plugin_sha256):
            fault = "A bundle holds no code, so" if source is None else f"{model_file} is not that file:"
            raise InputError(
                f"This bundle was trained with your own model {self.model!r}. {fault} "
                "give the very file that it was trained with as --model-file."
            )
        kind, members = (
            find(self.model, source)[0],
            self.members or [{"params": self.params, "seed": self.seed}],
        )
        model = together([kind(self.problem, member["params"], member["seed"]) for member in members])
        model.load_state(self.state)
        return model


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def check_target(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists. Name another folder for the bundle, or remove that one.")


def write_bundle(bundle: Bundle, folder: Path, others: dict[str, str]) -> None:
    check_target(folder)
    weights = pack(bundle.state)
    manifest = {name: value for name, value in asdict(bundle).items() if name != "state"}
    manifest = {"format": FORMAT, **manifest, "weights_sha256": sha256(weights)}
    partial = folder.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.mkdir(parents=True)
        (partial / WEIGHTS).write_bytes(weights)
        for name, text in ({MANIFEST: json.dumps(manifest, indent=2)} | others).items():
            (partial / name).write_text(text, encoding="utf-8")
        partial.replace(folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def read_bundle(folder: str | Path) -> Bundle:
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is not a bundle: it has no {MANIFEST}. `preictal export` writes one.")
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if (version := manifest.pop("format")) not in range(1, FORMAT + 1):
            raise InputError(
                f"{folder} has bundle format {version}, and this Preictal reads formats up to {FORMAT}. "
                "Upgrade Preictal to use this newer bundle."
            )
        weights = (folder / WEIGHTS).read_bytes()
        if sha256(weights) != manifest.pop("weights_sha256"):
            raise InputError(f"{folder / WEIGHTS} does not match its checksum: it is damaged. Copy it again.")
        lists = {name: tuple(manifest["preprocessing"][name]) for name in ("channels", "notch_hz")}
        parts = {
            "preprocessing": Preprocessing(**manifest["preprocessing"] | lists),
            "alarm": AlarmRule(**manifest["alarm"]),
        }
        return Bundle(**manifest | parts, state=unpack(weights) or {})
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"The bundle {folder} is damaged ({type(error).__name__}: {error}).") from error
