import csv
import re
from dataclasses import fields, replace

import pytest

from preictal.evaluation.protocol import PRESETS
from preictal.results.analysis.ablations import ablations
from preictal.results.leaderboard.board import board_of
from preictal.results.published.comparability import nearest, of_ours, our_value, source_of, standing
from preictal.results.published.papers import COSTS, PAPERS, literature, published_costs, published_values
from preictal.search.plan.as_published import with_candidates
from preictal.search.plan.entries import make_entry
from preictal.search.plan.sweepfile import ModelChoice
from preictal_models.recipe import Recipe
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


def as_published(model="clep-sts-net", paper="clep-sts-net", protocol=None, seizures=None, **changes):
    """A row whose entry is planned as a real sweep's is. Its 97 seizures are what CLEP's reading finds."""
    protocol = protocol or PAPERS[paper].reading()
    choice = ModelChoice(name=model, params=changes.pop("params", {}))
    entry = with_candidates(make_entry(choice, protocol, 1, training=changes.pop("training", "published")))[0]
    planned = {
        name: getattr(entry, name) for name in ("params", "given", "recipe", "paper", "chosen_on_test")
    }
    seizures = seizures or CLEP_SEIZURES | {"chb11": 2, "chb14": 5}
    return row_of(model, seizures, protocol=protocol, **planned | changes)


def test_a_papers_own_recipe_is_as_close_as_it_allows():
    found = {(item["dataset"], item["metric"]): item for item in as_published()["published"]}
    auc = found["chbmit", "auc"]
    assert (auc["paper"], auc["table"], auc["value"]) == ("clep-sts-net", "III", 0.918)
    assert auc["difference"] == pytest.approx(0.9 - 0.918)
    assert auc["differences"] == auc["unavoidable"]
    assert {"seizure rule", "seizures", "stopping", "network"} <= subjects(auc)
    assert standing([auc]) == "as close as the paper allows"
    assert any("(private)" in one for one in found["xuanwu", "auc"]["unavoidable"])
    assert (found["chbmit", "prediction_time_min"]["printed"], auc["printed"]) == ("12.62", "0.918")


@pytest.mark.parametrize("paper", PAPERS.values(), ids=list(PAPERS))
def test_a_record_accounts_for_every_rule_switch_and_parameter(paper):
    core = {"window_s", "step_s", "preictal_min", "horizon_min", "lead_gap_min", "postictal_min", "test_on"}
    core |= {"interictal_gap_min", "min_interictal_hours", "filter_length_s", "threshold", "warning_min"}
    assert core | {"min_lead_s"} <= {*paper.protocol, *paper.unstated}
    assert {*paper.switches, "optimizers"} == {field.name for field in fields(Recipe)}
    defaults = find(paper.name)[0].defaults.keys()
    assert paper.models[paper.name].keys() <= defaults
    assert defaults - {"precision", "patience"} <= {*paper.models[paper.name], *paper.unstated}
    reported = {one.model.partition("/")[0] for one in published_values() if one.paper == paper.name}
    assert reported == paper.models.keys()


def test_the_printed_rules_are_no_difference_and_a_preset_is_not_quoted_as_the_paper():
    printed = as_published(protocol=PAPERS["clep-sts-net"].reading(as_printed=True))
    assert not {"protocol", "seizure rule"} & subjects(printed["published"][0])
    (rule,) = (one for one in as_published()["published"][0]["unavoidable"] if one.startswith("seizure rule"))
    assert "lead_gap_min 30 (paper 120), postictal_min 15 (paper 120)" in rule


def test_our_own_training_lists_each_addition():
    said = " ".join(
        of_ours(as_published("mb-dmgc-cwtffnet", "mb-dmgc-cwtffnet", training="preictal")["published"])
    )
    for words in (
        "limiter",
        "weight averaging",
        "shrunken batch",
        "stopping:",
        "validation:",
        "log energies",
    ):
        assert words in said
    for model, expected in (("emd-svm", False), ("deep-convnet", True)):
        row = as_published(model, "sts-hgcn-al", max_epochs=8)
        assert any("cut off" in one for one in row["published"][0]["differences"]) == expected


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
        ({"missing": 1}, "unfinished folds", "96 of 97"),
        ({"protocol": PRESETS["clep"].changed(train_seizures=2)}, "protocol", "train_seizures 2 (not in"),
        ({"trials": 5}, "search", "ensemble"),
        ({"given": {"params": {"dropout": 0.1}}}, "settings", "dropout=0.1"),
        ({"given": {"search": {"dropout": [0.1, 0.2]}}}, "settings", "search of dropout"),
        ({"max_epochs": 2}, "training", "2 epochs"),
        ({"control": True}, "null control", "shams"),
    ],
)
def test_one_departure_is_enough_and_is_spelt_out(change, subject, words):
    items = nearest(as_published(**change)["published"])
    assert standing(items) == "not comparable"
    assert any(d.startswith(subject) and words in d for d in of_ours(items))


