import csv
import re

import pytest

from preictal.evaluation.protocol import PRESETS
from preictal.results.analysis.ablations import ablations
from preictal.results.leaderboard.board import board_of
from preictal.results.published.comparability import nearest
from preictal.results.published.papers import PAPERS, literature, published_values
from preictal_models.registry import find
from tests.results.made import CLEP_SEIZURES, made, row_of


def subjects(item):
    return {difference.partition(":")[0] for difference in item["differences"]}


def test_every_reported_figure_is_shipped(shared):
    shipped = {(f.paper, f.dataset, f.model, f.task, f.validation, f.metric): f for f in published_values()}
    with (shared / "papers" / "reported.csv").open() as file:
        reported = list(csv.DictReader(file))
    assert len(reported) == 1858
    for line in reported:
        key = [line[name] for name in ("paper", "dataset", "model", "task", "validation")]
        published = shipped[*key, line["metric"].removesuffix("_pct")]
        expected = float(line["value"].lstrip("<")) / (100 if line["metric"].endswith("_pct") else 1)
        assert (published.by_patient | {"mean": published.value})[line["patient"]] == pytest.approx(expected)


def test_surveyed_figures_stand_in_their_papers_tables(shared):
    for row in literature():
        paper = (shared / "papers" / f"{row['paper']}.txt").read_text()
        table = re.split(rf"TABLE {row['table']}\s", paper)[1][:3500]
        name = {"Shah": "Shav", "Zeng": "This work"}.get(row["study"], row["study"])  # as the text has them
        lines = [line for line in table.splitlines() if line.startswith((name, "\t" * 6))]
        printed = {float(number) for number in re.findall(r"\d+(?:\.\d+)?", " ".join(lines))}
        for column, value in row.items():
            if isinstance(value, float) and column != "year":
                share = column.startswith(("window_", "seizure_"))
                assert round(value * (100 if share else 1), 4) in printed, (row, column)


def test_every_published_model_can_be_swept():
    for name in {published.model for published in published_values()}:
        find(name)
    assert sum(PAPERS["clep-sts-net"].seizures_by_patient.values()) == 99


def test_the_papers_own_experiment_is_comparable_and_its_private_data_is_not():
    row = row_of()
    found = {(item["dataset"], item["metric"]): item for item in row["published"]}
    auc = found["chbmit", "auc"]
    assert (auc["paper"], auc["table"], auc["value"], auc["differences"]) == (
        "clep-sts-net",
        "III",
        0.918,
        [],
    )
    assert auc["comparable"]
    assert auc["difference"] == pytest.approx(0.9 - 0.918)
    assert found["chbmit", "seizure_sensitivity"]["value"] == 0.967
    assert not found["xuanwu", "auc"]["comparable"]
    assert {item["dataset"] for item in nearest(row["published"])} == {"chbmit"}


@pytest.mark.parametrize(
    ("change", "subject", "words"),
    [
        ({"simulated": True}, "data set", "simulated"),
        ({"corpus": None}, "data set", "excerpts or own data"),
        ({"corpus": "siena"}, "data set", "CHB-MIT in the paper"),
        ({"seizures": CLEP_SEIZURES | {"chb19": 3}}, "patients", "adds chb19"),
        ({"seizures": {"chb01": 7}}, "patients", "lacks chb02, chb03"),
        ({"seizures": CLEP_SEIZURES | {"chb01": 6, "chb02": 4}}, "seizures", "differ for chb01, chb02"),
        ({"protocol": PRESETS["clep"].changed(preictal_min=20)}, "protocol", "preictal_min 20 (paper 15)"),
        ({"protocol": PRESETS["clep"].changed(split="shuffled-windows")}, "split", "leaks"),
        ({"protocol": PRESETS["clep"].changed(task="detect")}, "task", "detect here"),
        ({"missing": 1}, "unfinished folds", "98 of 99"),
        ({"given": {"params": {"dropout": 0.1}}}, "settings", "dropout=0.1"),
        ({"given": {"search": {"dropout": [0.1, 0.2]}}}, "settings", "search of dropout"),
        ({"max_epochs": 2}, "training", "2 epochs"),
        ({"external": True}, "external", "made elsewhere"),
        ({"uncovered_hours": 0.5}, "uncovered time", "49.50 h"),
        ({"control": True}, "null control", "shams"),
    ],
)
def test_one_departure_is_enough_and_is_spelt_out(change, subject, words):
    items = row_of(**change)["published"]
    assert not any(item["comparable"] for item in items)
    assert any(d.startswith(subject) and words in d for d in items[0]["differences"])


