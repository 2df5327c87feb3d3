import sys

import pytest

from preictal.search.plan.planning import plan_sweep
from preictal.search.plan.sweepfile import load_sweep
from preictal.storage.ledger import Ledger
from preictal.storage.records import timelines_to_json
from preictal.storage.workspace import Workspace
from preictal.tracking.publisher import publishing
from preictal.tracking.relay import relay
from preictal_datasets.discover import open_dataset
from tests.commands import QUICK, mlflow_runs


@pytest.mark.slow
def test_the_writer_starts_whatever_the_users_python_holds_or_prints(cohort, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import os; os.write(1, b'Welcome\\n\\xff to the cluster')")
    monkeypatch.setattr(sys, "path", [tmp_path, *sys.path])  # a Path, as notebooks add
    workspace, sweep = (
        Workspace.at(tmp_path / "runs"),
        load_sweep(data=cohort, models="bandpower", protocol=QUICK),
    )
    work = plan_sweep(sweep, open_dataset(cohort), workspace)
    ledger = Ledger(workspace.sweep(work.plan.name))
    ledger.write_plan(work.plan, timelines_to_json(work.dataset))
    with relay() as sink, publishing(workspace, ledger, print, sink) as publisher:
        publisher.begin(work.plan, [])
    assert [run.info.status for run in mlflow_runs(workspace)] == ["KILLED"]
