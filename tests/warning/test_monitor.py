import json
import re
import shutil

import numpy as np
import pytest

import preictal
from preictal.evaluation.alarms import smooth, warn
from preictal.evaluation.cohort import Cohort
from preictal.evaluation.protocol import load_protocol
from preictal.warning.bundle import read_bundle
from preictal.windows.checked import file_contents
from preictal.windows.model_input import ModelInput
from preictal.windows.source import CachedSource
from preictal_datasets.discover import open_dataset
from preictal_datasets.signal.chunks import read_chunks
from preictal_datasets.signal.preprocessing import Preprocessing
from tests.commands import probe, records, run

FIVE = ["stgat", "sts-hgcn-al", "clep-sts-net", "mb-dmgc-cwtffnet", "hgcn-tc-pf"]
RULES = {
    "window_s": 3,
    "step_s": 47.5,
    "preictal_min": 6,
    "horizon_min": 0.5,
    "lead_gap_min": 5,
    "postictal_min": 1,
    "interictal_gap_min": 8,
    "min_interictal_hours": 0,
    "filter_length_s": 100,
    "warning_min": 7,
    "min_lead_s": 20,
}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    options = {
        "patients": 2,
        "seizures": 3,
        "channels": 3,
        "hours_between": 0.5,
        "preictal_min": 7,
        "effect": 3,
    }
    return preictal.simulate(tmp_path_factory.mktemp("monitor") / "data", **options)


@pytest.fixture(scope="module")
def export(data, tmp_path_factory, empty_store):
    workspace = tmp_path_factory.mktemp("runs")
    shutil.copy(empty_store, workspace)

    def export(name, model=None, **rules):
        if not (workspace / name).exists():
            fields = {"data": data, "models": [model or name], "protocol": RULES | rules, "patients": "sim01"}
            assert not preictal.sweep(
                name=name, max_epochs=3, workspace=workspace, in_process=True, **fields
            )["failures"]
            preictal.export(workspace / name, sweep=name, workspace=workspace)
        return workspace / name

    return export


def offline(path, data):
    """Every window's end and probability, by way of the cache that a sweep reads."""
    bundle, dataset = read_bundle(path), open_dataset(data)
    cohort = Cohort(dataset, load_protocol(RULES))
    reading = ModelInput(bundle.problem, {"sim01": bundle.preprocessing})
    source = CachedSource(
        cohort,
        reading,
        path.parent / "cache",
        file_contents(dataset, dataset.patients, path.parent / "cache"),
    )
    table = cohort.table("sim01")
    return table.end_s, bundle.build().predict(source.windows({"sim01": np.arange(len(table.label))}))[:, 1]


def raw(data):
    dataset = open_dataset(data)
    patient = dataset.patients[0]
    for recording in patient.recordings:
        chunks = read_chunks(dataset, recording, Preprocessing(patient.channels, recording.rate_hz))
        yield recording, np.concatenate(list(chunks), axis=1)


