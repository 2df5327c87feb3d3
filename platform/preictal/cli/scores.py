"""Prints what `preictal score` found."""

from preictal.cli.boards import HEADINGS, MORE
from preictal.cli.output import number, percent, show, show_table, with_interval, wrap
from preictal.evaluation.metrics import leading_metrics, metric_text, share_text
from preictal.results.leaderboard.tables import TWO_RULES
from preictal.typed import Blind, Score, ScoredPatient


def show_score(report: Score, table: str, verbose: bool) -> None:
    sweep = f"Sweep {report['sweep']}: " if "sweep" in report else ""
    wrap(
        f"{sweep}{table} on {report['dataset']}, {report['protocol']}"
        + " [SIMULATED DATA]" * report["simulated"]
    )
    show()
    _show_patients(report, verbose)
    show()
    show(report["verdict"])
    every = [*report["notes"], *[TWO_RULES] * (report["task"] == "detect")]
    for note in every if verbose else report["warnings"]:
        show(f"- {note}")
    if not verbose:
        show(f"\n{MORE}")


def _show_patients(report: Score, verbose: bool) -> None:
    names = leading_metrics(report["task"], leaks=False)
    tests, uncovered = verbose and report["task"] != "detect", bool(report["uncovered_hours"])

    def of_patient(p: ScoredPatient) -> list[str]:
        counts = {"seizure_sensitivity": share_text(p["predicted"], p["seizures"])}
        chance = [
            percent(p["chance_sensitivity"]),
            number(p["p_value"], 4),
            number(p["surrogate_p_value"], 4),
        ]
        metrics = (counts.get(name) or metric_text(p, name) for name in names)
        return [p["patient"], *metrics, *[number(p["uncovered_hours"], 2)] * uncovered, *chance * tests]

    def of_all(title: str, result: Score | Blind) -> list[str]:
        auc = with_interval(result["auc"], result["intervals"]["auc"])
        return [title, auc, *(metric_text(result, name) for name in names[1:])]

    lines = [*map(of_patient, report["patients"]), of_all("mean", report)]
    lines += [of_all(f"{blind['model']} (blind)", blind) for blind in report["blind"]]
    more = [*["uncovered\nhours"] * uncovered, *["chance\nsens.", "p", "surrogate\np"] * tests]
    show_table(["patient", *map(HEADINGS.__getitem__, names), *more], lines)
