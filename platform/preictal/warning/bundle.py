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
    plugin_files: dict[str, str] | None = (
        None  # the checksums of the rest of a user's model; format 2 kept none
    )
    from_python: bool = False  # the model was given as an object

    @property
    def problem(self) -> Problem:
        rate_hz = self.preprocessing.rate_hz
        return Problem(self.preprocessing.channels, rate_hz, round(self.window_s * rate_hz), self.task)

    def build(self, model_file: Any = None) -> Model:
        """`model_file` is the file of a user's own model, or the object that was given from Python."""
        from preictal_models.ensemble import together

        members = self.members or [{"params": self.params, "seed": self.seed}]
        kind = self._model_class(model_file)
        model = together(
            [
                kind(
                    self.problem,
                    {k: v for k, v in one["params"].items() if not self.from_python or k in kind.defaults},
                    one["seed"],
                )
                for one in members
            ]
        )
        model.load_state(self.state)
        return model

    def _model_class(self, given: Any) -> type[Model]:
        from preictal_models.plugins.files import differing, read_text
        from preictal_models.plugins.objects import SOURCES, as_choice
        from preictal_models.registry import code_of, find

        if given is not None and not isinstance(given, str | Path):
            choice = as_choice(given)
            given, source = choice.get("file", "").rpartition(":")[0], choice.get("source")
        else:
            source = SOURCES.get(self.plugin_sha256 or "")
        file = Path(given) if given and self.plugin_sha256 else None
        source = read_text(file) if file else source
        if self.from_python and source is None and any(name.endswith("skops") for name in self.state):
            # A fitted estimator is whole in itself, as long as all of its types are trusted.
            return find(self.model, "from sklearn.dummy import DummyClassifier\nmodel = DummyClassifier()")[0]
        if self.plugin_sha256 and (source is None or sha256(source.encode()) != self.plugin_sha256):
            fault = "A bundle holds no code, so" if source is None else f"{file or 'This'} is not that file:"
            way = (
                "object that it was trained with as model_file"
                if self.from_python
                else "file that it was trained with as --model-file"
            )
            raise InputError(
                f"This bundle was trained with your own model {self.model!r}. {fault} give the very {way}."
            )
        if self.plugin_files is None:
            return find(self.model, source if self.plugin_sha256 else None)[0]
        code = code_of(self.model, source, file)
        if changed := differing(self.plugin_files, code.checksums() if code else {}):
            raise InputError(
                f"This bundle was trained with your own model {self.model!r}, and {', '.join(changed)} "
                "is not as it was then. Put that back, or export again."
            )
        return find(self.model, source, code)[0]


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
