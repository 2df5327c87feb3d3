"""A user's model in a sweep: its trial run, its files, and objects from Python."""

import pytest
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import preictal
from preictal.search import sweeping
from preictal_models.plugins import objects
from tests.commands import QUICK, records
from tests.models.plugins.test_own_way import ITSELF, NET

pytestmark = pytest.mark.slow


@pytest.fixture
def sweep(cohort, workspace):
    fields = {"data": cohort, "protocol": QUICK, "patients": "sim01", "max_epochs": 1, "name": "s"}
    return lambda *models: preictal.sweep(models=models, workspace=workspace, in_process=True, **fields)


def test_a_model_is_refused_mended_and_then_held_to_all_of_its_files(sweep, workspace, tmp_path):
    file, part = tmp_path / "mine.py", tmp_path / "part.py"
    file.write_text("from part import Method")
    part.write_text(ITSELF.replace('state["means"]', 'state["mean"]'))
    with pytest.raises(preictal.InputError, match=r"trial run.*part\.py line 13: KeyError"):
        sweep(file)
    assert not records(workspace)
    part.write_text(ITSELF.replace("        power =", "        assert len(train) <= 64\n        power ="))
    assert "AssertionError" in sweep(file)["failures"][0]
    part.write_text(ITSELF)
    assert not sweep(file)["failures"]
    bundle = preictal.export(tmp_path / "bundle", workspace=workspace)
    assert preictal.Monitor(bundle, model_file=file).channels
    part.write_text(ITSELF + "# edited")
    with pytest.raises(preictal.InputError, match=r"code changed \(part\.py\)"):
        sweep(file)
    with pytest.raises(preictal.InputError, match=r"part\.py is not as it was"):
        preictal.Monitor(bundle, model_file=file)


def test_objects_are_swept_though_one_needs_more_windows_than_a_trial_run_has(sweep, workspace, tmp_path):
    exec(NET, names := {"__name__": "notebook"})
    models = make_pipeline(StandardScaler(), KNeighborsClassifier(65)), names["Net"]
    assert not sweep(*models)["failures"]
    assert sweep(*models)["ran"] == 0
    bundles = [preictal.export(tmp_path / m, model=m, workspace=workspace) for m in ("Pipeline", "Net")]
    objects.SOURCES.clear()  # as in another session
    assert preictal.Monitor(bundles[0]).channels
    assert preictal.Monitor(bundles[1], model_file=names["Net"]).channels


def test_a_trial_run_that_hangs_is_ended_and_refuses_nothing(sweep, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sweeping, "LIMIT_S", 0.5)
    hang = "    def __init__(self):\n        while multiprocessing.parent_process(): time.sleep(1)\n"
    (tmp_path / "slow.py").write_text("import multiprocessing, time\n" + ITSELF + hang)
    assert not sweep(tmp_path / "slow.py")["failures"]
    assert "took over 0.5 s" in " ".join(capsys.readouterr().err.split())
