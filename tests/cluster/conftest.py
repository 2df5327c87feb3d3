import json

import pytest

import preictal
from tests.commands import QUICK, probe, results


@pytest.fixture(scope="session")
def notes(tmp_path_factory):
    """Where the probe model writes which processes train it. A file `hold` stops it mid-fit."""
    return tmp_path_factory.mktemp("notes")


@pytest.fixture(autouse=True)
def _clean_notes(notes):
    for file in notes.iterdir():
        file.unlink()


@pytest.fixture(scope="session")
def sweep_file(cohort, notes, tmp_path_factory):
    models = ["bandpower", probe(notes=str(notes))]
    fields = {"name": "faults", "data": str(cohort), "protocol": QUICK, "models": models, "max_epochs": 6}
    path = tmp_path_factory.mktemp("sweep") / "sweep.yaml"
    path.write_text(json.dumps(fields | {"patients": ["sim01", "sim02"]}))
    return path


@pytest.fixture(scope="session")
def undisturbed(sweep_file, tmp_path_factory):
    """What that sweep gives when its trials run one by one and nothing goes wrong."""
    folder = tmp_path_factory.mktemp("serial")
    assert preictal.sweep(sweep_file, workspace=folder, in_process=True)["ran"] == 8
    return results(folder)
