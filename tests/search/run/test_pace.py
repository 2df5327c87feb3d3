from collections import Counter
from types import SimpleNamespace

from preictal.evaluation.protocol import PRESETS
from preictal.search.run.pace import Pace
from preictal.storage.records import Entry

NET, OTHER_SEED, QUICK = (
    Entry(name, name, PRESETS["prospective"], trials=2, seed=seed)
    for name, seed in (("stgat", 0), ("stgat", 1), ("bandpower", 0))
)


def left(ended, *entries):
    """With four trials and two refits to come for each entry."""
    pace = Pace()
    for entry, kind, seconds in ended:
        pace.note(SimpleNamespace(entry=entry.key, kind=kind, started_s=0, ended_s=seconds))
    return pace.work_left([NET, OTHER_SEED, QUICK], *(Counter({e.key: n for e in entries}) for n in (6, 2)))


def test_a_refit_counts_as_its_members_until_one_is_timed():
    assert left([(NET, "trial", 10)], NET) == 4 * 10 + 2 * 20
    assert left([(NET, "trial", 10), (NET, "refit", 50)], NET) == 4 * 10 + 2 * 50


def test_a_model_lends_its_pace_to_its_other_seeds_and_to_no_other_model():
    assert left([(NET, "trial", 10), (NET, "refit", 50)], OTHER_SEED) == 4 * 10 + 2 * 50
    assert left([(QUICK, "trial", 1)], QUICK, NET) is None
