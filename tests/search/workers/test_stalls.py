"""Jobs that hang or crash."""

import json
from types import SimpleNamespace

import pytest

from preictal.evaluation.protocol import load_protocol
from preictal.search.run.jobs import Job
from preictal.search.workers import stalls
from preictal.storage.records import Entry
from tests.commands import QUICK, probe, records, run


@pytest.mark.parametrize(("like_s", "named_at_s"), [(2, 160), (100, 600), (None, 400)])
def test_a_job_is_named_once_when_its_epochs_have_stopped_for_far_longer_than_its_like(
    like_s, named_at_s, monkeypatch
):
    entry, said = Entry("mine", "mine", load_protocol("prospective")), []
    job = Job("key", "trial", "", entry.key, (("p1", 2),), {}, 3)
    like = [job.record(job.tests[0], ended_s=like_s)] if like_s else []
    watch = stalls.StallWatch({entry.key: entry}, like, lambda key: min(now_s, 100), said.append)
    monkeypatch.setattr(stalls, "time", SimpleNamespace(monotonic=lambda: now_s))
    for now_s in range(1000):  # its last epoch ends at 100 s
        assert watch.stalled(job, 0) == (now_s >= named_at_s)
    (line,) = said
    assert line.startswith("mine's trial 3 on p1 fold 2 has made no progress")


@pytest.mark.slow
@pytest.mark.parametrize("place", [["--in-process"], ["--workers", 2]], ids=["in process", "on Ray"])
def test_a_hang_in_native_code_times_out_and_a_segfault_is_called_one(cohort, workspace, place):
    models = [probe("hangs", fault="hang"), probe("crashes", fault="segfault"), "bandpower"]
    options = ["--data", cohort, "--patients", "sim01", "--models", json.dumps(models), *place]
    options += ["--protocol", json.dumps(QUICK | {"base": "cross-patient"}), "--workspace", workspace]
    done = run("sweep", *options, "--trial-timeout-min", 0.3, "--json", expect=1)
    hang, crash = sorted(json.loads(done.stdout)["failures"], reverse=True)
    assert "longer than trial_timeout_min, 0.3 min" in hang
    assert "segmentation fault" in crash
    assert "misbehave" in crash
    assert "memory" not in crash
    assert sorted(record.status for record in records(workspace).values()) == ["done", "failed", "failed"]
