"""Models with history, from a sweep to the monitor."""

import numpy as np
import pytest

import preictal
from preictal.errors import InputError
from preictal.warning.bundle import read_bundle
from preictal_datasets.discover import open_dataset
from preictal_datasets.signal.chunks import read_chunks
from preictal_datasets.signal.preprocessing import Preprocessing

ESTIMATOR = """
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

HISTORY_MIN, PREICTAL = 10, {"clock": True}
model = make_pipeline(StandardScaler(), LogisticRegression(C=0.1))
"""
NETWORK = """
from torch import nn

HISTORY_MIN = 5

class Rise(nn.Module):
    def __init__(self, features, classes, learning_rate=0.05):
        super().__init__()
        self.head = nn.Linear(features, classes)

    def forward(self, x, present):
        steps = x.diff(dim=1) * (present[:, 1:] & present[:, :-1])[..., None]
        return self.head(10 * steps.clamp(-0.5, 0.5).sum(dim=1))
"""
RULES = {"step_s": 15, "split": "leave-one-seizure-out", "horizon_min": 0, "min_interictal_hours": 0}


@pytest.fixture(scope="module")
def rising(tmp_path_factory):
    options = {"patients": 1, "seizures": 3, "channels": 3, "rate_hz": 64, "hours_between": 2.5}
    return preictal.simulate(tmp_path_factory.mktemp("rising") / "data", slow_rise=True, **options)


@pytest.mark.slow
def test_history_finds_a_slow_rise_and_the_monitor_gives_the_sweeps_probabilities(
    rising, workspace, tmp_path
):
    from preictal.evaluation.cohort import Cohort
    from preictal.evaluation.protocol import load_protocol
    from preictal.windows.checked import file_contents
    from preictal.windows.model_input import ModelInput
    from preictal.windows.source import CachedSource

    (tmp_path / "mine.py").write_text(ESTIMATOR)
    (tmp_path / "net.py").write_text(NETWORK)
    recalling = [
        {"name": "bandpower", "label": "linear", "params": {"history_min": 10}},
        {"name": "boosted-features", "label": "trees", "params": {"history_min": 10, "trees": 20}},
        {"name": "mine", "label": "mine", "file": str(tmp_path / "mine.py")},
        {"name": "net", "label": "net", "file": str(tmp_path / "net.py")},
    ]
    fields = {"data": rising, "protocol": RULES, "workspace": workspace, "in_process": True}
    assert not preictal.sweep(models=["bandpower", *recalling], max_epochs=8, **fields)["failures"]
    board = preictal.leaderboard(workspace)
    rows = {row["model"]: row for row in board["rows"]}
    assert not any(row["unranked"] for row in rows.values())
    assert len({row["group"] for row in rows.values()}) == 1
    assert rows["bandpower"]["auc"] < 0.65
    floors = [one["model"] for one in board["groups"][0]["blind"]]
    assert floors == ["clock", "neighbours", "gaps"]
    assert min(rows[model["label"]]["auc"] for model in recalling) > 0.7

    dataset, rng = open_dataset(rising), np.random.default_rng(0)
    person, cohort = dataset.patients[0], Cohort(dataset, load_protocol(RULES))
    contents = file_contents(dataset, [person], tmp_path / "cache")
    for model in recalling:
        path = preictal.export(tmp_path / model["label"], model=model["label"], workspace=workspace)
        bundle, monitor = read_bundle(path), preictal.Monitor(path, model_file=model.get("file"))
        if model["name"] == "mine":
            with pytest.raises(InputError, match="time of day"):
                monitor.push(np.zeros((3, 1)))
            with pytest.raises(InputError, match="seconds since midnight, not '09:00'"):
                monitor.restart(1e6, time_of_day_s="09:00")
            monitor.restart(1e6, time_of_day_s=9 * 3600)
        found, held = [], []
        for recording in person.recordings[:6]:
            signal = np.hstack(list(read_chunks(dataset, recording, Preprocessing(person.channels, 64))))
            for index, chunk in enumerate(
                np.split(signal, np.sort(rng.integers(1, signal.shape[1], 9)), axis=1)
            ):
                found += [
                    r.probability for r in monitor.push(chunk, None if index else 1e6 + recording.start_s)
                ]
                held.append(len(monitor._recent._time_s))
        assert max(held) <= 40 + 32
        reading = ModelInput(bundle.problem, {"sim01": bundle.preprocessing})
        source = CachedSource(cohort, reading, tmp_path / "cache", contents)
        windows = source.windows({"sim01": np.arange(len(found))}, source.past({}))
        np.testing.assert_allclose(found, bundle.build(model.get("file")).predict(windows)[:, 1], atol=1e-5)


@pytest.mark.slow
def test_a_searched_history_gives_no_fit_any_test_time(rising, workspace, monkeypatch):
    from preictal.search.run.fitting import Fitting
    from preictal.windows.source import CachedSource

    fit, features, asked, fits = Fitting.fit, CachedSource.features, [], []

    def watched(fitting, train, validation):
        asked.clear()
        fitted = fit(fitting, train, validation)
        barred = [fitting.fold.test, *(validation or {}).values()]
        fits.append(
            (fitting.model.lookback.history_min, np.isin(np.concatenate(barred), np.concatenate(asked)))
        )
        return fitted

    monkeypatch.setattr(Fitting, "fit", watched)
    monkeypatch.setattr(
        CachedSource, "features", lambda s, f, rows: asked.append(rows) or features(s, f, rows)
    )
    model = {"name": "bandpower", "search": {"history_min": [10, 240]}}
    rules = RULES | {"alarm_budget_per_hour": 0.5}
    done = preictal.sweep(
        data=rising, protocol=rules, models=[model], trials=3, workspace=workspace, in_process=True
    )
    assert not done["failures"]
    assert {minutes for minutes, _ in fits} == {0, 10, 240}
    assert not any(read.any() for _, read in fits)
    assert not preictal.leaderboard(workspace)["rows"][0]["unranked"]


@pytest.mark.parametrize(
    "fields",
    [
        {"params": {"history_min": -1}},
        {"params": {"history_min": 1e9}},
        {"search": {"history_min": [5, "all"]}},
    ],
)
def test_an_unbounded_or_senseless_history_is_refused(fields):
    from preictal.evaluation.protocol import load_protocol
    from preictal.search.plan.entries import make_entry
    from preictal.search.plan.sweepfile import ModelChoice

    with pytest.raises(InputError, match="history_min must be"):
        make_entry(ModelChoice(name="bandpower", **fields), load_protocol("prospective"), 2)
