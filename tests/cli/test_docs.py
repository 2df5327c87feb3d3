import os
import re
import shlex
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import typer.main
import yaml
from typer.testing import CliRunner

import preictal
from preictal.cli.app import app
from preictal.evaluation.protocol import PRESETS
from preictal.results.published.papers import PAPERS
from tests import reference
from tests.commands import BIN

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SPARSE = '{"step_s": 120, "min_interictal_hours": 1}'


@pytest.mark.slow
def test_the_walkthrough_runs(tmp_path):
    script = "\n".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/walkthrough.md").read_text(), re.DOTALL))
    assert re.findall(r"preictal (\w+)", script) == [
        "simulate",
        "inspect",
        "sweep",
        "audit",
        "report",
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


def commands_of(page):
    """The arguments of each `preictal` line in a page's blocks."""
    blocks = "\n".join(re.findall(r"```\w*\n(.*?)```", page.read_text(), re.DOTALL))
    lines = re.findall(r"(?:^|-- )preictal (.*)", blocks, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def test_every_command_in_the_docs_is_one_that_preictal_takes():
    lines = [line for page in PAGES for line in commands_of(page)]
    assert len(lines) > 35
    known = typer.main.get_command(app).commands
    for name, *arguments in lines:
        known[name].make_context(name, arguments)


@pytest.mark.slow
def test_the_other_pages_commands_run_on_a_small_cohort(tmp_path, monkeypatch):
    """With less work than the page asks for. Servers, clusters, downloads and `reproduce` have tests of their own."""
    monkeypatch.chdir(tmp_path)
    data = preictal.simulate("data/chbmit", patients=2, seizures=3, channels=2, rate_hz=64)
    for old, new in (("sim01", "chb01"), ("sim02", "anna")):
        (data / old).rename(data / new)
        (data / "seizures.csv").write_text((data / "seizures.csv").read_text().replace(f"{old}/", f"{new}/"))
    shutil.copytree(ROOT / "sweeps", "sweeps")
    Path("theirs.csv").write_text("file,start_s,probability\nchb01/sim01_001.edf,0,0.5\n")
    Path("sweep.yaml").write_text("{name: mine, data: data/chbmit, models: [stgat]}")
    for night in (1, 2):
        shutil.copy(data / f"anna/sim02_00{night}.edf", f"night{night}.edf")
    ran = set()
    for page in ("chbmit", "cluster", "dashboard", "data", "monitor", "storage", "trust", "compare"):
        for line in commands_of(ROOT / f"docs/{page}.md"):
            if line[0] in ("fetch", "reproduce", "dashboard") or {"--address", "/shared/runs"} & set(line):
                continue
            name, *rest = ["data/chbmit" if word in ("DATA", "DIR") else word for word in line]
            if name in ("sweep", "audit"):
                trials = "2" if "sweeps/five-papers.yaml" in rest and "--trials" not in rest else "1"
                rest += ["--in-process", "--max-epochs", "1", "--trials", trials, "--protocol", SPARSE]
                rest += ["--patients", "anna" if "sweep.yaml" in rest else "chb01"]
                rest += ["--models", "bandpower"] * (
                    "sweeps/five-papers.yaml" in rest and "--dry-run" not in rest
                )
            done = CliRunner().invoke(app, [name, *rest, *["--yes"] * (name == "remove")])
            assert done.exit_code == 0, (line, done.output, done.exception)
            ran.add(name)
    assert ran >= {"doctor", "inspect", "sweep", "audit", "report", "export", "monitor", "optuna", "score"}


@pytest.mark.parametrize("page", reference.PAGES, ids=lambda page: page.name)
def test_the_reference_is_what_make_reference_writes(page):
    assert page.read_text() == reference.PAGES[page]()


def test_the_citation_is_of_this_version_and_the_five_papers():
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert cited["version"] == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert {paper["doi"] for paper in cited["references"]} == {paper.doi for paper in PAPERS.values()}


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
