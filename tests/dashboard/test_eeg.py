import re
import shutil

import pytest

import preictal
from preictal.results.analysis.course import course_of
from preictal.results.analysis.rescoring import fold_predictions
from preictal.results.stored.reading import store_of
from preictal.results.stored.sweeps import read_sweeps, timelines
from preictal.storage.workspace import Workspace
from preictal_dashboards import data
from tests.commands import QUICK
from tests.dashboard.test_pages import opened, words
from tests.results.study import SWEEP


@pytest.fixture
def page(monkeypatch):
    def open_with(workspace, folder=None):
        monkeypatch.setenv("PREICTAL_WORKSPACE", str(workspace))
        monkeypatch.setenv("PREICTAL_DATA", str(folder or ""))
        data.st.cache_resource.clear()
        return opened("eeg")

    return open_with


def place(page):
    file, at_s = re.search(r"(\S+\.edf) from ([\d,.]+) s", words(page)).groups()
    return file, float(at_s.replace(",", ""))


def test_before_any_sweep_it_opens_on_the_first_mark_and_turns_pages(page, cohort, tmp_path):
    file, onset_s, _ = (cohort / "seizures.csv").read_text().splitlines()[1].split(",")
    shown = page(tmp_path / "none", cohort)
    assert place(shown) == (file, float(onset_s) - 10)
    assert place(shown.button[1].click().run()) == (file, float(onset_s) + 10)
    assert place(shown.button[0].click().run()) == (file, float(onset_s) - 10)
    assert place(shown.number_input[0].set_value(-5.0).run()) == ("sim01/sim01_001.edf", 0)
    assert shown.button[0].disabled
    assert not (tmp_path / "none").exists()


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
    assert "The signal is out of reach" in words(page(workspace, moved))
