"""Every page in headless Chromium, against a real store whose names would be markup if they could."""

import json
import socket
from urllib.parse import urlsplit

import psutil
import pytest

import preictal
from preictal.results.leaderboard.tables import to_csv, to_latex
from preictal.results.stored.links import run_link
from tests.results.study import EXCLUDED, EXTERNAL, LABEL, LIVE, SWEEP, TESTED


@pytest.fixture(scope="module")
def board(browser, study):
    return preictal.leaderboard(study)


@pytest.fixture(autouse=True)
def _stays_on_loopback_and_keeps_text_as_text(viewer):
    yield
    hosts = {
        urlsplit(url.removeprefix("blob:")).netloc for url in viewer.requests if not url.startswith("data:")
    }
    assert hosts == {urlsplit(viewer.url).netloc}
    assert viewer.page.locator("[data-testid=stMain] :is(em, .katex, b:text-is('x'))").count() == 0


def test_leaderboard_shows_the_commands_numbers_and_marks(viewer, board):
    text = viewer.open("Leaderboard")
    lines = {line[1].partition("\n")[0].removesuffix("own settings"): line for line in viewer.table()}
    for row in (board["rows"][index] for index in board["groups"][0]["rows"]):
        assert lines[row["model"]][0] == str(row["rank"])
        assert lines[row["model"]][2].startswith(f"{row['auc']:.3f}")
    marks = ["simulated data", "leaking split", "null control", "external", "partial 2/3", "not comparable"]
    for words in (*marks, board["groups"][0]["verdict"], LABEL, EXTERNAL, "stgat: published"):
        assert words in text
    first = board["rows"][board["groups"][0]["rows"][0]]
    link = viewer.page.get_by_role("link", name="MLflow").first.get_attribute("href")
    assert link == run_link(first)
    assert "Start it with: preictal mlflow --workspace " in text
    assert f"The sweep {LIVE} is running, with 5 of 6 folds done. The time left is not known yet." in text
    viewer.page.get_by_text("Commands that reproduce").first.click()
    assert first["command"] in viewer.wait_for("preictal sweep")


def test_downloads_are_what_the_command_prints(viewer, board):
    viewer.open("Leaderboard")
    saved = {}
    for name in ("CSV", "LaTeX", "JSON"):
        with viewer.page.expect_download() as download:
            viewer.page.get_by_role("button", name=name, exact=True).click()
        saved[name] = download.value.path().read_text()
    assert (saved["CSV"], saved["LaTeX"], json.loads(saved["JSON"])) == (
        to_csv(board),
        to_latex(board),
        board,
    )


def test_patients_lists_the_tested_and_the_excluded_and_draws_the_folds(viewer):
    viewer.open("Patients")
    viewer.choose("Result", SWEEP)
    text = viewer.wait_for(f"{LABEL} on odd data")
    assert [line[0] for line in viewer.table()[1:]] == TESTED
    assert viewer.table(1)[1][0] == EXCLUDED
    assert "too few seizures" in text
    assert viewer.has_charts(1)


def test_a_slider_rescores_and_the_address_keeps_the_view_across_pages_and_back(viewer):
    viewer.visit("alarms", sweep=SWEEP)
    viewer.wait_for(f"{LABEL} on {TESTED[0]}")
    viewer.choose("Patient", "o'neil")
    stored = viewer.wait_for(f"{LABEL} on o'neil")
    assert "Exploring" not in stored
    assert viewer.has_charts(6)
    viewer.page.get_by_role("slider", name="Threshold").press("Home")
    assert "Time in warning\n100.0 %" in viewer.wait_for("Exploring on test data")
    asked = {"sweep": SWEEP, "model": LABEL, "seed": "1", "patient": "o'neil", "threshold": "0"}
    assert asked.items() <= viewer.address.items()
    assert f"{LABEL} on o'neil" in viewer.open("Inside a model")
    assert (asked | {"fold": "0"}).items() <= viewer.address.items()
    viewer.page.go_back()  # once, though that page wrote its fold into the address
    viewer.wait_for("Exploring on test data")
    viewer.page.get_by_role("button", name="Reset").click()
    assert viewer.wait_for("As on the leaderboard").partition("As on")[2] == stored.partition("As on")[2]
    assert "threshold" not in viewer.address


