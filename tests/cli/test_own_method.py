"""docs/own-method.md as it stands: a Python block is the file that it names, and the shell blocks are one script."""

import os
import re
import subprocess

import pytest

import preictal
from tests.commands import BIN
from tests.places import ROOT


def follow_the_guide(folder, workspace, **settings):
    page = (ROOT / "docs/own-method.md").read_text()
    for text, name in re.findall(r"```\w+\n(# (\S+\.\w+)\n.*?)```", page, re.DOTALL):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    script = "\n".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    env = (
        os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}", "PREICTAL_WORKSPACE": str(workspace)} | settings
    )
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_guide_takes_a_labs_model_to_a_ranked_row(tmp_path, workspace):
    printed = follow_the_guide(tmp_path, workspace)
    board = preictal.leaderboard(workspace)
    assert len(board["groups"]) == 1
    rows = {row["model"]: row for row in board["rows"]}
    assert {name: row["external"] for name, row in rows.items()} == {
        "bandpower": False,
        "plugin": False,
        "lab-loop": True,
    }
    assert "Its own: band-pass, loss, optimizer." in " ".join(rows["plugin"]["notes"])
    assert all(row["rank"] and row["auc"] > 0.75 for row in board["rows"])
    assert "rests on the user's word" in printed
    assert "The best checked row is" in printed