@pytest.mark.parametrize(
    ("model", "paper", "params", "value", "differs"),
    [
        ("mb-dmgc-cwtffnet", "mb-dmgc-cwtffnet", {}, 0.935, True),
        ("mb-dmgc-cwtffnet/signed-features", "mb-dmgc-cwtffnet", {}, 0.935, False),
        ("mb-dmgc-cwtffnet/without-dmgcn", "mb-dmgc-cwtffnet", {}, 0.871, True),
        ("clep-sts-net/without-tal", "clep-sts-net", {}, 0.914, False),
        ("dcnn-bilstm/wide", "clep-sts-net", {}, 0.865, False),
        ("dcnn-bilstm", "sts-hgcn-al", {}, 0.824, False),
        ("stgat", "stgat", {}, 0.9874, True),
        ("stgat", "stgat", {"input_layer": "dense"}, 0.9874, False),
    ],
)
def test_the_literal_network_is_the_one_without_a_difference(model, paper, params, value, differs):
    item = as_published(model, paper, params=params, training="preictal")["published"][0]
    assert item["value"] == value
    assert any(one.startswith("network") for one in of_ours([item])) == differs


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
    assert any("test_on labelled (paper balanced)" in one for one in of_ours([items["window_accuracy"]]))


def test_one_graph_threshold_for_all_differs_from_stgats():
    row = as_published("stgat", "stgat", params={"plv_threshold": 0.4})
    assert any(one.startswith("graph threshold: 0.4 for everyone") for one in of_ours(row["published"]))


def test_digits_and_tables_are_the_printed_ones():
    items = row_of("stgat", protocol=PRESETS["stgat"])["published"]
    assert {(i["metric"], i["printed"]) for i in items} >= {("auc", "0.9996"), ("window_accuracy", "98.74 %")}
    items = nearest(row_of("hgcn-tc-pf/hgcn-tc", protocol=PRESETS["detection"])["published"])
    assert source_of(items).endswith("Table IV and Table V")
    costs = published_costs("clep-sts-net")
    assert [costs[name].printed["mean"] for name in COSTS] == ["285,000", "0.6891"]


def test_a_missed_seizure_has_no_lead_in_li_et_al():
    (lead,) = (one for one in published_values() if one.table == "Fig. 13")
    patients = [{"prediction_time_min": t, "seizure_sensitivity": s} for t, s in ((30, 0.5), (None, 0))]
    assert (our_value(lead, {}, patients), lead.by_patient) == (7.5, {"chb09": 155.1})


def test_a_users_model_has_no_figures_whatever_it_is_called():
    assert row_of("gru")["published"]
    assert row_of("gru", plugin_source="")["published"] == row_of("gru", external=True)["published"] == []


def test_external_predictions_under_a_papers_name_have_its_figures_and_are_not_comparable():
    items = nearest(row_of(protocol=PAPERS["clep-sts-net"].reading(), external=True)["published"])
    assert (items[0]["value"], standing(items)) == (0.918, "not comparable")
    assert {"external", "split"} <= subjects(items[0])
    assert not {"training", "sampling", "stopping", "network"} & subjects(items[0])


def test_training_on_the_same_person_is_stgats_way_and_takes_no_rank():
    reading = PAPERS["stgat"].reading().changed(split="leave-one-patient-out")
    assert row_of("bandpower", protocol=reading)["unranked"] == "looks at test data"
    ours = of_ours(row_of("stgat", protocol=reading.changed(train_on_same_person=False))["published"])
    assert "protocol: train_on_same_person false (paper true)" in ours


def test_a_searched_rows_size_is_one_members():
    sweep = made()
    for folds in sweep.folds.values():
        folds[:] = [
            replace(f, metrics={"parameters": 900}, details={"members": [{"trial": n} for n in range(3)]})
            for f in folds
        ]
    (row,) = board_of([sweep])["rows"]
    assert (row["parameters"], row["members"]) == (300, 3)


def test_the_nearest_experiment_follows_the_split():
    first = row_of("stgat", protocol=PRESETS["cross-patient"])["published"][0]
    assert (first["validation"], first["value"]) == ("leave-one-patient-out", 0.9196)


def test_an_unstated_split_is_never_comparable():
    cases = {f"chb{n:02}": 2 for n in range(1, 24)}
    assert all(
        "split" in subjects(i) for i in row_of("hgcn-tc-pf", cases, protocol=PRESETS["hgcn"])["published"]
    )


def test_a_patient_is_comparable_alone_and_only_in_the_real_corpus():
    first, second = as_published(seizures={"chb01": 7, "chb02": 2})["patients"]
    assert (len(first["published"]), of_ours(first["published"])) == (4, [])
    (extra,) = set(second["published"][0]["differences"]) - set(first["published"][0]["differences"])
    assert extra.startswith("seizures: 2 tested here, 3 in the paper")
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
    assert standing([found["without-tal"]["published"]]) == "not comparable"
    assert (found["without-sdgcn"]["value"], found["without-sdgcn"]["published"]["value"]) == (None, 0.883)
