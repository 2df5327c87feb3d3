import re
import shutil
from base64 import b64decode
from dataclasses import replace
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pytest
from streamlit.testing.v1 import AppTest

import preictal
from preictal.evaluation.alarms import AlarmRule
from preictal.evaluation.labels import label_patient
from preictal.evaluation.protocol import PRESETS
from preictal.evaluation.stream import Predictions
from preictal.results.analysis.course import course_of
from preictal.results.analysis.rescoring import FoldPredictions, fold_predictions
from preictal.results.stored.reading import store_of
from preictal.results.stored.sweeps import read_sweeps, timelines
from preictal.storage.workspace import Workspace
from preictal_dashboards import data
from preictal_dashboards.eeg_figure import eeg_page, probability_text
from preictal_dashboards.eeg_time import Page, time_of_day
from preictal_datasets.discover import open_dataset
from preictal_datasets.signal.excerpt import Stretch
from preictal_datasets.timeline import Patient, Recording, Seizure
from tests.commands import QUICK
from tests.dashboard.test_pages import words
from tests.datasets.standin import write_sparse
from tests.results.study import EXCLUDED, SWEEP, TESTED


@pytest.fixture
def page(monkeypatch):
    data.st.cache_resource.clear()

    def open_with(workspace, folder=None, **address):
        monkeypatch.setenv("PREICTAL_WORKSPACE", str(workspace))
        monkeypatch.setenv("PREICTAL_DATA", str(folder or ""))
        shown = AppTest.from_string(
            "from preictal_dashboards.views.eeg import draw\ndraw()", default_timeout=120
        )
        shown.query_params.update({key: str(value) for key, value in address.items()})
        return shown.run()

    return open_with


def place(page):
    file, at_s = re.search(r"(\S+\.edf) from ([\d,.]+) s", words(page)).groups()
    return file, float(at_s.replace(",", ""))


def control(page, label):
    return next(widget for widget in (*page.button, *page.selectbox) if widget.label == label)


def picture(page):
    return b64decode(re.search(r'base64,([^"]+)', "".join(part.proto.body for part in page.get("html")))[1])


def written(svg):
    return [element.text for element in ElementTree.fromstring(svg).findall(".//{*}text")]


def test_before_any_sweep_it_opens_on_the_first_mark_and_turns_pages_at_one_scale(page, cohort, tmp_path):
    marks = [line.split(",") for line in (cohort / "seizures.csv").read_text().splitlines()[1:3]]
    (file, onset_s), (next_file, next_s) = ((file, float(onset_s)) for file, onset_s, _ in marks)
    shown, scales = page(tmp_path / "none", cohort), set()
    assert place(shown) == (file, onset_s - 10)
    for button, expected in (
        ("Forward", (file, onset_s + 10)),
        ("Back", (file, onset_s - 10)),
        ("Next seizure", (next_file, next_s - 10)),
        ("Previous seizure", (file, onset_s - 10)),
    ):
        assert place(control(shown, button).click().run()) == expected
        scales |= {text for text in written(picture(shown)) if "µV" in text}
    assert len(scales) == 1
    assert control(shown, "Previous seizure").disabled
    assert place(shown.number_input[0].set_value(-5.0).run()) == ("sim01/sim01_001.edf", 0)
    assert "Hour -5.00 lies outside the recordings" in words(shown)
    assert control(shown, "Back").disabled
    assert {"Time of day", "09:00:02"} <= set(written(picture(shown)))
    assert not (tmp_path / "none").exists()


def test_the_address_holds_every_control(page, cohort, tmp_path):
    shown = page(tmp_path / "none", cohort, patient="sim02", at_s=100)
    chosen = {"Page": 10, "Montage": "recorded", "Scale": 70, "High-pass": 0.5, "Low-pass": 15, "Notch": 50}
    pictures = [picture(control(shown, label).set_value(value).run()) for label, value in chosen.items()]
    assert len(set(pictures[1:5])) == 4
    address = {key: "".join(value) for key, value in shown.query_params.items()}
    again = page(tmp_path / "none", cohort, **address)
    assert {label: control(again, label).value for label in chosen} == chosen
    assert (place(again), picture(again)) == (("sim02/sim02_001.edf", 95), pictures[-1])
    assert "At 64 Hz the notch can remove nothing" in words(again)
    odd = words(page(tmp_path / "none", cohort, montage="transverse", at_s="nan", scale_uv=-1))
    assert all(said in odd for said in ("do not allow it", "not a number", "scale_uv “-1”", ".edf from"))


