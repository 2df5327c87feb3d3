import shutil
import tarfile
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import preictal
from tests.commands import run
from tests.places import ROOT
from tests.results.study import EXCLUDED, EXTERNAL, LABEL, LIVE, SWEEP


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.text, self.tags, self.addresses = "", set(), []
        self.feed(file.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + " "


@pytest.mark.parametrize("sweep", [SWEEP, "graphs", "ladder", LIVE, EXTERNAL])
def test_every_kind_of_sweep_has_the_leaderboards_figures_and_loads_nothing(study, tmp_path, sweep):
    name = next(r["sweep"] for r in preictal.leaderboard(study)["rows"] if sweep in (r["sweep"], r["model"]))
    assert preictal.report(tmp_path / "r.html", sweep=name, workspace=study) == name
    page, board = Page(tmp_path / "r.html"), preictal.leaderboard(study, sweep=name)
    said = [group["verdict"] for group in board["groups"]] + [row["command"] for row in board["rows"]]
    scored = [*board["rows"], *(blind for group in board["groups"] for blind in group["blind"])]
    said += [f"{one['auc']:.3f}" for one in scored if one["auc"] is not None]
    assert [words for words in said if words not in page.text] == []
    assert all(address.startswith("data:") for address in page.addresses)
    assert not page.tags & {"script", "iframe", "object", "em"}


def test_the_methods_are_the_plans_and_users_text_stays_text(study, tmp_path):
    run("report", tmp_path / "r.html", "--sweep", SWEEP, "--plots", tmp_path / "plots", "--workspace", study)
    text = Page(tmp_path / "r.html").text
    for words in (
        f"Sweep {SWEEP}",
        f"What the search did for {LABEL}",
        f"{EXCLUDED} too few seizures",
        "We tested 3 patients of the simulated data set odd data",
        "on 3 channels and 9 marked seizures. We excluded 1 patient",
        "preictal in the 6 min that ended 1 min before a lead seizure",
        "trained on the past",
        "tpe sampler ran 3 trials on validation data",
        "The seed was 1.",
        "Software: preictal ",
        "doi:10.1145/3292500.3330701",
    ):
        assert words in text
    pictures = sorted((tmp_path / "plots").glob("*.svg"))
    assert len(pictures) == 5
    for picture in pictures:
        assert ElementTree.parse(picture).getroot().tag.endswith("svg")
        assert picture.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


def test_a_sweep_of_the_first_format_has_a_report_that_names_its_rules(tmp_path):
    with tarfile.open(ROOT / "tests/compat/format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    preictal.report(tmp_path / "r.html", workspace=next(tmp_path.rglob("workspace.json")).parent)
    text = Page(tmp_path / "r.html").text
    assert "follow Preictal 0.2.0's rules" in text
    assert "converged" not in text


def test_bad_requests_name_their_cause_and_write_nothing(study, tmp_path):
    kept = shutil.copy(ROOT / "README.md", tmp_path)
    for file, options, cause in (
        (kept, {"workspace": study}, "must end in .html"),
        (tmp_path / "r.html", {"workspace": tmp_path / "none"}, "no sweep"),
        (tmp_path / "r.html", {"workspace": study, "sweep": "other"}, "other"),
    ):
        with pytest.raises(preictal.InputError, match=cause):
            preictal.report(file, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == [(ROOT / "README.md").read_text()]
