import os
import re
import subprocess
from pathlib import Path

import pytest

import preictal
from preictal.evaluation.protocol import PRESETS
from tests.commands import BIN

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.slow
def test_the_walkthrough_runs(tmp_path):
    script = "\n".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/walkthrough.md").read_text(), re.DOTALL))
    assert re.findall(r"preictal (\w+)", script) == [
        "simulate",
        "inspect",
        "sweep",
        "audit",
        "export",
        "monitor",
    ]
    env = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "SIMULATED" in done.stdout.upper()
    assert "of the score above chance survives" in done.stdout
    assert done.stdout.count("ALARM") >= 4
    assert list((tmp_path / "events").glob("*_events.tsv"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_the_table_of_presets_is_the_presets():
    section = (ROOT / "docs/protocols.md").read_text().partition("## Presets")[2].partition("## Labels")[0]
    head, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in section.splitlines()
        if line.startswith("|")
    )
    stated = [
        (getattr(PRESETS[preset.strip("`")], field), float(value))
        for names, *cells in rows
        for preset, cell in zip(head[1:], cells, strict=True)
        if cell[:1].isdigit()
        for field, value in zip(re.findall(r"`(\w+)`", names), cell.split(","), strict=True)
    ]
    assert len(stated) > 60
    assert all(actual == value for actual, value in stated)


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    assert all(getattr(preictal, name).__doc__ and f"`{name}" in page for name in preictal.__all__)
