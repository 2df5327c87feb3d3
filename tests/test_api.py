"""Every public name is documented as scikit-learn's are, and its example runs."""

import doctest
import inspect
import re
import subprocess
import sys

import pytest

import preictal
from preictal.api.sweeps import SweepOptions
from preictal.search.plan.sweepfile import Sweep
from preictal.windows.sides import TrainingSide
from preictal_datasets.simulate import simulate
from tests.datasets.test_fetch import serving

PUBLIC = {name: getattr(preictal, name) for name in preictal.__all__}
CALLED = [
    *filter(inspect.isfunction, PUBLIC.values()),
    preictal.Monitor,
    preictal.Monitor.push,
    preictal.Monitor.restart,
    preictal.LabelledData.folds,
    *(getattr(TrainingSide, name) for name in ("read", "batches", "to_frame", "to_torch", "validation_cut")),
]


@pytest.mark.parametrize("function", CALLED, ids=lambda function: function.__qualname__)
def test_a_docstring_has_each_parameter_and_what_is_returned(function):
    text = inspect.getdoc(function)
    section = re.split(r"\n\w+\n---", text.partition("Parameters\n----------")[2])[0]
    stated = [
        name for names in re.findall(r"^(\w[\w, ]*) : ", section, re.MULTILINE) for name in names.split(", ")
    ]
    assert sorted(stated) == sorted(inspect.signature(function).parameters.keys() - {"self"})
    assert inspect.isclass(function) or "Returns\n-------" in text


def test_an_editor_sees_the_real_arguments():
    """A new field of a sweep goes into `SweepFields`, and into the docstrings of `sweep` and `audit`."""
    of_sweep, of_audit = (set(inspect.signature(one).parameters) for one in (preictal.sweep, preictal.audit))
    assert of_sweep == {"file", "dry_run", *SweepOptions.__annotations__} == of_audit | {"dry_run"}
    assert Sweep.model_fields.keys() <= of_audit
    ours, theirs = (inspect.signature(one).parameters.values() for one in (preictal.simulate, simulate))
    assert {p.name: p.default for p in ours} == {p.name: p.default for p in theirs}


def test_importing_preictal_imports_no_large_library():
    code = "import preictal, sys; print({'numpy', 'pandas', 'pydantic', 'torch', 'ray', 'mlflow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.slow
def test_every_public_name_has_an_example_that_runs(workspace, monkeypatch):
    monkeypatch.chdir(workspace.parent)
    runner, failures = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    with serving({"chb01/chb01_01.edf": b"signal"}) as server:
        for name in dict.fromkeys(["simulate", "sweep", "export", *PUBLIC]):
            given = {"preictal": preictal, "mirror": server.url}
            test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, given, name, None, 0)
            assert any(example.want for example in test.examples), name
            runner.run(test, out=failures.append)
    assert not failures, "".join(failures)