def test_a_click_on_an_onset_opens_the_eeg_there_with_the_explored_settings(viewer, study):
    viewer.visit("alarms", sweep=SWEEP, patient="o'neil", threshold=0.25)
    viewer.wait_for("Exploring on test data")
    viewer.click_mark("g.mark-rule [aria-label*='seizure: 3']")  # a new session, as a colleague's would be
    viewer.wait_for("a threshold of 0.25")
    marks = (study.parent / "odd data" / "seizures.csv").read_text().splitlines()
    file, onset_s, _ = [line for line in marks if line.startswith("o'neil")][2].split(",")
    viewer.wait_for(f"{file} from {float(onset_s) - 10:,.1f} s")
    viewer.page.locator(".p-eeg img").evaluate("image => image.decode()")
    viewer.page.keyboard.press("ArrowRight")
    viewer.wait_for(f"{file} from {float(onset_s) + 10:,.1f} s")
    viewer.page.go_back()
    viewer.wait_for(f"{file} from {float(onset_s) - 10:,.1f} s")
    viewer.choose("Page", "10 s")  # the box must give the keys back
    viewer.wait_for(f"{file} from {float(onset_s) - 5:,.1f} s")
    viewer.page.keyboard.press("ArrowRight")
    viewer.wait_for(f"{file} from {float(onset_s) + 5:,.1f} s")
    size = viewer.page.viewport_size
    viewer.page.set_viewport_size({"width": 1366, "height": 650})  # what a browser leaves of 1366 x 768
    spill = viewer.page.get_by_test_id("stMain").evaluate("main => main.scrollHeight - main.clientHeight")
    drawn = viewer.page.locator(".p-eeg img").bounding_box()
    viewer.page.set_viewport_size(size)
    assert (spill, drawn["height"] > 350, drawn["width"] > 1200) == (0, True, True)


def test_the_report_loads_nothing_and_saves_its_plots(browser, study, tmp_path):
    preictal.report(tmp_path / "r.html", sweep=SWEEP, workspace=study)
    page, asked = browser.new_page(viewport={"width": 375, "height": 800}), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto((tmp_path / "r.html").as_uri())
    assert [url for url in asked if not url.startswith("data:")] == [page.url]
    assert page.locator("h1").inner_text() == f"Sweep {SWEEP}"
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    auc = page.get_by_role("columnheader", name="AUC", exact=True).first.bounding_box()
    assert auc["x"] + auc["width"] <= 375 - 15  # the page's margin, at which a table is cut
    with page.expect_download() as download:
        page.get_by_role("link", name="Save as PDF").first.click()
    assert download.value.path().read_bytes().startswith(b"%PDF")
    page.close()


def test_search_shows_a_live_sweep_and_a_finished_ones_trials(viewer):
    viewer.visit("search")
    viewer.wait_for(f"{LIVE}running")
    assert [line[2] for line in viewer.table()[1:]] == ["2/3", "3/3"]
    viewer.choose("Sweep", SWEEP)
    viewer.wait_for("Filter length and threshold")
    assert viewer.table()[1][2:] == ["3/3", "0", "9", "0", "0"]
    assert "At the default settings" in viewer.wait_for("What the search did")
    assert [line[0] for line in viewer.table(1)[-2:]] == ["filter_length_s", "threshold"]
    assert viewer.has_charts(5)
    viewer.page.go_back()
    viewer.wait_for("nothing is searched")
    assert viewer.has_charts(0)


def test_compare_tests_every_pair_and_lists_ablations(viewer):
    viewer.visit("compare")
    viewer.wait_for("Paired over patients")
    assert [line[-1] for line in viewer.table()[1:]] == ["not clear"] * 3
    assert viewer.table(1)[1][0] == "stgat/pearson"
    assert len(viewer.table(2)) == 4


def test_inside_draws_the_graph_the_embeddings_and_the_attribution(viewer):
    viewer.open("Inside a model")
    viewer.choose("Result", "stgat ·")
    assert "Lines are the strongest edges" in viewer.wait_for("stgat on ")
    assert viewer.has_charts(4)


def test_audit_draws_the_ladder(viewer):
    assert "on shuffled windows" in viewer.open("Audit")
    steps = [
        "shuffled-windows",
        "leave-one-seizure-out",
        "chronological",
        "leave-one-patient-out",
        "null-control",
    ]
    assert all(line[0].startswith(step) for line, step in zip(viewer.table()[1:], steps, strict=True))
    assert viewer.has_charts(1)


def test_papers_keeps_the_two_sensitivities_apart(viewer):
    viewer.open("Papers")
    head, *lines = viewer.table()
    found = {line[0].split()[0]: dict(zip(head, line, strict=True)) for line in lines}
    assert (found["stgat"]["Seizure sensitivity"], found["stgat"]["Window sensitivity"]) == ("-", "98.87 %")
    assert (found["sts-hgcn-al"]["Seizure sensitivity"], found["sts-hgcn-al"]["Window sensitivity"]) == (
        "95.5 %",
        "-",
    )


def test_the_server_listens_on_loopback_and_answers_only_to_its_own_name(viewer):
    port = urlsplit(viewer.url).port
    listening = [
        c.laddr for p in psutil.Process().children() for c in p.net_connections() if c.status == "LISTEN"
    ]
    assert [address.ip for address in listening if address.port == port] == ["127.0.0.1"]

    def handshake(name):
        with socket.create_connection(("127.0.0.1", port)) as line:
            line.sendall(
                f"GET /_stcore/stream HTTP/1.1\r\nHost: {name}:{port}\r\nOrigin: http://{name}:{port}\r\n"
                "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
                f"Sec-WebSocket-Key: {'A' * 22}==\r\n\r\n".encode()
            )
            return line.recv(12)[-3:]

    assert (handshake("localhost"), handshake("other.invalid")) == (b"101", b"403")
