"""What the public functions return has exactly the keys and the types that `preictal.typed` declares."""

from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints, is_typeddict

import pytest

import preictal
from tests.results.study import PROTOCOL, TESTED


def faults(value, hint, where="result"):
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return min(
            (faults(value, one, where) for one in arguments if (one is type(None)) == (value is None)),
            key=len,
            default=[where],
        )
    if is_typeddict(hint):
        hints = get_type_hints(hint)
        wrong = (hint.__required_keys__ - value.keys()) | (value.keys() - hints.keys())
        inner = [faults(value[key], hints[key], f"{where}.{key}") for key in value.keys() - wrong]
        return [f"{where}.{key}" for key in wrong] + [fault for own in inner for fault in own]
    if origin in (list, dict) and type(value) is origin:
        items = value.values() if origin is dict else value
        return [fault for item in items for fault in faults(item, arguments[-1], f"{where}[]")]
    if origin is Literal:
        return [] if value in arguments else [where]
    return (
        [] if hint is Any or isinstance(value, (int, float) if hint is float else origin or hint) else [where]
    )


def test_the_leaderboard_and_a_wrong_one(board):
    assert faults(board, preictal.Leaderboard) == []
    wrong = board["rows"][0] | {"auc": "high", "extra": 1}
    assert sorted(faults(wrong, preictal.Row)) == ["result.auc", "result.extra"]


@pytest.mark.parametrize("kind", ["Inspection", "Score", "Catalogue", "DryRun", "SweepResult", "Audit"])
def test_every_other_result(kind, study, workspace):
    data = study.with_name("odd data")
    sweep = {"data": data, "models": "bandpower", "protocol": PROTOCOL, "patients": TESTED[:1]}
    launch = {"workspace": workspace, "in_process": True, "quiet": True}
    made = {
        "Inspection": lambda: preictal.inspect(data, PROTOCOL, signal=True, blind=True),
        "Score": lambda: preictal.score(study.with_name("few.csv"), data, PROTOCOL),
        "Catalogue": lambda: preictal.models("bandpower", time=True),
        "DryRun": lambda: preictal.sweep(dry_run=True, **sweep),
        "SweepResult": lambda: preictal.sweep(**sweep, **launch),
        "Audit": lambda: preictal.audit(**sweep, **launch),
    }
    assert faults(made[kind](), getattr(preictal, kind)) == []
