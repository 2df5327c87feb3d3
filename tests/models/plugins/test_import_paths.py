"""A class that is named as package.module:Class, and was not written for Preictal."""

import pytest
from torch import nn

import preictal
from preictal_models.base import Problem
from preictal_models.errors import ModelError
from preictal_models.registry import find
from tests.commands import QUICK
from tests.models.planted import PAIR


class Theirs(nn.Module):
    """Made as braindecode's models are: every argument has a default."""

    def __init__(self, n_chans=None, n_outputs=None, n_times=1000, sfreq=250, kernel=(1, 8), act=nn.ELU):
        super().__init__()
        self.given = (n_chans, n_outputs, n_times, sfreq, kernel, act)
        self.layer = nn.Linear(n_chans * n_times, n_outputs)

    def forward(self, x):
        return self.layer(x.flatten(1))


def test_braindecodes_names_are_supplied_and_other_arguments_keep_their_types():
    model = find(f"{__name__}:Theirs")[0](Problem(PAIR, 256.0, 512, "3-class"), {"kernel": [2, 4]}, 0)
    assert model.network[-1].given == (2, 3, 512, 256.0, (2, 4), nn.ELU)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent.package:Net", "No module named 'absent'. It must be installed"),
        ("torch.nn:Absent", "has no attribute 'Absent'"),
        ("pathlib:Path", "is no subclass of nn.Module or scikit-learn estimator"),
        ("torch.nn:Linear", "the argument 'in_features' needs a default"),
        ("preictal.__main__:Net", "There is no model"),
    ],
)
def test_a_wrong_path_says_what_is_wrong(name, cause):
    with pytest.raises(ModelError, match=cause):
        find(name)


@pytest.mark.slow
def test_an_installed_estimator_is_swept_searched_and_exported(cohort, workspace, tmp_path):
    name = "sklearn.linear_model:LogisticRegression"
    model = {"name": name, "search": {"C": [0.1, 1.0]}}
    options = {"patients": "sim01", "protocol": QUICK, "in_process": True, "quiet": True}
    assert not preictal.sweep(data=cohort, models=[model], trials=2, workspace=workspace, **options)[
        "failures"
    ]
    (row,) = preictal.leaderboard(workspace)["rows"]
    assert (row["model"], row["rank"]) == (name, 1)
    assert row["auc"] > 0.9
    assert preictal.Monitor(preictal.export(tmp_path / "bundle", workspace=workspace)).channels