def test_every_kind_of_result_shows_the_signal_and_says_what_it_lacks(page, study, monkeypatch):
    monkeypatch.setenv("PREICTAL_WORKSPACE", str(study))
    results = data.offered_results(data.snapshot(), finished=False)

    def first(wanted, **address):
        key = next(key for key, result in results.items() if wanted(result.entry))
        return page(study, **dict(zip(data.RESULT, key, strict=True)), **address)

    for shown, name, said in (
        (page(study, sweep=SWEEP, patient=EXCLUDED), EXCLUDED, "is excluded (too few seizures"),
        (page(study, sweep="ladder", patient=TESTED[1]), TESTED[1], "so there are no probabilities"),
        (first(lambda entry: entry.protocol.leaks), TESTED[0], "Shuffled windows form no stretch"),
    ):
        assert place(shown)[0].startswith(f"{name}/")
        assert said in words(shown)
        assert "Probability" not in written(picture(shown))
    assert "Only 2 of o'neil's 3 folds" in words(first(lambda entry: entry.protocol.task == "detect"))
    null = first(lambda entry: entry.control)
    assert "Null control" in words(null)
    assert any(re.fullmatch(r"Sham seizure \d, (caught|missed)", text) for text in written(picture(null)))
    assert sum(option.startswith("Real seizure") for option in control(null, "Go to").options) == 3


def test_explored_settings_give_the_alarms_and_are_named_until_they_are_reset(page, study):
    shown = page(study, sweep=SWEEP, patient=TESTED[2], threshold=1, filter_length_s=20)
    assert "come from a filter length of 20 s and a threshold of 1, not" in words(shown)
    assert re.search(r"Seizure 3, missed: from 7 min to 60 s before .* threshold of 1\.00", words(shown))
    assert not any("alarm" in option for option in control(shown, "Go to").options)
    assert "Exploring" not in words(control(shown, "Reset").click().run())
    assert any("alarm" in option for option in control(shown, "Go to").options)


def test_a_missed_seizure_is_set_against_the_threshold_that_a_budget_gave_at_the_time():
    protocol = PRESETS["prospective"].changed(preictal_min=10, horizon_min=1, warning_min=11, min_lead_s=60)
    patient = Patient("p", "p", (Recording("a", 0, 7300, 64),), (Seizure(7200, 7230, "a"),), ("C3", "C4"))
    table = label_patient(patient, protocol)
    rows = np.flatnonzero(table.end_s <= 7200)
    end_s = table.end_s[rows]
    # A high first hour raises the threshold. The last peak comes too late to count.
    scores = np.select([end_s < 3600, end_s == 6900, end_s == 7180], [0.8, 0.7, 0.9], 0.1)
    predictions = Predictions.of(table, rows, np.c_[1 - scores, scores], (0,))
    rule = replace(AlarmRule.of(protocol), filter_length_s=0, threshold=0.5, budget_per_hour=1)
    course = course_of(patient, protocol, [FoldPredictions(0, predictions, rule)])
    (miss,) = course.misses
    assert (miss.span_s, miss.closest.tolist()) == ((6540, 7230), pytest.approx([6900, 0.7, 0.7, 0.8]))
    for at_s, threshold in ((100, "0.50"), (7215, "0.80")):  # no window is scored in the seizure itself
        assert threshold in written(eeg_page(course, Page.around(patient.recordings, at_s, 10), [], 100)[0])
    assert [probability_text(*pair) for pair in ((0.9999, 0.3), (0.6004, 0.6))] == ["0.9999", "0.6004"]


