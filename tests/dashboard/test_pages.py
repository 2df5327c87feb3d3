"""Every page on every kind of row and store, without a browser."""

import html
import json
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
from streamlit.testing.v1 import AppTest

import preictal_dashboards
from preictal.results.leaderboard.board import board_of
from preictal_dashboards import data, views
from preictal_dashboards.__main__ import main
from tests.commands import free_port
from tests.results.made import made
from tests.results.study import EXTERNAL, LIVE

VIEWS = ["leaderboard", "patients", "alarms", "eeg", "search", "compare", "inside", "audit", "papers"]


def opened(view, **asked):
    script = f"from preictal_dashboards import address, running, views\nimport {views.__name__}.{view}\n"
    page = AppTest.from_string(
        f"{script}address.begin()\nrunning.draw()\nviews.{view}.draw()", default_timeout=120
    )
    page.query_params.update(asked)
    return page.run()


def shared_settings():
    """Every viewer's pages are drawn by one process, from these."""
    modules = [module for name, module in sys.modules.items() if name.startswith("preictal_dashboards")]
    return {
        (module.__name__, name): repr(value)
        for module in modules
        for name, value in vars(module).items()
        if name.isupper() and isinstance(value, dict | list | set)
    }


def words(page):
    assert not page.exception
    for chart in page.get("vega_lite_chart"):  # a browser cannot read NaN
        for layer in json.loads(chart.proto.spec, parse_constant=pytest.fail)["layer"]:
            if "href" in layer["encoding"]:  # a point without one leads to a page that is not there
                assert all(point["link"].startswith("./eeg?") for point in layer["data"]["values"])
    return html.unescape(" ".join(re.sub(r"<[^>]+>", " ", part.proto.body) for part in page.get("html")))


def each_choice(page):
    """The page's words under each option of its first box."""
    shown = {}
    for index, option in enumerate(page.selectbox[0].options):
        shown[option] = words(page.selectbox[0].select_index(index).run())
    return shown


@pytest.mark.parametrize("view", VIEWS[:-1])
def test_an_empty_workspace_says_how_to_start(view, tmp_path, monkeypatch):
    monkeypatch.setenv("PREICTAL_WORKSPACE", str(tmp_path / "none"))
    page = opened(view)
    assert ("0.938" in words(page)) == (view == "leaderboard")
    assert page.code[0].value.startswith("preictal ")
    assert not (tmp_path / "none").exists()


@pytest.mark.parametrize(
    ("view", "expected"),
    [
        (
            "patients",
            {"null control": "sham onsets", "leave-one-patient-out": "Trained on", EXTERNAL: "External:"},
        ),
        (
            "alarms",
            {
                "leaks": "raise no alarms",
                "detection": "Detection delay",
                "5-class": "Called preictal-III",
                "null control": "The onsets are shams",
            },
        ),
        ("inside", {EXTERNAL: "stored nothing", "stgat": "strongest edges"}),
        ("search", {"ladder": "null control"}),
        ("compare", {"detection": "Left out: bandpower (partial)"}),
        ("papers", {"hgcn-tc-pf": "Golmohammadi"}),
    ],
)
def test_a_page_draws_every_kind_of_row_and_changes_no_store(view, expected, study, monkeypatch):
    monkeypatch.setenv("PREICTAL_WORKSPACE", str(study))
    before = (study / "mlflow.db").read_bytes()
    import_module(f"{views.__name__}.{view}")
    settings = shared_settings()
    shown = each_choice(opened(view))
    assert settings.items() <= shared_settings().items()
    assert all(f"The sweep {LIVE} is running" in text for text in shown.values())
    for part, sentence in expected.items():
        assert sentence in next(text for option, text in shown.items() if part in option)
    assert (study / "mlflow.db").read_bytes() == before


def test_patients_of_the_real_corpus_stand_beside_the_papers(monkeypatch):
    sweeps = [made(seizures={"chb01": 7, "chb02": 2})]
    no_files = SimpleNamespace(artifact=lambda run, name: None)
    monkeypatch.setattr(data, "snapshot", lambda: data.Snapshot(no_files, sweeps, board_of(sweeps)))
    page = opened("patients")
    for expected in (
        "Ours against published",
        "published <0.001",
        "2 tested here, 3 in the paper",
    ):
        assert expected in words(page)
    assert len(page.get("vega_lite_chart")) == 1
    assert "clep-sts-net/without-tal" in words(opened("compare"))


def test_a_store_is_read_again_only_once_it_has_changed_and_had_a_rest(study, tmp_path, monkeypatch):
    monkeypatch.setenv("PREICTAL_WORKSPACE", str(shutil.copytree(study, tmp_path / "copy")))
    monkeypatch.setattr(data, "FRESH_S", 0)
    first = data.snapshot()
    first.reading_s = 0
    assert data.snapshot() is first
    (folder := next(tmp_path.glob("copy/sweeps/graphs-*"))).joinpath("new").touch()
    first.reading_s = 3600
    assert data.snapshot() is first
    first.reading_s = 0
    assert not first.will_do()
    first.reading_s = 3600
    shutil.rmtree(folder)  # this cannot wait, as pages would read its files
    assert len(data.snapshot().sweeps) == len(first.sweeps) - 1


def test_a_page_of_another_origin_makes_the_server_look_nothing_up(monkeypatch):
    from streamlit import net_util
    from streamlit.web.server.server_util import is_url_from_allowed_origins

    for lookup in ("get_internal_ip", "get_external_ip"):
        monkeypatch.setattr(net_util, lookup, lambda: pytest.fail("it looked up this machine's address"))
    monkeypatch.setattr("streamlit.web.cli.main", lambda words, prog_name: None)
    main([])
    assert not is_url_from_allowed_origins("http://other.invalid")


def test_an_unreachable_server_is_a_message_and_not_a_traceback(tmp_path, monkeypatch):
    monkeypatch.setenv("PREICTAL_WORKSPACE", str(tmp_path))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{free_port()}")
    page = AppTest.from_file(
        str(Path(preictal_dashboards.__file__).with_name("app.py")), default_timeout=120
    ).run()
    assert "MLFLOW_TRACKING_URI cannot be read" in words(page)
    assert page.button[0].label == "Try again"