@pytest.mark.parametrize("model", ["bandpower", *(pytest.param(m, marks=pytest.mark.slow) for m in FIVE)])
def test_streaming_in_random_chunks_equals_the_offline_path_across_gaps(export, data, model):
    path, rng, readings = export(model), np.random.default_rng(0), []
    ends_s, probabilities = offline(path, data)
    # A threshold in the widest gap near the middle, so that even a barely trained model raises alarms.
    smoothed = smooth(ends_s, probabilities, RULES["filter_length_s"])
    middle = np.sort(smoothed)[len(smoothed) // 2 : -3]
    manifest = json.loads((path / "bundle.json").read_text())
    manifest["alarm"]["threshold"] = float(middle[np.diff(middle).argmax() :][:2].mean())
    tuned = shutil.copytree(path, path.with_name(f"{model}-tuned"))
    (tuned / "bundle.json").write_text(json.dumps(manifest))
    monitor = preictal.Monitor(tuned, rate_hz=128)
    recordings = list(raw(data))
    assert len(recordings) > 1
    for recording, samples in recordings:
        edges = np.cumsum(rng.choice([0, 1, 7, 333, 5000, 40_000], 400))
        for start, chunk in zip(
            [0, *edges], np.split(samples, edges[edges < samples.shape[1]], axis=1), strict=False
        ):
            readings += monitor.push(chunk, recording.start_s + start / 128)
    assert [r.end_s for r in readings] == pytest.approx(ends_s)
    assert [r.probability for r in readings] == pytest.approx(probabilities, abs=1e-4)
    rule = read_bundle(tuned).alarm
    alarms_s = warn(ends_s[smoothed > rule.threshold], rule.warning_s).alarms_s
    assert len(alarms_s)
    assert [r.end_s for r in readings if r.alarm] == pytest.approx(alarms_s)


def test_the_command_reports_the_same_alarms_as_text_json_lines_and_bids(export, data, tmp_path):
    path, files = export("bandpower"), sorted((data / "sim01").glob("*.edf"))
    ends_s, probabilities = offline(path, data)
    rule = read_bundle(path).alarm
    expected_s = warn(
        ends_s[smooth(ends_s, probabilities, rule.filter_length_s) > rule.threshold], rule.warning_s
    ).alarms_s
    starts_s = {r.name.split("/")[1]: r.start_s for r in open_dataset(data).patients[0].recordings}
    done = run("monitor", path, *reversed(files), "--jsonl", "--events", tmp_path)
    events = [json.loads(line) for line in done.stdout.splitlines()]
    assert [starts_s[event["file"]] + event["end_s"] for event in events] == pytest.approx(expected_s)
    assert "not a medical device" in done.stderr
    assert run("monitor", path, *files).stdout.count("ALARM") == len(events) >= 3
    rows = [
        line.split("\t")
        for file in sorted(tmp_path.glob("*_events.tsv"))
        for line in file.read_text().splitlines()
    ]
    assert [float(row[0]) for row in rows if row[2] == "alarm"] == [event["end_s"] for event in events]
    theirs = next(tmp_path.glob("*_events.tsv"))
    theirs.write_text("onset\tduration\ttrial_type\n1\t2\tseizure\n")
    assert "someone else's events" in run("monitor", path, *files, "--events", tmp_path, expect=2).stderr
    assert theirs.read_text().endswith("seizure\n")


def test_a_bundle_has_a_card_with_measured_results_no_pickle_and_loads_in_mlflow(export):
    import mlflow.pyfunc

    path = export("sts-hgcn-al")
    assert {file.name for file in path.iterdir()} == {
        "bundle.json",
        "weights.safetensors",
        "README.md",
        "MLmodel",
        "requirements.txt",
    }
    (row,) = preictal.leaderboard(path.parent, sweep="sts-hgcn-al")["rows"]
    card = (path / "README.md").read_text()
    assert f"| AUC | {row['auc']:.4g} |" in card
    assert "not a medical device" in card
    assert "simulated" in card
    windows = np.random.default_rng(0).normal(0, 30, (2, 3, 768)).astype(np.float32)
    assert mlflow.pyfunc.load_model(str(path)).predict(windows).sum(axis=1) == pytest.approx([1, 1])


@pytest.mark.slow
def test_a_card_counts_what_was_pretrained_on(export):
    card = (export("clep-sts-net") / "README.md").read_text()
    assert re.search(r"Before that it was pretrained on [\d.]+ h from 1 patient, with 3 seizures", card)


def test_a_card_counts_every_patient_that_its_weights_learned_from(export, data):
    card = (export("pooled", "bandpower", split="leave-one-patient-out") / "README.md").read_text()
    hours = preictal.inspect(data)["totals"]["hours"]
    assert f"Fitted on {hours:.1f} h from 2 patients of data, with 6 seizures." in card
    assert "No search chose the settings" in card


def test_the_bundle_is_trained_on_more_than_any_fold(export):
    path = export("bandpower")
    stored = {
        (path.parent / "sweeps").glob("bandpower-*").__next__() / r.files["weights.safetensors"]
        for r in records(path.parent).values()
        if r.kind == "refit"
    }
    weights = [file.read_bytes() for file in stored if file.exists()]
    assert weights
    assert (path / "weights.safetensors").read_bytes() not in weights


def test_referential_channels_at_another_rate_are_converted(export, data):
    from scipy.signal import resample_poly

    path = export("bandpower")
    channels, samples = read_bundle(path).preprocessing.channels, next(raw(data))[1][:, :60_000]
    electrodes = sorted({electrode for pair in channels for electrode in pair.split("-")})
    pairs = np.array(
        [[(e == pair.split("-")[0]) - (e == pair.split("-")[1]) for e in electrodes] for pair in channels]
    )
    referential = resample_poly(np.linalg.pinv(pairs) @ samples, 500, 128, axis=1)
    names = [f"EEG {name.replace('T7', 'T3')}-REF" for name in electrodes]
    converted = preictal.Monitor(path, names, 500).push(referential)
    direct = preictal.Monitor(path).push(samples)
    assert [r.probability for r in converted] == pytest.approx([r.probability for r in direct], abs=0.15)


def test_what_cannot_be_converted_is_explained(export, tmp_path):
    path = export("bandpower")
    with pytest.raises(preictal.InputError, match=read_bundle(path).preprocessing.channels[0]):
        preictal.Monitor(path, ["Fz", "Cz"], 256)
    with pytest.raises(preictal.InputError, match=r"shape \(3, n\)"):
        preictal.Monitor(path).push(np.zeros((100, 3)))
    monitor = preictal.Monitor(path)
    monitor.push(np.zeros((3, 1280)), 100)
    with pytest.raises(preictal.InputError, match="reach 110 s"):
        monitor.push(np.zeros((3, 1)), 105)
    with pytest.raises(preictal.InputError, match="exists"):
        preictal.export(path, sweep="bandpower", workspace=path.parent)
    copy = shutil.copytree(path, tmp_path / "copy")
    (copy / "weights.safetensors").write_bytes((path / "weights.safetensors").read_bytes()[:-1])
    with pytest.raises(preictal.InputError, match="checksum"):
        preictal.Monitor(copy)
    (copy / "bundle.json").write_text('{"format": 99}')
    with pytest.raises(preictal.InputError, match="Upgrade Preictal"):
        preictal.Monitor(copy)


def test_a_model_that_looks_ahead_is_refused_with_the_causal_setting(export):
    with pytest.raises(preictal.InputError, match="scaling: training"):
        preictal.Monitor(export("ahead", "hgcn-tc-pf", lookahead=True))


def test_a_users_own_model_needs_its_file_again(export):
    path = export("own", probe())
    with pytest.raises(preictal.InputError, match="holds no code"):
        preictal.Monitor(path)
    assert (
        len(
            preictal.Monitor(path, model_file=probe()["name"]).push(
                np.random.default_rng(0).normal(size=(3, 384))
            )
        )
        == 1
    )
