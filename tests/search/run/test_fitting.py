"""What a trial trains on, beside the final fit."""

import preictal
from preictal.search.run.fitting import TRIAL_EPOCH_WINDOWS
from tests.commands import QUICK, records

LINEAR = """
from torch import nn

SEARCH = {"learning_rate": {"low": 1e-3, "high": 0.1, "log": True}}


class Net(nn.Module):
    def __init__(self, channels, classes, batch_size=16):
        super().__init__()
        self.head = nn.Linear(channels, classes)

    def forward(self, x):
        return self.head(x.var(dim=2).log())
"""


def test_a_trials_epoch_is_capped_on_a_large_fold_and_the_final_fits_is_not(cohort, workspace, tmp_path):
    (tmp_path / "linear.py").write_text(LINEAR)
    fields = {"data": cohort, "protocol": QUICK | {"window_s": 2, "step_s": 2}, "patients": "sim01"}
    fields |= {"models": str(tmp_path / "linear.py"), "trials": 2, "max_epochs": 1}
    assert not preictal.sweep(workspace=workspace, in_process=True, **fields)["failures"]
    windows = {"trial": set(), "refit": set()}
    for record in records(workspace).values():
        windows[record.kind].add(16 * record.curve[0]["steps"])
    assert windows["trial"] == {TRIAL_EPOCH_WINDOWS}
    assert min(windows["refit"]) > 2 * TRIAL_EPOCH_WINDOWS
