"""Training on one data set and testing on another, and the protocol's limits from sweep to bundle."""

import json
import shlex
import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

import preictal
from preictal.errors import InputError, LeakError
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.leaks import check_fold
from preictal.evaluation.train_data import joined
from preictal_datasets.timeline import Dataset
from tests.datasets import makers
from tests.datasets.writing import START
from tests.timelines import protocol, regular


def write(folder, patient, seed, labels, writer=makers.edf):
    (folder / patient).mkdir(parents=True, exist_ok=True)
    for day in range(2):
        uv = makers.noise(2 * seed + day, len(labels), 60)
        writer(folder / patient / str(day), labels, uv, [(30, 20, "seizure")], START + timedelta(day))


@pytest.mark.parametrize(
    ("tested", "training", "corpus", "same"),
    [
        (("p", "p"), ("p", "p"), None, False),
        (("p", "p"), ("p", "p"), "tusz", True),
        (("p", "Anna"), ("q", "anna"), None, True),
        (("p", "p"), ("q", "p"), None, True),
        (("chb01", "chb01"), ("chb21", "chb01"), None, True),
        (("sub-chb02", "sub-chb02"), ("chb02", "chb02"), None, True),
    ],
)
def test_a_person_in_both_sets_is_a_leak_and_a_namesake_is_not(tested, training, corpus, same):
    sets = [
        Dataset(root, "own", root, (regular(name, person=person),), corpus)
        for root, (name, person) in (("/b", tested), ("/a", training))
    ]
    cohort = Cohort(data := joined(*sets), protocol(split="train-data"))
    fold, contents = cohort.fold(tested[0], 0), {file: file for p in data.patients for file in p.files}
    if same:
        with pytest.raises(LeakError, match="is the same person"):
            check_fold(cohort, fold, contents)
    else:
        assert list(check_fold(cohort, fold, contents)["train"]) == ["train_data:p"]


def test_two_sets_meet_on_derivable_channels_and_the_lower_rate():
    slow = regular()
    slow = replace(slow, recordings=tuple(replace(r, rate_hz=128.0) for r in slow.recordings))
    tested = Dataset("b", "own", "/b", (replace(slow, channels=("F3-C3", "C3-P3", "P3-O1")),))
    training = Dataset("a", "own", "/a", (replace(regular(), channels=("P3", "C3", "F3", "CZ")),))
    cohort = Cohort(joined(tested, training), protocol(split="train-data"))
    assert cohort.fold("p", 0).channels == ("F3-C3", "C3-P3")
    assert {r.rate_hz for r in cohort.patients["train_data:p"].recordings} == {128}
    assert cohort.fold_count("train_data:p") == 0


@pytest.mark.slow
def test_an_outside_cohort_from_sweep_to_bundle(tmp_path, workspace):
    a, b, other = (tmp_path / name for name in ("a", "b", "other"))
    for seed, patient in enumerate("pq"):
        write(a, patient, seed, ("F3", "C3", "P3", "T3"))
        write(b, patient, 10 + seed, ("C3-P3", "F3-C3", "F4-C4"))
    write(other, "p", 20, ("F3", "C3", "P3"))
    asked = {"data": b, "models": "bandpower", "protocol": "detection", "workspace": workspace}
    asked |= {"in_process": True, "quiet": True, "trials": 2}

    assert preictal.sweep(**asked, train_data=a, dry_run=True)["models"][0]["patients"] == ["p", "q"]
    result = preictal.sweep(**asked, train_data=a)
    assert (result["ran"], result["failures"]) == (4, [])  # two trials, and one refit with two tests
    assert preictal.sweep(**asked, train_data=a)["ran"] == 0
    with pytest.raises(InputError, match="has changed since"):
        preictal.sweep(**asked, train_data=other, name=result["sweep"])
    assert not preictal.sweep(**asked, train_data=other)["failures"]
    limited = {"base": "detection", "channels": "p3-f3", "train_seizures": 9, "train_windows_per_class": 6}
    assert not preictal.sweep(**asked | {"protocol": limited}, train_data=a, name="few")["failures"]

    board = preictal.leaderboard(workspace)
    assert sorted(group["train_data"] for group in board["groups"]) == ["a", "a", "other"]
    assert all([blind["model"] for blind in group["blind"]] == ["clock"] for group in board["groups"])
    row, _, few = board["rows"]
    assert (row["excluded"], row["patients_left_out"], row["folds_done"]) == ({}, 0, 2)
    assert "2 of 2 folds had fewer seizures to train on than the 9 asked for, down to 4." in few["notes"]
    words = shlex.split(few["command"])
    assert words[words.index("--train-data") + 1] == str(a)
    again = {"protocol": words[words.index("--protocol") + 1], "name": "few"}
    assert preictal.sweep(**asked | again, train_data=a)["ran"] == 0

    preictal.report(tmp_path / "report.html", sweep=result["sweep"], workspace=workspace)
    assert "Training data came from 2 patients of the data set a" in (tmp_path / "report.html").read_text()
    bundle = preictal.export(tmp_path / "bundle", sweep="few", patient="p", workspace=workspace)
    about = json.loads((bundle / "bundle.json").read_text())["about"]
    assert (about["dataset"], about["tested_on"], about["seizures"]) == ("a", "b", 4)
    monitor = preictal.Monitor(bundle, ["F3", "C3", "P3"])
    assert len(monitor.push(np.random.default_rng(0).normal(0, 20, (3, 10 * int(monitor.rate_hz))))) == 2

    shutil.copytree(b / "q", other / "stranger")
    with pytest.raises(LeakError, match=r"train_data:stranger/0\.edf .* copy of the tested file q/0\.edf"):
        preictal.sweep(**asked, train_data=other, name="copied")
    write(a, "stranger", 10, ("C3-P3", "F3-C3", "F4-C4"), makers.brainvision)
    with pytest.raises(LeakError, match=r"train_data:stranger/\d\.vhdr .* copy of the tested file p/"):
        preictal.sweep(**asked, train_data=a, name="converted")