def test_a_spike_of_one_sample_is_drawn_at_its_time_and_size_with_negative_up_on_a_grid_of_seconds():
    patient = Patient("p", "p", (Recording("a", 0, 600, 256),), (), ("<b>&",))
    signal = np.zeros((1, 60 * 256), np.float32)
    signal[0, 15 * 256] = -50
    stretch = Stretch("a", 0, 0, 256, patient.channels, signal)
    svg, _ = eeg_page(
        course_of(patient, PRESETS["detection"]), Page(patient.recordings, 0, 60), [stretch], 100
    )
    grid, trace = (path.get("d") for path in ElementTree.fromstring(svg).findall(".//{*}path")[:2])
    points = np.array(re.findall(r"-?\d+", trace), int).reshape(-1, 2).cumsum(axis=0) / 10_000
    ruler = ElementTree.fromstring(svg).find(".//{*}line")
    per_100_uv = (float(ruler.get("y2")[:-1]) - float(ruler.get("y1")[:-1])) / 100
    assert points[points[:, 1].argmin()] == pytest.approx([0.25, points[0, 1] - per_100_uv / 2], abs=2e-4)
    assert grid.count("M") == 61
    assert {"<b>&", "100 µV", "Elapsed", "+0:00:15"} <= set(written(svg))


def test_a_turn_jumps_over_a_gap_and_skips_no_signal():
    recordings = [Recording("a", 0, 50, 64), Recording("b", 55, 30, 64), Recording("c", 9000, 45, 64)]

    def starts_s(at_s, forward):
        page = Page.around(recordings, at_s, 20)
        return [page.start_s, *(starts_s(to_s, forward) if (to_s := page.turned(forward)) else [])]

    assert starts_s(0, True) == [0, 20, 40, 60, 80, 8998, 9018, 9025]
    assert starts_s(9045, False) == [9025, 9005, 8985, 67, 47, 27, 7, 0]
    assert (starts_s(5000, True)[1], Page.around(recordings, 5000, 20).breaks) == (8998, [(85, 9000)])
    assert Page([recordings[0], Recording("d", 50, 9, 64, clock=1)], 40, 20).breaks == [(50, 50)]


@pytest.mark.parametrize(
    ("headers", "table", "expected"),
    [
        ([datetime(2030, 5, 6, 23, 59, 55)], None, "00:00:05"),
        ([datetime(2030, 5, 6, 8)], "2030-05-06T14:30:00+02:00", "14:30:10"),
        ([datetime(1985, 1, 1)], None, None),
        ([datetime(2030, 5, 6, 8)] * 2, None, None),  # one start for two files is no true start
    ],
)
def test_the_time_of_day_is_local_and_given_only_where_it_is_known(headers, table, expected, tmp_path):
    for number, start in enumerate(headers):
        write_sparse(tmp_path / f"p/{number}.edf", ["C3", "C4"], 64, 200 + number, start)
    (tmp_path / "seizures.csv").write_text("file,onset_s,end_s\np/0.edf,20,30\n")
    if table:
        (tmp_path / "starts.csv").write_text(f"file,start\np/0.edf,{table}\n")
    assert time_of_day(open_dataset(tmp_path).patients[0].recordings, 10) == expected


def test_the_events_are_those_that_the_leaderboard_counts(study):
    store = store_of(Workspace.at(study))
    (sweep,), (row,) = read_sweeps(store, SWEEP), preictal.leaderboard(study, sweep=SWEEP)["rows"]
    (entry,) = sweep.plan.entries
    for own in row["patients"]:
        folds = [fold for fold in sweep.folds[entry.key] if fold.patient == own["patient"]]
        course = course_of(
            timelines(store, sweep)[own["patient"]], entry.protocol, fold_predictions(store, folds)
        )
        names = " ".join(event.name for event in course.events)
        counted = (own["predicted"], own["seizures"] - own["predicted"], own["false_alarms"])
        assert tuple(map(names.count, ("caught", "missed", "False alarm"))) == counted
        assert all(miss.closest is None or miss.closest[2] <= miss.closest[3] for miss in course.misses)
        assert all(event.at_s in course.windows[:, 0] for event in course.events if "alarm" in event.kind)


def test_data_that_moved_or_changed_is_not_drawn_as_the_sweeps(page, cohort, workspace, tmp_path):
    first, moved = shutil.copytree(cohort, tmp_path / "first"), tmp_path / "moved"
    options = {"patients": "sim01", "protocol": QUICK, "in_process": True, "quiet": True}
    preictal.sweep(data=first, models="bandpower", workspace=workspace, **options)
    first.rename(moved)
    assert "The signal is out of reach" in words(page(workspace))
    assert place(page(workspace, moved))[0].startswith("sim01/")
    head, _, *rest = (moved / "seizures.csv").read_text().splitlines()
    (moved / "seizures.csv").write_text("\n".join([head, *rest]))
    data.st.cache_resource.clear()
    assert "The signal is out of reach" in words(page(workspace, moved))
