"""What makes a bundle an MLflow model: `mlflow.pyfunc.load_model(folder)` comes here. Its name is stored."""

import os
import platform
from importlib.metadata import version
from typing import Any

import numpy as np
import yaml

from preictal.errors import InputError
from preictal.warning.bundle import Bundle, read_bundle
from preictal_models.windows import Array, Windows


def mlflow_files(bundle: Bundle) -> dict[str, str]:
    flavor = {"loader_module": "preictal.warning.flavor", "python_version": platform.python_version()}
    description = {
        "flavors": {"python_function": flavor},
        "metadata": {"model": bundle.model, "task": bundle.task},
    }
    return {"MLmodel": yaml.safe_dump(description), "requirements.txt": f"preictal>={version('preictal')}\n"}


class BundleModel:
    def __init__(self, folder: str) -> None:
        self.model = read_bundle(folder).build(os.environ.get("PREICTAL_MODEL_FILE"))

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> Array:
        """Preprocessed windows, (n, channels, samples), to class probabilities, (n, classes)."""
        windows, problem = np.asarray(model_input, np.float32), self.model.problem
        if self.model.lookback:
            raise InputError(
                "This model reads the past or the clock, which windows lack. Use `preictal.Monitor`."
            )
        if windows.shape[1:] != (len(problem.channels), problem.samples):
            raise InputError(
                f"The model takes (n, {len(problem.channels)}, {problem.samples}), not {windows.shape}."
            )
        return self.model.predict(Windows.from_array(windows))


def _load_pyfunc(path: str) -> BundleModel:
    return BundleModel(path)