def test_a_network_that_departs_from_its_paper_is_not_comparable():
    for features, expected in (("energy", {"network"}), ("signed", set())):
        item = row_of("mb-dmgc-cwtffnet", params={"features": features})["published"][0]
        assert subjects(item) & {"network"} == expected


def test_a_figure_of_another_task_gets_no_difference():
    item = row_of(protocol=PRESETS["detection"])["published"][0]
    assert (item["value"], item["ours"], item["difference"]) == (0.918, None, None)


def test_a_window_sensitivity_is_set_against_ours_of_windows():
    items = {i["metric"]: i for i in nearest(row_of("stgat", protocol=PRESETS["stgat"])["published"])}
    assert "seizure_sensitivity" not in items
    assert (items["window_sensitivity"]["value"], items["window_sensitivity"]["ours"]) == (
        0.9887,
        pytest.approx(0.9),
    )
    assert subjects(items["window_accuracy"]) - subjects(items["window_sensitivity"]) == {"test windows"}


@pytest.mark.parametrize(
    ("protocol", "changes", "listed"),
    [
        ("stgat", {}, True),
        ("stgat", {"trials": 10}, True),
        ("stgat", {"trials": 1, "search": {"plv_threshold": {"low": 0.1, "high": 0.9}}}, True),
        ("stgat", {"trials": 10, "search": {"plv_threshold": {"low": 0.1, "high": 0.9}}}, False),
        ("cross-patient", {}, False),
    ],
)
def test_one_graph_threshold_for_all_differs_from_stgats_patient_specific_results(protocol, changes, listed):
    row = row_of("stgat", protocol=PRESETS[protocol], params={"plv_threshold": 0.4}, **changes)
    wanted = "graph threshold: 0.4 for everyone here, each patient's best in the paper"
    assert (wanted in row["published"][0]["differences"]) == listed


def test_the_nearest_experiment_follows_the_split():
    first = row_of("stgat", protocol=PRESETS["cross-patient"])["published"][0]
    assert (first["validation"], first["value"]) == ("leave-one-patient-out", 0.9196)


@pytest.mark.parametrize(("params", "noted"), [({"features": "energy"}, True), ({}, False)])
def test_mb_dmgcs_energies_are_noted_beside_its_papers_figures(params, noted):
    differences = row_of("mb-dmgc-cwtffnet", params=params)["published"][0]["differences"]
    assert any("log energies" in difference for difference in differences) == noted


def test_an_unstated_split_is_never_comparable():
    cases = {f"chb{n:02}": 2 for n in range(1, 24)}
    assert all(
        "split" in subjects(i) for i in row_of("hgcn-tc-pf", cases, protocol=PRESETS["hgcn"])["published"]
    )


def test_a_patient_is_comparable_alone_and_only_in_the_real_corpus():
    first, second = row_of(seizures={"chb01": 7, "chb02": 2})["patients"]
    assert [item["comparable"] for item in first["published"]] == [True] * 4
    assert second["published"][0]["differences"] == ["seizures: 2 tested here, 3 in the paper"]
    assert row_of(seizures={"chb01": 7}, corpus=None)["patients"][0]["published"] == []


def test_a_label_hides_neither_the_model_nor_its_missing_pretraining():
    assert row_of(label="mine", given={"label": "mine"})["published"][0]["value"] == 0.918
    assert row_of(label="mine/without-clep", given={"label": "mine"})["published"][0]["value"] == 0.909
    assert row_of("bandpower", label="stgat", given={"label": "stgat"})["published"] == []


def test_ablations_stand_beside_the_papers():
    board = board_of([made(), made("clep-sts-net/without-tal", aucs=[0.85] * 19)])
    found = {one["variant"].partition("/")[2]: one for one in ablations(board["rows"], "auc")}
    assert found["without-tal"]["change"] == pytest.approx(-0.05)
    assert found["without-tal"]["published"]["change"] == pytest.approx(0.914 - 0.918)
    assert found["without-tal"]["published"]["comparable"]
    assert (found["without-sdgcn"]["value"], found["without-sdgcn"]["published"]["value"]) == (None, 0.883)
