"""What those who watch a sweep can tell: whether its driver lives, when it ends, and which runs are a row's."""

import shutil
import subprocess
import sys
import time
from dataclasses import replace

import pytest

import preictal
from preictal.results.stored.links import runs_filter
from preictal.results.stored.sweeps import read_sweeps
from preictal.storage.lease import Lease
from preictal.storage.ledger import LEASE, Ledger
from preictal.storage.workspace import Workspace
from preictal.tracking.client import open_client
from preictal.tracking.ledger_store import LedgerStore
from preictal.tracking.runs import LEASE_TAG, sweep_run, where
from preictal.tracking.server_store import ServerStore
from preictal.tracking.writer import Writer
from tests.results.study import SWEEP


@pytest.fixture(scope="module")
def place(study, tmp_path_factory):
    return Workspace.at(shutil.copytree(study, tmp_path_factory.mktemp("watched") / "runs"))


def test_a_driver_that_died_is_not_running_in_the_ledger_or_on_a_server(place):
    ledger = Ledger(place.sweep(SWEEP))
    writer = Writer(place, ledger.plan(), ledger.artifacts)
    writer.open(sweep_run(ledger.plan()))
    assert LEASE_TAG not in writer.client.get_run(writer.known["sweep"].id).data.tags
    writer.set_status("sweep", "RUNNING")

    def seen(lease):
        ledger.artifacts.put(LEASE, lease.to_json())
        writer.show_lease(lease)
        runs = [store(place).runs(["sweep"], writer.experiment)[0] for store in (LedgerStore, ServerStore)]
        return [run.status == "RUNNING" and run.expected_end_s for run in runs]

    with ledger.held(SWEEP, lambda: 2e9):
        lease = ledger.lease()
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    assert seen(lease) == [2e9, 2e9]
    assert seen(replace(lease, pid=ended.pid, machine="another")) == [2e9, 2e9]
    assert seen(replace(lease, pid=ended.pid)) == [False, False]
    assert seen(replace(lease, until=time.time() - 1)) == [False, False]
    assert not any(Lease.from_json(text).live for text in (None, b"{", b"[1]"))


def test_a_rows_filter_finds_its_patients_runs_and_no_others(place):
    client, board = open_client(place), preictal.leaderboard(place.folder)
    for row in board["rows"]:
        runs = client.search_runs([row["mlflow"]["experiment_id"]], row["mlflow"]["filter"])
        found = sorted((run.data.params["model"], run.data.params["patient"]) for run in runs)
        assert found == [(row["model"], patient["patient"]) for patient in row["patients"]]
    (sweep,) = read_sweeps(LedgerStore(place), "graphs")
    entry = replace(sweep.plan.entries[0], model="o'neil's \"100%\" `net` \\ AND")
    tags = where(entry, "p") | {"preictal.sweep": sweep.plan.id, "preictal.kind": "patient"}
    odd = client.create_run(experiment := client.create_experiment("odd"), tags=tags)
    (found,) = client.search_runs([experiment], runs_filter(sweep.plan, entry))
    assert found.info.run_id == odd.info.run_id
