import json
import shutil
import subprocess
import sys

import edfio
import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

import preictal
from tests.commands import QUICK, run

ONSET_S = 18_000


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Six hours in one file, with a seizure after five."""
    folder = tmp_path_factory.mktemp("score") / "eeg"
    (folder / "p").mkdir(parents=True)
    signals = [
        edfio.EdfSignal(np.sin(np.arange(21_600 * 64.0)), 64, label=name, physical_dimension="uV")
        for name in ("C3", "C4")
    ]
    edfio.Edf(signals).write(folder / "p" / "a.edf")
    (folder / "seizures.csv").write_text(f"file,onset_s,end_s\np/a.edf,{ONSET_S},{ONSET_S + 60}\n")
    return folder


def table(path, starts):
    """High for the 20 minutes before the onset, and for 5 minutes in the second hour."""
    rows = [
        f"p/a.edf,{s:g},{0.9 if ONSET_S - 1200 <= s < ONSET_S or 4000 <= s < 4300 else 0.1}" for s in starts
    ]
    path.write_text("\n".join(["file,start_s,probability", *rows]) + "\n")
    return path


def test_figures_worked_out_by_hand(data, tmp_path):
    done = run("score", table(tmp_path / "p.csv", range(0, 21_600, 5)), "--data", data, "--json")
    (patient,) = json.loads(done.stdout)["patients"]
    # 8 of 12 windows lift the mean over 0.6: triggers from 4040 to 4320 s, and from 16840 s to the onset.
    scored, lit = (
        (21_600 - 1260) / 5,
        (4320 + 2100 - 4040) / 5 + 1 + (18_000 - 16_840) / 5 + 1 + (20_100 - 19_260) / 5,
    )
    assert (patient["seizures"], patient["predicted"], patient["false_alarms"]) == (1, 1, 1)
    assert patient["false_alarms_per_hour"] == pytest.approx(720 / (scored - 421))
    assert patient["time_in_warning"] == pytest.approx(lit / scored)
    assert patient["prediction_time_min"] == pytest.approx(1160 / 60, abs=1e-4)
    assert patient["auc"] == pytest.approx(0.5 + (0.5 - 60 / 2880) / 2)
    assert patient["uncovered_hours"] == 0


def test_leaving_out_the_hard_hour_is_reported_and_takes_no_rank(data, tmp_path, workspace):
    kept = [start for start in range(0, 21_600, 5) if not 3600 <= start < 7200]
    report = preictal.score(table(tmp_path / "p.csv", kept), data, add_as="theirs", workspace=workspace)
    assert report["uncovered_hours"] == pytest.approx(1)
    assert "1.00 h" in report["notes"][0]
    preictal.score(tmp_path / "p.csv", data, add_as="theirs", workspace=workspace)
    (row,) = preictal.leaderboard(workspace)["rows"]
    assert (row["model"], row["external"], row["auc"], row["rank"]) == ("theirs", True, report["auc"], None)


def test_a_seizure_without_predictions_is_missed(data, tmp_path):
    (patient,) = preictal.score(table(tmp_path / "p.csv", range(0, 9000, 5)), data)["patients"]
    assert (patient["seizures"], patient["predicted"], patient["auc"]) == (1, 0, None)


def test_denser_windows_add_no_hours(data, tmp_path):
    usual, dense = (preictal.score(table(tmp_path / "p.csv", range(0, 21_596, s)), data) for s in (5, 1))
    assert dense["false_alarms_per_hour"] == pytest.approx(usual["false_alarms_per_hour"], rel=1e-3)
    assert dense["uncovered_hours"] == 0


@pytest.mark.parametrize("row", ["p/a.edf,0,0.3", "p/a.edf,10,nan", "p/a.edf,10,1.5", "p/b.edf,10,0.5"])
def test_a_bad_row_is_refused_with_its_line(data, tmp_path, row):
    (tmp_path / "p.csv").write_text(f"file,start_s,probability\np/a.edf,0,0.1\np/a.edf,5,0.1\n{row}\n")
    with pytest.raises(preictal.InputError, match=r"line 4|:4"):
        preictal.score(tmp_path / "p.csv", data)


@pytest.mark.slow
def test_scoring_imports_neither_torch_nor_ray(data, tmp_path, workspace):
    script = (
        "import sys, preictal; preictal.score(*sys.argv[1:3], add_as='x', workspace=sys.argv[3]);"
        "print(sorted({'torch', 'ray'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, table(tmp_path / "p.csv", range(0, 600, 5)), data, workspace]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_sweeps_own_probabilities_score_the_same_from_outside(cohort, workspace, tmp_path):
    rules = QUICK | {"base": "cross-patient"}
    preictal.sweep(
        data=cohort,
        models="bandpower",
        protocol=rules,
        patients="sim01",
        workspace=workspace,
        in_process=True,
    )
    stored = pyarrow.parquet.read_table(next(workspace.glob("mlflow-artifacts/**/probabilities.parquet")))
    pyarrow.csv.write_csv(stored.select(["file", "start_s", "probability"]), tmp_path / "p.csv")
    (inside,) = preictal.leaderboard(workspace)["rows"][0]["patients"]
    report = preictal.score(tmp_path / "p.csv", cohort, rules)
    keys = ("auc", "seizures", "predicted", "false_alarms_per_hour", "time_in_warning", "p_value")
    assert [report["patients"][0][key] for key in keys] == pytest.approx([inside[key] for key in keys])
    assert report["absent_patients"] == ["sim02", "sim03"]


def test_a_seizure_whose_preictal_span_was_not_recorded_is_listed_apart(data, tmp_path, workspace):
    early = shutil.copytree(data, tmp_path / "eeg")
    with (early / "seizures.csv").open("a") as file:
        file.write("p/a.edf,400,430\n")
    report = preictal.score(
        table(tmp_path / "p.csv", range(0, 21_600, 5)), early, add_as="x", workspace=workspace
    )
    (patient,), (row,) = report["patients"], preictal.leaderboard(workspace)["rows"]
    assert (patient["seizures"], patient["seizure_sensitivity"], row["seizures"]) == (1, 1, 1)
    assert patient["unrecorded_seizures"] == [{"file": "p/a.edf", "onset_s": 400}]


def test_detection_has_the_event_scores_of_timescoring(data, tmp_path, workspace):
    marked = shutil.copytree(data, tmp_path / "eeg")
    seizures = [(2002, 2008), (9000, 9400), (15_000, 15_040), (ONSET_S, ONSET_S + 60)]
    (marked / "seizures.csv").write_text(
        "file,onset_s,end_s\n" + "".join(f"p/a.edf,{a},{b}\n" for a, b in seizures)
    )
    # Across a short seizure's onset; in half a long one; twice close together; and just before an onset.
    high = {2000, 9100, 5000, 5060, 12_000, ONSET_S - 20}
    lines = [f"p/a.edf,{start},{0.9 if start in high else 0.1}\n" for start in range(0, 21_600, 5)]
    (tmp_path / "p.csv").write_text("file,start_s,probability\n" + "".join(lines))
    report = preictal.score(tmp_path / "p.csv", marked, "detection", add_as="x", workspace=workspace)
    mask = np.repeat([start in high for start in range(0, 21_600, 5)], 5)
    theirs = EventScoring(Annotation(seizures, 1, 21_600), Annotation(mask, 1))
    names = ("event_sensitivity", "event_precision", "event_f1", "event_false_alarms_per_day")
    for found in (report, preictal.leaderboard(workspace)["rows"][0]):
        assert [found[name] for name in names] == pytest.approx([3 / 5, 3 / 5, 3 / 5, 2 * 4])
        assert [found[n] for n in names] == pytest.approx(
            [theirs.sensitivity, theirs.precision, theirs.f1, theirs.fpRate]
        )
    assert (
        "events/day" in run("score", tmp_path / "p.csv", "--data", marked, "--protocol", "detection").stdout
    )


def test_predictions_of_a_model_that_has_seen_the_data_take_no_rank(data, tmp_path, workspace):
    path = table(tmp_path / "p.csv", range(0, 21_600, 5))
    for corpus in ("tusz", data.name):
        preictal.score(path, data, add_as="x", pretrained_on=corpus, workspace=workspace)
    rows = preictal.leaderboard(workspace)["rows"]
    assert [(row["rank"], row["unranked"]) for row in rows] == [(1, None), (None, "has seen this data")]


def with_column(path, heading, cell):
    lines = table(path, range(0, 21_600, 60)).read_text().splitlines()
    rows = [f"{line},{cell(float(line.split(',')[1]), line.split(',')[2])}" for line in lines[1:]]
    path.write_text("\n".join([f"{lines[0]},{heading}", *rows]))
    return path


@pytest.mark.parametrize(
    ("heading", "cell", "words"),
    [
        (
            "end_s",
            lambda s, p: s + 90,
            "end_s contradicts the protocol's window_s: it gives 90, and .* has 5",
        ),
        ("Stop (sec)", lambda s, p: s + 5 + 9 * (s == 600), r"p.csv:12: the column stop_s contradicts"),
        ("duration", lambda s, p: 2, "duration contradicts the protocol's window_s"),
        ("window_s", lambda s, p: 30, "window_s contradicts"),
        ("horizon_min", lambda s, p: 0, "horizon_min contradicts"),
        ("prob", lambda s, p: 0.5, "probability and prob both give probability"),
        ("probability.1", lambda s, p: 0.5, "both give probability"),
        ("Probability", lambda s, p: p, "two columns are headed probability"),
        ("start", lambda s, p: s + 90, "both give start_s"),
    ],
)
def test_a_column_that_contradicts_the_protocol_or_another_is_refused(data, tmp_path, heading, cell, words):
    with pytest.raises(preictal.InputError, match=words):
        preictal.score(with_column(tmp_path / "p.csv", heading, cell), data)


@pytest.mark.parametrize(
    ("heading", "cell", "words"),
    [
        ("end_s", lambda s, p: s + 4.996, None),
        ("prob", lambda s, p: p, None),
        ("patient", lambda s, p: "p", None),
        ("label", lambda s, p: int(ONSET_S - 2100 <= s < ONSET_S - 300), None),
        (
            "label",
            lambda s, p: int(ONSET_S - 2700 <= s < ONSET_S - 300),
            "contradict the protocol's in 10 windows",
        ),
        ("end_ms", lambda s, p: 1, "not read, and so not checked: end_ms."),
    ],
)
def test_any_other_column_agrees_or_is_named(data, tmp_path, heading, cell, words):
    notes = preictal.score(with_column(tmp_path / "p.csv", heading, cell), data)["notes"]
    about = [note for note in notes if "olumn" in note or "label" in note]
    assert [words in note for note in about] == [True] * bool(words)


def test_the_floor_of_a_table_with_gaps_is_of_the_time_that_it_covers(cohort, tmp_path, workspace):
    (fold, *_) = preictal.load(cohort, QUICK).folds("sim01")
    part = fold.test.to_frame()[["file", "start_s"]].iloc[20:].assign(probability=0.5)
    report = preictal.score(part, cohort, QUICK, add_as="theirs", workspace=workspace)
    board = preictal.leaderboard(workspace)
    (ours,), (floor,) = report["patients"], report["blind"][0]["patients"]
    assert floor["scored_hours"] == pytest.approx(ours["scored_hours"])
    assert board["rows"][0]["own_floor"] == board["groups"][0]["blind"] == report["blind"]
