import json
from inspect import signature

import pytest
from typer.testing import CliRunner

import preictal
from preictal.cli import reproduce, sweeps
from preictal.cli.app import app
from preictal.errors import InputError
from preictal.results.published.papers import PAPERS, printed_values
from preictal.search.reproducing import plan_reproduction, sweeps_of


def test_it_takes_every_option_of_a_sweep():
    assert {*signature(sweeps.sweep).parameters} - {*signature(reproduce.reproduce).parameters} == {"file"}


@pytest.mark.parametrize("paper", PAPERS)
def test_its_sweeps_have_every_model_that_the_paper_scores_on_chbmit(paper, cohort):
    asked = sweeps_of(paper, {"data": cohort}, curves=True, as_printed=False).values()
    scored = {
        v.model for v in printed_values() if (v.paper, v.dataset) == (paper, "chbmit") and v.table != "VI"
    }
    assert scored - {"sts-hgcn-al/d=16"} <= {
        m.name for sweep in asked if not sweep.grid for m in sweep.models
    }
    assert len({sweep.name for sweep in asked}) == len(asked)
    assert {sweep.training for sweep in asked} == {"published"}


def test_a_model_that_the_paper_lacks_is_never_as_close_as_it_allows(cohort):
    options = {"data": cohort, "models": "bandpower", "protocol": {"base": "stgat", "step_s": 300}}
    plan = plan_reproduction("stgat", sweeps_of("stgat", options, curves=False, as_printed=False))
    ours = {one.partition(":")[0] for one in plan["differences"] if one not in plan["unavoidable"]}
    assert ours == {"models", "data set", "protocol", "patients", "seizures"}


def test_an_unknown_paper_is_refused(cohort):
    with pytest.raises(InputError, match="stgat"):
        sweeps_of("gru", {"data": cohort}, curves=False, as_printed=False)


@pytest.mark.slow
def test_a_paper_runs_at_its_batch_and_takes_each_patients_best_threshold(tmp_path, workspace):
    data = preictal.simulate(tmp_path / "data", patients=1, seizures=2, channels=2, rate_hz=64)
    protocol = json.dumps({"step_s": 200, "split": "leave-one-seizure-out"})
    options = [
        "--protocol",
        protocol,
        "--models",
        "stgat,bandpower",
        "--max-epochs",
        "1",
        "--in-process",
        "--json",
        "--workspace",
        workspace,
    ]
    words = ["reproduce", "stgat", "--data", data, "--report", tmp_path / "r.html", *options]
    done = CliRunner().invoke(app, list(map(str, words)))
    assert done.exit_code == 0, (done.output, done.exception)
    result = json.loads(done.stdout)
    (row,) = (row for row in result["rows"] if row["model"] == "stgat")
    assert (result["ran"], row["rank"], row["unranked"]) == (22, None, "looks at test data")
    ours = {one.partition(":")[0] for one in result["differences"] if one not in result["unavoidable"]}
    assert ours == {"data set", "protocol", "training", "patients", "seizures"}
    assert not any("Preictal adds" in one for one in result["differences"])
    page = (tmp_path / "r.html").read_text()
    assert all(words in page for words in ("Table VI", "paper 98.74 %\nfloor", "sim01", "private data"))
    assert "Window accuracy" in page.partition("tables lack this model")[2]
