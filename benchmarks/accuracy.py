"""The models with one trial, with a search and as published: detection on the real excerpts, and a faint cohort.

`python -m benchmarks.accuracy` takes many hours of one core, and resumes. `PREICTAL_WORKSPACE` says where.
With `--table` it trains nothing, and prints what that workspace holds.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import preictal
from benchmarks.machine import EXCERPTS

WORKSPACE = Path(os.environ.get("PREICTAL_WORKSPACE") or Path(tempfile.gettempdir(), "preictal-accuracy"))
TRIALS = 6
FAINT = {"patients": 2, "seizures": 4, "channels": 4, "effect": 0.1, "seed": 1}
# No rule was developed on these. The others, and simulated cohorts of other seeds, were looked at for that.
REPORTED = {
    "siena": ["PN09", "PN12", "PN16"],
    "chbmit": ["chb07", "chb18", "chb19", "chb20", "chb24"],
    "sim1": ["sim01", "sim02"],
}
# (data, model, trials, seeds, patients). Slow models have fewer seeds and patients; None is everyone.
Cell = tuple[str, str, int, int, list[str] | None]
CELLS: list[Cell] = [
    ("siena", "bandpower", 1, 3, None),
    ("siena", "bandpower", TRIALS, 3, REPORTED["siena"]),
    ("siena", "boosted-features", 1, 1, None),
    ("siena", "stgat", 1, 3, None),
    ("siena", "stgat", TRIALS, 1, REPORTED["siena"]),
    ("siena", "hgcn-tc-pf", 1, 1, None),
    ("siena", "hgcn-tc-pf", TRIALS, 1, REPORTED["siena"]),
    ("siena", "mb-dmgc-cwtffnet", 1, 1, None),
    ("siena", "sts-hgcn-al", 1, 1, None),
    ("siena", "clep-sts-net", 1, 1, None),
    ("chbmit", "bandpower", 1, 3, None),
    ("chbmit", "bandpower", TRIALS, 3, REPORTED["chbmit"]),
    ("chbmit", "boosted-features", 1, 1, None),
    ("chbmit", "stgat", 1, 1, None),
    ("chbmit", "stgat", TRIALS, 3, REPORTED["chbmit"]),
    ("chbmit", "hgcn-tc-pf", 1, 1, None),
    ("chbmit", "hgcn-tc-pf", TRIALS, 1, REPORTED["chbmit"]),
    ("chbmit", "mb-dmgc-cwtffnet", 1, 1, None),
    ("chbmit", "mb-dmgc-cwtffnet", TRIALS, 1, ["chb20", "chb24"]),
    ("chbmit", "sts-hgcn-al", 1, 1, None),
    ("chbmit", "clep-sts-net", 1, 1, None),
    ("sim1", "bandpower", TRIALS, 3, None),
    ("sim1", "stgat", TRIALS, 3, None),
    ("sim1", "hgcn-tc-pf", TRIALS, 3, None),
]
# Under `training: published`, with one trial and one seed on everyone. The cheapest come first.
PUBLISHED = [
    (data, model)
    for model in ("hgcn-tc-pf", "mb-dmgc-cwtffnet", "stgat", "sts-hgcn-al", "clep-sts-net")
    for data in ("chbmit", "siena")
]


def run(
    data: str, model: str, trials: int, seeds: int, patients: list[str] | None, published: bool = False
) -> None:
    fields: dict[str, Any] = {"data": EXCERPTS / f"{data}-excerpts", "protocol": "detection"}
    if data == "sim1":
        fields = {"data": preictal.simulate(WORKSPACE / data, **FAINT), "protocol": {"step_s": 10}}
    fields |= {"models": model, "trials": trials, "seeds": list(range(seeds)), "patients": patients}
    fields |= {"training": "published"} if published else {}
    if (
        published and model == "stgat"
    ):  # its stated τ for everyone, since each patient's best is found on test data
        fields["models"] = [{"name": model, "params": {"plv_threshold": 0.4}}]
    name = f"{data}-{model}-{'published' if published else trials}"
    result = preictal.sweep(name=name, workspace=WORKSPACE, **fields)
    assert not result["failures"], result["failures"]


def with_interval(value: float, bounds: list[float] | None, form: str = ".3f") -> str:
    return f"{value:{form}}" + (f" ({bounds[0]:{form}} to {bounds[1]:{form}})" if bounds else "")


def _size(row: dict[str, Any]) -> str:
    assert row["folds_done"] == row["folds_expected"], row["sweep"]
    return f"{len(row['patients'])}, {len(row['seeds'])}"


def line(data: str, model: str, rows: dict[str, dict[str, Any]]) -> str:
    cells = [""] * 6
    if row := rows.get(f"{data}-{model}-1"):
        cells[:2] = [_size(row), with_interval(row["auc"], row["intervals"]["auc"])]
    if row := rows.get(f"{data}-{model}-{TRIALS}"):
        report = row["search"]
        cells[2:] = [
            _size(row),
            f"{report['paper_auc']:.3f}",
            f"{report['auc']:.3f}",
            with_interval(report["gain"], report["interval"], "+.3f"),
        ]
    return f"| {data} | `{model}` | {' | '.join(cells)} |"


def recipes_line(data: str, model: str, rows: dict[str, dict[str, Any]]) -> str:
    cells: list[str] = []
    for row in (rows.get(f"{data}-{model}-{way}") for way in (1, "published")):
        cells += [_size(row), with_interval(row["auc"], row["intervals"]["auc"])] if row else ["", ""]
    return f"| {data} | `{model}` | {' | '.join(cells)} |"


def main() -> None:
    if not EXCERPTS.is_dir():
        print("Skipped, as the reference folder ../shared is absent.")
        return
    if "--table" not in sys.argv:
        for cell in CELLS:
            run(*cell)
        for data, model in PUBLISHED:
            run(data, model, 1, 1, None, published=True)
    rows = {row["sweep"]: row for row in preictal.leaderboard(WORKSPACE)["rows"]}
    print(
        f"| data | model | patients, seeds | one trial | patients, seeds | one trial | {TRIALS} trials | gain |"
    )
    print("|---" * 8 + "|")
    for data, model in dict.fromkeys(cell[:2] for cell in CELLS):
        print(line(data, model, rows))
    print("\n| data | model | patients, seeds | Preictal's recipe | patients, seeds | published recipe |")
    print("|---" * 6 + "|")
    for data, model in sorted(PUBLISHED, key=lambda cell: cell[0], reverse=True):
        print(recipes_line(data, model, rows))


if __name__ == "__main__":
    main()
