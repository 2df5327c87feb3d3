"""Every kind of file in a ledger, with every kind of damage."""

import re
import shutil
from functools import partial
from itertools import cycle

import pytest

import preictal
from preictal.errors import InputError
from preictal.storage.damage import CHECKS
from preictal.storage.ledger import Ledger
from preictal.storage.workspace import Workspace
from tests.commands import QUICK, results

DAMAGE = {
    "empty": lambda file: file.write_bytes(b""),
    "cut": lambda file: file.write_bytes(file.read_bytes()[: min(file.stat().st_size // 2, 5000) - 3]),
    "missing": lambda file: file.unlink(),
}


def sweep(data, workspace, name="hurt", trials=2):
    options = {"protocol": QUICK, "patients": "sim01", "in_process": True, "trials": trials}
    return preictal.sweep(data=data, models="bandpower", workspace=workspace, name=name, **options)


@pytest.fixture(scope="module")
def sound(cohort, empty_store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    shutil.copy(empty_store, folder)
    sweep(cohort, folder, "other", trials=1)
    sweep(cohort, folder)
    return folder


@pytest.fixture
def place(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "runs")


def kinds(place):
    """One file of each kind, found by looking, so that a new kind is tried too."""
    folder = Workspace.at(place).sweep("hurt").folder
    files = sorted(file for file in folder.rglob("*") if file.is_file() and file.stat().st_size)
    return {re.sub(r"-?[0-9a-f]{12,}|-\d+", "", str(file.relative_to(folder))): file for file in files}


def scores(board):
    return {row["sweep"]: (row["auc"], row["folds_done"], row["unranked"]) for row in board["rows"]}


def test_every_kind_of_file_has_a_check(sound):
    assert {file.suffix for file in kinds(sound).values()} - {".jsonl"} <= CHECKS.keys()


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_named_and_hides_no_other_sweep(place, damage):
    before = scores(preictal.leaderboard(place))
    assert len(kinds(place)) >= 14
    for kind, file in kinds(place).items():
        content, said = file.read_bytes(), []
        DAMAGE[damage](file)
        board = preictal.leaderboard(place)
        assert scores(board)["other"] == before["other"], kind
        if "trial" in kind:  # which no leaderboard reads
            ledger = Ledger(Workspace.at(place).sweep("hurt"), said.append)
            assert len(ledger.whole(ledger.records())) == 5, kind
        unnamed = (kind, damage) in (("mlflow-own.jsonl", "cut"), ("records/trial.json", "missing"))
        assert unnamed or any(str(file) in note for note in board["damaged"] + said), kind
        file.write_bytes(content)


def assert_repaired(cohort, place, sound):
    assert not sweep(cohort, place)["failures"]
    board = preictal.leaderboard(place)
    assert (board["damaged"], scores(board)) == ([], scores(preictal.leaderboard(sound)))
    assert results(place) == results(sound)
    assert kinds(place).keys() >= kinds(sound).keys()


@pytest.mark.slow
def test_the_same_command_repairs_any_one_file(cohort, place, sound):
    """Once it is found, one kind of damage is like another, so they take turns."""
    for (kind, file), damage in zip(kinds(place).items(), cycle(DAMAGE)):
        content = file.read_bytes()
        DAMAGE[damage](file)
        assert_repaired(cohort, place, sound)
        assert not kind.startswith("files") or file.read_bytes() == content, kind
    assert sweep(cohort, place)["ran"] == 0


def test_a_damaged_plan_does_not_let_other_data_take_over_the_results(cohort, place, tmp_path):
    other = preictal.simulate(tmp_path / "other", patients=1, seizures=4, channels=2, rate_hz=64, seed=5)
    files = kinds(place)
    DAMAGE["empty"](files["plan.json"])
    with pytest.raises(InputError, match="has changed since"):
        sweep(other, place)
    DAMAGE["missing"](files["plan-copy.json"])  # as in a ledger of 0.3.0
    with pytest.raises(InputError, match=r"plan\.json is empty and has no whole copy"):
        sweep(other, place)
    board = preictal.leaderboard(place)
    assert list(scores(board)) == ["other"]
    assert f"delete {files['plan.json'].parent} and" in board["damaged"][0]
    (copy,) = (p for p in (place / "mlflow-artifacts").rglob("plan.json") if '"hurt"' in p.read_text())
    shutil.copy(copy, files["plan.json"])
    assert sweep(cohort, place)["ran"] == 0


def test_a_cut_marker_of_the_workspace_is_named_and_made_again(place, caplog):
    (place / "workspace.json").write_text('{"for')
    assert len(preictal.leaderboard(place)["rows"]) == 2
    assert "workspace.json is damaged" in caplog.text
    Workspace.at(place).create()
    assert (place / "workspace.json").read_text() == '{"format": 1}'


def test_predictions_from_elsewhere_are_repaired_by_adding_them_again(cohort, workspace, tmp_path):
    file = min(cohort.rglob("*.edf")).relative_to(cohort)
    rows = [f"{file},{start},{start % 7 / 7}" for start in range(0, 600, 60)]
    (table := tmp_path / "mine.csv").write_text("\n".join(["file,start_s,probability", *rows]))
    add = partial(preictal.score, table, data=cohort, protocol=QUICK, add_as="mine", workspace=workspace)
    add()
    before = scores(preictal.leaderboard(workspace))
    for pattern in ("probabilities.parquet", "plan*.json"):
        for stored in (workspace / "sweeps").rglob(pattern):
            DAMAGE["cut"](stored)
        assert preictal.leaderboard(workspace)["damaged"]
        add()
        board = preictal.leaderboard(workspace)
        assert (board["damaged"], scores(board)) == ([], before)
