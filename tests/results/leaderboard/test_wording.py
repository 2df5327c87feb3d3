"""Sentences that must fit what ran."""

from dataclasses import replace

import pytest

from preictal.evaluation.protocol import PRESETS
from preictal.reporting.tables import starting_word
from preictal.results.leaderboard.search_report import training_notes
from preictal.storage.records import Entry
from tests.results.made import made, row_of


@pytest.mark.parametrize(
    ("name", "changes", "word"),
    [
        ("stgat", {}, "paper's"),
        ("bandpower", {}, "default"),
        ("stgat", {"plugin_source": "class Net: ..."}, "default"),
        ("stgat", {"params": {"heads": 2}, "given": {"params": {"heads": 2}}}, "given"),
    ],
)
def test_only_a_papers_own_model_and_settings_are_called_the_papers(name, changes, word):
    assert starting_word(Entry(name, name, PRESETS["clep"], **changes)) == word


def test_a_fold_that_learned_nothing_is_named_with_its_seed():
    ((fold,),) = made(seizures={"a": 1}).folds.values()
    (note,) = training_notes({0: [fold], 7: [replace(fold, details={"learned_nothing": True})]})
    assert note.startswith("Learned nothing in 1 of 2 folds (seed 7: a fold 0)")


def test_a_table_without_folds_is_said_to_lack_patients():
    row = row_of("theirs", {"a": 1, "b": 1}, external=True, missing=1)
    assert row["notes"][0].startswith("Partial: the table has 1 of 2 patients.")
